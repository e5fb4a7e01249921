"""The sliding window: the latest weekdays or weekend days, by time of day."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.data.days import read_weekend
from bayeslgp.data.readings import Readings, between, clock, last_step
from bayeslgp.errors import InputError

MINUTES_PER_DAY = 1440
DAY_TYPES = ("weekday", "weekend")
NO_WEEKDAY = -1
LOOKBACK = pd.Timedelta(days=70)


@dataclass(frozen=True, kw_only=True)
class Calendar:
    """How many days of each type a window holds, and which dates and days of the week are weekend days."""

    weekdays: int
    weekend_days: int
    holidays: tuple[str, ...] = ()
    weekend: tuple[int, ...] = (5, 6)

    @classmethod
    def of(cls, holidays: tuple[str, ...], weekend: Iterable[str]) -> "Calendar":
        """Of the types of day alone, with no window."""
        return cls(weekdays=0, weekend_days=0, holidays=holidays, weekend=read_weekend(weekend))

    def day_type(self, times: pd.DatetimeIndex) -> np.ndarray:
        """0 for a weekday, 1 for a weekend day or holiday."""
        by_day_of_week = np.zeros(8, dtype=int)
        by_day_of_week[[*self.weekend, NO_WEEKDAY]] = 1
        return by_day_of_week[self.day_of_week(times)]

    def day_of_week(self, times: pd.DatetimeIndex) -> np.ndarray:
        """From 0 for Monday. A holiday is none of them."""
        dates = times.tz_localize(None).to_numpy().astype("datetime64[D]")
        # Day 0 was a Thursday.
        number = (dates.astype(int) + 3) % 7
        is_a_holiday = (np.array(self.holidays, "datetime64[D]")[:, None] == dates).any(axis=0)
        return np.where(is_a_holiday, NO_WEEKDAY, number)

    def days(self, day_type: int) -> int:
        return self.weekend_days if day_type else self.weekdays


def minute_of_day(times: pd.DatetimeIndex) -> np.ndarray:
    return times.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64) % (60 * MINUTES_PER_DAY) / 60


def interval_minutes(readings: Readings) -> float:
    return readings.interval.total_seconds() / 60


def slots_per_day(readings: Readings) -> int:
    return int(np.ceil(MINUTES_PER_DAY / interval_minutes(readings) - 1e-9))


def slot_of(readings: Readings, times: pd.DatetimeIndex) -> np.ndarray:
    return (minute_of_day(times) / interval_minutes(readings) + 1e-9).astype(int)


def window_steps(readings: Readings, calendar: Calendar, day_type: int) -> np.ndarray:
    """The columns of the latest days of one type. Dates with no reading at all do not count."""
    times = readings.times
    dates = times.normalize()
    has_data = dates.isin(dates[~np.isnan(readings.speed).all(axis=0)])
    steps = np.flatnonzero((calendar.day_type(times) == day_type) & has_data)
    return steps[-calendar.days(day_type) * slots_per_day(readings) :]


def history_until[R: Readings](readings: R, origin: int, calendar: Calendar) -> R:
    """Cut the readings to what the windows at `origin` hold. Nothing later survives."""
    at_rest = len(calendar.weekend)
    weeks = max(calendar.weekdays / (7 - at_rest), calendar.weekend_days / at_rest)
    reach = max(LOOKBACK, pd.Timedelta(weeks=weeks + 2))
    recent = between(readings, max(0, origin - int(reach // readings.interval)), origin)
    used = in_window(recent, calendar)
    return between(recent, int(used.min()), last_step(recent)) if len(used) else recent


def grouped_mean(
    values: np.ndarray, group: np.ndarray, groups: int, weight: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Average the columns of (rows, steps) by group, skipping gaps. Returns (rows, groups) means and weights."""
    seen = ~np.isnan(values)
    weight = seen.astype(float) if weight is None else np.where(seen, weight, 0.0)
    cell = (np.arange(len(values))[:, None] * groups + group).ravel()
    total = np.bincount(cell, (np.where(seen, values, 0.0) * weight).ravel(), len(values) * groups)
    mass = np.bincount(cell, weight.ravel(), len(values) * groups)
    mean = np.divide(total, mass, out=np.full(len(mass), np.nan), where=mass > 0)
    return mean.reshape(-1, groups), mass.reshape(-1, groups).astype(float)


def daily_profile(values: np.ndarray, minute: np.ndarray, bin_minutes: float) -> np.ndarray:
    """(rows, bins) means of (rows, steps) by their `minute` of the day (steps,), and NaN where a bin has no value."""
    bins = int(np.ceil(MINUTES_PER_DAY / bin_minutes - 1e-9))
    return grouped_mean(values, (minute / bin_minutes + 1e-9).astype(int), bins)[0]


def count_of(values: np.ndarray) -> np.ndarray:
    """How many along the last axis are no gaps. On a short axis, a product counts three times as fast as a sum."""
    return ((values == values) @ np.ones(values.shape[-1], dtype=np.float32)).astype(np.intp)


def median_of(values: np.ndarray, least: int = 1) -> np.ndarray:
    """Over the last axis, skipping gaps; NaN with fewer than `least` values."""
    ordered = np.array(values, order="C")
    ordered.sort()
    count = count_of(ordered)
    first = np.arange(0, ordered.size, values.shape[-1]).reshape(np.shape(count))
    middle = (ordered.take(first + np.maximum(count - 1, 0) // 2) + ordered.take(first + count // 2)) / 2
    return np.where(count >= least, middle, np.nan)


def usable_window(readings: Readings, calendar: Calendar, day_type: int) -> np.ndarray:
    """The window's columns, or the other type's where this type has no reading yet."""
    steps = window_steps(readings, calendar, day_type)
    return steps if len(steps) else window_steps(readings, calendar, 1 - day_type)


def window_mean(readings: Readings, calendar: Calendar, day_type: int) -> np.ndarray:
    """The paper's matrix D: (segments, slots) mean speed, NaN where the window has no reading."""
    steps = usable_window(readings, calendar, day_type)
    return daily_profile(readings.speed[:, steps], minute_of_day(clock(readings, steps)), interval_minutes(readings))


def history_note(readings: Readings, calendar: Calendar, day_type: int) -> str | None:
    """Say so if the window is short."""
    days = len(window_steps(readings, calendar, day_type)) / slots_per_day(readings)
    wanted = calendar.days(day_type)
    kind = DAY_TYPES[day_type]
    if days == 0:
        return f"There is no {kind} history, so the {DAY_TYPES[1 - day_type]} window stands in for it."
    if days < wanted - 0.05:
        total = days + len(window_steps(readings, calendar, 1 - day_type)) / slots_per_day(readings)
        amount = "1 day" if round(total, 1) == 1 else f"{total:.2g} days"
        kind = "weekend days" if day_type else "weekdays"
        return f"Only {amount} of history, with {days:.2g} of the window's {wanted} {kind}: using what there is."
    return None


def in_window(readings: Readings, calendar: Calendar) -> np.ndarray:
    """The columns of the window's days of both types."""
    return np.concatenate([window_steps(readings, calendar, day_type) for day_type in (0, 1)])


def minutes_of(times: Iterable[str]) -> np.ndarray:
    """Minutes after midnight for times of day such as `08:15`."""
    texts = [times] if isinstance(times, str) else [str(time) for time in times]
    found = [re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", text.strip()) for text in texts]
    if not texts or not all(found):
        raise InputError(f"Cannot read {texts} as times of day. Write them like 08:15.")
    return np.array([60.0 * int(match[1]) + int(match[2]) for match in found if match])
