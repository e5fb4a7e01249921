"""The likelihood of blocks that were seen many times, from their second moments alone."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from bayeslgp.gp.solvers.blocks import Blocks
from bayeslgp.gp.solvers.dense import LOG_TWO_PI, cholesky, invert_from_cholesky
from bayeslgp.gp.solvers.factors import JITTER, Factors


class Moments:
    """−n/2 (log |K| + tr K⁻¹S + points × log 2π) for each block: what n independent replicates would give.

    `rows` and `weight` are as in `Blocks`; `second` is (blocks, points, points) and `replicates` is (blocks,).
    """

    def __init__(self, rows: np.ndarray, weight: np.ndarray, second: np.ndarray, replicates: np.ndarray) -> None:
        self.blocks = Blocks(rows, np.zeros(weight.shape), weight)
        self.replicates = replicates
        self._one_weight = float(weight.flat[0]) if (weight == weight.flat[0]).all() else None
        self.observe(second)

    def observe(self, second: np.ndarray) -> None:
        """Take these second moments, (blocks, points, points), for the data."""
        blocks, segments, times = self.blocks.shape
        by_pair = second.reshape(blocks, segments, times, segments, times).swapaxes(2, 3)
        self.second = second
        self._by_pair = by_pair.reshape(blocks, segments**2, times**2)
        # It is worked out again when it is next asked for.
        vars(self).pop("y", None)

    @cached_property
    def y(self) -> np.ndarray:
        """(blocks, points, points): rows whose outer products add up to nS, for the optimiser's curvature."""
        values, vectors = np.linalg.eigh(self.second)
        return (vectors * np.sqrt(self.replicates[:, None] * values.clip(0))[:, None]).swapaxes(1, 2)

    def logp(self, factors: Factors) -> tuple[float, Factors]:
        if len(factors.shared) == 1 and factors.static is None and self._one_weight is not None:
            return self._separable_logp(factors, self._one_weight)
        value, precision = self._factorise(factors)
        gradient = 0.5 * self.replicates[:, None, None] * (precision @ self.second @ precision - precision)
        return value, self.blocks.pull_back(factors, gradient)

    def value(self, factors: Factors) -> float:
        return self._factorise(factors)[0]

    def solver(self, factors: Factors) -> Callable[[np.ndarray], np.ndarray]:
        precision = self._factorise(factors)[1]
        return lambda values: values @ precision

    def multiply(self, factors: Factors, values: np.ndarray) -> np.ndarray:
        return values @ self.blocks.covariance(factors)

    def _separable_logp(self, factors: Factors, weight: float) -> tuple[float, Factors]:
        """Quicker: each K is A⊗B + I⊗D, which `GridInverse` shows how to diagonalise."""
        blocks, segments, times = self.blocks.shape
        [(A, B)] = factors.shared
        half = self.replicates / 2
        D = (factors.noise * weight + JITTER) * np.eye(times) + (0.0 if factors.own is None else factors.own)
        if not np.isfinite(A.sum() + B.sum() + D.sum()):
            raise np.linalg.LinAlgError("the covariance is not finite")
        a, U = np.linalg.eigh(self.blocks.of_blocks(A))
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
        dA = self.blocks.scatter(half[:, None, None] * U @ dA @ U.swapaxes(1, 2), A)
        own = None if factors.own is None else dD
        return value, Factors(shared=[(dA, dB)], own=own, static=None, noise=weight * dD.trace())

    def _factorise(self, factors: Factors) -> tuple[float, np.ndarray]:
        K = self.blocks.covariance(factors)
        roots = [cholesky(each) for each in K]
        log_determinant = 2 * np.log([L.diagonal() for L in roots]).sum(axis=1)
        lower = np.array([invert_from_cholesky(L) for L in roots])
        precision = lower + lower.swapaxes(1, 2)
        np.einsum("bii->bi", precision)[:] /= 2
        each = log_determinant + np.einsum("bij,bij->b", precision, self.second) + K.shape[-1] * LOG_TWO_PI
        return -0.5 * self.replicates @ each, precision


def _squares(vectors: np.ndarray) -> np.ndarray:
    """(..., n², n): each column's outer product with itself."""
    size = vectors.shape[-1]
    return (vectors[..., :, None, :] * vectors[..., None, :, :]).reshape(*vectors.shape[:-2], size * size, size)
