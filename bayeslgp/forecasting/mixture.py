"""Predictive distributions, all of them mixtures of normals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from bayeslgp.forecasting.quantiles import TOLERANCE, mixture_quantiles

SMALLEST_SD = 1e-6


@dataclass(frozen=True)
class Mixture:
    """`weights`, `means` and `sds` share a shape (..., components), and the last two are in the unit of speed.

    Every summary is (...), and every value given broadcasts with that.
    """

    weights: np.ndarray
    means: np.ndarray
    sds: np.ndarray

    @classmethod
    def normal(cls, mean: np.ndarray, variance: np.ndarray) -> "Mixture":
        sd = np.maximum(np.sqrt(variance), SMALLEST_SD)
        return cls(*np.broadcast_arrays(np.ones(1), mean[..., None], sd[..., None]))

    @classmethod
    def average(cls, parts: Sequence["Mixture"]) -> "Mixture":
        """The equal mixture of mixtures, such as one for each posterior draw."""
        return cls(
            weights=np.concatenate([part.weights for part in parts], axis=-1) / len(parts),
            means=np.concatenate([part.means for part in parts], axis=-1),
            sds=np.concatenate([part.sds for part in parts], axis=-1),
        )

    def piece(self, positions: np.ndarray) -> Self:
        """Those at flat `positions`, without components that none of them uses, each component's lying together."""
        weights, means, sds = (
            each.reshape(-1, each.shape[-1]).take(positions, axis=0).T for each in (self.weights, self.means, self.sds)
        )
        weights = np.ascontiguousarray(weights)
        used = weights.any(axis=1)
        return type(self)(*(each.compress(used, axis=0).T for each in (weights, means, sds)))

    def narrowed(self, share: np.ndarray) -> Self:
        """Drawn in about its mean, to a `share` of its variance."""
        factor = np.sqrt(share)[..., None]
        mean = self.mean()[..., None]
        return type(self)(self.weights, mean + factor * (self.means - mean), np.maximum(factor * self.sds, SMALLEST_SD))

    def mean(self) -> np.ndarray:
        return (self.weights * self.means).sum(axis=-1)

    def sd(self) -> np.ndarray:
        return np.sqrt((self.weights * (self.sds**2 + (self.means - self.mean()[..., None]) ** 2)).sum(axis=-1))

    def cdf(self, value: np.ndarray) -> np.ndarray:
        return (self.weights * ndtr((value[..., None] - self.means) / self.sds)).sum(axis=-1)

    def log_density(self, value: np.ndarray) -> np.ndarray:
        standard = (value[..., None] - self.means) / self.sds
        return logsumexp(-0.5 * standard**2, axis=-1, b=self.weights / (self.sds * np.sqrt(2 * np.pi)))

    def quantile(self, probability: float | np.ndarray, tolerance: float = TOLERANCE) -> np.ndarray:
        """To about `tolerance` standard deviations of the narrowest component."""
        shape = self.means.shape[:-1]
        weights, means, sds = (
            np.moveaxis(a, -1, 0).reshape(a.shape[-1], -1) for a in (self.weights, self.means, self.sds)
        )
        wanted = np.broadcast_to(probability, shape).ravel() if np.ndim(probability) else np.asarray(probability)
        return mixture_quantiles(weights, means, sds, wanted, tolerance).reshape(shape)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """One independent draw of each."""
        uniform = rng.random((*self.means.shape[:-1], 1))
        chosen = (uniform > self.weights.cumsum(axis=-1)[..., :-1]).sum(axis=-1, keepdims=True)
        mean, sd = (np.take_along_axis(each, chosen, axis=-1)[..., 0] for each in (self.means, self.sds))
        return mean + sd * rng.standard_normal(mean.shape)

    def crps(self, value: np.ndarray) -> np.ndarray:
        """E|X − value| − E|X − X'|/2, in closed form. Grimit, Gneiting, Berrocal and Johnson (2006), QJRMS 132."""
        score = (self.weights * _mean_absolute(value[..., None] - self.means, self.sds)).sum(axis=-1)
        for k in range(self.weights.shape[-1]):
            apart = _mean_absolute(self.means - self.means[..., [k]], np.hypot(self.sds, self.sds[..., [k]]))
            score -= 0.5 * self.weights[..., k] * (self.weights * apart).sum(axis=-1)
        return score


class Censored(Mixture):
    """max(0, X) for a mixture X: what would be a negative speed is a standstill."""

    @cached_property
    def _above_zero(self) -> tuple[np.ndarray, np.ndarray]:
        """Each component's chance of that, and its density at zero times its variance."""
        standard = self.means / self.sds
        moving = np.ones_like(standard)
        edge = np.zeros_like(standard)
        low = ~(standard > 8)
        moving[low] = ndtr(standard[low])
        edge[low] = self.sds[low] * _bell(standard[low])
        return moving, edge

    def mean(self) -> np.ndarray:
        moving, edge = self._above_zero
        return (self.weights * (self.means * moving + edge)).sum(axis=-1)

    def sd(self) -> np.ndarray:
        moving, edge = self._above_zero
        mean = self.mean()[..., None]
        apart = self.means - mean
        squares = (apart**2 + self.sds**2) * moving + (apart - mean) * edge + mean**2 * (1 - moving)
        return np.sqrt((self.weights * squares).sum(axis=-1).clip(0))

    def cdf(self, value: np.ndarray) -> np.ndarray:
        """At a standstill, the middle of the jump."""
        return super().cdf(value) * np.where(value == 0, 0.5, value > 0)

    def log_density(self, value: np.ndarray) -> np.ndarray:
        """At a standstill, the log of its probability."""
        stopped = logsumexp(log_ndtr(-self.means / self.sds), axis=-1, b=self.weights)
        return np.where(value == 0, stopped, super().log_density(value))

    def quantile(self, probability: float | np.ndarray, tolerance: float = TOLERANCE) -> np.ndarray:
        return super().quantile(probability, tolerance).clip(0)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return super().sample(rng).clip(0)

    def crps(self, value: np.ndarray) -> np.ndarray:
        """That of X, less the integral of its squared distribution function below zero."""
        score = super().crps(value)
        reach = (5 * self.sds - self.means).max(axis=-1).clip(0)
        if (low := reach > 0).any():
            tail = Mixture(self.weights[low], self.means[low], self.sds[low])
            nodes, weights = np.polynomial.legendre.leggauss(24)
            score[low] -= (
                sum(w * tail.cdf(-reach[low] * (x + 1) / 2) ** 2 for x, w in zip(nodes, weights)) * reach[low] / 2
            )
        return score


def _bell(standard: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * standard**2) / np.sqrt(2 * np.pi)


def _mean_absolute(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return 2 * sd * _bell(mean / sd) + mean * (2 * ndtr(mean / sd) - 1)
