"""Which readings count, and how they fall into periods and days."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.data.days import DAY_NAMES, USUAL_WEEKEND, read_days, read_weekend
from bayeslgp.data.window import MINUTES_PER_DAY, minute_of_day
from bayeslgp.errors import InputError

BY = ("hour", "weekday", "week", "month")

type Label = str | int | pd.Timestamp


@dataclass(frozen=True, kw_only=True)
class Times:
    """The `days` of the week, from 0 for Monday, and the minutes of the day from `first` to just before `last`.

    Hours that pass midnight belong to the day on which they begin. A holiday counts as the `day_of_rest`.
    """

    days: tuple[int, ...]
    first: int
    last: int
    day_of_rest: int

    @classmethod
    def of(
        cls, days: str | Iterable[str] | None, hours: str | None, weekend: str | Iterable[str] = USUAL_WEEKEND
    ) -> "Times":
        first, last = _read_hours(hours or "00:00-24:00")
        return cls(
            days=read_days(days or "all", weekend), first=first, last=last, day_of_rest=read_weekend(weekend)[-1]
        )

    def day_of(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return (times - pd.Timedelta(minutes=self.first)).normalize()

    def holds(self, times: pd.DatetimeIndex, holidays: pd.DatetimeIndex) -> np.ndarray:
        """(times,)."""
        day = self.day_of(times)
        length = (self.last - self.first) % MINUTES_PER_DAY or MINUTES_PER_DAY
        in_hours = (minute_of_day(times) - self.first) % MINUTES_PER_DAY < length
        return in_hours & np.isin(np.where(day.isin(holidays), self.day_of_rest, day.day_of_week), self.days)


@dataclass(frozen=True, kw_only=True)
class Period:
    """Its columns of the readings, in order, and the date that each belongs to: (steps,) both.

    `name` is that of its days and hours, and `label` its place in any split by the clock or the calendar.
    """

    name: str
    label: Label
    steps: np.ndarray
    day: pd.DatetimeIndex

    @property
    def in_words(self) -> str:
        label = f"{self.label:%Y-%m-%d}" if isinstance(self.label, pd.Timestamp) else str(self.label)
        return label if self.name in ("", label) else f"{label} ({self.name})"


def split(
    times: pd.DatetimeIndex, wanted: Mapping[str, Times], by: str | None, holidays: pd.DatetimeIndex
) -> list[Period]:
    """A period for each of the `wanted` times, cut up further `by` the clock or the calendar."""
    if by not in (None, *BY):
        raise InputError(f"Cannot split by {by!r}. Choose from {', '.join(BY)}.")
    periods = []
    for name, each in wanted.items():
        steps = np.flatnonzero(each.holds(times, holidays))
        day = each.day_of(times[steps])
        labels = pd.Series(name, range(len(steps))) if by is None else _labels(by, times[steps], day)
        for label, places in labels.groupby(labels, observed=True).indices.items():
            periods.append(Period(name=name, label=label, steps=steps[places], day=day[places]))
    return periods


def _labels(by: str, times: pd.DatetimeIndex, day: pd.DatetimeIndex) -> pd.Series:
    """The hour from 0 to 23, a name like `mon`, or the date on which the week or month begins."""
    if by == "hour":
        return pd.Series(times.hour.astype(int))
    if by == "weekday":
        return pd.Series(pd.Categorical.from_codes(day.day_of_week, [name[:3] for name in DAY_NAMES]))
    return pd.Series(day.to_period("W" if by == "week" else "M").start_time)


def _read_hours(given: str) -> tuple[int, int]:
    clock = r"\s*(\d\d?)(?::([0-5]\d))?\s*"
    found = re.fullmatch(f"{clock}[-–]{clock}", str(given))
    first, last = (60 * int(found[at]) + int(found[at + 1] or 0) for at in (1, 3)) if found else (0, 0)
    if first == last or first >= MINUTES_PER_DAY or last > MINUTES_PER_DAY:
        raise InputError(f"Cannot read the hours {given!r}. Write a range like 06:00-10:00, or 20:00-06:00.")
    return first, last
