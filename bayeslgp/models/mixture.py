"""Predictive distributions, all of them mixtures of normals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri

from bayeslgp.parallel import for_each, sharing_cores

SMALLEST_SD = 1e-6
# As many numbers as stay in the processor's cache.
PIECE = 80_000
TOLERANCE = 1e-7
MOST_ITERATIONS = 100
ROOT_TWO_PI = float(np.sqrt(2 * np.pi))
_TINY = 1e-300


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


class Exponentiated(Mixture):
    """exp(X) for a mixture X. `means` and `sds` are those of X, and all else is in the unit of speed."""

    def mean(self) -> np.ndarray:
        return (self.weights * self._component_means).sum(axis=-1)

    def sd(self) -> np.ndarray:
        within = self._component_means**2 * np.expm1(self.sds**2)
        between = (self._component_means - self.mean()[..., None]) ** 2
        return np.sqrt((self.weights * (within + between)).sum(axis=-1))

    def cdf(self, value: np.ndarray) -> np.ndarray:
        return super().cdf(_log(value))

    def log_density(self, value: np.ndarray) -> np.ndarray:
        return np.where(value <= 0, -np.inf, super().log_density(_log(value)) - _log(value))

    def quantile(self, probability: float | np.ndarray, tolerance: float = TOLERANCE) -> np.ndarray:
        return np.exp(super().quantile(probability, tolerance))

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return np.exp(super().sample(rng))

    def crps(self, value: np.ndarray) -> np.ndarray:
        """E|Y − value| − E|Y − Y'|/2, in closed form."""
        means = self._component_means
        score = (self.weights * _mean_distance(means, value[..., None], self.sds)).sum(axis=-1)
        for k in range(self.weights.shape[-1]):
            apart = _mean_distance(means, means[..., [k]], np.hypot(self.sds, self.sds[..., [k]]))
            score -= 0.5 * self.weights[..., k] * (self.weights * apart).sum(axis=-1)
        return score

    @cached_property
    def _component_means(self) -> np.ndarray:
        return np.exp(self.means + self.sds**2 / 2)


def _mean_distance(first: np.ndarray, second: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """E|A − B| for independent log-normals with these means, whose log ratio has this `sd`.

    Margrabe (1978), Journal of Finance 33.
    """
    standard = (_log(first) - _log(second)) / sd + sd / 2
    return first * (2 * ndtr(standard) - 1) - second * (2 * ndtr(standard - sd) - 1)


def _log(value: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(np.asarray(value, dtype=float), _TINY))


def mixture_quantiles(
    weights: np.ndarray, means: np.ndarray, sds: np.ndarray, probability: np.ndarray, tolerance: float
) -> np.ndarray:
    """(mixtures,) at one `probability` or at each (mixtures,), from (components, mixtures).

    By Halley's method, kept inside the bracket that the components' own quantiles give. It cubes the error, so a step
    shorter than the cube root of the tolerance needs no further look.
    """
    own = means + sds * ndtri(probability)
    found = (weights * own).sum(axis=0)
    if len(own) == 1:
        return found
    probability = np.broadcast_to(probability, found.shape)
    low = own.min(axis=0)
    high = own.max(axis=0)
    short_step = np.cbrt(tolerance) * sds.min(axis=0)
    unsettled = np.arange(len(found))
    for _ in range(MOST_ITERATIONS):
        value = found[unsettled]
        standard = (value - means) / sds
        excess = (weights * ndtr(standard)).sum(axis=0) - probability
        densities = weights / sds * np.exp(-0.5 * standard**2)
        density = np.maximum(densities.sum(axis=0), 1e-100)
        newton = ROOT_TWO_PI * excess / density
        bend = 1 + 0.5 * newton * (densities * standard / sds).sum(axis=0) / density
        halley = value - newton / bend.clip(0.5, 2)
        low = np.where(excess < 0, value, low)
        high = np.where(excess > 0, value, high)
        found[unsettled] = np.where((halley >= low) & (halley <= high), halley, (low + high) / 2)

        going = np.abs(newton) > short_step
        if not going.any():
            break
        weights, means, sds = (each.compress(going, axis=1) for each in (weights, means, sds))
        probability, low, high, short_step = (each[going] for each in (probability, low, high, short_step))
        unsettled = unsettled[going]
    return found


def summarised(forecast: Mixture, level: float) -> dict[str, np.ndarray]:
    """The columns `mean, sd, lower, upper`."""
    columns = np.empty((4, forecast.means[..., 0].size))
    size = PIECE // forecast.means.shape[-1] + 1

    def summarise(positions: np.ndarray) -> None:
        piece = forecast.piece(positions)
        columns[:, positions] = piece.mean(), piece.sd(), *map(piece.quantile, ((1 - level) / 2, (1 + level) / 2))

    # Few forecasts use the last component, that of a repeated reading. Kept together, they spare the rest its cost.
    order = np.argsort(forecast.weights[..., -1].ravel() > 0, kind="stable")
    with sharing_cores():
        for_each(summarise, (order[first : first + size] for first in range(0, len(order), size)))
    return dict(zip(("mean", "sd", "lower", "upper"), np.maximum(columns, 0.0)))


NORMAL_SCORES = np.linspace(-5.5, 5.5, 89)


def with_margins(scores: np.ndarray, forecast: Mixture) -> np.ndarray:
    """Give normal `scores` (count, rows, horizons) the forecast's own distributions: a Gaussian copula."""
    if len(scores) <= len(NORMAL_SCORES):
        return np.array([forecast.quantile(ndtr(each.clip(-7, 7))) for each in scores])
    table = np.array([forecast.quantile(ndtr(score)) for score in NORMAL_SCORES])
    position = np.interp(scores, NORMAL_SCORES, np.arange(len(table))).clip(max=len(table) - 1 - 1e-9)
    below = np.take_along_axis(table, position.astype(int), axis=0)
    above = np.take_along_axis(table, position.astype(int) + 1, axis=0)
    return below + position % 1 * (above - below)
