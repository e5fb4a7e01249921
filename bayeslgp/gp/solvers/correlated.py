"""The exact likelihood of a few functions, each estimated at the same points with correlated errors."""

import numpy as np

from bayeslgp.gp.solvers.dense import DenseConditional, log_density, log_density_and_gradient
from bayeslgp.gp.solvers.factors import JITTER, Factors


class Correlated:
    """`y` is (functions, points) and `errors` (functions, points, points). The kernels are constant in time."""

    def __init__(self, y: np.ndarray, errors: np.ndarray) -> None:
        self.y = y
        self.errors = errors

    def covariance(self, factors: Factors) -> np.ndarray:
        """(functions, points, points), errors included."""
        return factors.noise * self.errors + (np.asarray(factors.static) + JITTER * np.eye(self.y.shape[1]))

    def centred(self, factors: Factors) -> np.ndarray:
        """`y` less any declared mean, (functions, points)."""
        return self.y if factors.mean is None else self.y - factors.mean.T

    def logp(self, factors: Factors) -> tuple[float, Factors]:
        value = 0.0
        by_kernel = np.zeros(self.errors.shape[1:])
        by_noise = 0.0
        by_mean = np.zeros(self.y.shape[1])
        for K, y, errors in zip(self.covariance(factors), self.centred(factors), self.errors):
            own, alpha, T = log_density_and_gradient(K, y)
            value = value + own
            by_kernel = by_kernel + T
            by_noise = by_noise - np.vdot(T, errors)
            by_mean += alpha
        mean = None if factors.mean is None else by_mean[:, None]
        return value, Factors(shared=[], own=None, static=-0.5 * (by_kernel + by_kernel.T), noise=by_noise, mean=mean)

    def value(self, factors: Factors) -> float:
        return sum(log_density(K, y) for K, y in zip(self.covariance(factors), self.centred(factors)))

    def posterior(self, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
        """The functions' values at the points: their mean (functions, points) and covariance."""
        prior = np.asarray(factors.static)
        centred = self.centred(factors)
        moments = (DenseConditional(K).moments(y, prior, prior) for K, y in zip(self.covariance(factors), centred))
        means, covariances = map(np.array, zip(*moments))
        return self.y - centred + means, covariances
