"""The small matrices from which every covariance is built, and draws from that covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

# An array, or its symbol while a graph is being built. No type covers both.
type Matrix = Any

# PyMC adds this to the diagonal, so the fast likelihoods do too.
JITTER = 1e-6


@dataclass(frozen=True, kw_only=True)
class Factors:
    """K = Σ A⊗B + I⊗own + static⊗11ᵀ + noise · diag(weights). Gradients take the same form.

    Attributes:
        shared: Pairs of A (segments, segments) and B (times, times).
        own: (times, times) covariance within a segment, or None.
        static: (segments, segments) covariance that is constant in time, or None.
        noise: The variance of white noise.
        mean: (segments, times) by which a declared mean exceeds the cell's constant, or None. The likelihood of
            moments takes none.
    """

    shared: Sequence[tuple[Matrix, Matrix]]
    own: Matrix | None
    static: Matrix | None
    noise: Matrix
    mean: Matrix | None = None

    def flatten(self) -> list[Matrix]:
        optional = [matrix for matrix in (self.own, self.static, self.mean) if matrix is not None]
        return [*(matrix for pair in self.shared for matrix in pair), *optional, self.noise]

    def refill(self, values: Sequence[Matrix]) -> "Factors":
        """The inverse of `flatten`: the same form around other values."""
        stream = iter(values)
        shared = [(next(stream), next(stream)) for _ in self.shared]
        own, static, mean = (None if each is None else next(stream) for each in (self.own, self.static, self.mean))
        return Factors(shared=shared, own=own, static=static, noise=next(stream), mean=mean)

    def mean_at(self, row: np.ndarray | slice = slice(None), column: np.ndarray | slice | int = slice(None)) -> Matrix:
        """`mean[row, column]`, or zero if there is none."""
        return 0.0 if self.mean is None else self.mean[row, column]

    def products(self, is_same: np.ndarray, times: tuple[int, ...] = (1, 1)) -> list[tuple[np.ndarray, np.ndarray]]:
        """K without its noise, as the pairs (A, B) of Σ A⊗B. The constant part's B has the shape `times`.

        The factors may be between two sets of segments: `is_same` (segments, other segments) says which are in both.
        """
        own = [] if self.own is None else [(is_same.astype(float), self.own)]
        static = [] if self.static is None else [(self.static, np.ones(times))]
        return [*self.shared, *own, *static]

    def between_segments(self, is_same: np.ndarray) -> np.ndarray:
        """(segments, other segments): their covariance without noise, averaged over paired times."""
        return sum((A * B.diagonal().mean() for A, B in self.products(is_same)), np.zeros(is_same.shape))

    def variance(self, shape: tuple[int, int]) -> np.ndarray:
        """(segments, times) without noise, where the factors are held as their diagonals."""
        terms = (np.outer(a, b) for a, b in self.products(np.ones(shape[0])))
        return sum(terms, np.zeros(shape))

    def times(self, grid: np.ndarray) -> np.ndarray:
        """Multiply values of shape (..., segments, times) by K without its noise."""
        product = np.zeros_like(grid) if self.own is None else grid @ self.own
        for A, B in self.shared:
            product += A @ grid @ B
        if self.static is not None:
            product += (grid.sum(axis=-1) @ self.static)[..., None]
        return product


class Likelihood(Protocol):
    """The marginal likelihood of centred values that lie on the factors' segments and times."""

    def logp(self, factors: Factors) -> tuple[float, Factors]:
        """The log density, and its gradient with respect to each factor."""

    def value(self, factors: Factors) -> float:
        """The log density alone."""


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
