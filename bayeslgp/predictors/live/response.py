"""The response to the state of traffic: how a reading departs from the Gaussian forecast.

A stationary process treats a fall in speed like a rise, and free flow like a queue. So a reading is

    max(0, mean + shift(x) × free speed / 10 + sd × exp(log scale(x)) × ε),

where ε has mean zero and is a mixture of three normals whose skew and tails also depend on the features x. Each
function of x is linear, plus a sparse Gaussian process that is held at its inducing points. One step ahead, a feed may
instead repeat its latest reading.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from bayeslgp.forecasting.mixture import SMALLEST_SD, Censored
from bayeslgp.forecasting.quantiles import ROOT_TWO_PI

# The rows of a law's parameters. The first component's log odds are zero.
SHIFT, LOG_SCALE, LOG_ODDS, CENTRES, LOG_SDS, REPEAT = 0, 1, slice(2, 4), slice(4, 7), slice(7, 10), 10
PARAMETERS = 11
NEW_COMPONENTS = 3
# New readings must keep some chance, as they alone can move the mean.
MOST_REPEATS = 0.75
# In shares of the free speed.
FINEST_RESOLUTION = 0.01
# A shift is in these shares of a road's free speed, since queues behave alike at the same share.
SHIFT_UNIT = 0.1
CASES_PER_PASS = 4096


@dataclass(frozen=True, kw_only=True)
class Standardiser:
    """Clips features to what was seen, pulls in their long tails, and gives them about unit variance."""

    low: Annotated[np.ndarray, "feature"]
    high: Annotated[np.ndarray, "feature"]
    median: Annotated[np.ndarray, "feature"]
    width: Annotated[np.ndarray, "feature"]
    sd: Annotated[np.ndarray, "feature"]

    def scores(self, features: np.ndarray) -> np.ndarray:
        """(features, cases) in and out."""
        scaled = (features.clip(self.low[:, None], self.high[:, None]) - self.median[:, None]) / self.width[:, None]
        return scaled / np.sqrt(np.sqrt(1 + scaled * scaled)) / self.sd[:, None]


@dataclass(frozen=True, kw_only=True)
class Basis:
    """Matérn 1/2 kernels on the named `features`, at `inducing` points in the space to which `metric` maps them."""

    features: tuple[str, ...]
    standardiser: Standardiser
    metric: Annotated[np.ndarray, "direction", "feature"]
    inducing: Annotated[np.ndarray, "inducing_point", "direction"]

    def values(self, features: np.ndarray) -> np.ndarray:
        """(basis functions, cases) from (features, cases): the kernels, the standard scores and a constant."""
        scores, count = self.standardiser.scores(features), len(self.inducing)
        distance = distances(self.inducing, self.metric @ scores)
        values = np.empty((count + len(scores) + 1, scores.shape[1]), dtype=distance.dtype)
        np.exp(np.negative(distance, out=distance), out=values[:count])
        values[count:-1], values[-1] = scores, 1
        return values

    def kernels(self, features: np.ndarray) -> np.ndarray:
        return self.values(features)[: len(self.inducing)]


@dataclass(frozen=True, kw_only=True)
class Response:
    """Each parameter of the law is a sum of terms: a function of the features times one of the horizon.

    `horizon_terms` holds the latter at 1, 2, ... steps. A single column serves every horizon.
    """

    basis: Basis
    coefficients: Annotated[np.ndarray, "parameter", "term", "basis_function"]
    horizon_terms: Annotated[np.ndarray, "term", "horizon"]

    def parameters(self, features: np.ndarray, horizons: np.ndarray | None = None) -> np.ndarray:
        """(parameters, horizons, cases) from (features, cases); by default at every column of the terms."""
        terms = self.horizon_terms if horizons is None else self.horizon_terms[:, horizons - 1]
        found = np.empty((PARAMETERS, terms.shape[1], features.shape[1]), dtype=np.float32)
        stacked = self.coefficients.reshape(-1, self.coefficients.shape[-1])
        for first in range(0, features.shape[1], CASES_PER_PASS):
            part = slice(first, first + CASES_PER_PASS)
            by_term = (stacked @ self.basis.values(features[:, part])).reshape(PARAMETERS, len(terms), -1)
            found[..., part] = by_term if terms.size == 1 else terms.T @ by_term
        return found


@dataclass(frozen=True, kw_only=True)
class OwnResponse:
    """A further shift that is each sensed road's own, times the `volatility` and its `onset` at 1, 2, ... steps."""

    basis: Basis
    coefficients: Annotated[np.ndarray, "sensor", "own_inducing_point"]
    onset: Annotated[np.ndarray, "horizon"]

    def shift(self, features: np.ndarray, sensor: np.ndarray) -> np.ndarray:
        """(cases,) before those two factors, from (features, cases)."""
        return np.einsum("mc,cm->c", self.basis.kernels(features), self.coefficients[sensor])


def distances(inducing: np.ndarray, mapped: np.ndarray) -> np.ndarray:
    """(inducing points, cases) for `mapped` of shape (directions, cases)."""
    # One product gives |a|² − 2 a·b + |b|², which saves two passes over the result.
    left = np.column_stack([-2 * inducing, (inducing * inducing).sum(axis=1), np.ones_like(inducing[:, 0])])
    squares = left @ np.vstack([mapped, np.ones_like(mapped[0]), (mapped * mapped).sum(axis=0)])
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def components(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights, centres and standard deviations, (3, ...) each, of the error about the shifted mean, in sds."""
    odds = np.exp(np.concatenate([np.zeros_like(parameters[:1]), parameters[LOG_ODDS]]).clip(-20, 20))
    weights, scale = odds / odds.sum(axis=0), np.exp(parameters[LOG_SCALE].clip(-5, 4))
    centres = parameters[CENTRES] - (weights * parameters[CENTRES]).sum(axis=0)
    return weights, scale * centres, scale * np.exp(parameters[LOG_SDS].clip(-4, 3))


def volatility(parameters: np.ndarray, sd: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The error's variance in squared units of shift, capped. Roads' own responses grow with it."""
    weights, centres, sds = components(parameters)
    return np.minimum((weights * (centres**2 + sds**2)).sum(axis=0) * (sd / (SHIFT_UNIT * free)) ** 2, 6.0)


def repeat_chance(parameters: np.ndarray) -> np.ndarray:
    """That the next reading is the latest one again."""
    return MOST_REPEATS / (1 + np.exp(-parameters[REPEAT].clip(-20, 20)))


def law(mean: np.ndarray, sd: np.ndarray, free: np.ndarray, parameters: np.ndarray) -> Censored:
    """Of new readings, given the Gaussian `mean` and `sd`, the `free` speed, and `parameters` along a first axis."""
    weights, centres, sds = components(parameters.astype(float))
    means = mean + SHIFT_UNIT * free * parameters[SHIFT] + sd * centres
    parts = weights, means, np.maximum(sd * sds, SMALLEST_SD)
    return Censored(*(np.moveaxis(each, 0, -1) for each in parts))


def with_repeats(
    new: Censored, chance: np.ndarray, latest: np.ndarray, resolution: np.ndarray, free: np.ndarray
) -> Censored:
    """With a last component at the `latest` reading, where that is not NaN. The others move to keep the mean.

    Its density there is the chance over the feed's `resolution`, so log scores stay comparable with other models'.
    """
    mean, known = (new.weights * new.means).sum(axis=-1), ~np.isnan(latest)
    chance, latest = (known * chance.astype(float))[..., None], np.where(known, latest, mean)[..., None]
    sd = np.where(known, np.maximum(resolution, FINEST_RESOLUTION * free) / ROOT_TWO_PI, new.sds[..., 0])
    means = new.means + chance / (1 - chance) * (mean[..., None] - latest)
    parts = ((1 - chance) * new.weights, chance), (means, latest), (new.sds, sd[..., None])
    return Censored(*(np.concatenate(each, axis=-1) for each in parts))
