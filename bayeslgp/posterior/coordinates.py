"""Coordinates in which a posterior is near a standard normal, so that NUTS can take long steps.

The log of an amplitude that the data hardly need is skewed: it has the prior's tail below, and a wall above. So each
hyperparameter is bent before all are whitened. The bend is linear far out, and so adds no tail of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayeslgp.posterior.estimate import Mode
from bayeslgp.posterior.nuts import Point

SKEWS = np.linspace(-0.7, 0.7, 29)
# The share of the earlier coordinates in the new, which keeps these sound when draws are few or a chain was stuck.
CAUTION = 0.02


@dataclass(frozen=True, kw_only=True)
class Coordinates:
    """θ = location + scale × (u + skew × (√(1 + u²) − 1)), where u = centre + root z at the position z."""

    location: np.ndarray
    scale: np.ndarray
    skew: np.ndarray
    centre: np.ndarray
    root: np.ndarray

    def theta(self, position: np.ndarray) -> np.ndarray:
        return self._bent(self.centre + position @ self.root.T)

    def pulled_back(
        self, position: np.ndarray, log_posterior: Callable[[np.ndarray], tuple[float, np.ndarray]]
    ) -> Point:
        """The posterior at a `position`, with the Jacobian."""
        unbent = self.centre + self.root @ position
        theta, (slope, bending) = self._bent(unbent), self.jacobian(unbent)
        value, gradient = log_posterior(theta)
        return Point(position, value + np.log(slope).sum(), (gradient * slope + bending) @ self.root)

    def position(self, theta: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.root, self.unbent(theta) - self.centre)

    def unbent(self, theta: np.ndarray) -> np.ndarray:
        """u, for `theta` with any leading axes."""
        bent, flat = (theta - self.location) / self.scale + self.skew, 1 - self.skew**2
        return (bent - self.skew * np.sqrt(bent**2 + flat)) / flat

    def jacobian(self, unbent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """dθ/du, and the derivative of its logarithm."""
        radius = np.hypot(1, unbent)
        slope = 1 + self.skew * unbent / radius
        return self.scale * slope, self.skew / (radius**3 * slope)

    def _bent(self, unbent: np.ndarray) -> np.ndarray:
        return self.location + self.scale * (unbent + self.skew * (np.hypot(1, unbent) - 1))


def at_the_mode(mode: Mode) -> Coordinates:
    """Whitened by the curvature there, and not bent."""
    scale = np.linalg.norm(mode.root, axis=1)
    return Coordinates(
        location=mode.theta, scale=scale, skew=0 * scale, centre=0 * scale, root=mode.root / scale[:, None]
    )


def fitted_to(theta: np.ndarray, gradient: np.ndarray, earlier: Coordinates) -> Coordinates:
    """From draws and the log posterior's gradient at each, (draws, hyperparameters) both.

    Each skew makes its margin most nearly normal. The root minimises the Fisher divergence, which needs far fewer draws
    than a covariance does: with C the draws' covariance and P the gradients', Σ = root rootᵀ solves Σ P Σ = C.
    """
    scale = np.sqrt(theta.var(axis=0) + CAUTION * earlier.scale**2)
    candidates = replace(earlier, location=np.median(theta, axis=0), scale=scale, skew=SKEWS[:, None, None])
    unbent = candidates.unbent(theta)
    misfit = np.log(unbent.std(axis=1) + 1e-9) + np.log(candidates.jacobian(unbent)[0]).mean(axis=1)
    bent = replace(candidates, skew=SKEWS[misfit.argmin(axis=0)])

    unbent = bent.unbent(theta)
    slope, bending = bent.jacobian(unbent)
    before = earlier.root @ earlier.root.T
    covariance = np.atleast_2d(np.cov(unbent.T)) + CAUTION * before
    precision = np.atleast_2d(np.cov((gradient * slope + bending).T)) + CAUTION * np.linalg.inv(before)
    half = _power(precision, 0.5)
    return replace(bent, centre=unbent.mean(axis=0), root=np.linalg.solve(half, _power(half @ covariance @ half, 0.25)))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(1e-14 * values[-1]) ** exponent) @ vectors.T
