"""Choosing a response's metric and inducing points, with a first estimate of its functions.

As in any sparse Gaussian process they are optimised, here by stochastic gradients with Adam. The loss is the squared
error of the mean plus the negative log density of the error about it. The first step has functions of its own, and
there the density moves the mean too. Otherwise the tails make up for each small error of the mean, by jams that never
happen, and replicas compound those into gridlock.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from bayeslgp.forecasting.quantiles import ROOT_TWO_PI
from bayeslgp.learners.live.cross_validation import Examples
from bayeslgp.predictors.live.response import (
    CASES_PER_PASS,
    CENTRES,
    LOG_ODDS,
    LOG_SCALE,
    LOG_SDS,
    MOST_REPEATS,
    PARAMETERS,
    REPEAT,
    SHIFT,
    SHIFT_UNIT,
    Basis,
    Response,
    Standardiser,
    components,
    distances,
    repeat_chance,
)

# How much the density counts beside the squared error.
DENSITY_WEIGHT = 0.35
# Errors are weighted by this power of the Gaussian sd: 2 would be their plain square, and 0 their standard score's.
SD_POWER = 1.2
# Horizons past the sixth step count less, since most forecasts stop there.
LATE_WEIGHT = 0.4
# No single reading pulls harder than this on the density's parameters. A bound that is often reached biases them.
MAX_SCORE = 20.0
# A reading of 0 is learned as lying this many sds below zero, so that the law puts its mass there and not just above.
STANDSTILL = np.float32(0.5)
FIRST_RANGE = 2.0
# Replicas roll the first step's law forward hundreds of times, so it gets this share of the examples beyond its own.
FIRST_STEP_SHARE = 0.5
# How much each of its two losses counts for the first step's mean.
FIRST_STEP_WEIGHT = 0.4
START = np.array([0, 0, -0.3, -2, 0, 0, 0, -0.9, -0.3, 0.5, -1.5], dtype=np.float32)
NORMAL = np.array([0] * (PARAMETERS - 1) + [-20], dtype=np.float32)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The size of a response.

    Attributes:
        inducing, steps: The most inducing points and gradient steps; small windows get fewer.
        terms: The number of terms in the horizon. Of several, one is the first step's alone.
        shift: Whether the mean is shifted, or only the error's law is learned.
        decay: Pulls the coefficients and the metric towards zero.
        batch, rate: The examples in a step, and the largest learning rate.
    """

    inducing: int
    steps: int
    terms: int = 1
    shift: bool = True
    decay: float = 0.1
    heavy_tails: bool = True
    batch: int = 512
    rate: float = 0.012


def standardise(features: np.ndarray) -> Standardiser:
    sample = features[:, :: features.shape[1] // 30_000 + 1]
    low, lower, median, upper, high = np.quantile(sample, [0.0005, 0.16, 0.5, 0.84, 0.9995], axis=1).astype(np.float32)
    width = np.maximum((upper - lower) / 2, 0.3 * sample.std(axis=1) + 1e-6)
    plain = Standardiser(low=low, high=high, median=median, width=width, sd=np.ones_like(width))
    sd = np.maximum(plain.scores(sample).std(axis=1), 0.1)
    return Standardiser(low=low, high=high, median=median, width=width, sd=sd)


def horizon_terms(horizons: np.ndarray, terms: int) -> np.ndarray:
    """(terms, steps from 1): the first step, then polynomials in the log of later ones, halving in size.

    They are orthogonal over `horizons`.
    """
    if terms == 1:
        return np.ones((1, 1), dtype=np.float32)
    powers = np.vander(np.log(np.arange(2, horizons.max() + 1)), terms - 1, increasing=True)
    R = np.linalg.qr(powers[horizons[1:] - 2], mode="r")
    values = np.linalg.solve(R.T, powers.T) * np.sign(R.diagonal())[:, None] * np.sqrt(len(horizons) - 1)
    return block_diag(1, values * 0.5 ** np.arange(terms - 1)[:, None]).astype(np.float32)


def standard_errors(examples: Examples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(horizons, cases) errors in Gaussian sds and their weights, both 0 at gaps, and a unit of shift in those sds."""
    error = (examples.observed - examples.mean) / examples.sd - STANDSTILL * (examples.observed == 0)
    seen, error = ~np.isnan(error), np.nan_to_num(error)
    weight = seen * (examples.sd / examples.sd.mean()) ** SD_POWER
    if len(error) > 1:
        weight *= np.where(examples.horizon[:, :1] > 6, LATE_WEIGHT, 1.0)
    weight /= max((weight * error**2).sum() / seen.sum(), 1e-6)
    return error, weight, np.minimum(SHIFT_UNIT * examples.free / examples.sd, 20)


def first_steps(examples: Examples) -> np.ndarray:
    """(2, cases) in Gaussian sds: the first horizon's reading less the latest, NaN if unknown, and the resolution."""
    return np.array([examples.observed[0] - examples.latest, examples.resolution]) / examples.sd[0]


def density_gradient(parameters: np.ndarray, error: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(parameters, cases) of the log density of `error` about the shift. The shift's own row is per Gaussian sd.

    `steps` are as `first_steps` gives them. A reading that equals the latest is a repeat, or is new and rounds to it.
    """
    (weights, centres, sds), (step, resolution) = components(parameters), steps
    known = step == step
    repeats = known * repeat_chance(parameters)
    latest = np.where(known, error - step, 0)
    error = error + repeats / (1 - repeats) * latest
    standard = ((error - centres) / sds).clip(-1e3, 1e3)
    log_share = np.log(weights / sds) - 0.5 * standard * standard
    share = np.exp(log_share - (largest := log_share.max(axis=0)))
    share /= (total := share.sum(axis=0))
    rounds_to_it = np.minimum(resolution * total * np.exp(largest) * np.float32(1 / ROOT_TWO_PI), 1)
    repeated = np.divide(repeats, repeats + (1 - repeats) * rounds_to_it, out=0 * repeats, where=step == 0)
    by_centre, gradient = share * standard / sds, np.zeros_like(parameters)
    by_mean = by_centre.sum(axis=0)
    gradient[LOG_ODDS] = (share - weights - by_mean * weights * centres)[1:]
    gradient[CENTRES] = (by_centre - weights * by_mean) * np.exp(parameters[LOG_SCALE].clip(-5, 4))
    gradient[LOG_SDS] = share * (standard * standard - 1)
    gradient[LOG_SCALE] = by_mean * error - 1
    gradient[SHIFT] = by_mean / (1 - repeats)
    gradient *= 1 - repeated
    by_log_odds = repeated - repeats - (1 - repeated) * by_mean * latest * repeats / (1 - repeats)
    gradient[REPEAT] = by_log_odds * (1 - repeats / MOST_REPEATS) / (1 - repeats)
    return gradient.clip(-MAX_SCORE, MAX_SCORE)


class Adam:
    """Gradient ascent on arrays in place, each at its own relative rate."""

    def __init__(self, arrays: list[np.ndarray], rates: list[float | np.ndarray]) -> None:
        self.arrays, self.rates, self.steps = arrays, rates, 0
        self.moments = [np.zeros((2, *each.shape), dtype=np.float32) for each in arrays]

    def step(self, gradients: list[np.ndarray], rate: float) -> None:
        self.steps += 1
        rate *= (1 - 0.99**self.steps) ** 0.5
        for array, gradient, (mean, square), own in zip(self.arrays, gradients, self.moments, self.rates):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient * gradient - square)
            array += own * rate * mean / (np.sqrt(square) + 1e-9)


def learn_basis(examples: Examples, names: tuple[str, ...], plan: Plan) -> Response:
    """The random numbers only order the examples, so they are fixed, and the same data give the same response."""
    features = examples.features_named(names)
    rng, standardiser = np.random.default_rng(0), standardise(features)
    (width, cases), horizons, batch = features.shape, examples.horizon[:, 0], plan.batch
    order = np.resize(rng.permutation(cases), cases + batch)
    scores, error, weight, unit, first = (
        each.take(order, axis=1) for each in (features, *standard_errors(examples), first_steps(examples))
    )
    for piece in np.array_split(scores, cases // CASES_PER_PASS + 1, axis=1):
        piece[:] = standardiser.scores(piece)
    all_terms = horizon_terms(horizons, plan.terms)
    terms = all_terms[:, horizons - 1] if plan.terms > 1 else all_terms

    # Inducing points start where errors are large, which is where there is something to learn.
    chance = np.abs(error[:, :cases]).mean(axis=0, dtype=float)
    chance += chance.mean() + 1e-9
    count, steps = min(plan.inducing, cases // 100 + 2), int(np.clip(8 * cases / batch, 100, plan.steps))
    metric = np.eye(width, dtype=np.float32) * np.float32(FIRST_RANGE / np.sqrt(width))
    inducing = scores[:, rng.choice(cases, count, replace=False, p=chance / chance.sum())].T @ metric
    inducing += rng.normal(0, 0.05, inducing.shape).astype(np.float32)
    coefficients = np.zeros((PARAMETERS * plan.terms, count + width + 1), dtype=np.float32)
    start = (START if plan.heavy_tails else NORMAL).copy()
    start[LOG_SCALE] = np.log(max(np.abs(error[weight > 0]).mean() / 0.55, 0.01))
    coefficients[:, -1] = np.outer(start, np.arange(plan.terms) < 2).ravel()
    learned = np.array([plan.shift, True] + (PARAMETERS - 2) * [plan.heavy_tails], dtype=np.float32)[:, None] / batch
    rates = np.repeat([2.0, 0.3], [count, width + 1]).astype(np.float32)
    adam = Adam([metric, inducing, coefficients], [0.3, 1.0, rates])
    typical = np.exp(-distances(inducing, metric @ scores[:, : 4 * batch])).mean(axis=1)
    columns, case = rng.integers(len(horizons), size=8 * batch), np.arange(batch)
    columns[rng.random(len(columns)) < FIRST_STEP_SHARE] = 0
    at_columns, first_share = terms.take(columns, axis=1), np.float32(np.mean(columns == 0))
    shift_terms = terms * (1.5 / len(horizons) * learned[SHIFT])
    if plan.terms > 1:
        shift_terms[0, 0] = FIRST_STEP_WEIGHT * learned[SHIFT, 0]
    # As in `Basis.values`. The last row of ones, here and in `mapped`, also makes the products give sums.
    basis_values, mapped = (np.ones((rows + 1, batch), dtype=np.float32) for rows in (count + width, width))
    kernels, x, by_distance = basis_values[:count], basis_values[count:-1], np.empty((count, batch), dtype=np.float32)

    for step in range(steps):
        part, own = (slice(at, at + batch) for at in (step * batch % cases, step * 37 % (7 * batch)))
        x[:], column, at_column = scores[:, part], columns[own], at_columns[:, own]
        distance = distances(inducing, np.matmul(metric, x, out=mapped[:-1]))
        np.exp(np.negative(distance, out=kernels), out=kernels)
        # Centred kernels keep the constant from trading with every coefficient.
        typical += 0.1 * (kernels @ mapped[-1] / batch - typical)
        values = (_uncentred(coefficients, typical) @ basis_values).reshape(PARAMETERS, plan.terms, batch)
        left = error[:, part] - unit[:, part] * (terms.T @ values[SHIFT])

        from_latest = np.where(column == 0, first[:, part], np.nan)
        by_density = density_gradient(np.einsum("ptc,tc->pc", values, at_column), left[column, case], from_latest)
        by_density *= weight[:, part][column, case] > 0
        pull, by_shift = (by_density * (DENSITY_WEIGHT * learned))[:, None] * at_column, weight[:, part] * left
        if plan.terms > 1:
            by_shift[0] += by_density[SHIFT] * (column == 0) / first_share
        pull[SHIFT] = shift_terms @ (unit[:, part] * by_shift)
        pull = pull.reshape(-1, batch)
        by_coefficients = pull @ basis_values.T
        by_coefficients[:, :count] -= by_coefficients[:, -1:] * typical
        np.matmul(coefficients[:, :count].T, pull - by_coefficients[:, -1:] / batch, out=by_distance)
        distance += 0.02
        by_distance *= np.divide(kernels, distance, out=distance)
        by_mapped = np.vstack([inducing.T, mapped[-1, :count]]) @ by_distance
        by_inducing = by_distance @ mapped.T
        by_metric = (by_mapped[:-1] - mapped[:-1] * by_mapped[-1]) @ x.T
        rate = plan.rate * min(1.0, (step + 1) / 30, 2 * (1 - step / steps))
        adam.step([by_metric, by_inducing[:, :-1] - inducing * by_inducing[:, -1:], by_coefficients], rate)
        for array in (metric, coefficients[:, :-1]):
            array *= 1 - plan.decay * rate

    # Distances are the same under any rotation. This one leaves each direction nearest to the feature that names it.
    left_vectors, _, right_vectors = np.linalg.svd(metric)
    rotation = left_vectors @ right_vectors
    basis = Basis(features=names, standardiser=standardiser, metric=rotation.T @ metric, inducing=inducing @ rotation)
    coefficients = _uncentred(coefficients, typical).reshape(PARAMETERS, plan.terms, -1)
    return Response(basis=basis, coefficients=coefficients, horizon_terms=all_terms)


def _uncentred(coefficients: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """For the kernels themselves, from those for the kernels less their `typical` values."""
    found = coefficients.copy()
    found[:, -1] -= coefficients[:, : len(typical)] @ typical
    return found
