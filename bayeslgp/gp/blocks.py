"""The exact likelihood of many small blocks that are taken as independent."""

from collections.abc import Callable

import numpy as np

from bayeslgp.gp.factors import JITTER, Factors
from bayeslgp.gp.scattered import LOG_TWO_PI


class Blocks:
    """Each block is a few segments at the same run of times.

    `rows` is (blocks, segments); `y` and `weight` are (blocks, segments, times), with NaN in `y` for gaps.
    """

    def __init__(self, rows: np.ndarray, y: np.ndarray, weight: np.ndarray) -> None:
        self.rows, self.shape = rows, y.shape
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
        blocks, segments, times = self.shape
        precision, log_determinant = invert_all(self.covariance(factors))
        alpha = np.einsum("bij,bj->bi", precision, self.y)
        value = -0.5 * (np.vdot(self.y, alpha) + log_determinant + self.seen.sum() * LOG_TWO_PI)

        G = alpha[:, :, None] * alpha[:, None, :]
        G -= precision
        G *= self._both_seen
        noise = 0.5 * np.vdot(np.einsum("bii->bi", G), self.weight)
        G = G.reshape(blocks, segments, times, segments, times).transpose(0, 1, 3, 2, 4).reshape(-1, times * times)
        spaces, kernels = self._stack(factors)
        by_time = list(0.5 * (spaces.reshape(len(spaces), -1) @ G).reshape(kernels.shape))
        by_space = list(0.5 * (kernels.reshape(len(kernels), -1) @ G.T).reshape(spaces.shape))
        shared = [(self._scatter(dA, A), dB) for (A, _), dA, dB in zip(factors.shared, by_space, by_time)]
        own = None if factors.own is None else by_time[len(shared)]
        static = None if factors.static is None else self._scatter(by_space[-1], factors.static)
        return value, Factors(shared, own, static, noise)

    def solver(self, factors: Factors) -> Callable[[np.ndarray], np.ndarray]:
        precision = invert_all(self.covariance(factors))[0]
        return lambda values: (precision @ values[..., None])[..., 0]

    def multiply(self, factors: Factors, values: np.ndarray) -> np.ndarray:
        grid = values.reshape(self.shape)
        product = sum(A @ grid @ B for A, B in zip(*self._stack(factors)))
        return self.seen * (np.reshape(product, values.shape) + (factors.noise * self.weight + JITTER) * values)

    def _stack(self, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
        """Every part as a pair: (parts, blocks, segments, segments) and (parts, times, times)."""
        blocks, segments, times = self.shape
        pairs = [(A[self._pairs], B) for A, B in factors.shared]
        if factors.own is not None:
            pairs.append((np.broadcast_to(np.eye(segments), (blocks, segments, segments)), factors.own))
        if factors.static is not None:
            pairs.append((factors.static[self._pairs], np.ones((times, times))))
        return np.stack([A for A, _ in pairs]), np.stack([B for _, B in pairs])

    def _scatter(self, by_block: np.ndarray, like: np.ndarray) -> np.ndarray:
        flat = (self._pairs[0] * len(like) + self._pairs[1]).ravel()
        return np.bincount(flat, by_block.ravel(), like.size).reshape(like.shape)


def invert_all(K: np.ndarray) -> tuple[np.ndarray, float]:
    """Invert a stack of positive definite matrices, and add up their log determinants."""
    L = np.linalg.cholesky(K)
    root = invert_lower(L)
    return root.transpose(0, 2, 1) @ root, 2 * np.log(np.einsum("bii->bi", L)).sum()


def invert_lower(L: np.ndarray) -> np.ndarray:
    """Invert a stack of lower triangles by halves. NumPy has no stacked triangular solve, and `inv` is slower."""
    size = L.shape[-1]
    if size == 1:
        return 1 / L
    half = size // 2
    inverse = np.zeros_like(L)
    if size % 2:
        first, second = invert_lower(L[:, :half, :half]), invert_lower(L[:, half:, half:])
    else:
        first, second = np.split(invert_lower(np.concatenate([L[:, :half, :half], L[:, half:, half:]])), 2)
    inverse[:, :half, :half], inverse[:, half:, half:] = first, second
    inverse[:, half:, :half] = -(second @ L[:, half:, :half] @ first)
    return inverse
