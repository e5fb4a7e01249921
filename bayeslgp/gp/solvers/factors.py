"""The small matrices from which every likelihood builds its covariance."""

from collections.abc import Callable, Sequence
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
        mean: (segments, times) by which a declared mean exceeds the cell's constant, or None. Only the scattered and
            the correlated likelihoods take one.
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

    def times(self, grid: np.ndarray) -> np.ndarray:
        """Multiply values of shape (..., segments, times) by K without its noise."""
        product = np.zeros_like(grid) if self.own is None else grid @ self.own
        for A, B in self.shared:
            product += A @ grid @ B
        if self.static is not None:
            product += (grid.sum(axis=-1) @ self.static)[..., None]
        return product


class Likelihood(Protocol):
    """The marginal likelihood of centred values `y` that lie on the factors' segments and times."""

    @property
    def y(self) -> np.ndarray:
        """The values, in the shape that `solver` and `multiply` take."""

    def logp(self, factors: Factors) -> tuple[float, Factors]:
        """The log density, and its gradient with respect to each factor."""

    def value(self, factors: Factors) -> float:
        """The log density alone."""

    def solver(self, factors: Factors) -> Callable[[np.ndarray], np.ndarray]:
        """A function that multiplies by K⁻¹ an array shaped like `y`, with any leading axes."""

    def multiply(self, factors: Factors, values: np.ndarray) -> np.ndarray:
        """K times an array shaped like `y`."""
