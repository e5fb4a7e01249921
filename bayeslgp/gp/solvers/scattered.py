"""The exact likelihood of points scattered over segments and times."""

from functools import cached_property

import numpy as np

from bayeslgp.gp.solvers.dense import log_density, log_density_and_gradient
from bayeslgp.gp.solvers.factors import JITTER, Factors


class Scattered:
    """Values `y` at segment `row` and time `column`, all (points,), with noise variance scaled by `weight`."""

    def __init__(self, row: np.ndarray, column: np.ndarray, y: np.ndarray, weight: np.ndarray) -> None:
        self.row = row
        self.column = column
        self.y = y
        self.weight = weight
        self._places = row.astype(np.uint32), column.astype(np.uint32)
        self._same_segment = np.nonzero(row[:, None] == row)
        self._own_times = column[self._same_segment[0]], column[self._same_segment[1]]
        # So it is for a trait of the segments, and then there is nothing to gather or scatter.
        self._point_per_row = np.array_equal(row, np.arange(len(row)))

    def covariance(self, factors: Factors) -> np.ndarray:
        """K, (points, points)."""
        K = np.zeros((len(self.y), len(self.y))) if factors.static is None else _at(factors.static, self.row)
        for A, B in factors.shared:
            K += _at(A, self.row) * _at(B, self.column)
        return self._with_own_and_noise(K, factors)

    def centred(self, factors: Factors) -> np.ndarray:
        """`y` less any declared mean, (points,)."""
        return self.y - factors.mean_at(self.row, self.column)

    def logp(self, factors: Factors) -> tuple[float, Factors]:
        value, alpha, T = log_density_and_gradient(self._triangle(factors), self.centred(factors))
        shared = []
        own = None
        sums = T
        if factors.shared:
            from bayeslgp.gp.solvers.gathering import scatter

            by_space, by_time, sums = scatter(*self._stacked(factors)[:2], *self._places, T)
            shared = [(_gradient(A), _gradient(B)) for A, B in zip(by_space, by_time)]
        elif factors.static is not None and not self._is_a_trait(factors):
            sums = _summed(T, self.row[:, None], self.row, len(factors.static))
        if factors.own is not None:
            own = _gradient(_summed(T[self._same_segment], *self._own_times, len(factors.own)))
        static = None if factors.static is None else _gradient(sums)
        mean = None
        if factors.mean is not None:
            mean = np.zeros(factors.mean.shape)
            np.add.at(mean, (self.row, self.column), alpha)
        return value, Factors(shared=shared, own=own, static=static, noise=-T.diagonal() @ self.weight, mean=mean)

    def value(self, factors: Factors) -> float:
        return log_density(self._triangle(factors), self.centred(factors))

    def _triangle(self, factors: Factors) -> np.ndarray:
        """K's upper triangle, which is all that LAPACK reads."""
        if self._is_a_trait(factors):
            self._buffer[:] = factors.static
        elif factors.shared:
            from bayeslgp.gp.solvers.gathering import gather

            gather(*self._stacked(factors), *self._places, self._buffer)
        else:
            return self.covariance(factors)
        return self._with_own_and_noise(self._buffer, factors)

    def _stacked(self, factors: Factors) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In one layout, so that the loops are compiled once. They check no bounds, so that is done here."""
        space, time = (np.array(each, dtype=float, order="C") for each in zip(*factors.shared))
        static = np.zeros(space.shape[1:]) if factors.static is None else np.array(factors.static, float, order="C")
        if self.row.max() >= min(*space.shape[1:], *static.shape) or self.column.max() >= min(time.shape[1:]):
            raise IndexError("a kernel's matrix is smaller than the cell's segments or times")
        return space, time, static

    def _is_a_trait(self, factors: Factors) -> bool:
        is_static = self._point_per_row and not factors.shared
        return is_static and factors.static is not None and len(factors.static) == len(self.y)

    def _with_own_and_noise(self, K: np.ndarray, factors: Factors) -> np.ndarray:
        if factors.own is not None:
            K[self._same_segment] += factors.own[self._own_times]
        K.flat[:: len(K) + 1] += factors.noise * self.weight + JITTER
        return K

    @cached_property
    def _buffer(self) -> np.ndarray:
        """A fresh array of this size costs more in page faults than in arithmetic."""
        return np.zeros((len(self.y), len(self.y)))


def _at(matrix: np.ndarray, index: np.ndarray) -> np.ndarray:
    return matrix.take(index, axis=1).take(index, axis=0).astype(float, copy=False)


def _summed(values: np.ndarray, first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    return np.bincount((first * size + second).ravel(), values.ravel(), size * size).reshape(size, size)


def _gradient(sums: np.ndarray) -> np.ndarray:
    """For a factor, from its entries' sums over T."""
    return -0.5 * (sums + sums.T)
