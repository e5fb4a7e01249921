"""A scale for amplitudes on which the posterior's ridges are straight.

The data pin sums of variances, and say less of how those are split. Between the amplitudes' logarithms such a ridge
is a thin L, and a step that suits one arm diverges in the other. Between the variances it is a line. So a variance
that is large enough to matter in the sum is sampled as itself, and a small one, which its prior rules, as a logarithm.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bayeslgp.posterior.estimate import Mode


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
    def of(cls, log_knee: np.ndarray) -> "AmplitudeScale":
        """From (hyperparameters,), with NaN for those that are no amplitudes."""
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


def log_knees(mode: Mode, is_amplitude: np.ndarray) -> np.ndarray:
    """For `AmplitudeScale.of`, (hyperparameters,) as `is_amplitude` is. A lone amplitude has no ridge.

    The knee is the ridge's width: the posterior sd of the summed variances, by the delta method.
    """
    if is_amplitude.sum() < 2:
        return np.full(len(mode.theta), np.nan)
    width = np.linalg.norm(2 * np.exp(2 * mode.theta[is_amplitude]) @ mode.root[is_amplitude])
    return np.where(is_amplitude, np.log(width), np.nan)


def _softplus(values: np.ndarray) -> np.ndarray:
    return np.logaddexp(0, values).clip(1e-300)
