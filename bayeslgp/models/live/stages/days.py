"""What the window's single days tell beyond their mean: the days of the week, and the median day.

Arrays whose first axis is (folds + 1) are without each fold's days, and then of all. Knots are half an hour apart.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import nnls

from bayeslgp.data.window import DAY_TYPES, MINUTES_PER_DAY, grouped_mean, median_of
from bayeslgp.models.live import tuning
from bayeslgp.models.live.knots import KNOTS_PER_DAY, at_times
from bayeslgp.models.live.window import Window

KNOTS = 48
WEEK = 7
# An unsensed road's days of the week are judged from so many of its most correlated sensors.
NEIGHBOURS = 3
# With fewer days of a type, leaving some out changes the median too much to learn from, and the mean stands in.
LEAST_DAYS_FOR_A_MEDIAN = 8


@dataclass(frozen=True, kw_only=True)
class Days:
    """`speed` (days, sensors, knots) has gaps, and the others are (days,)."""

    speed: np.ndarray
    fold: np.ndarray
    weekend: np.ndarray
    weekday: np.ndarray
    folds: int

    @classmethod
    def of(cls, window: Window) -> "Days":
        folds = window.folds
        steps = np.flatnonzero(folds.settled)
        dates = window.problem.history.times[steps].normalize()
        # With under two days of readings, a fold is a stretch of hours.
        day, _ = pd.factorize(pd.MultiIndex.from_arrays([dates, folds.fold[steps]]))
        first = steps[np.unique(day, return_index=True)[1]]
        knot = np.round(folds.minute[steps] * KNOTS / MINUTES_PER_DAY).astype(int) % KNOTS
        mean = grouped_mean(window.speed[:, steps], day * KNOTS + knot, len(first) * KNOTS)[0]
        return cls(
            speed=mean.reshape(len(mean), -1, KNOTS).swapaxes(0, 1).astype(np.float32),
            fold=folds.fold[first],
            weekend=folds.weekend[first],
            weekday=window.weekday[first],
            folds=folds.count,
        )

    def departures(self, fold: int) -> np.ndarray:
        """(days, sensors, knots): every day less the mean of those of its type that lie outside `fold`."""
        departure = np.full_like(self.speed, np.nan)
        for day_type in range(len(DAY_TYPES)):
            is_of_type = self.weekend == day_type
            departure[is_of_type] = self.speed[is_of_type] - _mean(self.speed[is_of_type & (self.fold != fold)])
        return departure


def median_excess(days: Days, window: Window, usual: np.ndarray) -> np.ndarray:
    """(folds + 1, sensors, 2 × knots): the median day of each type less the `usual` speed, in the unit of speed.

    `usual` has that shape, but with the profile's finer knots.
    """
    usual = usual[..., :: KNOTS_PER_DAY // KNOTS].reshape(*usual.shape[:2], len(DAY_TYPES), KNOTS)
    found = np.zeros(usual.shape, dtype=np.float32)
    for fold, day_type in np.ndindex(days.folds + 1, len(DAY_TYPES)):
        chosen = days.speed[(days.weekend == day_type) & (days.fold != fold)]
        if np.count_nonzero(days.weekend == day_type) >= LEAST_DAYS_FOR_A_MEDIAN:
            middle = median_of(np.moveaxis(chosen, 0, -1))
        else:
            middle = _mean(chosen)
        found[fold, :, day_type] = _filled(middle - usual[fold, :, day_type], window)
    return found.reshape(*found.shape[:2], -1)


class Weekdays:
    """Each day of the week's mean departure from its type of day, shrunk by what held on days that were left out.

    A road's effect is a weighted sum of some such curves: its own or its neighbours', and the whole city's. The weights
    are found by non-negative least squares for each day of the week, so a day that is like its type gets none.
    """

    def __init__(self, days: Days, spread: np.ndarray, window: Window) -> None:
        """`spread` is (sensors,). Curves are in spreads."""
        self._days = days
        self._pooling = tuning.WEEKDAY_POOLING
        self._spread = spread.astype(np.float32)[:, None]
        self._held_out = np.zeros_like(days.speed)
        self._own = np.zeros((days.folds + 1, WEEK, *days.speed.shape[1:]), dtype=np.float32)
        self._shrinkage = np.zeros((days.folds + 1, WEEK), dtype=np.float32)
        knots = tuning.SMOOTHING_MINUTES * KNOTS / MINUTES_PER_DAY
        for fold in range(days.folds + 1):
            departure = days.departures(fold) / self._spread
            self._held_out[days.fold == fold] = departure[days.fold == fold]
            squares, count = _sums(departure[days.fold != fold].ravel() ** 2)
            most = tuning.WEEKDAY_OUTLIER * np.sqrt(squares / max(count, 1))
            for weekday in range(WEEK):
                chosen = departure[(days.weekday == weekday) & (days.fold != fold)].clip(-most, most)
                total, count = (gaussian_filter1d(each, knots, mode="wrap") for each in _sums(chosen))
                # One day more, with no departure.
                self._own[fold, weekday] = total / (count + 1)
                self._shrinkage[fold, weekday] = len(chosen) / (len(chosen) + 1)
        self._city = self._own.mean(axis=2, keepdims=True)

    @cached_property
    def of_sensors(self) -> np.ndarray | None:
        """(folds + 1, sensors, 7 × knots) in the unit of speed; None where no day of the week differs."""
        weights = self._weights(self._own)
        return _flat((weights[0] * self._own + weights[1] * self._city) * self._spread) if weights.any() else None

    def of_others(self, members: np.ndarray, sensed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In spreads, as if unsensed: (segments, 7 × knots), and (folds, sensors, 7 × knots) for the `sensed` rows.

        `members` is (segments, members), as in `Neighbours`.
        """

        def of_neighbours(own: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
            each = (own[..., one, :] * (one >= 0)[:, None] for one in members[rows, 1 : 1 + NEIGHBOURS].T)
            return sum(each, np.zeros(1, dtype=np.float32)) / NEIGHBOURS

        hidden = of_neighbours(self._own, sensed)
        near, city = self._weights(hidden)
        everywhere = near[-1] * of_neighbours(self._own[-1], slice(None)) + city[-1] * self._city[-1]
        return _flat(everywhere), _flat(near * hidden + city * self._city)[:-1]

    def _weights(self, curves: np.ndarray) -> np.ndarray:
        """(2, folds + 1, 7, 1, 1): that of `curves` (folds + 1, 7, sensors, knots), and that of the city's."""
        days = self._days
        XX = np.zeros((WEEK, 2, 2))
        Xy = np.zeros((WEEK, 2))
        for day in np.flatnonzero(days.weekday >= 0):
            at = days.fold[day], days.weekday[day]
            y = self._held_out[day] * self._spread
            is_seen = ~np.isnan(y)
            X = np.array([(each[at] * self._spread)[is_seen] for each in (curves, self._city)], dtype=float)
            XX[at[1]] += X @ X.T
            Xy[at[1]] += X @ y[is_seen]
        # Three Mondays are few, so each day's equations take in some of the average day's.
        roots = np.linalg.cholesky(XX + self._pooling * XX.mean(axis=0) + 1e-9 * (1 + XX.max()) * np.eye(2))
        sums = Xy + self._pooling * Xy.mean(axis=0)
        solved = [nnls(root.T, np.linalg.solve(root, each))[0] for root, each in zip(roots, sums)]
        weights = np.array(solved, dtype=np.float32).T
        # Weights that undo the shrinkage of two Fridays would overshoot with three.
        overshoot = np.maximum(weights.sum(axis=0) * self._shrinkage, 1)
        return (weights[:, None] / overshoot)[..., None, None]


def held_out_effect(curves: np.ndarray, window: Window) -> np.ndarray:
    """(sensors, steps) from (folds or more, sensors, 7 × knots), each step from the curve that lacks its fold."""
    sensors = curves.shape[1]
    rows = np.maximum(window.folds.fold, 0) * sensors + np.arange(sensors)[:, None]
    flat = curves.reshape(-1, curves.shape[-1])
    return (window.weekday >= 0) * at_times(flat, rows, window.folds.minute, np.maximum(window.weekday, 0), days=WEEK)


def _sums(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the first axis, skipping gaps: the total and the count."""
    is_seen = ~np.isnan(values)
    return np.where(is_seen, values, 0).sum(axis=0), is_seen.sum(axis=0, dtype=np.float32)


def _mean(values: np.ndarray) -> np.ndarray:
    """Over the first axis, skipping gaps; NaN where there is nothing else."""
    total, count = _sums(values)
    return total / np.where(count, count, np.nan)


def _filled(curves: np.ndarray, window: Window) -> np.ndarray:
    """(sensors, knots), with each gap filled from the knots beside it, as between hourly readings."""
    knots = tuning.SMOOTHING_MINUTES * KNOTS / MINUTES_PER_DAY
    total, count = (gaussian_filter1d(each, knots, mode="wrap") for each in _sums(curves[None]))
    return np.where(np.isnan(curves), total / (count + 0.01), curves)


def _flat(curves: np.ndarray) -> np.ndarray:
    """(..., rows, 7 × knots) from (..., 7, rows, knots)."""
    by_row = curves.swapaxes(-3, -2)
    return by_row.reshape(*by_row.shape[:-2], -1)
