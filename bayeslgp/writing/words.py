"""Quantities and lists as a reader would say them."""

from collections.abc import Iterable


def duration(minutes: float) -> str:
    """Such as `25 minutes`, `3.5 hours` or `16 days`."""
    size, unit = (1, "minute") if minutes < 120 else (60, "hour") if minutes < 2880 else (1440, "day")
    count = round(float(minutes) / size, 1 if minutes < 10 * size else 0)
    return f"{count:,g} {unit}{'s' * (count != 1)}"


def speed_in(value: float, unit: str | None) -> str:
    return f"{value:.0f} {unit}" if unit else f"{value:.0f}"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def some_of(names: Iterable[object], most: int = 5) -> str:
    quoted = [repr(str(name)) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most:,} more" if len(quoted) > most else "")
