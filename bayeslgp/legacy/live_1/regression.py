"""A low-rank Gaussian process regression: a constant, linear terms and Matérn 3/2 kernels at a set of centres."""

from itertools import pairwise

import numpy as np
from scipy.linalg import eigh

# Small enough to stay in the processor's cache.
ROWS_PER_PASS = 1000
PENALTIES = 10.0 ** np.arange(-2.0, 5.1, 0.5)
# The metric is this power of the mean squared gradient; a half would trust the trial fit fully.
METRIC_POWER = 0.35


def basis(scores: np.ndarray, metric: np.ndarray, centres: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """(rows, 1 + features + centres) for standard `scores` (rows, features) and `centres` mapped by `metric`."""
    linear = 1 + scores.shape[1]
    values: np.ndarray = np.empty((len(scores), linear + len(centres)), dtype=dtype)
    values[:, 0], values[:, 1:linear] = 1.0, scores
    metric, centres = metric.astype(dtype), centres.astype(dtype)
    for first in range(0, len(scores), ROWS_PER_PASS):
        part = values[first : first + ROWS_PER_PASS]
        part[:, linear:] = _matern(_distance(part[:, 1:linear] @ metric, centres))
    return values


def refine_metric(scores: np.ndarray, target: np.ndarray, metric: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Stretch the directions along which a trial fit on centres `points` changes most."""
    centres, values = points @ metric, basis(scores, metric, points @ metric)
    weights = np.linalg.solve(_gram(values) + 0.1 * _prior_precision(centres), target @ values)
    mapped = scores[:2000] @ metric
    pull = np.exp(-_distance(mapped, centres)) * weights[1 + scores.shape[1] :]
    gradient = (pull @ centres - mapped * pull.sum(axis=1, keepdims=True)) @ metric.T
    sizes, directions = np.linalg.eigh(gradient.T @ gradient)
    refined = directions * (np.maximum(sizes, 0.0) + 1e-4 * sizes.max() + 1e-30) ** METRIC_POWER
    return refined / max(np.sqrt((scores[:2000] @ refined).var(axis=0).sum()), 1e-30)


class Regression:
    """Posterior means on one basis, with the prior's weight chosen by leaving out whole folds. `fold` is sorted."""

    def __init__(self, values: np.ndarray, centres: np.ndarray, fold: np.ndarray) -> None:
        edges = np.append(np.unique(fold, return_index=True)[1], len(fold))
        self.values, self.folds = values, [slice(*ends) for ends in pairwise(edges)]
        self.grams = [_gram(values[rows]) for rows in self.folds]
        whole, precision = np.sum(self.grams, axis=0), _prior_precision(centres)
        # One decomposition of each fold's normal equations serves every penalty.
        self.spectra = [eigh(whole - gram, precision, check_finite=False) for gram in [*self.grams, 0.0]]

    def fit(self, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients, and each row's fitted value from the other folds."""
        pulls = [_pull(self.values[rows], target[rows]) for rows in self.folds]
        paths = [
            vectors @ ((vectors.T @ (np.sum(pulls, axis=0) - own))[:, None] / (sizes.clip(0)[:, None] + PENALTIES))
            for (sizes, vectors), own in zip(self.spectra, [*pulls, 0.0])
        ]
        losses = [
            (path * (gram @ path - 2 * own[:, None])).sum(axis=0) for path, gram, own in zip(paths, self.grams, pulls)
        ]
        best = np.sum(losses, axis=0).argmin()
        held = [self.values[rows] @ path[:, best].astype(np.float32) for rows, path in zip(self.folds, paths)]
        return paths[-1][:, best], np.concatenate(held)


def _passes(values: np.ndarray) -> list[np.ndarray]:
    return [values[first : first + ROWS_PER_PASS] for first in range(0, len(values), ROWS_PER_PASS)]


def _gram(values: np.ndarray) -> np.ndarray:
    # Neighbouring kernels are nearly collinear, so single precision does only for short sums about the mean.
    centre = values[:: len(values) // ROWS_PER_PASS + 1].mean(axis=0)
    total, sums = np.zeros((len(centre),) * 2), np.zeros(len(centre))
    for part in _passes(values):
        centred = part - centre
        total += centred.T @ centred
        sums += np.ones(len(part), dtype=part.dtype) @ centred
    cross = np.outer(sums + len(values) / 2 * centre.astype(float), centre)
    return total + cross + cross.T


def _pull(values: np.ndarray, target: np.ndarray) -> np.ndarray:
    parts = [y @ part for y, part in zip(_passes(target.astype(np.float32)), _passes(values))]
    return np.sum(parts, axis=0, dtype=float)


def _distance(mapped: np.ndarray, centres: np.ndarray) -> np.ndarray:
    squares = mapped @ (-2 * centres.T)
    squares += (mapped**2).sum(axis=1, keepdims=True)
    squares += (centres**2).sum(axis=1)
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def _matern(distance: np.ndarray) -> np.ndarray:
    return (1 + distance) * np.exp(-distance)


def _prior_precision(centres: np.ndarray) -> np.ndarray:
    linear = 1 + centres.shape[1]
    precision = np.diag(np.concatenate([[1e-3], np.full(linear - 1, 10.0), np.full(len(centres), 1e-3)]))
    precision[linear:, linear:] += _matern(_distance(centres, centres))
    return precision
