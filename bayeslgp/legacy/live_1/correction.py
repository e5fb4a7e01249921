"""How the error of the Gaussian forecast depends on the state of traffic, learned by cross-validation.

A stationary Gaussian process treats a fall in speed like a rise, and free flow like a queue. A regression on the
state shifts its mean and rescales its spread; a mixture of normals gives the error its tails.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from bayeslgp.forecasting.mixture import SMALLEST_SD, Mixture
from bayeslgp.legacy.live_1.regression import Regression, basis, refine_metric

CENTRES_FOR_MEAN = 300
CENTRES_FOR_SCALE = 60
ROWS_PER_CENTRE = 100
MIN_ROWS = 200
SAMPLE_ROWS = 20_000
MAX_LOG_SCALE = 3.0
NORMAL_SHAPE = np.array([[1 / 3] * 3, [0.0] * 3, [1.0] * 3])


@dataclass(frozen=True, kw_only=True)
class CrossValidated:
    """One row per forecast that a reading verifies, sorted by `fold`. `names` are the columns of `features`."""

    sensor: np.ndarray
    step: np.ndarray
    horizon: np.ndarray
    fold: np.ndarray
    observed: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    names: tuple[str, ...]
    features: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Correction:
    """A shift and a log scale as functions of the named `features`.

    Attributes:
        limits: Beyond which features are clipped, so that nothing is extrapolated.
        standard: Their mean and standard deviation.
        metric: Maps standard scores to the space in which the `centres` lie.
        shape: The weights, means and standard deviations of the scaled error.
    """

    features: tuple[str, ...]
    limits: Annotated[np.ndarray, "pair", "feature"]
    standard: Annotated[np.ndarray, "pair", "feature"]
    metric: Annotated[np.ndarray, "feature", "direction"]
    centres: Annotated[np.ndarray, "centre", "direction"]
    coefficients: Annotated[np.ndarray, "basis_function", "pair"]
    shape: Annotated[np.ndarray, "moment", "component"]

    def apply(self, mean: np.ndarray, sd: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The corrected mean and scale. `features` has one more axis than the other two."""
        scores = _scores(features.reshape(-1, features.shape[-1]), self.limits, self.standard)
        fitted = basis(scores, self.metric, self.centres, float) @ self.coefficients
        shift, log_scale = fitted.T.reshape(2, *mean.shape)
        return mean + shift, sd * np.exp(log_scale.clip(-MAX_LOG_SCALE, MAX_LOG_SCALE))


def with_shape(mean: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> Mixture:
    """`shape` is (3, components), or has those two axes after the axes of `mean`."""
    weights, centres, sds = np.moveaxis(shape, -2, 0)
    scale = np.maximum(scale, SMALLEST_SD)[..., None]
    return Mixture(*np.broadcast_arrays(weights, mean[..., None] + scale * centres, scale * sds))


def learn_correction(held: CrossValidated, shift_mean: bool, rng: np.random.Generator) -> tuple[Correction, np.ndarray]:
    """Also returns each forecast's corrected mean and scale, (2, rows), each from the other folds."""
    features, error = held.features, (held.observed - held.mean).astype(np.float32)
    width = features.shape[1]
    if len(error) < MIN_ROWS or len(np.unique(held.fold)) < 2 or not np.abs(error).mean() > 1e-3:
        nothing = Correction(
            features=held.names,
            limits=np.ones((2, width)),
            standard=np.ones((2, width)),
            metric=np.eye(width),
            centres=np.zeros((0, width)),
            coefficients=np.zeros((1 + width, 2)),
            shape=NORMAL_SHAPE,
        )
        return nothing, np.stack([held.mean, held.sd])

    sample = rng.permutation(len(error))[:SAMPLE_ROWS]
    limits = np.quantile(features[sample], [0.0005, 0.9995], axis=0).astype(np.float32)
    standard = np.stack([features[sample].mean(axis=0), np.maximum(features[sample].std(axis=0), 1e-3)])
    scores = _scores(features, limits, standard)
    # Centres go where errors are large, which is where there is something to correct.
    chance = np.abs(error).astype(float) + np.abs(error).mean() / 4
    count = min(CENTRES_FOR_MEAN if shift_mean else CENTRES_FOR_SCALE, len(error) // ROWS_PER_CENTRE)
    points = scores[rng.choice(len(error), count, replace=False, p=chance / chance.sum())]
    metric = np.eye(width) / np.sqrt(width)
    if shift_mean:
        metric = refine_metric(scores[sample], error[sample], metric, points[: count // 2])

    centres = points @ metric
    regression = Regression(basis(scores, metric, centres), centres, held.fold)
    shift, held_shift = regression.fit(error * shift_mean)
    size = np.abs(error - held_shift) / held.sd
    held_scale = np.full(len(size), np.log(size.mean()))
    for _ in range(4):
        # Fisher scoring for a gamma regression with a log link, whose weights are constant.
        log_scale, held_scale = regression.fit(held_scale + np.minimum(size / np.exp(held_scale), 8.0) - 1)
        held_scale = held_scale.clip(-MAX_LOG_SCALE, MAX_LOG_SCALE)
    scale = held.sd * np.exp(held_scale)
    shape = fit_shape(((error - held_shift) / scale)[sample[: SAMPLE_ROWS // 2]])
    correction = Correction(
        features=held.names,
        limits=limits,
        standard=standard,
        metric=metric,
        centres=centres,
        coefficients=np.column_stack([shift, log_scale]),
        shape=shape,
    )
    return correction, np.stack([held.mean + held_shift, scale])


def fit_shape(errors: np.ndarray, rounds: int = 40) -> np.ndarray:
    """A mixture of three normals with mean zero, by expectation-maximisation: (3, components)."""
    errors = errors - errors.mean()
    floor = 0.05 * np.abs(errors).mean() + 1e-6
    weights, means, sds = np.array([0.4, 0.5, 0.1]), np.zeros(3), errors.std() * np.array([0.4, 1.0, 2.0]) + floor
    for _ in range(rounds):
        share = (weights / sds)[:, None] * np.exp(-0.5 * ((errors - means[:, None]) / sds[:, None]) ** 2) + 1e-300
        share /= share.sum(axis=0)
        mass = share.sum(axis=1)
        weights, means = mass / mass.sum(), share @ errors / mass
        sds = np.sqrt((share * (errors - means[:, None]) ** 2).sum(axis=1) / mass + floor**2)
    return np.stack([weights, means - weights @ means, sds])


def _scores(features: np.ndarray, limits: np.ndarray, standard: np.ndarray) -> np.ndarray:
    return (np.clip(features, *limits) - standard[0]) / standard[1]
