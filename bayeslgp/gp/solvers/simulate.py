"""Draws from a process and from its priors."""

import numpy as np

from bayeslgp.gp.solvers.factors import Factors


def square_root(covariance: np.ndarray) -> np.ndarray:
    """R with RRᵀ equal to a covariance that may be singular. Both are (points, points)."""
    try:
        return np.linalg.cholesky(covariance + 1e-9 * covariance.diagonal().mean() * np.eye(len(covariance)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return vectors * np.sqrt(np.maximum(values, 0.0))


def draw_grid(factors: Factors, shape: tuple[int, int], count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, segments, times) draws with any declared mean and no noise; `shape` is the last two."""
    total = np.zeros((count, *shape)) + factors.mean_at()
    for A, B in factors.shared:
        total += square_root(A) @ (rng.standard_normal(total.shape) @ square_root(B).T)
    if factors.own is not None:
        total += rng.standard_normal(total.shape) @ square_root(factors.own).T
    if factors.static is not None:
        total += (rng.standard_normal(total.shape[:2]) @ square_root(factors.static).T)[:, :, None]
    return total
