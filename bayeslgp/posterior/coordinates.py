"""Coordinates in which a posterior is near a standard normal, so that NUTS can take long steps.

Amplitudes first take the scale of `amplitudes.py`. A hyperparameter that the data hardly need is still skewed, with the
prior's tail on one side and a wall on the other. So each is bent before all are whitened.
The bend is linear far out, and so adds no tail of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayeslgp.posterior.amplitudes import AmplitudeScale
from bayeslgp.posterior.estimate import Mode

SKEWS = np.linspace(-0.7, 0.7, 29)
# The share of the earlier coordinates in the new, which keeps these sound when draws are few or a chain was stuck.
CAUTION = 0.02


@dataclass(frozen=True, kw_only=True)
class Coordinates:
    """θ = amplitudes.theta(s), for s = location + scale × (u + skew × (√(1 + u²) − 1)) and u = centre + root z.

    `root` is (hyperparameters, hyperparameters), and the other arrays are (hyperparameters,). So are θ, s, u and the
    position z, after any leading axes.
    """

    amplitudes: AmplitudeScale
    location: np.ndarray
    scale: np.ndarray
    skew: np.ndarray
    centre: np.ndarray
    root: np.ndarray

    def theta(self, position: np.ndarray) -> np.ndarray:
        """θ from z."""
        return self.amplitudes.theta(self._bent(self.centre + position @ self.root.T))

    def position(self, theta: np.ndarray) -> np.ndarray:
        """z from one θ."""
        return np.linalg.solve(self.root, self.unbent(theta) - self.centre)

    def unbent(self, theta: np.ndarray) -> np.ndarray:
        """u from θ."""
        bent = (self.amplitudes.straight(theta) - self.location) / self.scale + self.skew
        flatness = 1 - self.skew**2
        return (bent - self.skew * np.sqrt(bent**2 + flatness)) / flatness

    def jacobian(self, unbent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """dθ/du, and the derivative of its logarithm."""
        radius = np.hypot(1, unbent)
        slope = 1 + self.skew * unbent / radius
        outer_slope, outer_bending = self.amplitudes.jacobian(self._bent(unbent))
        bending = self.skew / (radius**3 * slope) + self.scale * slope * outer_bending
        return self.scale * slope * outer_slope, bending

    def log_jacobian(self, theta: np.ndarray) -> np.ndarray:
        """log |dθ/dz| up to a constant, for each θ."""
        slope, _ = self.jacobian(self.unbent(theta))
        return np.log(slope).sum(axis=-1)

    def log_density(
        self, position: np.ndarray, log_posterior: Callable[[np.ndarray], tuple[float, np.ndarray]]
    ) -> tuple[float, np.ndarray]:
        """The log density of z with its gradient, from those of θ."""
        unbent = self.centre + self.root @ position
        slope, bending = self.jacobian(unbent)
        value, gradient = log_posterior(self.amplitudes.theta(self._bent(unbent)))
        return value + np.log(slope).sum(), (gradient * slope + bending) @ self.root

    def gradient_for_theta(self, theta: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The way back: the gradient of θ's log density from that of z's, (draws, hyperparameters) each."""
        slope, bending = self.jacobian(self.unbent(theta))
        by_unbent = np.linalg.solve(self.root.T, gradient.T).T
        return (by_unbent - bending) / slope

    def _bent(self, unbent: np.ndarray) -> np.ndarray:
        return self.location + self.scale * (unbent + self.skew * (np.hypot(1, unbent) - 1))


def at_the_mode(mode: Mode, amplitudes: AmplitudeScale) -> Coordinates:
    """Whitened by the curvature there, and not bent."""
    location = amplitudes.straight(mode.theta)
    sd = np.linalg.norm(mode.root, axis=1)
    return Coordinates(
        amplitudes=amplitudes,
        location=location,
        scale=sd / amplitudes.jacobian(location)[0],
        skew=np.zeros_like(sd),
        centre=np.zeros_like(sd),
        root=mode.root / sd[:, None],
    )


def fitted_to(theta: np.ndarray, gradient: np.ndarray, earlier: Coordinates) -> Coordinates:
    """From draws and the log posterior's gradient at each, (draws, hyperparameters) both.

    The root minimises the Fisher divergence from a standard normal, as nutpie's mass matrix does. That needs far fewer
    draws than a covariance: with C the draws' covariance and P the gradients', Σ = root rootᵀ solves Σ P Σ = C.
    """
    bent = _with_normal_margins(theta, earlier)
    unbent = bent.unbent(theta)
    slope, bending = bent.jacobian(unbent)
    before = earlier.root @ earlier.root.T
    of_draws = np.atleast_2d(np.cov(unbent.T)) + CAUTION * before
    of_gradients = np.atleast_2d(np.cov((gradient * slope + bending).T)) + CAUTION * np.linalg.inv(before)
    half = _power(of_gradients, 0.5)
    root = np.linalg.solve(half, _power(half @ of_draws @ half, 0.25))
    return replace(bent, centre=unbent.mean(axis=0), root=root)


def _with_normal_margins(theta: np.ndarray, earlier: Coordinates) -> Coordinates:
    """Each skew maximises the profile likelihood of a normal u, as one chooses a Box–Cox power."""
    straight = earlier.amplitudes.straight(theta)
    scale = np.sqrt(straight.var(axis=0) + CAUTION * earlier.scale**2)
    candidates = replace(earlier, location=np.median(straight, axis=0), scale=scale, skew=SKEWS[:, None, None])
    unbent = candidates.unbent(theta)
    slope, _ = candidates.jacobian(unbent)
    misfit = np.log(unbent.std(axis=1) + 1e-9) + np.log(slope).mean(axis=1)
    return replace(candidates, skew=SKEWS[misfit.argmin(axis=0)])


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(1e-14 * values[-1]) ** exponent) @ vectors.T
