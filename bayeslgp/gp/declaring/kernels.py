"""Kernels that PyMC lacks."""

import operator
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
import pytensor.tensor as pt
from pymc.gp import cov
from pymc.gp.cov import Combination
from pytensor.graph import Apply, Op
from pytensor.tensor import TensorVariable

from bayeslgp.gp.roads.field import RoadGraph


class Same(cov.Covariance):
    """1 where the active columns are equal, else 0."""

    def full(self, X: TensorVariable, Xs: TensorVariable | None = None) -> TensorVariable:
        Xs = X if Xs is None else Xs
        equal = [pt.eq(X[:, int(column)][:, None], Xs[:, int(column)][None, :]) for column in self.active_dims]
        return reduce(operator.and_, equal).astype("float64")

    def diag(self, X: TensorVariable) -> TensorVariable:
        return pt.ones(X.shape[0])


class SameSegment(Same):
    """The identity over segments. The likelihoods recognise it and never build it."""


class GraphMatern(cov.Covariance):
    """Φ (2ν/ls² + Λ)^-ν Φᵀ scaled to a unit diagonal, from the Laplacian's eigenvalues Λ and eigenvectors Φ."""

    def __init__(
        self,
        input_dim: int,
        active_dims: Sequence[int],
        values: np.ndarray,
        vectors: np.ndarray,
        ls: TensorVariable | float,
        nu: float,
    ) -> None:
        super().__init__(input_dim, active_dims)
        self.vectors = pt.as_tensor_variable(vectors)
        self.root_spectrum = (1 + values * ls**2 / (2 * nu)) ** (-nu / 2)

    def _features(self, X: TensorVariable) -> TensorVariable:
        features = self.vectors[pt.cast(X[:, int(self.active_dims[0])], "int64")] * self.root_spectrum
        return features / pt.sqrt(pt.sum(features**2, axis=1, keepdims=True))

    def full(self, X: TensorVariable, Xs: TensorVariable | None = None) -> TensorVariable:
        return pt.dot(self._features(X), self._features(X if Xs is None else Xs).T)

    def diag(self, X: TensorVariable) -> TensorVariable:
        return pt.ones(X.shape[0])


class RoadField(cov.Covariance):
    """The field of `gp/roads/field.py`, on the column of segment numbers."""

    def __init__(self, input_dim: int, active_dims: Sequence[int], roads: RoadGraph, metres: float) -> None:
        super().__init__(input_dim, active_dims)
        self.look_up = _FieldCorrelation(roads, metres)

    def full(self, X: TensorVariable, Xs: TensorVariable | None = None) -> TensorVariable:
        column = int(self.active_dims[0])
        return self.look_up(X[:, column], (X if Xs is None else Xs)[:, column])

    def diag(self, X: TensorVariable) -> TensorVariable:
        return pt.ones(X.shape[0])


class _FieldCorrelation(Op):
    def __init__(self, roads: RoadGraph, metres: float) -> None:
        self.roads = roads
        self.metres = metres

    def make_node(self, rows: TensorVariable, columns: TensorVariable) -> Apply:
        return Apply(self, [pt.as_tensor_variable(rows), pt.as_tensor_variable(columns)], [pt.dmatrix()])

    def perform(self, node: Apply, inputs: list, output_storage: list[list]) -> None:
        output_storage[0][0] = self.roads.field(self.metres).correlation(*(each.astype(int) for each in inputs))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False], [False]]


class CorrelatedNoise(cov.WhiteNoise):
    """Noise with the covariance sigma² × `errors` on the training rows `X`. Other rows have none."""

    def __init__(self, sigma: TensorVariable | float, X: TensorVariable, errors: np.ndarray) -> None:
        super().__init__(sigma)
        self.X = X
        self.errors = errors

    def diag(self, X: TensorVariable) -> TensorVariable:
        return super().diag(X) * (self.errors.diagonal() if X is self.X else 0.0)

    def full(self, X: TensorVariable, Xs: TensorVariable | None = None) -> TensorVariable:
        return pt.square(self.sigma) * self.errors if X is self.X and Xs is None else super().full(X, Xs)


class WeightedNoise(cov.WhiteNoise):
    """White noise whose variance is multiplied by `weight` on the training rows `X`, and by its median on others."""

    def __init__(self, sigma: TensorVariable | float, X: TensorVariable, weight: np.ndarray) -> None:
        super().__init__(sigma)
        self.X = X
        self.weight = weight

    def diag(self, X: TensorVariable) -> TensorVariable:
        return super().diag(X) * (self.weight if X is self.X else np.median(self.weight))


def parts(kernel: cov.BaseCovariance | TensorVariable | float) -> Iterator[cov.BaseCovariance]:
    """The kernels at the leaves of a sum or product."""
    if isinstance(kernel, cov.Combination):
        for factor in operands_of(kernel):
            yield from parts(factor)
    elif isinstance(kernel, cov.BaseCovariance):
        yield kernel


def operands_of(kernel: Combination) -> list[cov.BaseCovariance | TensorVariable | float]:
    """What a sum or product of kernels adds up or multiplies. PyMC has no public way to ask."""
    return kernel._factor_list
