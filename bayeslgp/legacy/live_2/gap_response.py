"""The response of `fill` inside a sensor's gaps, as release 2.0 learned it.

It is learned when `fill` is called, so a fit of that release gives the same answer only by the same steps. Those
follow the gradient of no objective exactly: distances are padded, and kernels are centred by a running mean.
"""

from collections.abc import Callable

import numpy as np

POINTS, STEPS, BATCH, RATE, DECAY = 64, 1500, 512, 0.012, 0.1
# The rows of the law's parameters, and their starting values.
SHIFT, LOG_SCALE, LOG_ODDS, CENTRES, LOG_SDS = 0, 1, slice(2, 4), slice(4, 7), slice(7, 10)
START = (0, 0, -0.3, -2, 0, 0, 0, -0.9, -0.3, 0.5, -1.5)

type Function = Callable[[np.ndarray], np.ndarray]


def learn(features: np.ndarray, observed: np.ndarray, mean: np.ndarray, sd: np.ndarray, free: np.ndarray) -> Function:
    """From (features, cases) and the rest (cases,). Returns the law's parameters (11, cases) as a function of those."""
    rng = np.random.default_rng(0)
    width, cases = features.shape
    order = np.resize(rng.permutation(cases), cases + BATCH)
    standardised = _standardiser(features)
    scores = standardised(features)[:, order]
    error = (observed - mean) / sd - np.float32(0.5) * (observed == 0)
    weight = (sd / sd.mean()) ** 1.2
    weight /= max((weight * error**2).mean(), 1e-6)
    error, weight, unit = error[order], weight[order], np.minimum(0.1 * free / sd, 20)[order]

    chance = np.abs(error[:cases]).astype(float)
    chance += chance.mean() + 1e-9
    count = min(POINTS, cases // 100 + 2)
    metric = np.eye(width, dtype=np.float32) * np.float32(2 / np.sqrt(width))
    inducing = scores[:, rng.choice(cases, count, replace=False, p=chance / chance.sum())].T @ metric
    inducing += rng.normal(0, 0.05, inducing.shape).astype(np.float32)
    coefficients = np.zeros((len(START), count + width + 1), dtype=np.float32)
    coefficients[:, -1] = START
    coefficients[LOG_SCALE, -1] = np.log(max(np.abs(error).mean() / 0.55, 0.01))
    typical = np.exp(-_distances(inducing, metric @ scores[:, : 4 * BATCH])).mean(axis=1)

    def evaluated(x: np.ndarray, kernels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        basis = np.vstack([kernels - typical[:, None], x, np.ones_like(x[0])])
        return coefficients @ basis, basis

    arrays = metric, inducing, coefficients
    rates: list[float | np.ndarray] = [0.3, 1.0, np.repeat([2.0, 0.3], [count, width + 1]).astype(np.float32)]
    moments = [np.zeros((2, *each.shape), dtype=np.float32) for each in arrays]
    steps = int(np.clip(8 * cases / BATCH, 100, STEPS))
    for step in range(steps):
        part = slice(step * BATCH % cases, step * BATCH % cases + BATCH)
        x = scores[:, part]
        mapped = metric @ x
        distance = _distances(inducing, mapped)
        kernels = np.exp(-distance)
        typical += 0.1 * (kernels.mean(axis=1) - typical)
        parameters, basis = evaluated(x, kernels)
        residual = error[part] - unit[part] * parameters[SHIFT]
        pull = 0.35 / BATCH * _density_gradient(parameters, residual)
        pull[SHIFT] = 1.5 / BATCH * unit[part] * weight[part] * residual
        by_pair = coefficients[:, :count].T @ (pull - pull.mean(axis=1, keepdims=True)) * kernels / (distance + 0.02)
        gradients = (
            (inducing.T @ by_pair - mapped * by_pair.sum(axis=0)) @ x.T,
            by_pair @ mapped.T - inducing * by_pair.sum(axis=1, keepdims=True),
            pull @ basis.T,
        )
        rate = RATE * min(1.0, (step + 1) / 30, 2 * (1 - step / steps))
        for array, gradient, (first, second), own in zip(arrays, gradients, moments, rates):
            first += 0.1 * (gradient - first)
            second += 0.01 * (gradient * gradient - second)
            array += own * rate * (1 - 0.99 ** (step + 1)) ** 0.5 * first / (np.sqrt(second) + 1e-9)
        metric *= 1 - DECAY * rate
        coefficients[:, :-1] *= 1 - DECAY * rate

    def parameters_at(new: np.ndarray) -> np.ndarray:
        x = standardised(new)
        return evaluated(x, np.exp(-_distances(inducing, metric @ x)))[0]

    return parameters_at


def _standardiser(features: np.ndarray) -> Function:
    sample = features[:, :: features.shape[1] // 30_000 + 1]
    quantiles = np.quantile(sample, [0.0005, 0.16, 0.5, 0.84, 0.9995], axis=1, keepdims=True)
    low, lower, median, upper, high = quantiles.astype(np.float32)
    width = np.maximum((upper - lower) / 2, 0.3 * sample.std(axis=1, keepdims=True) + 1e-6)

    def pulled_in(values: np.ndarray) -> np.ndarray:
        scaled = (values.clip(low, high) - median) / width
        return scaled / np.sqrt(np.sqrt(1 + scaled * scaled))

    sd = np.maximum(pulled_in(sample).std(axis=1, keepdims=True), 0.1)
    return lambda values: pulled_in(values) / sd


def _distances(inducing: np.ndarray, mapped: np.ndarray) -> np.ndarray:
    squares = (inducing**2).sum(axis=1, keepdims=True) - 2 * inducing @ mapped + (mapped**2).sum(axis=0)
    return np.sqrt(np.abs(squares))


def _density_gradient(parameters: np.ndarray, error: np.ndarray) -> np.ndarray:
    odds = np.exp(np.vstack([np.zeros_like(error), parameters[LOG_ODDS]]).clip(-20, 20))
    weights = odds / odds.sum(axis=0)
    scale = np.exp(parameters[LOG_SCALE].clip(-5, 4))
    centres = scale * (parameters[CENTRES] - (weights * parameters[CENTRES]).sum(axis=0))
    sds = scale * np.exp(parameters[LOG_SDS].clip(-4, 3))
    standard = ((error - centres) / sds).clip(-1e3, 1e3)
    log_share = np.log(weights / sds) - 0.5 * standard * standard
    share = np.exp(log_share - log_share.max(axis=0))
    share /= share.sum(axis=0)
    by_centre = share * standard / sds
    by_mean = by_centre.sum(axis=0)
    gradient = np.zeros_like(parameters)
    gradient[LOG_ODDS] = (share - weights - by_mean * weights * centres)[1:]
    gradient[CENTRES] = (by_centre - weights * by_mean) * scale
    gradient[LOG_SDS] = share * (standard * standard - 1)
    gradient[LOG_SCALE] = by_mean * error - 1
    return gradient.clip(-20, 20)
