"""The small matrices from which every likelihood builds its covariance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

# PyMC adds this to the diagonal, so the fast likelihoods do too.
JITTER = 1e-6


@dataclass(frozen=True)
class Factors:
    """K = Σ A⊗B + I⊗own + static⊗11ᵀ + noise · diag(weights). Gradients take the same form.

    Attributes:
        shared: Pairs of A (segments, segments) and B (times, times).
        own: (times, times) covariance within a segment, or None.
        static: (segments, segments) covariance that is constant in time, or None.
        noise: The variance of white noise.
    """

    shared: Sequence[tuple[Any, Any]]
    own: Any
    static: Any
    noise: Any

    def flatten(self) -> list[Any]:
        optional = [matrix for matrix in (self.own, self.static) if matrix is not None]
        return [*(matrix for pair in self.shared for matrix in pair), *optional, self.noise]

    def refill(self, values: Sequence[Any]) -> "Factors":
        """The inverse of `flatten`: the same form around other values."""
        stream = iter(values)
        shared = [(next(stream), next(stream)) for _ in self.shared]
        own, static = (None if matrix is None else next(stream) for matrix in (self.own, self.static))
        return Factors(shared, own, static, next(stream))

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

    y: np.ndarray

    def logp(self, factors: Factors) -> tuple[float, Factors]:
        """The log density, and its gradient with respect to each factor."""

    def solver(self, factors: Factors) -> Callable[[np.ndarray], np.ndarray]:
        """A function that multiplies by K⁻¹ an array shaped like `y`, with any leading axes."""

    def multiply(self, factors: Factors, values: np.ndarray) -> np.ndarray:
        """K times an array shaped like `y`."""
