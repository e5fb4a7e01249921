"""The scale on which a cell's Gaussian process lives: speed itself, or its logarithm."""

from dataclasses import dataclass

import numpy as np

from bayeslgp.forecasting.lognormal import Exponentiated
from bayeslgp.forecasting.mixture import Mixture

# A standstill has no logarithm, so no mean speed counts as under this share of the city's.
CRAWL = 0.02


@dataclass(frozen=True, kw_only=True)
class Scatter:
    """What takes a window's mean to a single reading: a normal of this `mean` and `variance` on the process's scale."""

    mean: float = 0.0
    variance: float = 0.0


class Identity:
    """Arrays have any shape."""

    law: type[Mixture] = Mixture
    least_speed = -np.inf

    def of(self, speed: np.ndarray) -> np.ndarray:
        return speed

    def speed(self, value: np.ndarray) -> np.ndarray:
        return value

    def log_jacobian(self, value: np.ndarray) -> np.ndarray:
        """log |d value / d speed|."""
        return np.zeros_like(value)

    def scatter(self, variance: float, mean_square: float) -> Scatter:
        """From the readings' `variance` about their window means, and the `mean_square` of those."""
        return Scatter(variance=variance)


class Log(Identity):
    law = Exponentiated

    def __init__(self, mean_speed: float) -> None:
        self.least_speed = max(CRAWL * mean_speed, 1e-6)

    def of(self, speed: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(speed, self.least_speed))

    def speed(self, value: np.ndarray) -> np.ndarray:
        return np.exp(value)

    def log_jacobian(self, value: np.ndarray) -> np.ndarray:
        return -value

    def scatter(self, variance: float, mean_square: float) -> Scatter:
        """A log-normal factor with a mean of 1, and the readings' coefficient of variation."""
        of_log = float(np.log1p(variance / max(mean_square, self.least_speed**2)))
        return Scatter(mean=-of_log / 2, variance=of_log)
