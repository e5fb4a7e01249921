"""Allowing for roads that are unlike their neighbours, as a normal prior alone does not."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

EM_ROUNDS = 5
# Fewer held-out residuals than this cannot show their distribution's shape.
LEAST_RESIDUALS = 20


@dataclass(frozen=True, kw_only=True)
class HeldOut:
    """Each estimate beside what all the others predict of it, (estimates,) each.

    Attributes:
        residual: The estimate less the prediction.
        variance, noise: Of the true value about the prediction, and of the estimate about the true value.
    """

    residual: np.ndarray
    variance: np.ndarray
    noise: np.ndarray


def outlying_variance(held_out: HeldOut, of_a_day: np.ndarray) -> np.ndarray:
    """(estimates,) to add to each segment's own variance, so that a true bottleneck is not drawn to its neighbours.

    A road whose days differ much is apt to differ from its neighbours too, so these count for at most one of its days,
    whose variance is `of_a_day`. Its departure from them is then taken as Cauchy and not as normal, by the steps of EM
    for that scale mixture. Lange, Little and Taylor (1989), JASA 84.
    """
    usual = held_out.variance + of_a_day
    # A noisy outlier has two modes. Starting wide finds the one that believes it.
    variance = usual + held_out.residual**2
    for _ in range(EM_ROUNDS):
        trust = variance / (variance + held_out.noise)
        variance = (usual + (trust * held_out.residual) ** 2 + trust * held_out.noise) / 2
    return np.maximum(variance - held_out.variance, 0.0)


def reshaping(draws: np.ndarray, held_out: HeldOut) -> np.ndarray:
    """The change that gives each segment's normal `draws` (draws, segments) the shape of the held-out residuals.

    Their order stays, and so does the dependence between segments: a Gaussian copula.
    """
    standard = held_out.residual / np.sqrt(held_out.variance + held_out.noise)
    telling = np.sort(standard[held_out.variance > held_out.noise])
    if len(telling) < LEAST_RESIDUALS:
        return np.zeros_like(draws)
    normal = ndtri(np.arange(1, len(telling) + 1) / (len(telling) + 1))
    sd = np.maximum(draws.std(axis=0), np.float32(1e-12))
    scores = (draws - draws.mean(axis=0)) / sd
    for each in scores:
        each[:] = sd * np.interp(each, normal, telling - normal)
    return scores
