"""The window's readings, summarised for the level, the profile and the spread."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeslgp.data.window import MINUTES_PER_DAY, grouped_mean
from bayeslgp.forecasting.knots import KNOT_MINUTES
from bayeslgp.forecasting.measured import Measured
from bayeslgp.forecasting.noise import CountLaw
from bayeslgp.forecasting.problem import Problem
from bayeslgp.learners.live.profile import BIN_MINUTES, Binned, bin_window
from bayeslgp.learners.live.traits import Trait
from bayeslgp.learners.live.window import Window, describe_window
from bayeslgp.localize.tiles import Tiles, tiles

# Successive readings are alike, so about this many count as one independent value.
READINGS_PER_VALUE = 6


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingData:
    """`offset` (sensors, steps) is what covariates added to the speeds, and has been taken out of the problem's."""

    problem: Problem
    count_law: CountLaw
    offset: np.ndarray | None = None

    def offset_at(self, sensor: np.ndarray, step: np.ndarray) -> np.ndarray | float:
        return 0.0 if self.offset is None else self.offset[sensor, step]

    @cached_property
    def window(self) -> Window:
        return describe_window(self.problem.history, self.problem.calendar)

    @cached_property
    def speed(self) -> np.ndarray:
        """(sensors, steps), NaN outside the window."""
        return np.where(self.window.fold >= 0, self.problem.history.speed, np.nan)

    @cached_property
    def weight(self) -> np.ndarray:
        """(sensors, steps) multiples of the noise variance."""
        return self.count_law.noise_weights(self.problem.history)

    @cached_property
    def activity(self) -> np.ndarray:
        """(1, knots): the log of the average sensor's precision per step. Quiet hours have wilder readings."""
        window, used = self.window, self.window.fold >= 0
        precision = np.where(np.isnan(self.speed), 0.0, 1 / self.weight).mean(axis=0)
        curves = []
        for day_type in (0, 1):
            steps = used & (window.weekend == day_type) if (window.weekend[used] == day_type).any() else used
            slot = np.unique(window.minute[steps] // BIN_MINUTES, return_inverse=True)[1]
            minute, mean = grouped_mean(np.stack([window.minute, precision])[:, steps], slot, int(slot.max()) + 1)[0]
            curves.append(np.interp(KNOT_MINUTES, minute, np.log(mean + 0.01), period=MINUTES_PER_DAY))
        return np.concatenate(curves)[None]

    @cached_property
    def tiles(self) -> Tiles:
        return tiles(self.problem.places, self.problem.sensed)

    @cached_property
    def binned(self) -> Binned:
        return bin_window(self.speed, self.weight, self.window, self.problem.design)

    @cached_property
    def mean_speed(self) -> Trait:
        count = (~np.isnan(self.speed)).sum(axis=1)
        mean = np.nanmean(self.speed, axis=1, dtype=float)
        within = max(float(np.nanmean((self.speed - mean[:, None]) ** 2)), (0.02 * mean.mean()) ** 2, 1e-4)
        return self.trait(Measured(value=mean, variance=within / np.maximum(count / READINGS_PER_VALUE, 1.0)))

    @cached_property
    def free_speed(self) -> np.ndarray:
        """(sensors,) the speed that 15% of a sensor's readings exceed."""
        return np.maximum(np.nanquantile(self.speed, 0.85, axis=1), 1.0)

    @cached_property
    def resolution(self) -> np.ndarray:
        """(sensors,) the gap between a typical reading and the next value that the feed ever gives."""
        found = np.zeros(len(self.speed), dtype=np.float32)
        for sensor, speed in enumerate(self.speed + (0.0 if self.offset is None else self.offset)):
            values, counts = np.unique(speed[~np.isnan(speed)].round(3), return_counts=True)
            if len(values) > 1:
                found[sensor] = np.median(np.gradient(values).repeat(counts))
        return found

    def trait(self, measured: Measured) -> Trait:
        return Trait(problem=self.problem, tiles=self.tiles, measured=measured)


def measure_spread(residual: np.ndarray) -> Measured:
    """The log size of each sensor's (sensors, steps) residuals over the typical sensor's."""
    count = (~np.isnan(residual)).sum(axis=1)
    squares = np.nansum(residual.astype(float) ** 2, axis=1)
    typical = max(squares.sum() / count.sum(), 1e-6)
    size = 0.5 * np.log((squares + 2 * typical) / (count + 2))
    return Measured(value=size - np.median(size), variance=1 / np.maximum(count / READINGS_PER_VALUE, 1.0))
