"""The window as the default model reads it: which steps count, their folds, and the law of their noise."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.data.readings import Readings
from bayeslgp.data.window import Calendar, interval_minutes, minute_of_day, window_steps
from bayeslgp.forecasting.knots import at_times
from bayeslgp.forecasting.noise import CountLaw

FOLDS = 5
# The latest readings are left to the deviation; were they in the profile too, they would count twice.
RECENT_MINUTES = 180


@dataclass(frozen=True, kw_only=True)
class Window:
    """Each attribute is (steps,).

    Attributes:
        minute, weekend: The time of day and the type of day.
        half: 0 and 1 on alternate days of a type. What both halves show will recur; the rest was passing.
        fold: Whole days where there are several, else stretches of hours; −1 outside the window.
        settled: Whether the step shapes the final profile.
    """

    minute: np.ndarray
    weekend: np.ndarray
    half: np.ndarray
    fold: np.ndarray
    settled: np.ndarray

    def by_fold(self, curves: np.ndarray) -> np.ndarray:
        """(sensors, steps) from (folds, sensors, knots), each step from the curve that lacks its fold."""
        rows = np.maximum(self.fold, 0) * curves.shape[1] + np.arange(curves.shape[1])[:, None]
        return at_times(curves.reshape(-1, curves.shape[-1]), rows, self.minute, self.weekend)


def describe_window(readings: Readings, calendar: Calendar) -> Window:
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
    return Window(minute=minute_of_day(times), weekend=calendar.day_type(times), half=half, fold=fold, settled=settled)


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
