"""Which readings count, and how they fall into periods and days."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.data.days import DAY_NAMES, USUAL_WEEKEND, read_days, read_weekend
from bayeslgp.data.window import MINUTES_PER_DAY, minute_of_day
from bayeslgp.errors import InputError

BY = ("hour", "weekday", "week", "month")
NO_DATES = pd.DatetimeIndex([])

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


def part_periods(times: pd.DatetimeIndex, wanted: Mapping[str, Times], by: str | None) -> set[Label]:
    """The weeks or months at either end of the `times` that lack some of the wanted days of the week."""
    if by not in ("week", "month"):
        return set()
    days = [
        {each.label: set(each.day.day_of_week) for each in split(times, {"": one}, by, NO_DATES)}
        for one in wanted.values()
    ]
    labels = set[Label]().union(*days)
    return {label for label in labels for own, one in zip(days, wanted.values()) if own.get(label) != set(one.days)}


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


WORST = "max"


@dataclass(frozen=True, kw_only=True)
class Reported:
    """`members` holds, for each label, the modelled periods that it is the highest of."""

    labels: pd.Index | None
    members: list[list[int]]
    middles: pd.DatetimeIndex | None

    def combined(self, values: np.ndarray, how: np.ufunc) -> np.ndarray:
        """(..., reported periods, segments) from the same for the modelled ones."""
        if self.members == [[number] for number in range(values.shape[-2])]:
            return values
        return np.stack([how.reduce(values[..., each, :], axis=-2) for each in self.members], axis=-2)


def reported(periods: Sequence[Period], by: str | None, is_federal: bool) -> Reported:
    """The federal periods come with their highest. Split further `by` something, only the highest is given."""
    members: dict = {}
    for number, each in enumerate(periods):
        members.setdefault(each.label, []).append(number)
    if by in ("hour", "week", "month"):
        members = dict(sorted(members.items()))
    if by is None and is_federal:
        members[WORST] = list(range(len(periods)))
    middles = None
    if by in ("week", "month"):
        middles = pd.DatetimeIndex([periods[each[0]].day.mean() for each in members.values()])
    labels = pd.Index(list(members), name=by) if by or is_federal else None
    return Reported(labels=labels, members=list(members.values()), middles=middles)
