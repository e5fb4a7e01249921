"""The tuning's durations, in steps of one feed's interval."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeslgp.data.window import MINUTES_PER_DAY
from bayeslgp.forecasting.kriging import ConditioningSet
from bayeslgp.live.tuning import Tuning

# The most steps that any named feature looks back.
FEATURE_MEMORY = 36


@dataclass(frozen=True, kw_only=True)
class Timing:
    """`interval` is the minutes between readings. Every result is in steps."""

    tuning: Tuning
    interval: float

    def steps(self, minutes: float) -> int:
        """At least one."""
        return max(round(minutes / self.interval), 1)

    def rising(self, minutes: Sequence[float], least: int = 0) -> list[int]:
        """A step for each of the rising `minutes`. Where readings are far apart, each moves on to the next free one."""
        found = []
        for each in minutes:
            found.append(max(round(each / self.interval), least))
            least = found[-1] + 1
        return found

    @cached_property
    def sensed_given(self) -> ConditioningSet:
        own_lags = self.rising(self.tuning.own_lags)
        return ConditioningSet.of(own_lags=own_lags, neighbours=self.tuning.sensed_neighbours, neighbour_lags=[0])

    @cached_property
    def unsensed_given(self) -> ConditioningSet:
        lags = self.rising(self.tuning.neighbour_lags)
        return ConditioningSet.of(neighbours=self.tuning.neighbours, neighbour_lags=lags)

    @cached_property
    def memory(self) -> int:
        """How many of the latest steps a forecast reads, the origin's included."""
        return 1 + int(max(FEATURE_MEMORY, *self.sensed_given.lag, *self.unsensed_given.lag))

    @cached_property
    def near_horizons(self) -> np.ndarray:
        """In steps and rising, from the next step."""
        return np.union1d([1], self.rising(self.tuning.near_horizons, least=1))

    @property
    def far_horizons(self) -> list[int]:
        return self.rising(self.tuning.far_horizons, least=int(self.near_horizons[-2]) + 1)

    def far_share(self, horizons: np.ndarray) -> np.ndarray:
        """(horizons,): 0 where the near response serves alone, rising to 1 just past its last horizon."""
        return np.interp(horizons, [self.near_horizons[-2], self.near_horizons[-1] + 1], [0.0, 1.0])

    @property
    def hour(self) -> int:
        """The steps in a block of about an hour."""
        return self.steps(60)

    @property
    def hours_per_day(self) -> int:
        """How many such blocks a day's median is taken over."""
        return max(4, round(MINUTES_PER_DAY / self.interval / self.hour))

    @property
    def recovery_hours(self) -> int:
        """How many such blocks of normal readings end a shift."""
        return max(round(self.tuning.shift_recovery_minutes / self.interval / self.hour), 2)
