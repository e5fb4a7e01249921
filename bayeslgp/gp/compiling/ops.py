"""The PyTensor operations between a declaration's kernels and a fast likelihood."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np
import pytensor.tensor as pt
from pymc.gp import cov
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op, Variable
from pytensor.tensor import TensorVariable
from scipy.spatial.distance import cdist

from bayeslgp.gp.declaring.inputs import Kernel
from bayeslgp.gp.declaring.kernels import Same, operands_of
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.factors import Factors, Likelihood


class MarginalLogDensity(Op):
    """Maps a likelihood object and the factors to the log density, followed by its gradient for each factor."""

    def __init__(self, form: Factors) -> None:
        self.form = form

    def make_node(self, likelihood: Variable, *matrices: Variable) -> Apply:
        gradients = [pt.tensor(dtype="float64", shape=(None,) * matrix.ndim) for matrix in matrices]
        return Apply(self, [likelihood, *matrices], [pt.dscalar(), *gradients])

    def perform(self, node: Apply, inputs: list, output_storage: list[list]) -> None:
        likelihood: Likelihood = inputs[0]
        try:
            value, gradient = likelihood.logp(self.form.refill(inputs[1:]))
            results = [value, *gradient.flatten()]
        except np.linalg.LinAlgError:
            results = [-np.inf, *(np.zeros(np.shape(matrix)) for matrix in inputs[1:])]
        for cell, result in zip(output_storage, results):
            cell[0] = np.asarray(result)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[position > 0] * len(node.outputs) for position in range(len(node.inputs))]

    def pullback(self, inputs: list[Variable], outputs: list[Variable], cotangents: list[Variable]) -> list[Variable]:
        return [DisconnectedType()(), *(cotangents[0] * gradient for gradient in outputs[1:])]


class Pairs:
    """A cell's pairs of segments. A symmetric matrix is held as one row of its entries there."""

    def __init__(self, cell: Cell) -> None:
        self.size = size = len(cell.segments)
        wanted = np.ones((size, size), dtype=bool)
        if cell.layout == "moments":
            member = np.zeros((cell.block.max() + 1, size), dtype=np.float32)
            member[cell.block, cell.row] = 1
            wanted = member.T @ member > 0
        first, second = np.nonzero(np.tril(wanted))
        self.place = first * size + second
        self._mirrored = second * size + first
        self._share = np.where(first == second, 0.5, 1.0)
        self._entry = np.full((size, size), len(first))
        self._entry[first, second] = self._entry[second, first] = np.arange(len(first))

    def whole(self, factors: Factors) -> Factors:
        return _converted(factors, lambda entries: np.append(entries, 0.0).take(self._entry))

    def gradient(self, by_matrix: np.ndarray) -> np.ndarray:
        """For the entries, each of which stands in two places."""
        flat = by_matrix.ravel("K")
        return ((flat.take(self.place) + flat.take(self._mirrored)) * self._share)[None]


class OnPairs:
    """A likelihood's log density, for factors whose segment matrices are held as entries."""

    def __init__(self, likelihood: Likelihood, pairs: Pairs) -> None:
        self.likelihood = likelihood
        self.pairs = pairs

    def logp(self, factors: Factors) -> tuple[float, Factors]:
        value, gradient = self.likelihood.logp(self.pairs.whole(factors))
        return value, _converted(gradient, self.pairs.gradient)


class Entries(Op):
    """Maps a matrix and `Pairs` to its entries. With None for the pairs it stays whole, so one graph serves both."""

    __props__ = ()

    def make_node(self, matrix: Variable, pairs: Variable) -> Apply:
        return Apply(self, [matrix, pairs], [pt.dmatrix()])

    def perform(self, node: Apply, inputs: list, output_storage: list[list]) -> None:
        matrix, pairs = inputs
        output_storage[0][0] = np.asarray(matrix if pairs is None else matrix.take(pairs.place)[None], dtype=float)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: list[Variable], outputs: list[Variable], cotangents: list[Variable]) -> list[Variable]:
        return [_InPlaces()(cotangents[0], inputs[1]), DisconnectedType()()]


class _InPlaces(Op):
    __props__ = ()

    def make_node(self, entries: Variable, pairs: Variable) -> Apply:
        return Apply(self, [entries, pairs], [pt.dmatrix()])

    def perform(self, node: Apply, inputs: list, output_storage: list[list]) -> None:
        entries, pairs = inputs
        output_storage[0][0] = matrix = np.zeros((pairs.size, pairs.size))
        matrix.reshape(-1)[pairs.place] = entries[0]


def _converted(factors: Factors, convert: Callable[[np.ndarray], np.ndarray]) -> Factors:
    static = None if factors.static is None else convert(factors.static)
    return replace(factors, shared=[(convert(A), B) for A, B in factors.shared], static=static)


def evaluate(kernel: Kernel, X: TensorVariable, Xs: TensorVariable, pairs: Variable | None = None) -> TensorVariable:
    """Equal to `kernel(X, Xs)`, (rows of X, rows of Xs).

    `pairs` stands for a likelihood's `Pairs`, to which the matrix is then cut down before hyperparameters enter.
    """

    def entries(matrix: TensorVariable) -> TensorVariable:
        return matrix if pairs is None or all(matrix.broadcastable) else Entries()(matrix, pairs)

    def distance(metric: str) -> TensorVariable:
        return _Distance(tuple(map(int, kernel.active_dims)), metric)(X, Xs)

    if isinstance(kernel, cov.Add | cov.Prod):
        operands = [pt.as_tensor_variable(evaluate(each, X, Xs, pairs)) for each in operands_of(kernel)]
        combine = operator.add if isinstance(kernel, cov.Add) else operator.mul
        # Scalars go first, so that they meet each other before they meet a matrix.
        return reduce(combine, sorted(operands, key=lambda each: each.ndim))
    if isinstance(kernel, cov.Stationary) and _is_isotropic(kernel):
        return _at_square_distance(kernel, entries(distance("sqeuclidean")))
    if isinstance(kernel, Same):
        return entries(pt.eq(distance("chebyshev"), 0).astype("float64"))
    if type(kernel) is cov.Constant:
        return kernel.c * entries(pt.ones((X.shape[0], Xs.shape[0])))
    return entries(kernel(X, Xs) if isinstance(kernel, cov.BaseCovariance) else pt.as_tensor_variable(kernel))


class _Distance(Op):
    """Between rows, on some columns. Spelled out for dozens of columns, it would take longer to build than to run."""

    __props__ = ("columns", "metric")

    def __init__(self, columns: tuple[int, ...], metric: str) -> None:
        self.columns = columns
        self.metric = metric

    def make_node(self, X: TensorVariable, Xs: TensorVariable) -> Apply:
        return Apply(self, [X, Xs], [pt.dmatrix()])

    def perform(self, node: Apply, inputs: list, output_storage: list[list]) -> None:
        output_storage[0][0] = cdist(*(each[:, self.columns] for each in inputs), self.metric)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False], [False]]


def _at_square_distance(kernel: cov.Stationary, square: TensorVariable) -> TensorVariable:
    ls = pt.cast(kernel.ls, "float64")
    if type(kernel) is cov.Matern12:
        # The commonest kernel also has its root taken once. PyMC's offset under the root shows only at zero.
        return pt.exp(pt.sqrt(square) * (-1 / ls) - 1e-6 * pt.eq(square, 0).astype("float64"))
    return kernel.full_from_distance(square * ls**-2.0, squared=True)


def _is_isotropic(kernel: cov.Stationary) -> bool:
    return (
        kernel.ls.ndim == 0
        and type(kernel).full is cov.Stationary.full
        and type(kernel).square_dist is cov.Stationary.square_dist
    )
