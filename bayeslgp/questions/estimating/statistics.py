"""The statistics on offer."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayeslgp.data.readings import pace_of
from bayeslgp.errors import InputError
from bayeslgp.questions.estimating.linearised import Linearised, Logarithm, Plain, mean, quantiles

type Function = Callable[[pd.Series], float]


@dataclass(frozen=True, kw_only=True)
class Sample:
    """Some sensors' readings in one period.

    Attributes:
        speed: (sensors, steps) with NaN at gaps.
        starts: (days,) each day's first step.
        unit: Of the speeds, if it is known.
        free: Each sensor's free-flow speed, if the statistic needs it.
    """

    speed: np.ndarray
    starts: np.ndarray
    unit: str | None
    free: Linearised | None

    @property
    def pace(self) -> np.ndarray:
        return pace_of(self.speed, self.unit)


@dataclass(frozen=True, kw_only=True)
class Statistic:
    """How it is found, and how it is read.

    Attributes:
        unit: `speed` stands for that of the readings.
        measure: Of a sample. For a travel time it gives the pace, which roads of any length can share.
        of_travel_time: Whether it is of those, and not of speeds.
        percentile: That which a federal score sets over the median, as a share.
        federal_periods: The days and hours that 23 CFR 490.511 or 490.611 scores it in.
    """

    name: str
    title: str
    unit: str = ""
    measure: Callable[[Sample], Linearised] | None = None
    function: Function | None = None
    scale: Plain = field(default_factory=Logarithm)
    lower_is_worse: bool = False
    of_travel_time: bool = True
    needs_free_flow: bool = False
    percentile: float = 0.0
    federal_periods: tuple[tuple[str, str], ...] = ()

    def of(self, speed: np.ndarray, starts: np.ndarray, unit: str | None, free: Linearised | None = None) -> Linearised:
        """The arguments are as in `Sample`. With no `free`, an index is left in units of pace."""
        assert self.measure
        return self.measure(Sample(speed=speed, starts=starts, unit=unit, free=free))


def _relative_to_free_flow(pace: Linearised, sample: Sample) -> Linearised:
    return pace.times(sample.free.value, sample.free.variance) if sample.free else pace


def _travel_time_index(sample: Sample) -> Linearised:
    return _relative_to_free_flow(mean(sample.pace, sample.starts), sample)


def _planning_time_index(sample: Sample) -> Linearised:
    [slow] = quantiles(sample.pace, sample.starts, [0.95])
    return _relative_to_free_flow(slow, sample)


def _reliability(name: str, title: str, percentile: float, *periods: tuple[str, str]) -> Statistic:
    def measure(sample: Sample) -> Linearised:
        slow, median = quantiles(sample.pace, sample.starts, [percentile, 0.5])
        return slow.over(median)

    return Statistic(
        name=name,
        title=title,
        measure=measure,
        # Its excess over 1 is a measure of spread, whose error grows in proportion. The margin is the rule's rounding.
        scale=Logarithm(least=1.0, margin=0.01, spread=1.0),
        percentile=percentile,
        federal_periods=periods,
    )


_DAYTIME = [("weekdays", hours) for hours in ("06:00-10:00", "10:00-16:00", "16:00-20:00")]
_DAYTIME += [("weekends", "06:00-20:00")]
STATISTICS = [
    Statistic(
        name="speed",
        title="Mean speed",
        unit="speed",
        measure=lambda sample: mean(sample.speed, sample.starts),
        scale=Plain(least=0.0),
        lower_is_worse=True,
        of_travel_time=False,
    ),
    Statistic(
        name="travel-time", title="Mean travel time", unit="s", measure=lambda sample: mean(sample.pace, sample.starts)
    ),
    Statistic(name="travel-time-index", title="Travel time index", measure=_travel_time_index, needs_free_flow=True),
    Statistic(
        name="planning-time-index",
        title="Planning time index",
        measure=_planning_time_index,
        needs_free_flow=True,
    ),
    _reliability("lottr", "Level of travel time reliability (LOTTR)", 0.8, *_DAYTIME),
    _reliability("tttr", "Truck travel time reliability (TTTR)", 0.95, *_DAYTIME, ("all", "20:00-06:00")),
]


def find_statistic(given: str | Function) -> Statistic:
    if callable(given):
        name = getattr(given, "__name__", "statistic").replace("<lambda>", "statistic")
        return Statistic(name=name, title=name, function=given, scale=Plain(), of_travel_time=False)
    for each in STATISTICS:
        if each.name == str(given).lower().replace("_", "-"):
            return each
    names = ", ".join(each.name for each in STATISTICS)
    raise InputError(f"Unknown statistic {given!r}. Choose from {names}, or give a function of a segment's readings.")


def federal_score(pace: np.ndarray, seconds_per_pace: np.ndarray, percentile: float) -> np.ndarray:
    """(sensors,) from `pace` (sensors, steps): percentiles to the second, and their ratio to a hundredth.

    Where `seconds_per_pace` (sensors,) is NaN, or the median is under a second, the percentiles are not rounded.
    """
    ordered = np.sort(pace, axis=1)
    count = (pace == pace).sum(axis=1)
    ranks = np.ceil(np.outer(count, [percentile, 0.5]) - 1e-9).astype(int)
    paces = np.take_along_axis(ordered, ranks.clip(1) - 1, axis=1).astype(float)
    seconds = paces * seconds_per_pace[:, None]
    # Speeds are kept in single precision, and a travel time of so many and a half seconds must be found again exactly.
    half = np.floor(seconds) + 0.5
    seconds = np.where(np.isclose(seconds, half, rtol=4 * np.finfo(np.float32).eps, atol=0), half, seconds).round()
    slow, median = np.where(seconds[:, 1:] > 0, seconds, paces).T
    return np.array([round(ratio, 2) for ratio in (slow / median).tolist()])
