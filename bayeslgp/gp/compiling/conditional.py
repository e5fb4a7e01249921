"""Predictions from a cell of scattered points."""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from bayeslgp.gp.compiling.compiled import Compiled
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.dense import cholesky
from bayeslgp.gp.solvers.factors import Factors
from bayeslgp.gp.solvers.scattered import Scattered
from bayeslgp.gp.solvers.simulate import draw_grid

SEGMENTS_PER_PASS = 2000


def prior_variance(diagonals: Factors, segments: int, times: int) -> np.ndarray:
    """(segments, times), without noise."""
    variance = np.zeros((segments, times))
    for a, b in diagonals.shared:
        variance += np.outer(a, b)
    if diagonals.own is not None:
        variance += diagonals.own
    if diagonals.static is not None:
        variance += diagonals.static[:, None]
    return variance


def cross_pieces(factors: Factors, new: np.ndarray, old: np.ndarray, shape: tuple[int, int]) -> list:
    """Write the factors between two sets of segments as pairs (a, b) of Σ a⊗b; `shape` is that of each b."""
    pieces = list(factors.shared)
    if factors.own is not None:
        pieces.append(((new[:, :1] == old[:, 0]).astype(float), factors.own))
    if factors.static is not None:
        pieces.append((factors.static, np.ones(shape)))
    return pieces


class Conditional:
    """The process given a cell's points, at one value of the hyperparameters."""

    def __init__(self, graphs: Compiled, cell: Cell, theta: np.ndarray) -> None:
        self.graphs = graphs
        self.cell = cell
        self.theta = theta
        factors = graphs.factors(cell)(theta)
        self.noise = float(factors.noise)
        likelihood = Scattered(cell.row, cell.column, cell.y - cell.mean, cell.weight)
        self.centred = likelihood.centred(factors)
        self.L = cholesky(likelihood.covariance(factors))
        self.whitened = solve_triangular(self.L, self.centred, lower=True)

    def moments(self, segments: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance without noise, (segments, times) each, for input rows."""
        means = []
        variances = []
        for first in range(0, len(segments), SEGMENTS_PER_PASS):
            part = segments[first : first + SEGMENTS_PER_PASS]
            projected = self._projected(part, times)
            diagonals = self.graphs.diagonals(self.cell, part, times, self.theta)
            prior = prior_variance(diagonals, len(part), len(times))
            means.append(self.cell.mean + diagonals.mean_at() + (self.whitened @ projected).reshape(prior.shape))
            variances.append(prior - np.einsum("ij,ij->j", projected, projected).reshape(prior.shape))
        return np.vstack(means), np.maximum(np.vstack(variances), 0.0)

    def draw(self, segments: np.ndarray, times: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Joint draws without noise, (count, segments, times): prior draws corrected by Matheron's rule."""
        cell = self.cell
        every_segment, row = np.unique(np.vstack([segments, cell.segments]), axis=0, return_inverse=True)
        every_time, column = np.unique(np.vstack([times, cell.times]), axis=0, return_inverse=True)
        factors = self.graphs.factors(cell, every_segment, every_segment, every_time, every_time)(self.theta)
        prior = draw_grid(factors, (len(every_segment), len(every_time)), count, rng)
        points = row[len(segments) :][cell.row], column[len(times) :][cell.column]
        noise = np.sqrt(self.noise * cell.weight) * rng.standard_normal((count, len(cell.y)))
        alpha = cho_solve((self.L, True), (cell.y - cell.mean - prior[:, *points] - noise).T).T
        pull = np.zeros_like(prior)
        pull[:, *points] = alpha
        return cell.mean + (prior + factors.times(pull))[:, row[: len(segments)]][:, :, column[: len(times)]]

    def leave_out(self, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance, noise included, of each point given the points of all other groups. All are (points,)."""
        precision = cho_solve((self.L, True), np.eye(len(group)))
        alpha = precision @ self.centred
        error = alpha / precision.diagonal()
        variance = 1 / precision.diagonal()
        for label in np.flatnonzero(np.bincount(group) > 1):
            members = np.flatnonzero(group == label)
            covariance = np.linalg.inv(precision[np.ix_(members, members)])
            error[members] = covariance @ alpha[members]
            variance[members] = covariance.diagonal()
        return self.cell.y - error, variance

    def leave_out_points(self, segments: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `moments`, but where the cell has a point, it is predicted from the others alone."""
        cell = self.cell
        mean, variance = self.moments(segments, times)
        own_mean, with_noise = self.leave_out(np.arange(len(cell.y)))
        is_at_segment = cell.segments[cell.row, :1] == segments[:, 0]
        is_at_time = (cell.times[cell.column, None] == times).all(axis=-1)
        point = np.flatnonzero(is_at_segment.any(axis=1) & is_at_time.any(axis=1))
        place = is_at_segment[point].argmax(axis=1), is_at_time[point].argmax(axis=1)
        mean[place] = own_mean[point]
        variance[place] = (with_noise - self.noise * cell.weight)[point]
        return mean, variance

    def leave_out_segments(self, segments: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `moments`, but each segment is predicted from the points of the others alone."""
        mean, variance = self.moments(segments, times)
        projected = self._projected(segments, times).reshape(-1, len(segments), len(times))
        whitener = solve_triangular(self.L, np.eye(len(self.L)), lower=True)
        segment_of_point = self.cell.segments[self.cell.row, 0]
        for number, segment in enumerate(segments[:, 0]):
            # Among the whitened values, to drop some points is to project out their directions.
            directions = np.linalg.qr(whitener[:, segment_of_point == segment])[0]
            lost = directions.T @ projected[:, number]
            mean[number] -= self.whitened @ directions @ lost
            variance[number] += (lost**2).sum(axis=0)
        return mean, variance

    def _projected(self, segments: np.ndarray, times: np.ndarray) -> np.ndarray:
        cell = self.cell
        factors = self.graphs.factors(cell, segments, cell.segments, times, cell.times)(self.theta)
        pieces = cross_pieces(factors, segments, cell.segments, (len(times), len(cell.times)))
        cross = sum(a[:, None, cell.row] * b[None, :, cell.column] for a, b in pieces)
        return solve_triangular(self.L, np.reshape(cross, (-1, len(cell.y))).T, lower=True, check_finite=False)
