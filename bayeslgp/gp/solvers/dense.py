"""The normal density and the normal conditional, for a dense covariance K (points, points) of values y (points,).

Everything here reads K's upper triangle, and overwrites it. See Rasmussen and Williams (2006), chapters 2 and 5.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, cho_solve, lapack, solve_triangular

LOG_TWO_PI = np.log(2 * np.pi)


class DenseConditional:
    """A zero-mean Gaussian process given its values at some points. K includes their noise."""

    def __init__(self, K: np.ndarray) -> None:
        self.L = cholesky(K)

    @cached_property
    def precision(self) -> np.ndarray:
        """K⁻¹."""
        lower = invert_from_cholesky(self.L.copy())
        return lower + np.tril(lower, -1).T

    def solve(self, values: np.ndarray) -> np.ndarray:
        """K⁻¹ times `values` (..., points)."""
        return cho_solve((self.L, True), values.reshape(-1, len(self.L)).T).T.reshape(values.shape)

    def whitened(self, values: np.ndarray) -> np.ndarray:
        """L⁻¹ times `values` (new, points). Of cross-covariances, the outer product is what the points explain."""
        return solve_triangular(self.L, values.T, lower=True, check_finite=False).T

    def moments(self, y: np.ndarray, cross: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance at new points, from their `cross` covariance (new, points) and `prior` variance.

        `y` may hold several sets of values. If `prior` is the whole covariance (new, new), so is the second result.
        """
        white = self.whitened(cross)
        explained = white @ white.T if prior.ndim == 2 else np.einsum("ij,ij->i", white, white)
        return self.whitened(y) @ white.T, prior - explained

    def without(self, y: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors of predicting a group of values from all others, and their covariance.

        With P = K⁻¹ those are Pgg⁻¹ (Py)g and Pgg⁻¹. `y` is (..., points), and `members` (..., group) are positions.
        """
        covariance = np.linalg.inv(self.precision[members[..., None], members[..., None, :]])
        return np.einsum("...i,...ij->...j", np.inner(y, self.precision[members]), covariance), covariance

    def leave_out(self, y: np.ndarray, group: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The same for each `group` (points,) in turn, by default each value alone, in one block-diagonal matrix."""
        error, variance = self.without(y, np.arange(len(self.L))[:, None])
        error = error[..., 0]
        covariance = np.diag(variance.ravel())
        for label in () if group is None else np.flatnonzero(np.bincount(group) > 1):
            members = np.flatnonzero(group == label)
            error[..., members], covariance[np.ix_(members, members)] = self.without(y, members)
        return error, covariance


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


def _log_density_from_cholesky(L: np.ndarray, y: np.ndarray) -> float:
    white = blas.dtrsv(L, y, lower=True)
    return -0.5 * (white @ white + len(y) * LOG_TWO_PI) - np.log(L.diagonal()).sum()
