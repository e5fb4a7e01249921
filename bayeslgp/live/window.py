"""The window's readings as `live` learns from them, and as its draws and checks see them again."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayeslgp.data.window import DAY_TYPES, MINUTES_PER_DAY, interval_minutes, minute_of_day, window_steps
from bayeslgp.forecasting.measured import Measured
from bayeslgp.forecasting.noise import CountLaw
from bayeslgp.forecasting.problem import Problem
from bayeslgp.learning.segment_field import SegmentField
from bayeslgp.learning.smoother import Binned, Folds, bin_speeds
from bayeslgp.live.effects import Effects
from bayeslgp.live.timing import Timing
from bayeslgp.live.tuning import Tuning


@dataclass(frozen=True, eq=False, kw_only=True)
class Window:
    """`offset` (sensors, steps) is what covariates added to the speeds, and has been taken out of the problem's."""

    problem: Problem
    tuning: Tuning
    count_law: CountLaw
    offset: np.ndarray | None = None

    def without(self, effects: Effects | None) -> Self:
        """With the speeds as they would have been with every covariate at its reference."""
        if effects is None:
            return self
        history = self.problem.history
        offset = effects.offset(history._covariates, self.problem.sensed, history.times).astype(np.float32)
        problem = self.problem.with_history(replace(history, speed=history.speed - offset, _covariates=None))
        return replace(self, problem=problem, offset=offset)

    def offset_at(self, sensor: np.ndarray, step: np.ndarray) -> np.ndarray | float:
        """The effects that were taken out of those readings, in the unit of speed. The indices broadcast together."""
        return 0.0 if self.offset is None else self.offset[sensor, step]

    @cached_property
    def timing(self) -> Timing:
        return Timing(tuning=self.tuning, interval=interval_minutes(self.problem.history))

    @cached_property
    def folds(self) -> Folds:
        """Of whole days, or with under two days of readings, of stretches of hours."""
        history = self.problem.history
        calendar = self.problem.calendar
        times = history.times
        count = self.tuning.folds
        half = np.zeros(len(times), dtype=int)
        fold = np.full(len(times), -1)
        days_so_far = 0
        for day_type in range(len(DAY_TYPES)):
            steps = window_steps(history, calendar, day_type)
            day, dates = pd.factorize(times[steps].normalize())
            half[steps] = day % 2
            if self.tuning.blocked_folds and len(dates) > count:
                fold[steps] = day * count // len(dates)
            else:
                fold[steps] = (days_so_far + day) % count
            days_so_far += len(dates)

        inside = fold >= 0
        heard = np.flatnonzero(inside & ~np.isnan(history.speed).all(axis=0))
        if len(heard) * self.timing.interval < 2 * MINUTES_PER_DAY:
            # Two stretches to a fold.
            fold[inside] = np.searchsorted(heard, np.flatnonzero(inside)) * 2 * count // len(heard) % count
        recent = min(int(self.tuning.recent_minutes / self.timing.interval), len(heard) // 8)
        settled = inside & (np.arange(len(times)) < len(times) - recent)
        return Folds(
            minute=minute_of_day(times), weekend=calendar.day_type(times), half=half, fold=fold, settled=settled
        )

    @cached_property
    def weekday(self) -> np.ndarray:
        """(steps,) as `Calendar.day_of_week` gives it."""
        return self.problem.calendar.day_of_week(self.problem.history.times)

    @cached_property
    def speed(self) -> np.ndarray:
        """(sensors, steps), NaN at gaps and outside the window."""
        return np.where(self.folds.fold >= 0, self.problem.history.speed, np.nan)

    @cached_property
    def weight(self) -> np.ndarray:
        """(sensors, steps) multiples of the noise variance."""
        return self.count_law.noise_weights(self.problem.history)

    @cached_property
    def binned(self) -> Binned:
        return bin_speeds(self.problem, self.speed, self.weight, self.folds, self.tuning.bin_minutes)

    @cached_property
    def independent_values(self) -> np.ndarray:
        """(sensors,) the effective sample size of each sensor's readings."""
        readings_per_value = max(self.tuning.independent_minutes / self.timing.interval, 1.0)
        return np.maximum((~np.isnan(self.speed)).sum(axis=1) / readings_per_value, 1.0)

    @cached_property
    def level(self) -> SegmentField:
        """Each sensor's mean speed, with a sampling variance from the scatter that all show about theirs."""
        mean = np.nanmean(self.speed, axis=1, dtype=float)
        scatter = float(np.nanmean((self.speed - mean[:, None]) ** 2))
        # Constant readings must not make a mean look exact.
        scatter = max(scatter, (0.02 * mean.mean()) ** 2, 1e-4)
        measured = Measured(value=mean, variance=scatter / self.independent_values)
        return SegmentField(problem=self.problem, measured=measured)
