"""The exact likelihood of a few functions, each estimated at the same points with correlated errors."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from bayeslgp.gp.blocks import invert_all
from bayeslgp.gp.factors import JITTER, Factors
from bayeslgp.gp.scattered import LOG_TWO_PI


class Correlated:
    """`y` is (functions, points) and `errors` (functions, points, points). The kernels are constant in time."""

    def __init__(self, y: np.ndarray, errors: np.ndarray) -> None:
        self.y, self.errors = y, errors

    def covariance(self, factors: Factors) -> np.ndarray:
        return factors.static + factors.noise * self.errors + JITTER * np.eye(self.y.shape[1])

    def logp(self, factors: Factors) -> tuple[float, Factors]:
        precision = invert_all(self.covariance(factors))
        alpha = (precision @ self.y[..., None])[..., 0]
        gradient = 0.5 * (alpha[:, :, None] * alpha[:, None, :] - precision)
        by_noise = np.vdot(gradient, self.errors)
        return self.value(factors), Factors(shared=[], own=None, static=gradient.sum(axis=0), noise=by_noise)

    def value(self, factors: Factors) -> float:
        L = np.linalg.cholesky(self.covariance(factors))
        whitened = np.array([solve_triangular(each, y, lower=True, check_finite=False) for each, y in zip(L, self.y)])
        return -0.5 * (np.vdot(whitened, whitened) + self.y.size * LOG_TWO_PI) - np.log(np.einsum("bii->bi", L)).sum()

    def solver(self, factors: Factors) -> Callable[[np.ndarray], np.ndarray]:
        precision = invert_all(self.covariance(factors))
        return lambda values: (precision @ values[..., None])[..., 0]

    def multiply(self, factors: Factors, values: np.ndarray) -> np.ndarray:
        return (self.covariance(factors) @ values[..., None])[..., 0]

    def posterior(self, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
        """The functions' values at the points: their mean (functions, points) and covariance."""
        gain = factors.static @ invert_all(self.covariance(factors))
        return (gain @ self.y[..., None])[..., 0], factors.static - gain @ factors.static
