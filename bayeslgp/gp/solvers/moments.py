"""The likelihood of blocks that were seen many times, from their second moments alone."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from bayeslgp.gp.solvers.dense import LOG_TWO_PI
from bayeslgp.gp.solvers.factors import JITTER, Factors


class Moments:
    """−n/2 (log |K| + tr K⁻¹S + points × log 2π) for each block: what n independent replicates would give.

    A block is a few segments at the same run of times. `rows` is (blocks, segments), `weight` is (blocks, segments,
    times), `second` is (blocks, points, points) and `replicates` is (blocks,).
    """

    def __init__(self, rows: np.ndarray, weight: np.ndarray, second: np.ndarray, replicates: np.ndarray) -> None:
        self.shape = weight.shape
        self.weight = weight.reshape(len(weight), -1)
        self.replicates = replicates
        self._pairs = rows[:, :, None], rows[:, None, :]
        self._one_weight = float(weight.flat[0]) if (weight == weight.flat[0]).all() else None
        self.observe(second)

    def observe(self, second: np.ndarray) -> None:
        """Take these second moments, (blocks, points, points), for the data."""
        blocks, segments, times = self.shape
        self.second = second
        self._by_pair = second.reshape(blocks, segments, times, segments, times).swapaxes(2, 3)
        self._by_pair = self._by_pair.reshape(blocks, segments**2, times**2)

    def logp(self, factors: Factors) -> tuple[float, Factors]:
        if len(factors.shared) == 1 and factors.static is None and self._one_weight is not None:
            return self._separable_logp(factors, self._one_weight)
        blocks, segments, times = self.shape
        of_blocks = replace(
            factors,
            shared=[(A[self._pairs], B) for A, B in factors.shared],
            static=None if factors.static is None else factors.static[self._pairs],
        )
        products = of_blocks.products(np.tile(np.eye(segments), (blocks, 1, 1)), (times, times))
        K = np.sum([np.einsum("bik,jl->bijkl", A, B) for A, B in products], axis=0).reshape(self.second.shape)
        np.einsum("bii->bi", K)[:] += factors.noise * self.weight + JITTER
        log_determinant = 2 * np.log(np.einsum("bii->bi", np.linalg.cholesky(K))).sum(axis=1)
        precision = np.linalg.inv(K)
        each = log_determinant + np.einsum("bij,bij->b", precision, self.second) + segments * times * LOG_TWO_PI

        dK = 0.5 * self.replicates[:, None, None] * (precision @ self.second @ precision - precision)
        by_axis = dK.reshape(blocks, segments, times, segments, times)
        dA = [np.einsum("bijkl,jl->bik", by_axis, B) for _, B in products]
        dB = [np.einsum("bijkl,bik->jl", by_axis, A) for A, _ in products]
        return -0.5 * self.replicates @ each, Factors(
            shared=[(self._scattered(dA[n], A), dB[n]) for n, (A, _) in enumerate(factors.shared)],
            own=None if factors.own is None else dB[len(factors.shared)],
            static=None if factors.static is None else self._scattered(dA[-1], factors.static),
            noise=np.einsum("bii,bi->", dK, self.weight),
        )

    def value(self, factors: Factors) -> float:
        return self.logp(factors)[0]

    def _separable_logp(self, factors: Factors, weight: float) -> tuple[float, Factors]:
        """Quicker: each K is A⊗B + I⊗D, which `GridConditional` shows how to diagonalise."""
        blocks, segments, times = self.shape
        [(A, B)] = factors.shared
        half = self.replicates / 2
        D = (factors.noise * weight + JITTER) * np.eye(times) + (0.0 if factors.own is None else factors.own)
        if not np.isfinite(A.sum() + B.sum() + D.sum()):
            raise np.linalg.LinAlgError("the covariance is not finite")
        a, U = np.linalg.eigh(A[self._pairs])
        b, V = eigh(B, D, check_finite=False)
        if not ((eigenvalues := 1 + a[..., None] * b) > 0).all():
            raise np.linalg.LinAlgError("the covariance is not positive definite")
        W = 1 / eigenvalues

        # Of the rotated moments S[i, j, k, l], only those with j = l and those with i = k are needed.
        same_time = (self._by_pair @ _squares(V)).swapaxes(1, 2).reshape(blocks, times, segments, segments)
        same_time = U.swapaxes(1, 2)[:, None] @ same_time @ U[:, None]
        same_segment = V.T @ (_squares(U).swapaxes(1, 2) @ self._by_pair).reshape(blocks, segments, times, times) @ V
        each = (W * np.einsum("gijj->gij", same_segment) + np.log(eigenvalues)).sum(axis=(1, 2))
        value = -half @ (each + segments * (times * LOG_TWO_PI - 2 * np.linalg.slogdet(V)[1]))

        dA = np.einsum("gij,gjik,gkj->gik", W * b, same_time, W)
        np.einsum("gii->gi", dA)[:] -= W @ b
        by_time = W[..., None] * same_segment * W[:, :, None]
        np.einsum("gijj->gij", by_time)[:] -= W
        dB, dD = (V @ np.tensordot(half[:, None] * size, by_time) @ V.T for size in (a, np.ones_like(a)))
        dA = self._scattered(half[:, None, None] * U @ dA @ U.swapaxes(1, 2), A)
        own = None if factors.own is None else dD
        return value, Factors(shared=[(dA, dB)], own=own, static=None, noise=weight * dD.trace())

    def _scattered(self, by_block: np.ndarray, like: np.ndarray) -> np.ndarray:
        """The gradient for the matrix of all segments, shaped `like` it, from each block's."""
        flat = (self._pairs[0] * len(like) + self._pairs[1]).ravel()
        return np.bincount(flat, by_block.ravel(), like.size).reshape(like.shape)


def _squares(vectors: np.ndarray) -> np.ndarray:
    """(..., n², n): each column's outer product with itself."""
    size = vectors.shape[-1]
    return (vectors[..., :, None, :] * vectors[..., None, :, :]).reshape(*vectors.shape[:-2], size * size, size)
