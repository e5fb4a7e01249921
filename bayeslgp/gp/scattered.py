"""The exact likelihood of points scattered over segments and times."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from bayeslgp.gp.dense import cholesky, log_density, log_density_and_gradient
from bayeslgp.gp.factors import JITTER, Factors

PANEL_ROWS = 50


class Scattered:
    """Values `y` at segment `row` and time `column`, all (points,), with noise variance scaled by `weight`."""

    def __init__(self, row: np.ndarray, column: np.ndarray, y: np.ndarray, weight: np.ndarray) -> None:
        self.row, self.column, self.y, self.weight = row, column, y, weight
        self._selectors: dict[tuple[str, int], sp.csr_array] = {}
        self._same_segment = np.nonzero(row[:, None] == row)
        self._own_times = column[self._same_segment[0]], column[self._same_segment[1]]
        # So it is for a trait of the segments, and then there is nothing to gather or scatter.
        self._point_per_row = np.array_equal(row, np.arange(len(row)))
        self._buffers: list[np.ndarray] = []
        # LAPACK reads one triangle. These few rows each cover it, and stay in the processor's cache.
        self._panels = [np.s_[first : first + PANEL_ROWS, first:] for first in range(0, len(y), PANEL_ROWS)]

    def covariance(self, factors: Factors) -> np.ndarray:
        """K, (points, points)."""
        upper = np.triu(self._assemble(factors)[0])
        return upper + np.triu(upper, 1).T

    def logp(self, factors: Factors) -> tuple[float, Factors]:
        K, spread = self._assemble(factors)
        value, _, T = log_density_and_gradient(K, self.y)
        noise = -T.diagonal() @ self.weight
        shared = [
            (
                self._scatter(self._product(T, time, self.column), "row", len(A)),
                self._scatter(self._product(T, space, self.row), "column", len(B)),
            )
            for (A, B), (space, time) in zip(factors.shared, spread)
        ]
        static = None if factors.static is None else self._scatter(T, "row", len(factors.static))
        own = None
        if factors.own is not None:
            own = np.zeros_like(factors.own)
            np.add.at(own, self._own_times, T[self._same_segment])
            own = -0.5 * (own + own.T)
        return value, Factors(shared=shared, own=own, static=static, noise=noise)

    def value(self, factors: Factors) -> float:
        return log_density(self._assemble(factors)[0], self.y)

    def solver(self, factors: Factors) -> Callable[[np.ndarray], np.ndarray]:
        L = cholesky(self._assemble(factors)[0].copy())
        return lambda values: lapack.dpotrs(L, values.T, lower=True)[0].T

    def multiply(self, factors: Factors, values: np.ndarray) -> np.ndarray:
        times = [B for _, B in factors.shared] + ([] if factors.own is None else [factors.own])
        grid = np.zeros((self.row.max() + 1, len(times[0]) if times else self.column.max() + 1))
        np.add.at(grid, (self.row, self.column), values)
        return factors.times(grid)[self.row, self.column] + (factors.noise * self.weight + JITTER) * values

    def _assemble(self, factors: Factors) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        """K's upper triangle, and each shared pair with a column per point."""
        # Fresh arrays of this size cost more in page faults than in arithmetic, so they are reused.
        K, _ = self._buffers = self._buffers or list(np.zeros((2, len(self.y), len(self.y))))
        spread = [(A.take(self.row, axis=1), B.take(self.column, axis=1)) for A, B in factors.shared]
        if self._point_per_row and not spread and factors.static is not None and len(factors.static) == len(K):
            K[:] = factors.static
        else:
            static = None if factors.static is None else factors.static.take(self.row, axis=1)
            for some, later in self._panels:
                panel = 0.0 if static is None else static[self.row[some], later]
                for space, time in spread:
                    panel += space[self.row[some], later] * time[self.column[some], later]
                K[some, later] = panel
        if factors.own is not None:
            K[self._same_segment] += factors.own[self._own_times]
        K.flat[:: len(K) + 1] += factors.noise * self.weight + JITTER
        return K, spread

    def _product(self, triangle: np.ndarray, spread: np.ndarray, index: np.ndarray) -> np.ndarray:
        product = self._buffers[1]
        for some, later in self._panels:
            np.multiply(triangle[some, later], spread[index[some], later], out=product[some, later])
        return product

    def _scatter(self, triangle: np.ndarray, axis: str, size: int) -> np.ndarray:
        if self._point_per_row and axis == "row" and size == len(triangle):
            return -0.5 * (triangle + triangle.T)
        if (axis, size) not in self._selectors:
            points = np.arange(len(self.y))
            entries = np.ones(len(points)), (getattr(self, axis), points)
            self._selectors[axis, size] = sp.csr_array(entries, shape=(size, len(points)))
        selector = self._selectors[axis, size]
        small = selector @ (selector @ triangle).T
        return -0.5 * (small + small.T)
