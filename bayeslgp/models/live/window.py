"""The window's readings as `live` learns from them, and as its draws and checks see them again."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayeslgp.data.readings import Known
from bayeslgp.data.window import DAY_TYPES, MINUTES_PER_DAY, interval_minutes, minute_of_day, window_steps
from bayeslgp.inference.posterior import Trained
from bayeslgp.models.field import Field, Measured
from bayeslgp.models.live import tuning
from bayeslgp.models.live.effects import Effects
from bayeslgp.models.live.smoother import Binned, Folds, bin_speeds
from bayeslgp.models.live.state import CountNoise
from bayeslgp.models.live.tuning import Timing
from bayeslgp.models.problem import Problem

EQUAL_NOISE = CountNoise()


@dataclass(frozen=True, eq=False, kw_only=True)
class Window:
    """Speeds are as they would have been with every covariate at its reference, by the `effects`."""

    problem: Problem
    count_noise: CountNoise = EQUAL_NOISE
    effects: Effects | None = None

    @cached_property
    def offset(self) -> np.ndarray:
        """(sensors, steps): what the covariates added to the readings, in the unit of speed."""
        history = self.problem.history
        if self.effects is None:
            return np.broadcast_to(np.float32(0), history.speed.shape)
        return self.effects.offset(history.covariates, self.problem.sensed, history.times).astype(np.float32)

    @cached_property
    def history(self) -> Known:
        """The problem's, less that offset."""
        history = self.problem.history
        return replace(history, speed=history.speed - self.offset, covariates=None)

    @cached_property
    def timing(self) -> Timing:
        return Timing(interval=interval_minutes(self.problem.history))

    @cached_property
    def folds(self) -> Folds:
        """Of whole days, or with under two days of readings, of stretches of hours."""
        history = self.problem.history
        calendar = self.problem.calendar
        times = history.times
        count = tuning.FOLDS
        half = np.zeros(len(times), dtype=int)
        fold = np.full(len(times), -1)
        days_so_far = 0
        for day_type in range(len(DAY_TYPES)):
            steps = window_steps(history, calendar, day_type)
            day, dates = pd.factorize(times[steps].normalize())
            half[steps] = day % 2
            if len(dates) > count:
                fold[steps] = day * count // len(dates)
            else:
                fold[steps] = (days_so_far + day) % count
            days_so_far += len(dates)

        inside = fold >= 0
        heard = np.flatnonzero(inside & ~np.isnan(history.speed).all(axis=0))
        if len(heard) * self.timing.interval < 2 * MINUTES_PER_DAY:
            # Two stretches to a fold.
            fold[inside] = np.searchsorted(heard, np.flatnonzero(inside)) * 2 * count // len(heard) % count
        recent = min(int(tuning.RECENT_MINUTES / self.timing.interval), len(heard) // 8)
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
        return np.where(self.folds.fold >= 0, self.history.speed, np.nan)

    @cached_property
    def weight(self) -> np.ndarray:
        """(sensors, steps) multiples of the noise variance."""
        return self.count_noise.noise_weights(self.problem.history)

    @cached_property
    def binned(self) -> Binned:
        return bin_speeds(self.problem, self.speed, self.weight, self.folds, tuning.BIN_MINUTES)

    @cached_property
    def independent_values(self) -> np.ndarray:
        """(sensors,) the effective sample size of each sensor's readings."""
        readings_per_value = max(tuning.INDEPENDENT_MINUTES / self.timing.interval, 1.0)
        return np.maximum((~np.isnan(self.speed)).sum(axis=1) / readings_per_value, 1.0)

    @cached_property
    def levels(self) -> Measured:
        """Each sensor's mean speed, with a sampling variance from the scatter that all show about theirs."""
        mean = np.nanmean(self.speed, axis=1, dtype=float)
        scatter = float(np.nanmean((self.speed - mean[:, None]) ** 2))
        # Constant readings must not make a mean look exact.
        scatter = max(scatter, (0.02 * mean.mean()) ** 2, 1e-4)
        return Measured(rows=self.problem.sensed, value=mean, variance=scatter / self.independent_values)

    def field(self, trained: Trained, measured: Measured | None = None) -> Field:
        """That of the levels, unless other values are `measured`."""
        problem = self.problem
        return Field(trained=trained, measured=measured or self.levels, design=problem.design, tiles=problem.tiles)
