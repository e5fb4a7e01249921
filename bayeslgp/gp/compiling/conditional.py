"""Predictions from a cell, whether its points are scattered or lie on a grid."""

import operator
from abc import ABC, abstractmethod
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np

from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.dense import DenseConditional
from bayeslgp.gp.solvers.factors import draw_grid
from bayeslgp.gp.solvers.grid import Grid, GridConditional, Pieces, solve_iteratively
from bayeslgp.gp.solvers.scattered import Scattered

if TYPE_CHECKING:
    from bayeslgp.gp.compiling.compiled import Compiled

SEGMENTS_PER_PASS = 2000
# Up to this product of a grid's size and its uneven points, their effect on variances is exact too.
EXACT_WORK = 400_000
TOLERANCE = 1e-7


def in_passes(rows: np.ndarray) -> list[np.ndarray]:
    """Parts small enough that their covariance with all sensors fits in memory."""
    return np.array_split(rows, -(-len(rows) // SEGMENTS_PER_PASS))


def conditional(graphs: "Compiled", cell: Cell, theta: np.ndarray) -> "Conditional":
    return (OnAGrid if cell.layout == "grid" else OnPoints)(graphs, cell, theta)


class Conditional(ABC):
    """The process given all a cell's points, at one value of the hyperparameters.

    `segments` and `times` are input rows.
    """

    def __init__(self, graphs: "Compiled", cell: Cell, theta: np.ndarray) -> None:
        self.graphs = graphs
        self.cell = cell
        self.theta = theta
        self.factors = graphs.factors(cell)(theta)
        self.noise = float(self.factors.noise)
        self.centred = cell.y - cell.mean - self.factors.mean_at(cell.row, cell.column)

    def moments(self, segments: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance without noise, (segments, times) each."""
        means = []
        variances = []
        for part in in_passes(segments):
            diagonals = self.graphs.diagonals(self.cell, part, times, self.theta)
            cross = self._cross(part, times)
            means.append(self.cell.mean + diagonals.mean_at() + sum(A @ self._alpha @ B.T for A, B in cross))
            variances.append(diagonals.variance((len(part), len(times))) - self._explained_variance(cross))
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
        return self._solve(residual - rng.normal(0, np.sqrt(self.noise * self.cell.weight), residual.shape))

    @abstractmethod
    def leave_out(self, what: str) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each of the cell's values, noise included, without its `point` or its `segment`."""

    @abstractmethod
    def moments_without(self, what: str, segments: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `moments`, but each is predicted without the cell's `point` there, or without all of its `segment`."""

    @abstractmethod
    def _solve(self, values: np.ndarray) -> np.ndarray:
        """K⁻¹ times `values` (..., points)."""

    @abstractmethod
    def _explained_variance(self, cross: Pieces) -> np.ndarray: ...

    @cached_property
    def _alpha(self) -> np.ndarray:
        return self.cell.on_the_grid(self._solve(self.centred), 0.0)

    def _cross(self, segments: np.ndarray, times: np.ndarray) -> Pieces:
        """The covariance with the cell's own segments and times, as the pairs (A, B) of Σ A⊗B."""
        cell = self.cell
        factors = self.graphs.factors(cell, segments, cell.segments, times, cell.times)(self.theta)
        return factors.products(segments[:, :1] == cell.segments[:, 0], (len(times), len(cell.times)))


class OnPoints(Conditional):
    @cached_property
    def _given(self) -> DenseConditional:
        cell = self.cell
        return DenseConditional(Scattered(cell.row, cell.column, self.centred, cell.weight).covariance(self.factors))

    def leave_out(self, what: str) -> tuple[np.ndarray, np.ndarray]:
        error, covariance = self._errors_without(what)
        return self.cell.y - error, covariance.diagonal()

    def moments_without(self, what: str, segments: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cell = self.cell
        is_left_out = cell.segments[cell.row, 0] == segments[:, None, :1]
        if what == "point":
            is_left_out = is_left_out & (cell.times[cell.column] == times[:, None]).all(axis=-1)
        lost = self._solve(self._with_points(self._cross(segments, times))) * is_left_out
        mean, variance = self.moments(segments, times)
        error, covariance = self._errors_without(what)
        return mean - lost @ error, variance + (lost @ covariance * lost).sum(axis=-1)

    def _errors_without(self, what: str) -> tuple[np.ndarray, np.ndarray]:
        return self._given.leave_out(self.centred, self.cell.row if what == "segment" else None)

    def _solve(self, values: np.ndarray) -> np.ndarray:
        return self._given.solve(values)

    def _explained_variance(self, cross: Pieces) -> np.ndarray:
        with_points = self._with_points(cross)
        white = self._given.whitened(with_points.reshape(-1, len(self.centred)))
        return np.einsum("ij,ij->i", white, white).reshape(with_points.shape[:2])

    def _with_points(self, cross: Pieces) -> np.ndarray:
        """(segments, times, points)."""
        return reduce(operator.add, (A[:, None, self.cell.row] * B[None, :, self.cell.column] for A, B in cross))


class OnAGrid(Conditional):
    """Means, draws and left-out values are always exact.

    So are variances, unless the grid has very many gaps. Each column then takes its values' mean precision.
    """

    @cached_property
    def _grid(self) -> Grid:
        return Grid(self.cell.on_the_grid(self.centred), self.cell.on_the_grid(self.cell.weight))

    @cached_property
    def _exact(self) -> GridConditional:
        return GridConditional(self.factors, self._grid.weight, self._grid.excess)

    @cached_property
    def _evened(self) -> GridConditional | None:
        grid = self._grid
        if np.count_nonzero(grid.excess) * grid.excess.size <= EXACT_WORK:
            return None
        return GridConditional(self.factors, 1 / (1 / (grid.weight + grid.excess)).mean(axis=0))

    def leave_out(self, what: str) -> tuple[np.ndarray, np.ndarray]:
        """With P = K⁻¹, a group g's errors are Pgg⁻¹ (Py)g, and their covariance is Pgg⁻¹."""
        cell = self.cell
        alone = np.eye(len(cell.times))
        precision = self._exact.precision_by_segment() * (alone if what == "point" else 1)
        covariance = np.linalg.inv(precision + alone * ~self._grid.is_seen[:, None])
        error = np.einsum("ijk,ik->ij", covariance, self._alpha)
        return cell.y - error[cell.row, cell.column], covariance[cell.row, cell.column, cell.column]

    def moments_without(self, what: str, segments: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A grid has all that is known of its segments, so only its own points have anything to leave out."""
        cell = self.cell
        mean, variance = self.moments(segments, times)
        is_the_segment = segments[:, :1] == cell.segments[:, 0]
        is_the_time = (times[:, None] == cell.times).all(axis=-1)
        asked = is_the_segment.any(axis=0)[cell.row] & is_the_time.any(axis=0)[cell.column]
        place = is_the_segment.argmax(axis=0)[cell.row[asked]], is_the_time.argmax(axis=0)[cell.column[asked]]
        own_mean, own_variance = self.leave_out(what)
        mean[place] = own_mean[asked]
        variance[place] = (own_variance - self.noise * cell.weight)[asked]
        return mean, variance

    def _solve(self, values: np.ndarray) -> np.ndarray:
        cell = self.cell
        if self._evened is None:
            return self._exact.solve(cell.on_the_grid(values, 0.0))[..., cell.row, cell.column]
        weight = cell.on_the_grid(cell.weight)
        grids = cell.on_the_grid(values.reshape(-1, len(cell.y)))
        solved = [solve_iteratively(self.factors, each, weight, self._evened, TOLERANCE) for each in grids]
        return np.array(solved)[:, cell.row, cell.column].reshape(values.shape)

    def _explained_variance(self, cross: Pieces) -> np.ndarray:
        return (self._evened or self._exact).explained_variance(cross)
