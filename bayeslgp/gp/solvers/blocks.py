"""The exact likelihood of many small blocks that are taken as independent."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from bayeslgp.gp.solvers.dense import LOG_TWO_PI, invert_all
from bayeslgp.gp.solvers.factors import JITTER, Factors


class Blocks:
    """Each block is a few segments at the same run of times.

    `rows` is (blocks, segments); `y` and `weight` are (blocks, segments, times), with NaN in `y` for gaps.
    """

    def __init__(self, rows: np.ndarray, y: np.ndarray, weight: np.ndarray) -> None:
        self.rows = rows
        self.shape = y.shape
        self.seen = ~np.isnan(y).reshape(len(y), -1)
        self.y = np.where(self.seen, y.reshape(self.seen.shape), 0.0)
        self.weight = np.where(self.seen, weight.reshape(self.seen.shape), 0.0)
        self._both_seen = (self.seen[:, :, None] & self.seen[:, None, :]).astype(float)
        self._pairs = rows[:, :, None], rows[:, None, :]

    def covariance(self, factors: Factors) -> np.ndarray:
        """(blocks, points, points). A gap is an independent unit normal, which leaves the others' density alone."""
        blocks, segments, times = self.shape
        spaces, kernels = self._stack(factors)
        K = spaces.reshape(len(spaces), -1).T @ kernels.reshape(len(kernels), -1)
        K = K.reshape(blocks, segments, segments, times, times).transpose(0, 1, 3, 2, 4).reshape(self._both_seen.shape)
        K *= self._both_seen
        np.einsum("bii->bi", K)[:] += np.where(self.seen, factors.noise * self.weight + JITTER, 1.0)
        return K

    def logp(self, factors: Factors) -> tuple[float, Factors]:
        spaces, kernels = self._stack(factors)
        packed = self._packed
        products = np.matmul(spaces.reshape(len(spaces), -1).T, kernels.reshape(len(kernels), -1), out=packed.products)
        value, G, diagonal = packed.logp(products, factors.noise)
        return value, self._to_factors(factors, G, diagonal @ packed.weight)

    def pull_back(self, factors: Factors, gradient: np.ndarray) -> Factors:
        """From a symmetric gradient for `covariance`, (blocks, points, points), to one for each factor."""
        blocks, segments, times = self.shape
        G = gradient.reshape(blocks, segments, times, segments, times).transpose(0, 1, 3, 2, 4).reshape(-1, times**2)
        return self._to_factors(factors, G / 2, np.einsum("bii,bi->", gradient, self.weight))

    def _to_factors(self, factors: Factors, G: np.ndarray, noise: float) -> Factors:
        """G is as `Packed.logp` returns it."""
        spaces, kernels = self._stack(factors)
        by_time = [dB + dB.T for dB in (spaces.reshape(len(spaces), -1) @ G).reshape(kernels.shape)]
        by_space = [dA + dA.swapaxes(1, 2) for dA in (kernels.reshape(len(kernels), -1) @ G.T).reshape(spaces.shape)]
        shared = [(self.scatter(dA, A), dB) for (A, _), dA, dB in zip(factors.shared, by_space, by_time)]
        own = None if factors.own is None else by_time[len(shared)]
        static = None if factors.static is None else self.scatter(by_space[-1], factors.static)
        return Factors(shared=shared, own=own, static=static, noise=noise)

    def value(self, factors: Factors) -> float:
        return self.logp(factors)[0]

    def solver(self, factors: Factors) -> Callable[[np.ndarray], np.ndarray]:
        precision = invert_all(self.covariance(factors))
        return lambda values: (precision @ values[..., None])[..., 0]

    def multiply(self, factors: Factors, values: np.ndarray) -> np.ndarray:
        rows = values.reshape(-1, self.shape[-1])
        product = sum(A @ (rows @ B).reshape(self.shape) for A, B in zip(*self._stack(factors)))
        return self.seen * (np.reshape(product, values.shape) + (factors.noise * self.weight + JITTER) * values)

    @cached_property
    def _packed(self) -> "Packed":
        return Packed(self.seen, self.y, self.weight, *self.shape[1:])

    def _stack(self, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
        """Every part as a pair: (parts, blocks, segments, segments) and (parts, times, times)."""
        blocks, segments, times = self.shape
        pairs = [(self.of_blocks(A), B) for A, B in factors.shared]
        if factors.own is not None:
            pairs.append((np.broadcast_to(np.eye(segments), (blocks, segments, segments)), factors.own))
        if factors.static is not None:
            pairs.append((self.of_blocks(factors.static), np.ones((times, times))))
        return np.stack([A for A, _ in pairs]), np.stack([B for _, B in pairs])

    def of_blocks(self, matrix: np.ndarray) -> np.ndarray:
        """(blocks, segments, segments) from a matrix over all the segments."""
        return matrix[self._pairs]

    def scatter(self, by_block: np.ndarray, like: np.ndarray) -> np.ndarray:
        """The gradient for that matrix, which is shaped `like` it, from `by_block` (blocks, segments, segments)."""
        flat = (self._pairs[0] * len(like) + self._pairs[1]).ravel()
        return np.bincount(flat, by_block.ravel(), like.size).reshape(like.shape)


class Packed:
    """The blocks' covariances without their gaps, end to end in one buffer that LAPACK works on in place.

    `products` has a row per (block, segment, segment) and a column per (time, time).
    """

    def __init__(self, seen: np.ndarray, y: np.ndarray, weight: np.ndarray, segments: int, times: int) -> None:
        self.y = y[seen]
        self.weight = weight[seen]
        sizes = seen.sum(axis=1)
        place = seen.cumsum(axis=1) - 1
        block, first, second = np.nonzero(np.tril(seen[:, :, None] & seen[:, None, :]))
        pair = (block * segments + first // times) * segments + second // times
        self.source = (pair * times + first % times) * times + second % times
        starts = np.cumsum(sizes) - sizes
        corners = np.cumsum(sizes**2) - sizes**2
        self.target = corners[block] + place[block, second] * sizes[block] + place[block, first]
        self.points = starts[block] + place[block, first], starts[block] + place[block, second]
        self.on_diagonal = np.flatnonzero(first == second)
        self.products, self.gradient = np.zeros((2, len(seen) * segments**2, times**2))
        self.buffer = np.zeros((sizes**2).sum())
        self.alpha = np.zeros(sizes.sum())
        self.views = [
            (self.buffer[corner : corner + size**2].reshape(size, size).T, self.alpha[start : start + size])
            for corner, start, size in zip(corners, starts, sizes)
        ]

    def logp(self, products: np.ndarray, noise: float) -> tuple[float, np.ndarray, np.ndarray]:
        """The log density, its gradient G for `products`, and that for the noise variance of each point, (points,).

        G is shaped like `products` and holds one triangle: the whole gradient is G plus its mirror image.
        """
        diagonal = self.target[self.on_diagonal]
        y = self.y
        self.buffer[self.target] = products.take(self.source)
        self.alpha[:] = y
        self.buffer[diagonal] += noise * self.weight + JITTER
        # The arguments say: lower triangle, overwrite both. Keywords would cost as much as the arithmetic.
        if any(lapack.dposv(K, alpha, 1, 1, 1)[2] for K, alpha in self.views):
            raise np.linalg.LinAlgError("the covariance is not positive definite")
        value = -0.5 * (y @ self.alpha + len(y) * LOG_TWO_PI) - np.log(self.buffer[diagonal]).sum()
        for L, _ in self.views:
            lapack.dpotri(L, 1, 1)
        G = 0.5 * (self.alpha.take(self.points[0]) * self.alpha.take(self.points[1]) - self.buffer.take(self.target))
        by_noise = G[self.on_diagonal]
        G[self.on_diagonal] *= 0.5
        self.gradient.reshape(-1)[self.source] = G
        return value, self.gradient, by_noise
