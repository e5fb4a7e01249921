"""Coordinates in which a posterior is near a standard normal, so that NUTS can take long steps.

The data pin sums of variances, and say less of how those are split. Between the amplitudes' logarithms such a ridge
is a thin L, and a step that suits one arm diverges in the other. Between the variances it is a line. So a variance
that is large enough to matter in the sum is sampled as itself, and a small one, which its prior rules, as a logarithm.

A hyperparameter that the data hardly need is still skewed, with the prior's tail on one side and a wall on the other.
So each is then bent, and all are whitened. The bend is linear far out, and so adds no tail of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit


@dataclass(frozen=True, kw_only=True)
class AmplitudeScale:
    """exp(2θ) = knee × softplus(s) for an amplitude, and θ = s for all else. θ and s are (..., hyperparameters).

    Attributes:
        places: (amplitudes,) positions in θ.
        log_knee: (amplitudes,).
    """

    places: np.ndarray
    log_knee: np.ndarray

    @classmethod
    def of(cls, mode: np.ndarray, root: np.ndarray, amplitudes: Sequence[np.ndarray]) -> "AmplitudeScale":
        """For each set of `amplitudes`, as positions in θ. A lone amplitude has no ridge.

        The knee is the ridge's width: the posterior sd of the summed variances, by the delta method from a `root` of
        the posterior covariance.
        """
        log_knee = np.full(len(mode), np.nan)
        for places in (each for each in amplitudes if len(each) > 1):
            log_knee[places] = np.log(np.linalg.norm(2 * np.exp(2 * mode[places]) @ root[places]))
        places = np.flatnonzero(~np.isnan(log_knee))
        return cls(places=places, log_knee=log_knee[places])

    def theta(self, straight: np.ndarray) -> np.ndarray:
        theta = straight.copy()
        theta[..., self.places] = (self.log_knee + np.log(_softplus(straight[..., self.places]))) / 2
        return theta

    def straight(self, theta: np.ndarray) -> np.ndarray:
        """s from θ."""
        straight = theta.copy()
        knees = np.exp(2 * theta[..., self.places] - self.log_knee)
        straight[..., self.places] = knees + np.log(-np.expm1(-knees))
        return straight

    def jacobian(self, straight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """dθ/ds, and the derivative of its logarithm."""
        rise = expit(straight[..., self.places])
        relative_rise = rise / _softplus(straight[..., self.places])
        slope = np.ones_like(straight)
        bending = np.zeros_like(straight)
        slope[..., self.places] = relative_rise / 2
        bending[..., self.places] = 1 - rise - relative_rise
        return slope, bending


def _softplus(values: np.ndarray) -> np.ndarray:
    return np.logaddexp(0, values).clip(1e-300)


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


def at_the_mode(mode: np.ndarray, root: np.ndarray, amplitudes: AmplitudeScale) -> Coordinates:
    """Whitened by a `root` of the Laplace approximation's covariance, and not bent."""
    location = amplitudes.straight(mode)
    sd = np.linalg.norm(root, axis=1)
    return Coordinates(
        amplitudes=amplitudes,
        location=location,
        scale=sd / amplitudes.jacobian(location)[0],
        skew=np.zeros_like(sd),
        centre=np.zeros_like(sd),
        root=root / sd[:, None],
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
