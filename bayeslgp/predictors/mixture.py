"""Predictive distributions, all of them mixtures of normals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

SMALLEST_SD = 1e-6


@dataclass(frozen=True)
class Mixture:
    """`weights`, `means` and `sds` share a shape whose last axis is the component."""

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
        weights, means, sds = (np.concatenate(a, axis=-1) for a in zip(*((p.weights, p.means, p.sds) for p in parts)))
        return cls(weights / len(parts), means, sds)

    def __getitem__(self, index: object) -> "Mixture":
        return Mixture(self.weights[index], self.means[index], self.sds[index])  # type: ignore[call-overload]

    def mean(self) -> np.ndarray:
        return (self.weights * self.means).sum(axis=-1)

    def sd(self) -> np.ndarray:
        return np.sqrt((self.weights * (self.sds**2 + (self.means - self.mean()[..., None]) ** 2)).sum(axis=-1))

    def cdf(self, value: np.ndarray) -> np.ndarray:
        return (self.weights * ndtr((value[..., None] - self.means) / self.sds)).sum(axis=-1)

    def log_density(self, value: np.ndarray) -> np.ndarray:
        standard = (value[..., None] - self.means) / self.sds
        return logsumexp(-0.5 * standard**2, axis=-1, b=self.weights / (self.sds * np.sqrt(2 * np.pi)))

    def quantile(self, probability: float) -> np.ndarray:
        """By Newton's method, kept inside the bracket that the components' own quantiles give."""
        own = self.means + self.sds * ndtri(probability)
        low, high, value = own.min(axis=-1), own.max(axis=-1), (self.weights * own).sum(axis=-1)
        for _ in range(100):
            excess = self.cdf(value) - probability
            if (settled := np.abs(excess) < 1e-9).all():
                break
            low, high = np.where(excess < 0, value, low), np.where(excess > 0, value, high)
            density = (self.weights / self.sds * _bell((value[..., None] - self.means) / self.sds)).sum(axis=-1)
            step = value - excess / np.maximum(density, 1e-100)
            value = np.where(settled, value, np.where((step > low) & (step < high), step, (low + high) / 2))
        return value

    def crps(self, value: np.ndarray) -> np.ndarray:
        """E|X − value| − E|X − X'|/2, in closed form."""
        score = (self.weights * _mean_absolute(value[..., None] - self.means, self.sds)).sum(axis=-1)
        for k in range(self.weights.shape[-1]):
            apart = _mean_absolute(self.means - self.means[..., [k]], np.hypot(self.sds, self.sds[..., [k]]))
            score -= 0.5 * self.weights[..., k] * (self.weights * apart).sum(axis=-1)
        return score


def _bell(standard: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * standard**2) / np.sqrt(2 * np.pi)


def _mean_absolute(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return 2 * sd * _bell(mean / sd) + mean * (2 * ndtr(mean / sd) - 1)
