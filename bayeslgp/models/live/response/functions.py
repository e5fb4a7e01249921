"""A response as it is saved: each of the distribution's parameters as a function of the features and the horizon.

Each function is linear, plus a sparse Gaussian process held at inducing points, as in Snelson and Ghahramani (2006),
"Sparse Gaussian Processes using Pseudo-inputs". Features are (features, cases) throughout.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from bayeslgp.models.live import tuning
from bayeslgp.models.live.response.distribution import PARAMETERS, SHIFT_UNIT, Parameters, error_mixture

CASES_PER_PASS = 4096


def passes(cases: int) -> list[slice]:
    """Parts small enough for their arrays to stay in the processor's cache."""
    return [slice(first, first + CASES_PER_PASS) for first in range(0, cases, CASES_PER_PASS)]


@dataclass(frozen=True, kw_only=True)
class Standardiser:
    """Clips features to what was seen, pulls in their long tails, and gives them about unit variance."""

    low: Annotated[np.ndarray, "feature"]
    high: Annotated[np.ndarray, "feature"]
    median: Annotated[np.ndarray, "feature"]
    width: Annotated[np.ndarray, "feature"]
    sd: Annotated[np.ndarray, "feature"]

    def scores(self, features: np.ndarray) -> np.ndarray:
        """(features, cases)."""
        clipped = features.clip(self.low[:, None], self.high[:, None])
        scaled = (clipped - self.median[:, None]) / self.width[:, None]
        # Far out this grows as a square root.
        pulled_in = scaled / np.sqrt(np.sqrt(1 + scaled * scaled))
        return pulled_in / self.sd[:, None]


@dataclass(frozen=True, kw_only=True)
class Basis:
    """Matérn 1/2 kernels on the named `features`, at `inducing` points in the space to which `metric` maps them."""

    features: tuple[str, ...]
    standardiser: Standardiser
    metric: Annotated[np.ndarray, "direction", "feature"]
    inducing: Annotated[np.ndarray, "inducing_point", "direction"]

    def values(self, features: np.ndarray) -> np.ndarray:
        """(basis functions, cases): the kernels, the standard scores and a constant."""
        scores = self.standardiser.scores(features)
        return np.vstack([self._kernels(scores), scores, np.ones_like(scores[0])])

    def kernels(self, features: np.ndarray) -> np.ndarray:
        """(inducing points, cases)."""
        return self._kernels(self.standardiser.scores(features))

    def _kernels(self, scores: np.ndarray) -> np.ndarray:
        mapped = self.metric @ scores
        # One product gives |a|² − 2 a·b + |b|², which saves two passes over the result.
        left = np.column_stack([-2 * self.inducing, (self.inducing**2).sum(axis=1), np.ones_like(self.inducing[:, 0])])
        squares = left @ np.vstack([mapped, np.ones_like(mapped[0]), (mapped**2).sum(axis=0)])
        distances = np.sqrt(np.abs(squares, out=squares), out=squares)
        return np.exp(-distances, out=distances)


@dataclass(frozen=True, kw_only=True)
class Response:
    """Each parameter of the distribution is a sum of terms: a function of the features times one of the horizon.

    `horizon_terms` holds the latter at 1, 2, ... steps. A single column serves every horizon.
    """

    basis: Basis
    coefficients: Annotated[np.ndarray, "parameter", "term", "basis_function"]
    horizon_terms: Annotated[np.ndarray, "term", "horizon"]

    def terms_at(self, horizons: np.ndarray) -> np.ndarray:
        """(terms, horizons) for horizons in steps, or (1, 1) if the response is the same at all."""
        return self.horizon_terms if self.horizon_terms.size == 1 else self.horizon_terms[:, horizons - 1]

    def parameters(self, features: np.ndarray, horizons: np.ndarray | None = None) -> np.ndarray:
        """(11, horizons, cases) rows of `Parameters`; by default at every column of the terms."""
        terms = self.horizon_terms if horizons is None else self.terms_at(horizons)
        found = np.empty((PARAMETERS, terms.shape[1], features.shape[1]), dtype=np.float32)
        for part in passes(features.shape[1]):
            found[..., part] = self.from_basis(self.basis.values(features[:, part]), terms)
        return found

    def from_basis(self, values: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """The same from the basis's `values`, at `terms` (terms, horizons)."""
        by_term = np.tensordot(self.coefficients, values, 1)
        return by_term if terms.size == 1 else terms.T @ by_term


@dataclass(frozen=True, kw_only=True)
class OwnResponse:
    """A further shift that is each sensed road's own."""

    basis: Basis
    coefficients: Annotated[np.ndarray, "sensor", "own_inducing_point"]

    def shift(self, features: np.ndarray, sensor: np.ndarray) -> np.ndarray:
        """(cases,) in tenths of the free speed per unit of `volatility`, for each case's `sensor`."""
        return np.einsum("mc,cm->c", self.basis.kernels(features), self.coefficients[sensor])


def volatility(rows: np.ndarray, sd: np.ndarray, free: np.ndarray) -> np.ndarray:
    """(...) the error's variance in squared tenths of the free speed, up to a cap, for (11, ...) parameter rows."""
    variance = error_mixture(Parameters.of(rows)).variance() * sd**2
    return np.minimum(variance / (SHIFT_UNIT * free) ** 2, tuning.MOST_VOLATILITY)
