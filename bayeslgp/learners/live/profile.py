"""The daily profile: a Gaussian process on the grid of sensors by half-hours of the window."""

from dataclasses import dataclass

import numpy as np

from bayeslgp.data.window import grouped_mean
from bayeslgp.forecasting.knots import KNOT_MINUTES, KNOTS_PER_DAY
from bayeslgp.forecasting.problem import Problem
from bayeslgp.gp.compiling.conditional import cross_pieces
from bayeslgp.gp.declaring.design import Design
from bayeslgp.gp.declaring.inputs import TIME_COLUMNS, time_rows
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.factors import Factors
from bayeslgp.gp.solvers.grid import GridInverse, Pieces, solve_iteratively
from bayeslgp.learners.live.window import Window
from bayeslgp.localize.tiles import patches
from bayeslgp.posterior.trained import Trained

BIN_MINUTES = 30
MAX_TRAINING_TIMES = 96
MAX_TRAINING_GAPS = 4
TOLERANCE = 5e-3
# Profiles that leave out a fold only supply residuals, beside which a rougher solve does not show.
FOLD_TOLERANCE = 2e-2


@dataclass(frozen=True, kw_only=True)
class Binned:
    """The window on the profile's grid.

    Attributes:
        total, mass: (folds + 1, sensors, columns) sums of precision × speed and of precision. The last fold is the
            settled steps; each other is the window less that fold.
        times: (columns, width) input rows.
        per_bin: Readings in a bin of one day.
    """

    total: np.ndarray
    mass: np.ndarray
    times: np.ndarray
    per_bin: float

    def means(self, fold: int, sensors: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bin means less `level` (all sensors,), and their noise weights, (sensors, columns) each."""
        mass = self.mass[fold, sensors]
        mean = np.where(mass > 1e-6, self.total[fold, sensors] / np.maximum(mass, 1e-6), np.nan)
        return mean - level[sensors, None], self.per_bin / np.maximum(mass, 1e-3)


def bin_window(speed: np.ndarray, weight: np.ndarray, window: Window, design: Design) -> Binned:
    """Group (sensors, steps) speeds by day type, half of the window and time of day."""
    length = max(BIN_MINUTES, design.inputs.interval)
    steps = np.flatnonzero((window.fold >= 0) & ~np.isnan(speed).all(axis=0))
    keys = np.column_stack([window.weekend, window.half, window.minute // length])[steps]
    keys, column = np.unique(keys, axis=0, return_inverse=True)
    centre = np.bincount(column, window.minute[steps]) / np.bincount(column)

    def sums(use: np.ndarray) -> np.ndarray:
        mean, mass = grouped_mean(speed[:, steps[use]], column[use], len(keys), 1 / weight[:, steps[use]])
        return np.stack([np.nan_to_num(mean) * mass, mass])

    folds = [sums(window.fold[steps] == fold) for fold in range(window.fold.max() + 1)]
    whole = np.sum(folds, axis=0)
    total, mass = np.stack([whole - part for part in [*folds, sums(~window.settled[steps])]], axis=1)
    times = time_rows(design.inputs.width, centre, keys[:, 0], keys[:, 1])
    return Binned(total=total, mass=mass, times=times, per_bin=length / design.inputs.interval)


def training_cell(problem: Problem, binned: Binned, level: np.ndarray, most: int, rng: np.random.Generator) -> Cell:
    """A nearly complete sub-grid of at `most` that many sensors, on which the likelihood is exact and cheap."""
    segments, places = problem.design.rows[problem.sensed], problem.places[problem.sensed]
    rows = patches(places, 2 * most, rng)
    y, weight = binned.means(-1, rows, level)
    # Too many columns are thinned from nights and weekends, where there is least profile to learn.
    minute, weekend = (binned.times[:, TIME_COLUMNS.index(name) - len(TIME_COLUMNS)] for name in ("minute", "weekend"))
    quietness = np.where(np.isnan(y).all(axis=0), np.inf, np.abs(minute - 13 * 60) + 400 * weekend)
    keep_column = (quietness.argsort(kind="stable").argsort() < MAX_TRAINING_TIMES) & np.isfinite(quietness)
    keep_row = np.ones(len(y), dtype=bool)
    # Each gap slows the likelihood, so none is borne while there are sensors to spare.
    while (gaps := np.isnan(y) & keep_row[:, None] & keep_column).sum() > MAX_TRAINING_GAPS * (keep_row.sum() <= most):
        by_row, by_column = gaps.sum(axis=1) / keep_column.sum(), gaps.sum(axis=0) / keep_row.sum()
        if by_row.max() >= by_column.max() and keep_row.sum() > 1:
            keep_row[by_row.argmax()] = False
        else:
            keep_column[by_column.argmax()] = False
    kept = np.flatnonzero(keep_row)
    kept = kept[patches(places[rows[kept]], most, rng)]
    columns = np.flatnonzero(keep_column & ~np.isnan(y[kept]).all(axis=0))

    y, weight = y[np.ix_(kept, columns)], weight[np.ix_(kept, columns)]
    row, column = np.nonzero(~np.isnan(y))
    typical = np.bincount(column, weight[row, column]) / np.bincount(column)
    return Cell(
        layout="grid",
        segments=segments[rows[kept]],
        times=binned.times[columns],
        row=row,
        column=column,
        y=y[row, column],
        weight=typical[column],
        block=0 * row,
    )


def knot_rows(width: int, half: int = -1) -> np.ndarray:
    """Input rows for both types of day. A half that no data has leaves out what was peculiar to the window's days."""
    minute = np.tile(KNOT_MINUTES, 2)
    return time_rows(width, minute, np.repeat([0, 1], KNOTS_PER_DAY), half)


class Smoother:
    """Conditions the profile on one tile's sensors, whose input rows are `segments`."""

    def __init__(self, trained: Trained, theta: np.ndarray, times: np.ndarray, segments: np.ndarray) -> None:
        self.trained, self.theta, self.times, self.segments = trained, theta, times, segments
        self.factors = self._between(segments, segments, times, times)
        self.knots = knot_rows(segments.shape[1])

    def preconditioner(self, y: np.ndarray, weight: np.ndarray) -> GridInverse:
        """K⁻¹ as if every sensor had the average number of readings in each bin."""
        return GridInverse(self.factors, 1 / np.maximum((~np.isnan(y) / weight).mean(axis=0), 1e-3))

    def solve(
        self, y: np.ndarray, weight: np.ndarray, near: GridInverse, tolerance: float = FOLD_TOLERANCE
    ) -> np.ndarray:
        return solve_iteratively(self.factors, y, weight, near, tolerance)

    def pieces(self, segments: np.ndarray) -> Pieces:
        """The covariance between (segments, knots) and the grid."""
        factors = self._between(segments, self.segments, self.knots, self.times)
        return cross_pieces(factors, segments, self.segments, (len(self.knots), len(self.times)))

    def variance(self, segments: np.ndarray, pieces: Pieces, near: GridInverse) -> np.ndarray:
        """(segments,) posterior variance, averaged over every twelfth knot."""
        knots, others = self.knots[::12], knot_rows(segments.shape[1], half=-2)[::12]
        spaces = self.trained.graphs.diagonals(self.trained.cell, segments, knots, self.theta)
        times = self._between(segments[:1], segments[:1], knots, others)
        prior = spaces.shared[0][0] * times.shared[0][1].diagonal().mean()
        prior += 0.0 if times.own is None else times.own.diagonal().mean()
        prior += 0.0 if spaces.static is None else spaces.static
        return np.maximum(prior - near.explained_variance([(a, b[::12]) for a, b in pieces]).mean(axis=1), 0.0)

    def _between(self, *rows: np.ndarray) -> Factors:
        return self.trained.graphs.factors(self.trained.cell, *rows)(self.theta)


def profile_mean(pieces: Pieces, alpha: np.ndarray) -> np.ndarray:
    """(segments, knots)."""
    return np.sum([a @ (alpha @ b.T) for a, b in pieces], axis=0)
