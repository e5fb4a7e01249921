"""Evaluating segment kernels on just the pairs that a likelihood looks at: one triangle, or small blocks of it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op, Variable

from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.factors import Factors, Likelihood


class Pairs:
    """A cell's pairs of segments. A symmetric matrix is held as one row of its entries there."""

    def __init__(self, cell: Cell) -> None:
        self.size = size = len(cell.segments)
        wanted = np.ones((size, size), dtype=bool)
        if cell.layout in ("blocks", "moments"):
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
