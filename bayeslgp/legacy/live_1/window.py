"""The window's readings as release 1.0 summarised them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayeslgp.data.readings import Readings
from bayeslgp.data.window import MINUTES_PER_DAY, Calendar, grouped_mean, interval_minutes, minute_of_day, window_steps
from bayeslgp.forecasting.knots import KNOT_MINUTES
from bayeslgp.forecasting.measured import Measured
from bayeslgp.forecasting.noise import CountLaw
from bayeslgp.forecasting.problem import Problem
from bayeslgp.learning.segment_field import SegmentField
from bayeslgp.learning.smoother import Binned, Folds, bin_speeds

FOLDS = 5
RECENT_MINUTES = 180
BIN_MINUTES = 30
READINGS_PER_VALUE = 6


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingData:
    problem: Problem
    count_law: CountLaw

    def offset_at(self, sensor: np.ndarray, step: np.ndarray) -> np.ndarray | float:
        """That release took no covariates."""
        return 0.0

    @cached_property
    def folds(self) -> Folds:
        return describe_window(self.problem.history, self.problem.calendar)

    @cached_property
    def speed(self) -> np.ndarray:
        """(sensors, steps), NaN outside the window."""
        return np.where(self.folds.fold >= 0, self.problem.history.speed, np.nan)

    @cached_property
    def weight(self) -> np.ndarray:
        """(sensors, steps) multiples of the noise variance."""
        return self.count_law.noise_weights(self.problem.history)

    @cached_property
    def activity(self) -> np.ndarray:
        """(1, knots): the log of the average sensor's precision per step. Quiet hours have wilder readings."""
        window, used = self.folds, self.folds.fold >= 0
        precision = np.where(np.isnan(self.speed), 0.0, 1 / self.weight).mean(axis=0)
        curves = []
        for day_type in (0, 1):
            steps = used & (window.weekend == day_type) if (window.weekend[used] == day_type).any() else used
            slot = np.unique(window.minute[steps] // BIN_MINUTES, return_inverse=True)[1]
            minute, mean = grouped_mean(np.stack([window.minute, precision])[:, steps], slot, int(slot.max()) + 1)[0]
            curves.append(np.interp(KNOT_MINUTES, minute, np.log(mean + 0.01), period=MINUTES_PER_DAY))
        return np.concatenate(curves)[None]

    @cached_property
    def binned(self) -> Binned:
        return bin_speeds(self.problem, self.speed, self.weight, self.folds, BIN_MINUTES)

    @cached_property
    def mean_speed(self) -> SegmentField:
        count = (~np.isnan(self.speed)).sum(axis=1)
        mean = np.nanmean(self.speed, axis=1, dtype=float)
        within = max(float(np.nanmean((self.speed - mean[:, None]) ** 2)), (0.02 * mean.mean()) ** 2, 1e-4)
        return self.trait(Measured(value=mean, variance=within / np.maximum(count / READINGS_PER_VALUE, 1.0)))

    def trait(self, measured: Measured) -> SegmentField:
        return SegmentField(problem=self.problem, measured=measured)


def describe_window(readings: Readings, calendar: Calendar) -> Folds:
    times = readings.times
    half, fold = np.zeros(len(times), dtype=int), np.full(len(times), -1)
    days = 0
    for day_type in (0, 1):
        steps = window_steps(readings, calendar, day_type)
        day, dates = pd.factorize(times[steps].normalize())
        half[steps], fold[steps] = day % 2, (day + days) % FOLDS
        days += len(dates)
    active = ~np.isnan(readings.speed).all(axis=0)
    used = np.flatnonzero((fold >= 0) & active)
    if len(used) * interval_minutes(readings) < 2 * 1440:
        fold[fold >= 0] = np.searchsorted(used, np.flatnonzero(fold >= 0)) * 2 * FOLDS // len(used) % FOLDS
    recent = min(int(RECENT_MINUTES / interval_minutes(readings)), len(used) // 8)
    settled = (fold >= 0) & (np.arange(len(times)) < len(times) - recent)
    return Folds(minute=minute_of_day(times), weekend=calendar.day_type(times), half=half, fold=fold, settled=settled)


def fit_count_law(readings: Readings) -> CountLaw:
    """From the differences of successive readings."""
    if readings.count is None:
        return CountLaw()
    rows = slice(None, None, max(1, len(readings.speed) // 200))
    squares = np.diff(readings.speed[rows].astype(float), axis=1) ** 2
    rarity = 1 / np.maximum(readings.count[rows], 1.0)
    rarity = (rarity[:, 1:] + rarity[:, :-1]) / 2
    seen = ~np.isnan(squares + rarity)
    if seen.sum() < 100 or rarity[seen].std() < 1e-6 or not squares[seen].any():
        return CountLaw()
    slope = np.polyfit(rarity[seen].astype(float), squares[seen] / squares[seen].mean(), 1)[0]
    slope = np.clip(slope, 0.0, 0.9 / rarity[seen].mean())
    return CountLaw(constant=float(1 - slope * rarity[seen].mean()), per_vehicle=float(slope))


def measure_spread(residual: np.ndarray) -> Measured:
    """The log size of each sensor's (sensors, steps) residuals over the typical sensor's."""
    count = (~np.isnan(residual)).sum(axis=1)
    squares = np.nansum(residual.astype(float) ** 2, axis=1)
    typical = max(squares.sum() / count.sum(), 1e-6)
    size = 0.5 * np.log((squares + 2 * typical) / (count + 2))
    return Measured(value=size - np.median(size), variance=1 / np.maximum(count / READINGS_PER_VALUE, 1.0))
