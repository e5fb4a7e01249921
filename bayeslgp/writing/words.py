"""Quantities as a reader would say them."""


def duration(minutes: float) -> str:
    """Such as `25 minutes`, `3.5 hours` or `16 days`."""
    size, unit = (1, "minute") if minutes < 120 else (60, "hour") if minutes < 2880 else (1440, "day")
    count = round(float(minutes) / size, 1 if minutes < 10 * size else 0)
    return f"{count:,g} {unit}{'s' * (count != 1)}"


def speed_in(value: float, unit: str | None) -> str:
    return f"{value:.0f} {unit}" if unit else f"{value:.0f}"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"
