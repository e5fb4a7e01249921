"""The likelihood of independent series that share a covariance, each up to a scale of its own."""

import numpy as np
from scipy.special import gammaln

from bayeslgp.gp.solvers.dense import DenseConditional
from bayeslgp.gp.solvers.factors import JITTER, Factors

# Of each series' scale, whose square is inverse gamma.
FREEDOM = 4.0


class Series:
    """Student-t processes, as in Shah, Wilson and Ghahramani (2014), AISTATS 17.

    `y` and the noise's `weight` are (series, points), with NaN at gaps. The kernels act on the points alone.
    """

    def __init__(self, y: np.ndarray, weight: np.ndarray) -> None:
        self.y = y
        self.weight = weight

    def logp(self, factors: Factors) -> tuple[float, Factors]:
        value = 0.0
        by_kernel = np.zeros_like(np.asarray(factors.static))
        by_noise = 0.0
        for y, weight in zip(self.y, self.weight):
            seen = np.flatnonzero(y == y)
            given = conditional_of(factors, seen, weight)
            alpha = given.solve(y[seen])
            squares = y[seen] @ alpha
            value += _log_density(given.L, squares)
            gradient = ((FREEDOM + len(seen)) / (FREEDOM + squares) * np.outer(alpha, alpha) - given.precision) / 2
            by_kernel[np.ix_(seen, seen)] += gradient
            by_noise += gradient.diagonal() @ weight[seen]
        return value, Factors(shared=[], own=None, static=by_kernel, noise=by_noise)

    def value(self, factors: Factors) -> float:
        return self.logp(factors)[0]


def conditional_of(factors: Factors, seen: np.ndarray, weight: np.ndarray) -> DenseConditional:
    """Of one series, at the points that are `seen`. `weight` is (all points,)."""
    K = np.asarray(factors.static)[np.ix_(seen, seen)]
    return DenseConditional(K + np.diag(factors.noise * weight[seen] + JITTER))


def _log_density(L: np.ndarray, squares: float) -> float:
    half = (FREEDOM + len(L)) / 2
    constant = gammaln(half) - gammaln(FREEDOM / 2) - len(L) / 2 * np.log(FREEDOM * np.pi)
    return float(constant - np.log(L.diagonal()).sum() - half * np.log1p(squares / FREEDOM))
