"""Normal densities and inverses of dense covariances. Each reads a matrix's upper triangle, and overwrites it."""

import numpy as np
from scipy.linalg import blas, lapack

LOG_TWO_PI = np.log(2 * np.pi)
SMALLEST_SPLIT = 64


def log_density(K: np.ndarray, y: np.ndarray) -> float:
    """log N(y | 0, K)."""
    L = cholesky(K)
    white = blas.dtrsv(L, y, lower=True)
    return -0.5 * (white @ white + len(y) * LOG_TWO_PI) - np.log(L.diagonal()).sum()


def log_density_and_gradient(K: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Also α = K⁻¹y, and T: the upper triangle of K⁻¹ − ααᵀ, with its diagonal halved.

    The gradient for K is −(T + Tᵀ)/2. Callers make only their small results symmetric, which saves passes over T.
    """
    root = _inverse_factor(K.T)
    white = blas.dtrmv(root, y, lower=True)
    value = -0.5 * (white @ white + len(y) * LOG_TWO_PI) + np.log(root.diagonal()).sum()
    alpha = blas.dtrmv(root, white, lower=True, trans=1)
    T = blas.dsyr(-1.0, alpha, a=lapack.dlauum(root, lower=True, overwrite_c=True)[0], lower=True, overwrite_a=True).T
    T.flat[:: len(T) + 1] *= 0.5
    return value, alpha, T


def cholesky(K: np.ndarray) -> np.ndarray:
    """The lower factor."""
    L, failed = lapack.dpotrf(K.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return L


def invert_from_cholesky(L: np.ndarray) -> np.ndarray:
    """The lower triangle of K⁻¹, overwriting its factor."""
    return lapack.dpotri(L, lower=True, overwrite_c=True)[0]


def _inverse_factor(lower: np.ndarray) -> np.ndarray:
    """L⁻¹ from K's lower triangle. By halves, which turns LAPACK's triangular solves into quicker products."""
    if len(lower) < SMALLEST_SPLIT:
        return lapack.dtrtri(cholesky(lower.T), lower=True, overwrite_c=True)[0]
    half = len(lower) // 2
    first = lower[:half, :half] = _inverse_factor(np.asfortranarray(lower[:half, :half]))
    corner = blas.dtrmm(1.0, first, lower[half:, :half], side=1, lower=True, trans_a=1)
    second = lower[half:, half:] = _inverse_factor(blas.dsyrk(-1.0, corner, 1.0, lower[half:, half:], lower=True))
    corner = blas.dtrmm(1.0, first, corner, side=1, lower=True, overwrite_b=True)
    lower[half:, :half], lower[:half, half:] = blas.dtrmm(-1.0, second, corner, lower=True, overwrite_b=True), 0.0
    return lower
