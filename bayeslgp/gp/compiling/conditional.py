"""Predictions from a cell of scattered points."""

from typing import TYPE_CHECKING

import numpy as np

from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.dense import DenseConditional
from bayeslgp.gp.solvers.factors import draw_grid
from bayeslgp.gp.solvers.scattered import Scattered

if TYPE_CHECKING:
    from bayeslgp.gp.compiling.compiled import Compiled

SEGMENTS_PER_PASS = 2000


def in_passes(rows: np.ndarray) -> list[np.ndarray]:
    """Parts small enough that their covariance with all sensors fits in memory."""
    return np.array_split(rows, -(-len(rows) // SEGMENTS_PER_PASS))


class Conditional:
    """The process given a cell's points, at one value of the hyperparameters. `segments` and `times` are input rows."""

    def __init__(self, graphs: "Compiled", cell: Cell, theta: np.ndarray) -> None:
        self.graphs = graphs
        self.cell = cell
        self.theta = theta
        factors = graphs.factors(cell)(theta)
        self.noise = float(factors.noise)
        points = Scattered(cell.row, cell.column, cell.y - cell.mean, cell.weight)
        self.centred = points.centred(factors)
        self._given = DenseConditional(points.covariance(factors))

    def moments(self, segments: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance without noise, (segments, times) each."""
        means = []
        variances = []
        for part in in_passes(segments):
            diagonals = self.graphs.diagonals(self.cell, part, times, self.theta)
            prior = diagonals.variance((len(part), len(times)))
            mean, variance = self._given.moments(self.centred, self._cross(part, times), prior.ravel())
            means.append(self.cell.mean + diagonals.mean_at() + mean.reshape(prior.shape))
            variances.append(variance.reshape(prior.shape))
        return np.vstack(means), np.maximum(np.vstack(variances), 0.0)

    def draw(self, segments: np.ndarray, times: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Joint draws without noise, (count, segments, times)."""
        cell = self.cell
        every_segment, row = np.unique(np.vstack([segments, cell.segments]), axis=0, return_inverse=True)
        every_time, column = np.unique(np.vstack([times, cell.times]), axis=0, return_inverse=True)
        factors = self.graphs.factors(cell, every_segment, every_segment, every_time, every_time)(self.theta)
        prior = draw_grid(factors, (len(every_segment), len(every_time)), count, rng)
        points = row[len(segments) :][cell.row], column[len(times) :][cell.column]
        weights = np.zeros_like(prior)
        weights[:, *points] = self.matheron_weights(cell.y - cell.mean - prior[:, *points], rng)
        return cell.mean + (prior + factors.times(weights))[:, row[: len(segments)]][:, :, column[: len(times)]]

    def matheron_weights(self, residual: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The α by which Matheron's rule, f + k α, turns a prior draw f into a posterior one.

        `residual` is (..., points): the cell's values less that draw. Noise is drawn here.
        """
        return self._given.solve(residual - rng.normal(0, np.sqrt(self.noise * self.cell.weight), residual.shape))

    def leave_out(self, what: str) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each of the cell's values, noise included, without its `point` or its `segment`."""
        error, covariance = self._errors_without(what)
        return self.cell.y - error, covariance.diagonal()

    def moments_without(self, what: str, segments: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `moments`, but each is predicted without the cell's `point` there, or without all of its `segment`."""
        cell = self.cell
        is_left_out = cell.segments[cell.row, 0] == segments[:, None, :1]
        if what == "point":
            is_left_out = is_left_out & (cell.times[cell.column] == times[:, None]).all(axis=-1)
        weights = self._given.solve(self._cross(segments, times)).reshape(len(segments), len(times), -1)
        lost = weights * is_left_out
        mean, variance = self.moments(segments, times)
        error, covariance = self._errors_without(what)
        return mean - lost @ error, variance + (lost @ covariance * lost).sum(axis=-1)

    def _errors_without(self, what: str) -> tuple[np.ndarray, np.ndarray]:
        return self._given.leave_out(self.centred, self.cell.row if what == "segment" else None)

    def _cross(self, segments: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(segments × times, points)."""
        cell = self.cell
        factors = self.graphs.factors(cell, segments, cell.segments, times, cell.times)(self.theta)
        products = factors.products(segments[:, :1] == cell.segments[:, 0], (len(times), len(cell.times)))
        cross = sum(A[:, None, cell.row] * B[None, :, cell.column] for A, B in products)
        return np.reshape(cross, (-1, len(cell.y)))
