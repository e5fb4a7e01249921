"""The distribution of a new reading, given the Gaussian forecast and the response's parameters. See docs/method.md.

    y = max(0, mean + shift × free speed / 10 + sd × exp(log scale) × η)

The error η has mean zero and is a mixture of three normals. One step ahead, a feed may instead repeat its latest
reading. The numbers here say what a saved coefficient means, so they never change.
"""

from dataclasses import dataclass
from types import ModuleType
from typing import Any, Self

import numpy as np

from bayeslgp.models.mixture import ROOT_TWO_PI, SMALLEST_SD, Censored

# A NumPy array, or a PyTensor variable while the objective is being built. No type covers both.
type Array = Any

COMPONENTS = 3
PARAMETERS = 11
# A shift is in these shares of a road's free speed, since queues behave alike at the same share.
SHIFT_UNIT = 0.1
# New readings must keep some chance, as they alone can move the mean.
MOST_REPEATS = 0.75
# In shares of the free speed.
FINEST_RESOLUTION = 0.01


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """All zero, they give the Gaussian forecast. Each field ends in the same axes, written (...).

    Attributes:
        shift: (...) of the mean, in tenths of the free speed.
        log_scale: (...) of the error, relative to the Gaussian sd.
        log_odds: (2, ...) of the second and third components against the first.
        centres, log_sds: (3, ...) of the components of η, before they are centred.
        repeat_log_odds: (...) of a repeated reading, as a share of the greatest chance that is allowed.
    """

    shift: Array
    log_scale: Array
    log_odds: Array
    centres: Array
    log_sds: Array
    repeat_log_odds: Array

    @classmethod
    def of(cls, rows: Array) -> Self:
        """Views of (11, ...) `rows`, which is how they are stored and added up."""
        return cls(
            shift=rows[0],
            log_scale=rows[1],
            log_odds=rows[2:4],
            centres=rows[4:7],
            log_sds=rows[7:10],
            repeat_log_odds=rows[10],
        )


@dataclass(frozen=True, kw_only=True)
class ErrorMixture:
    """The components of exp(log scale) × η, (3, ...) each. `means` and `sds` are in sds of the Gaussian forecast."""

    weights: Array
    means: Array
    sds: Array

    def variance(self) -> Array:
        return (self.weights * (self.means**2 + self.sds**2)).sum(axis=0)


def error_mixture(parameters: Parameters, xp: ModuleType = np) -> ErrorMixture:
    """`xp` is NumPy for forecasts and `pytensor.tensor` for the objective, so that the two cannot differ."""
    first = xp.zeros_like(parameters.log_odds[:1])
    odds = xp.exp(xp.concatenate([first, parameters.log_odds]).clip(-20, 20))
    weights = odds / odds.sum(axis=0)
    scale = xp.exp(parameters.log_scale.clip(-5, 4))
    centres = parameters.centres - (weights * parameters.centres).sum(axis=0)
    return ErrorMixture(weights=weights, means=scale * centres, sds=scale * xp.exp(parameters.log_sds.clip(-4, 3)))


def repeat_chance(parameters: Parameters, xp: ModuleType = np) -> Array:
    """(...) that the next reading is the latest one again."""
    return MOST_REPEATS / (1 + xp.exp(-parameters.repeat_log_odds.clip(-20, 20)))


def reading_distribution(mean: np.ndarray, sd: np.ndarray, free: np.ndarray, rows: np.ndarray) -> Censored:
    """(..., 3) from the Gaussian `mean` and `sd` (...), the `free` speed, and parameters as (11, ...) `rows`.

    All speeds are in the unit of the readings.
    """
    parameters = Parameters.of(rows.astype(float))
    error = error_mixture(parameters)
    means = mean + SHIFT_UNIT * free * parameters.shift + sd * error.means
    sds = np.maximum(sd * error.sds, SMALLEST_SD)
    return Censored(
        weights=np.moveaxis(error.weights, 0, -1),
        means=np.moveaxis(means, 0, -1),
        sds=np.moveaxis(sds, 0, -1),
    )


def with_repeats(
    new: Censored, chance: np.ndarray, latest: np.ndarray, resolution: np.ndarray, free: np.ndarray
) -> Censored:
    """(..., 4), with a last component at the `latest` reading where that is not NaN. The others move to keep the mean.

    Its density there is the `chance` over the feed's `resolution`, so log scores stay comparable with other models'.
    """
    known = ~np.isnan(latest)
    mean = (new.weights * new.means).sum(axis=-1)
    chance = (known * chance.astype(float))[..., None]
    centre = np.where(known, latest, mean)[..., None]
    width = np.maximum(resolution, FINEST_RESOLUTION * free) / ROOT_TWO_PI
    sd = np.where(known, width, new.sds[..., 0])[..., None]
    moved = new.means + chance / (1 - chance) * (mean[..., None] - centre)
    return Censored(
        weights=np.concatenate([(1 - chance) * new.weights, chance], axis=-1),
        means=np.concatenate([moved, centre], axis=-1),
        sds=np.concatenate([new.sds, sd], axis=-1),
    )
