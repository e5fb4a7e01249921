"""Kernels that PyMC lacks."""

import operator
import warnings
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.gp import cov
from pymc.gp.cov import Combination
from pytensor.graph import Apply, Op
from pytensor.graph.utils import MissingInputError
from pytensor.tensor import TensorVariable

from bayeslgp.errors import FitWarning, InputError
from bayeslgp.gp.roads.field import RoadGraph
from bayeslgp.gp.roads.modes import Modes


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


class OnModes(cov.Covariance):
    """Σ (1 + λ ls²)^-ν φφᵀ over a Laplacian's modes, scaled to a unit diagonal: a Matérn kernel on its graph."""

    def __init__(
        self, input_dim: int, active_dims: Sequence[int], modes: Modes, ls: TensorVariable | float, nu: float
    ) -> None:
        super().__init__(input_dim, active_dims)
        self.modes = modes
        self.sqrt_psd = (1 + pt.as_tensor_variable(modes.values) * ls**2) ** (-nu / 2)

    def sd(self, rows: TensorVariable | slice = slice(None)) -> TensorVariable:
        """Of some segments, before that scaling."""
        vectors, constant = (pt.as_tensor_variable(each**2)[rows] for each in (self.modes.vectors, self.modes.constant))
        return pt.sqrt(vectors @ self.sqrt_psd**2 + constant)

    def full(self, X: TensorVariable, Xs: TensorVariable | None = None) -> TensorVariable:
        a, b = (pt.cast(each[:, int(self.active_dims[0])], "int64") for each in (X, X if Xs is None else Xs))
        vectors, piece, constant = map(pt.as_tensor, (self.modes.vectors, self.modes.piece, self.modes.constant))
        smooth = (vectors[a] * self.sqrt_psd**2) @ vectors[b].T
        of_pieces = pt.eq(piece[a, None], piece[b]) * constant[a, None] ** 2
        return (smooth + of_pieces) / self.sd(a)[:, None] / self.sd(b)

    def diag(self, X: TensorVariable) -> TensorVariable:
        return pt.ones(X.shape[0])


def on_road_modes(
    input_dim: int, active_dims: Sequence[int], roads: RoadGraph, metres: TensorVariable | float, count: int
) -> OnModes:
    """The road field from so many modes, with a warning if they are too few for its range."""
    modes = roads.road_modes(count)
    typical = _median(metres)
    if typical <= 0:
        raise InputError(f"The road field's range is {typical:g}. Give positive metres, or a prior that is positive.")
    if typical < shortest_range(modes):
        warnings.warn(
            f"{count} modes suit ranges from {shortest_range(modes):,.0f} m, and this one is about {typical:,.0f} m, "
            "so the field is smoother than it should be. Give more modes, or a term for each segment's own part.",
            FitWarning,
            stacklevel=3,
        )
    return OnModes(input_dim, active_dims, modes, ls=metres, nu=2.0)


def shortest_range(modes: Modes) -> float:
    """In metres. Along a road, the frequencies up to 1.37 / range hold nine tenths of a Matérn 3/2's variance."""
    return 0.0 if modes.are_all else 1.37 / float(modes.values[-1]) ** 0.5


def _median(value: TensorVariable | float) -> float:
    """Of a prior. It is NaN for one that depends on data which are not yet given."""
    try:
        return float(np.median(pm.draw(pt.as_tensor_variable(value), 99, random_seed=0, mode="FAST_COMPILE")))
    except MissingInputError:
        return np.nan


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
