"""Normal densities and inverses of dense covariances. Each reads a matrix's upper triangle, and overwrites it.

K is (points, points) and y is (points,).
"""

import numpy as np
from scipy.linalg import blas, lapack

LOG_TWO_PI = np.log(2 * np.pi)


def log_density(K: np.ndarray, y: np.ndarray) -> float:
    """log N(y | 0, K)."""
    return _log_density_from_cholesky(cholesky(K), y)


def log_density_and_gradient(K: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Also α = K⁻¹y, and T: the upper triangle of K⁻¹ − ααᵀ, with its diagonal halved.

    The gradient for K is −(T + Tᵀ)/2, as in Rasmussen and Williams (2006), equation 5.9. Callers make only their small
    results symmetric, which saves passes over T.
    """
    L = cholesky(K)
    value = _log_density_from_cholesky(L, y)
    alpha = lapack.dpotrs(L, y, lower=True)[0]
    T = blas.dsyr(-1.0, alpha, a=invert_from_cholesky(L), lower=True, overwrite_a=True).T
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


def invert_all(K: np.ndarray) -> np.ndarray:
    """The whole inverses of (matrices, points, points)."""
    lower = np.stack([invert_from_cholesky(cholesky(each)) for each in K])
    return lower + np.tril(lower, -1).swapaxes(1, 2)


def _log_density_from_cholesky(L: np.ndarray, y: np.ndarray) -> float:
    white = blas.dtrsv(L, y, lower=True)
    return -0.5 * (white @ white + len(y) * LOG_TWO_PI) - np.log(L.diagonal()).sum()
