"""Evaluating a stationary kernel once for each distinct distance. Times of day, and many side features, have few."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op, Variable
from pytensor.link.c.type import generic
from pytensor.tensor import TensorVariable

# Distances that differ only in these last bits of 52 are the same but for rounding.
SPARE_BITS = 12


def once_each(
    kernel: Callable[[TensorVariable], TensorVariable], distances: TensorVariable, pairs: Variable
) -> TensorVariable:
    """`kernel(distances)`. Sorting them pays only for a likelihood, so nothing is done where `pairs` is None."""
    distinct, places = _Distinct()(distances, pairs)
    return _Spread()(kernel(distinct), places)


class _Distinct(Op):
    __props__ = ()

    def make_node(self, distances: Variable, pairs: Variable) -> Apply:
        return Apply(self, [distances, pairs], [pt.dmatrix(), generic()])

    def perform(self, node: Apply, inputs: list, output_storage: list[list]) -> None:
        (distances, pairs), places = inputs, None
        if pairs is not None:
            _, first, which = np.unique(distances.view(np.int64) >> SPARE_BITS, return_index=True, return_inverse=True)
            if 2 * len(first) < distances.size:
                distances, places = distances.take(first)[None], which.reshape(distances.shape)
        output_storage[0][0], output_storage[1][0] = distances, places

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False, False], [False, False]]


class _Spread(Op):
    __props__ = ()

    def make_node(self, values: Variable, places: Variable) -> Apply:
        return Apply(self, [values, places], [pt.dmatrix()])

    def perform(self, node: Apply, inputs: list, output_storage: list[list]) -> None:
        values, places = inputs
        output_storage[0][0] = values if places is None else values.take(places, mode="wrap")

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: list[Variable], outputs: list[Variable], cotangents: list[Variable]) -> list[Variable]:
        return [_Summed()(cotangents[0], inputs[1]), DisconnectedType()()]


class _Summed(_Spread):
    def perform(self, node: Apply, inputs: list, output_storage: list[list]) -> None:
        by_entry, places = inputs
        output_storage[0][0] = by_entry if places is None else np.bincount(places.ravel(), by_entry.ravel())[None]
