"""The exact likelihood of points scattered over segments and times."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from bayeslgp.gp.factors import JITTER, Factors

LOG_TWO_PI = np.log(2 * np.pi)


class Scattered:
    """Values `y` at segment `row` and time `column`, all (points,), with noise variance scaled by `weight`."""

    def __init__(self, row: np.ndarray, column: np.ndarray, y: np.ndarray, weight: np.ndarray) -> None:
        self.row, self.column, self.y, self.weight = row, column, y, weight
        self._selectors: dict[tuple[str, int], sp.csr_array] = {}
        self._same_segment = np.nonzero(row[:, None] == row)
        self._own_times = column[self._same_segment[0]], column[self._same_segment[1]]
        self._buffers: list[np.ndarray] = []

    def covariance(self, factors: Factors) -> np.ndarray:
        """K, (points, points)."""
        return self._assemble(factors)[0].copy()

    def logp(self, factors: Factors) -> tuple[float, Factors]:
        K, gathered, scratch = self._assemble(factors)
        value, L, alpha = log_density(K, self.y)

        # ∂/∂K = (ααᵀ − K⁻¹)/2 = −(T + Tᵀ)/2, with T one triangle of K⁻¹ − ααᵀ and its diagonal halved.
        # Only the small matrices are made symmetric, which saves passes over the large one.
        T = blas.dsyr(-1.0, alpha, a=invert_from_cholesky(L), lower=True, overwrite_a=True).T
        noise = -0.5 * T.diagonal() @ self.weight
        T.flat[:: len(T) + 1] *= 0.5
        shared = [
            (
                self._scatter(np.multiply(T, time, out=scratch), "row", len(A)),
                self._scatter(np.multiply(T, space, out=scratch), "column", len(B)),
            )
            for (A, B), (space, time) in zip(factors.shared, gathered)
        ]
        static = None if factors.static is None else self._scatter(T, "row", len(factors.static))
        own = None
        if factors.own is not None:
            own = np.zeros_like(factors.own)
            np.add.at(own, self._own_times, T[self._same_segment])
            own = -0.5 * (own + own.T)
        return value, Factors(shared=shared, own=own, static=static, noise=noise)

    def value(self, factors: Factors) -> float:
        return log_density(self._assemble(factors)[0], self.y)[0]

    def solver(self, factors: Factors) -> Callable[[np.ndarray], np.ndarray]:
        L = cholesky(self.covariance(factors))
        return lambda values: lapack.dpotrs(L, values.T, lower=True)[0].T

    def multiply(self, factors: Factors, values: np.ndarray) -> np.ndarray:
        times = [B for _, B in factors.shared] + ([] if factors.own is None else [factors.own])
        grid = np.zeros((self.row.max() + 1, len(times[0]) if times else self.column.max() + 1))
        np.add.at(grid, (self.row, self.column), values)
        return factors.times(grid)[self.row, self.column] + (factors.noise * self.weight + JITTER) * values

    def _assemble(self, factors: Factors) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
        # Fresh arrays of this size cost more in page faults than in arithmetic, so they are reused.
        while len(self._buffers) < 2 + 2 * len(factors.shared):
            self._buffers.append(np.empty((len(self.y),) * 2))
        K, scratch, *spare = self._buffers
        gathered = [
            (_gather(A, self.row, space), _gather(B, self.column, time))
            for (A, B), space, time in zip(factors.shared, spare[::2], spare[1::2])
        ]
        if factors.static is None:
            K.fill(0.0)
        else:
            _gather(factors.static, self.row, K)
        for space, time in gathered:
            K += np.multiply(space, time, out=scratch)
        if factors.own is not None:
            K[self._same_segment] += factors.own[self._own_times]
        K.flat[:: len(K) + 1] += factors.noise * self.weight + JITTER
        return K, gathered, scratch

    def _scatter(self, triangle: np.ndarray, axis: str, size: int) -> np.ndarray:
        if (axis, size) not in self._selectors:
            points = np.arange(len(self.y))
            entries = np.ones(len(points)), (getattr(self, axis), points)
            self._selectors[axis, size] = sp.csr_array(entries, shape=(size, len(points)))
        selector = self._selectors[axis, size]
        small = selector @ (selector @ triangle).T
        return -0.5 * (small + small.T)


def _gather(small: np.ndarray, index: np.ndarray, out: np.ndarray) -> np.ndarray:
    return small.take(index, axis=1).take(index, axis=0, out=out, mode="clip")


def log_density(K: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """log N(y | 0, K), the lower factor of K, which overwrites it, and K⁻¹y."""
    L = cholesky(K)
    alpha = lapack.dpotrs(L, y, lower=True)[0]
    return -0.5 * (y @ alpha + len(y) * LOG_TWO_PI) - np.log(L.diagonal()).sum(), L, alpha


def cholesky(K: np.ndarray) -> np.ndarray:
    """The lower factor of a symmetric matrix, overwriting it."""
    L, failed = lapack.dpotrf(K.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return L


def invert_from_cholesky(L: np.ndarray) -> np.ndarray:
    """The lower triangle of K⁻¹, overwriting its factor."""
    return lapack.dpotri(L, lower=True, overwrite_c=True)[0]
