"""Days of the week by name. They are numbered from 0 for Monday."""

from collections.abc import Iterable
from datetime import datetime

from bayeslgp.errors import InputError

DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
USUAL_WEEKEND = ("sat", "sun")


def read_days(given: str | Iterable[str], weekend: str | Iterable[str] = USUAL_WEEKEND) -> tuple[int, ...]:
    """From names like `tue,wed` or `mon-fri`, or from `all`, `weekdays` or `weekends`."""

    def number(name: str) -> int:
        found = [n for n, each in enumerate(DAY_NAMES) if len(name.strip()) > 2 and each.startswith(name.strip())]
        if not found:
            raise InputError(f"Cannot read the days {given!r}. Give names like tue,wed,thu, or weekdays or weekends.")
        return found[0]

    week = set(range(7))
    days = set()
    for part in (each.strip().lower() for each in (given.split(",") if isinstance(given, str) else map(str, given))):
        if part in ("all", "weekdays", "weekends"):
            at_rest = set(read_weekend(weekend))
            days |= {"all": week, "weekdays": week - at_rest, "weekends": at_rest}[part]
        else:
            first, _, last = part.partition("-")
            length = (number(last or first) - number(first)) % 7 + 1
            days |= {(number(first) + each) % 7 for each in range(length)}
    return tuple(sorted(days))


def read_weekend(given: str | Iterable[str]) -> tuple[int, ...]:
    if given is USUAL_WEEKEND:
        return 5, 6
    if isinstance(given, bool) or not 0 < len(days := read_days(given)) < 7:
        raise InputError(f"The weekend cannot be {given!r}. Name from one to six days, like fri,sat.")
    return days


def weekend_names(given: str | Iterable[str]) -> tuple[str, ...]:
    """In one spelling, like `("fri", "sat")`."""
    return tuple(DAY_NAMES[day][:3] for day in read_weekend(given))


def read_holidays(given: str | Iterable[object]) -> tuple[str, ...]:
    """In one spelling, like `("2014-12-25",)`. No other order of day and month is guessed at."""
    written = [given] if isinstance(given, str) else [str(each) for each in given]
    try:
        return tuple(datetime.fromisoformat(each).date().isoformat() for each in written)
    except ValueError:
        raise InputError(f"Cannot read the holidays {written}. Write dates like 2014-12-25.") from None
