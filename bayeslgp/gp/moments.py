"""The likelihood of blocks that were seen many times, from their second moments alone."""

from collections.abc import Callable

import numpy as np

from bayeslgp.gp.blocks import Blocks
from bayeslgp.gp.dense import LOG_TWO_PI, cholesky, invert_from_cholesky
from bayeslgp.gp.factors import Factors


class Moments:
    """−n/2 (log |K| + tr K⁻¹S + points × log 2π) for each block: what n independent replicates would give.

    `rows` and `weight` are as in `Blocks`; `second` is (blocks, points, points) and `replicates` is (blocks,).
    """

    def __init__(self, rows: np.ndarray, weight: np.ndarray, second: np.ndarray, replicates: np.ndarray) -> None:
        self.blocks, self.second, self.replicates = Blocks(rows, np.zeros(weight.shape), weight), second, replicates

    @property
    def y(self) -> np.ndarray:
        """(blocks, points, points): rows whose outer products add up to nS, for the optimiser's curvature."""
        values, vectors = np.linalg.eigh(self.second)
        return (vectors * np.sqrt(self.replicates[:, None] * values.clip(0))[:, None]).swapaxes(1, 2)

    def logp(self, factors: Factors) -> tuple[float, Factors]:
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

    def _factorise(self, factors: Factors) -> tuple[float, np.ndarray]:
        K = self.blocks.covariance(factors)
        roots = [cholesky(each) for each in K]
        log_determinant = 2 * np.log([L.diagonal() for L in roots]).sum(axis=1)
        lower = np.array([invert_from_cholesky(L) for L in roots])
        precision = lower + lower.swapaxes(1, 2)
        np.einsum("bii->bi", precision)[:] /= 2
        each = log_determinant + np.einsum("bij,bij->b", precision, self.second) + K.shape[-1] * LOG_TWO_PI
        return -0.5 * self.replicates @ each, precision
