"""The forecast of a model of log speed."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from bayeslgp.forecasting.mixture import Mixture
from bayeslgp.forecasting.quantiles import TOLERANCE

_TINY = 1e-300


class Exponentiated(Mixture):
    """exp(X) for a mixture X. `means` and `sds` are those of X, and all else is in the unit of speed."""

    def mean(self) -> np.ndarray:
        return (self.weights * self._component_means).sum(axis=-1)

    def sd(self) -> np.ndarray:
        within = self._component_means**2 * np.expm1(self.sds**2)
        between = (self._component_means - self.mean()[..., None]) ** 2
        return np.sqrt((self.weights * (within + between)).sum(axis=-1))

    def cdf(self, value: np.ndarray) -> np.ndarray:
        return super().cdf(_log(value))

    def log_density(self, value: np.ndarray) -> np.ndarray:
        return np.where(value <= 0, -np.inf, super().log_density(_log(value)) - _log(value))

    def quantile(self, probability: float | np.ndarray, tolerance: float = TOLERANCE) -> np.ndarray:
        return np.exp(super().quantile(probability, tolerance))

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return np.exp(super().sample(rng))

    def crps(self, value: np.ndarray) -> np.ndarray:
        """E|Y − value| − E|Y − Y'|/2, in closed form."""
        means = self._component_means
        score = (self.weights * _mean_distance(means, value[..., None], self.sds)).sum(axis=-1)
        for k in range(self.weights.shape[-1]):
            apart = _mean_distance(means, means[..., [k]], np.hypot(self.sds, self.sds[..., [k]]))
            score -= 0.5 * self.weights[..., k] * (self.weights * apart).sum(axis=-1)
        return score

    @cached_property
    def _component_means(self) -> np.ndarray:
        return np.exp(self.means + self.sds**2 / 2)


def _mean_distance(first: np.ndarray, second: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """E|A − B| for independent log-normals with these means, whose log ratio has this `sd`.

    Margrabe (1978), Journal of Finance 33.
    """
    standard = (_log(first) - _log(second)) / sd + sd / 2
    return first * (2 * ndtr(standard) - 1) - second * (2 * ndtr(standard - sd) - 1)


def _log(value: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(np.asarray(value, dtype=float), _TINY))
