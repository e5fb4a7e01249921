"""Conditioning a daily profile on a grid of sensors by times of day, which has gaps and unequal weights."""

from dataclasses import dataclass

import numpy as np

from bayeslgp.data.tiles import Tile
from bayeslgp.data.window import grouped_mean
from bayeslgp.gp.compiling.conditional import in_passes
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.solvers.factors import Factors
from bayeslgp.gp.solvers.grid import GridConditional, Pieces, solve_iteratively
from bayeslgp.inference.posterior import Trained
from bayeslgp.models.live.knots import KNOT_MINUTES, KNOTS_PER_DAY, at_times
from bayeslgp.models.problem import Problem
from bayeslgp.parallel import for_each

# The index of `Binned`'s sums that no fold is left out of.
WHOLE_WINDOW = -1
# The posterior variance is averaged over the day, for which every third hour is enough.
SOME_KNOTS = slice(None, None, 12)


@dataclass(frozen=True, kw_only=True)
class Folds:
    """How a window's steps are split. Each attribute is (steps,).

    Attributes:
        minute, weekend: The time of day and the type of day.
        half: 0 and 1 on alternate days of a type. What both halves show will recur; the rest was passing.
        fold: For cross-validation; −1 outside the window.
        settled: Whether the step shapes the final profile.
    """

    minute: np.ndarray
    weekend: np.ndarray
    half: np.ndarray
    fold: np.ndarray
    settled: np.ndarray

    @property
    def count(self) -> int:
        return int(self.fold.max()) + 1

    def held_out(self, curves: np.ndarray) -> np.ndarray:
        """(sensors, steps) from (folds, sensors, knots), each step from the curve that lacks its fold."""
        sensors = curves.shape[1]
        rows = np.maximum(self.fold, 0) * sensors + np.arange(sensors)[:, None]
        return at_times(curves.reshape(-1, curves.shape[-1]), rows, self.minute, self.weekend)


@dataclass(frozen=True, kw_only=True)
class Binned:
    """A window's speeds on the profile's grid.

    Attributes:
        total, precision: (folds + 1, sensors, columns) sums of precision × speed and of precision, without each fold
            and then over all settled steps.
        times: (columns, width) input rows.
        per_bin: Readings in a bin of one day.
    """

    total: np.ndarray
    precision: np.ndarray
    times: np.ndarray
    per_bin: float

    def means(self, fold: int, sensors: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bin means less `level` (all sensors,), NaN at gaps, and their noise weights; (sensors, columns) each."""
        precision = self.precision[fold, sensors]
        mean = np.where(precision > 1e-6, self.total[fold, sensors] / np.maximum(precision, 1e-6), np.nan)
        return mean - level[sensors, None], self.per_bin / np.maximum(precision, 1e-3)


def bin_speeds(problem: Problem, speed: np.ndarray, weight: np.ndarray, folds: Folds, minutes: float) -> Binned:
    """Group (sensors, steps) speeds and noise weights by type of day, half of the window and bin of `minutes`."""
    inputs = problem.design.inputs
    length = max(minutes, inputs.interval)
    steps = np.flatnonzero((folds.fold >= 0) & ~np.isnan(speed).all(axis=0))
    keys = np.column_stack([folds.weekend, folds.half, folds.minute // length])[steps]
    keys, column = np.unique(keys, axis=0, return_inverse=True)
    centre = np.bincount(column, folds.minute[steps]) / np.bincount(column)

    def sums(use: np.ndarray) -> np.ndarray:
        mean, precision = grouped_mean(speed[:, steps[use]], column[use], len(keys), 1 / weight[:, steps[use]])
        return np.stack([np.nan_to_num(mean) * precision, precision])

    by_fold = [sums(folds.fold[steps] == fold) for fold in range(folds.count)]
    whole = np.sum(by_fold, axis=0)
    total, precision = np.stack([whole - part for part in [*by_fold, sums(~folds.settled[steps])]], axis=1)
    times = time_rows(inputs.width, centre, weekend=keys[:, 0], half=keys[:, 1])
    return Binned(total=total, precision=precision, times=times, per_bin=length / inputs.interval)


def knot_rows(width: int, half: int = -1) -> np.ndarray:
    """(knots, width) input rows. A half that no data has leaves out what was peculiar to the window's days."""
    return time_rows(width, np.tile(KNOT_MINUTES, 2), weekend=np.repeat([0, 1], KNOTS_PER_DAY), half=half)


class Smoother:
    """The profile at `theta`, given values on the input rows `segments` by `times`.

    Below, `y` and `weight` are (segments, times) as `Binned.means` gives them.
    """

    def __init__(self, trained: Trained, theta: np.ndarray, times: np.ndarray, segments: np.ndarray) -> None:
        self._trained = trained
        self._theta = theta
        self._times = times
        self._segments = segments
        self._factors = self._between(segments, segments, times, times)
        self._knots = knot_rows(segments.shape[1])

    def preconditioner(self, y: np.ndarray, weight: np.ndarray) -> GridConditional:
        """K⁻¹ as if every sensor had the average number of readings in each bin. Both arrays are (segments, times)."""
        average_precision = (~np.isnan(y) / weight).mean(axis=0)
        return GridConditional(self._factors, 1 / np.maximum(average_precision, 1e-3))

    def solve(self, y: np.ndarray, weight: np.ndarray, preconditioner: GridConditional, tolerance: float) -> np.ndarray:
        """α = K⁻¹y, (segments, times)."""
        return solve_iteratively(self._factors, y, weight, preconditioner, tolerance)

    def cross_covariance(self, wanted: np.ndarray) -> Pieces:
        """Between the input rows `wanted` at the knots, and the grid."""
        factors = self._between(wanted, self._segments, self._knots, self._times)
        return factors.products(wanted[:, :1] == self._segments[:, 0], (len(self._knots), len(self._times)))

    def variance(self, wanted: np.ndarray, cross: Pieces, preconditioner: GridConditional) -> np.ndarray:
        """(wanted,) posterior variance of what recurs, averaged over the day."""
        knots = self._knots[SOME_KNOTS]
        on_other_days = knot_rows(wanted.shape[1], half=-2)[SOME_KNOTS]
        in_space = self._trained.graphs.diagonals(self._trained.cell, wanted, knots, self._theta)
        in_time = self._between(wanted[:1], wanted[:1], knots, on_other_days)
        prior = in_space.shared[0][0] * in_time.shared[0][1].diagonal().mean()
        prior += 0.0 if in_time.own is None else in_time.own.diagonal().mean()
        prior += 0.0 if in_space.static is None else in_space.static
        explained = preconditioner.explained_variance([(a, b[SOME_KNOTS]) for a, b in cross])
        return np.maximum(prior - explained.mean(axis=1), 0.0)

    def _between(self, *rows: np.ndarray) -> Factors:
        return self._trained.graphs.factors(self._trained.cell, *rows)(self._theta)


def profile_mean(cross: Pieces, alpha: np.ndarray) -> np.ndarray:
    """(wanted, knots), in the unit of speed."""
    return np.sum([a @ (alpha @ b.T) for a, b in cross], axis=0)


def condition_profile(
    problem: Problem, binned: Binned, profile: Trained, theta: np.ndarray, level: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The profile (segments, knots) about the sensors' `level` (sensors,), and its posterior variance (segments,)."""
    inputs = problem.design.rows
    mean = np.zeros((len(inputs), 2 * KNOTS_PER_DAY))
    variance = np.zeros(len(inputs))

    def in_tile(tile: Tile) -> None:
        smoother = Smoother(profile, theta, binned.times, inputs[problem.sensed[tile.sensors]])
        y, weight = binned.means(WHOLE_WINDOW, tile.sensors, level)
        preconditioner = smoother.preconditioner(y, weight)
        alpha = smoother.solve(y, weight, preconditioner, tolerance)
        for rows in in_passes(tile.rows):
            cross = smoother.cross_covariance(inputs[rows])
            mean[rows] = profile_mean(cross, alpha)
            variance[rows] = smoother.variance(inputs[rows], cross, preconditioner)

    for_each(in_tile, problem.tiles)
    return mean, variance
