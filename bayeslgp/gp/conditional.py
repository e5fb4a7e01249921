"""Predictions from a cell of scattered points."""

import numpy as np
from scipy.linalg import solve_triangular

from bayeslgp.gp.cell import Cell
from bayeslgp.gp.compiled import Compiled
from bayeslgp.gp.factors import Factors
from bayeslgp.gp.scattered import Scattered, cholesky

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
        self.graphs, self.cell, self.theta = graphs, cell, theta
        factors = graphs.factors(cell)(theta)
        self.noise = float(factors.noise)
        self.L = cholesky(Scattered(cell.row, cell.column, cell.y, cell.weight).covariance(factors))
        self.whitened = solve_triangular(self.L, cell.y - cell.mean, lower=True)

    def moments(self, segments: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance without noise, (segments, times) each, for input rows."""
        means, variances = [], []
        for first in range(0, len(segments), SEGMENTS_PER_PASS):
            part = segments[first : first + SEGMENTS_PER_PASS]
            projected = self._projected(part, times)
            prior = prior_variance(self.graphs.diagonals(self.cell, part, times, self.theta), len(part), len(times))
            means.append(self.cell.mean + (self.whitened @ projected).reshape(prior.shape))
            variances.append(prior - np.einsum("ij,ij->j", projected, projected).reshape(prior.shape))
        return np.vstack(means), np.maximum(np.vstack(variances), 0.0)

    def covariance(self, segments: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The covariance without noise of the (segments, times) grid, flattened."""
        factors = self.graphs.factors(self.cell, segments, segments, times, times)(self.theta)
        prior = sum(np.kron(a, b) for a, b in cross_pieces(factors, segments, segments, (len(times),) * 2))
        projected = self._projected(segments, times)
        return prior - projected.T @ projected

    def _projected(self, segments: np.ndarray, times: np.ndarray) -> np.ndarray:
        cell = self.cell
        factors = self.graphs.factors(cell, segments, cell.segments, times, cell.times)(self.theta)
        pieces = cross_pieces(factors, segments, cell.segments, (len(times), len(cell.times)))
        cross = sum(a[:, None, cell.row] * b[None, :, cell.column] for a, b in pieces)
        return solve_triangular(self.L, np.reshape(cross, (-1, len(cell.y))).T, lower=True, check_finite=False)


def square_root(covariance: np.ndarray) -> np.ndarray:
    """R with RRᵀ equal to a covariance that may be singular."""
    try:
        return np.linalg.cholesky(covariance + 1e-9 * covariance.diagonal().mean() * np.eye(len(covariance)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return vectors * np.sqrt(np.maximum(values, 0.0))
