"""Evaluating PyMC's kernels with distances kept apart from length scales, so that distances are computed once."""

import operator
from functools import reduce

import pytensor.tensor as pt
from pymc.gp import cov
from pytensor.graph import Apply, Op, Variable
from pytensor.tensor import TensorVariable
from scipy.spatial.distance import cdist

from bayeslgp.gp.compiling.pairs import Entries
from bayeslgp.gp.declaring.internals import operands_of
from bayeslgp.gp.declaring.kernels import Same
from bayeslgp.gp.declaring.symbols import Kernel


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
