"""NumPy expressions for PyTensor's commonest operations, as text for `Program` to run."""

from collections.abc import Callable
from itertools import accumulate, pairwise

import numpy as np
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Split
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Max, Sum
from pytensor.tensor.shape import Shape
from pytensor.tensor.subtensor import Subtensor

_INFIX = {"Add": "+", "Mul": "*", "Sub": "-", "TrueDiv": "/", "Pow": "**"}
_COMPARISONS = {"GT": ">", "GE": ">=", "LT": "<", "LE": "<=", "EQ": "==", "NEQ": "!=", "AND": "&", "OR": "|"}
_FUNCTIONS = {
    "Neg": "-{0}",
    "Sqr": "{0} * {0}",
    "Exp": "np.exp({0})",
    "Log": "np.log({0})",
    "Sqrt": "np.sqrt({0})",
    "Minimum": "np.minimum({0}, {1})",
    "Clip": "np.minimum(np.maximum({0}, {1}), {2})",
}


def shortcut(node: Apply, name: Callable[[Variable], str]) -> str | None:
    """The expression for the node's results, where `name` gives that of any variable. None if there is none."""
    op = node.op
    result = node.outputs[0]
    operands = [name(variable) for variable in node.inputs]
    # Checks can go: transforms keep values in their support, and callers treat NaN as a rejected point.
    if isinstance(op, CheckAndRaise | ViewOp):
        return operands[0]
    if isinstance(op, Elemwise):
        return _elementwise(node, operands)
    if isinstance(op, DimShuffle):
        return operands[0] if is_single(result) else _shuffled(op, operands[0])
    if isinstance(op, Sum | Max) and result.dtype.startswith("float") and node.inputs[0].dtype == result.dtype:
        return _reduced(node, name)
    if isinstance(op, Split) and len(node.outputs) > 1 and not any(map(is_single, [*node.inputs, *node.outputs])):
        return f"split({', '.join(operands)}, {op.axis})"
    if isinstance(op, Shape) and node.inputs[0].ndim > 1 and not is_single(node.inputs[0]):
        return f"np.array({operands[0]}.shape)"
    if isinstance(op, Subtensor) and op.idx_list == (0,) and not is_single(node.inputs[0]):
        is_plain = result.ndim == 0 or not is_single(result)
        return f"{operands[0]}[{operands[1]}]" if is_plain else None
    is_product = isinstance(op.core_op if isinstance(op, Blockwise) else op, Dot)
    if is_product and not any(map(is_single, [result, *node.inputs])):
        return " @ ".join(operands)
    return None


def is_single(variable: Variable) -> bool:
    """Tensors of one element are held as NumPy scalars, whose arithmetic is ten times quicker."""
    shape = getattr(variable.type, "shape", None)
    return shape is not None and shape.count(1) == len(shape)


def sum_of_product(first: np.ndarray, second: np.ndarray) -> float:
    return np.vdot(first, second) if first.shape == second.shape else (first * second).sum()


def _elementwise(node: Apply, operands: list[str]) -> str | None:
    kind = type(node.op.scalar_op).__name__
    result = node.outputs[0]
    if kind == "Second":
        # The second operand, in the shape that both broadcast to.
        if node.inputs[1].broadcastable == result.broadcastable:
            return operands[1]
        return f"filled({operands[0]}, {operands[1]})"
    if kind in _COMPARISONS:
        return f" {_COMPARISONS[kind]} ".join(operands)
    if kind == "Cast":
        return f"np.{result.dtype}({operands[0]})"
    if kind == "Switch":
        choice = "({1} if {0} else {2})" if is_single(result) else "np.where({0}, {1}, {2})"
        return f"np.{result.dtype}({choice.format(*operands)})"
    # NumPy and PyTensor promote integers differently, so a float of the result's own type must come early.
    dtypes = [variable.dtype for variable in node.inputs]
    promotes_alike = result.dtype in dtypes[:2] and np.result_type(*dtypes) == result.dtype
    if not (promotes_alike and result.dtype.startswith("float")):
        return None
    if kind in _INFIX:
        return f" {_INFIX[kind]} ".join(operands)
    return _FUNCTIONS[kind].format(*operands) if kind in _FUNCTIONS else None


def filled(like: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.full(np.broadcast(like, values).shape, values)


def split(array: np.ndarray, sizes: np.ndarray, axis: int) -> list[np.ndarray]:
    """As `np.split`, whose checks take ten times as long as the slicing."""
    before = (slice(None),) * (axis % array.ndim)
    return [array[*before, start:end] for start, end in pairwise([0, *accumulate(sizes.tolist())])]


def _shuffled(op: DimShuffle, operand: str) -> str:
    """Dropped axes go last and are indexed away, and new ones are indexed in."""
    order = [*op.shuffle, *op.drop]
    transposed = operand if order == sorted(order) else f"{operand}.transpose({order})"
    index = ["None" if axis == "x" else ":" for axis in op.new_order] + ["0"] * len(op.drop)
    return f"{transposed}[{', '.join(index)}]"


def _reduced(node: Apply, name: Callable[[Variable], str]) -> str:
    [source] = node.inputs
    [result] = node.outputs
    if is_single(source):
        return name(source)
    if isinstance(node.op, Sum) and is_single(result) and _is_plain_product(source):
        return f"sum_of_product({', '.join(map(name, source.owner.inputs))})"
    method = "sum" if isinstance(node.op, Sum) else "max"
    return f"{name(source)}.{method}({None if is_single(result) else node.op.axis})"


def _is_plain_product(variable: Variable) -> bool:
    node = variable.owner
    if node is None or not isinstance(node.op, Elemwise) or type(node.op.scalar_op).__name__ != "Mul":
        return False
    return len(node.inputs) == 2 and all(each.dtype == "float64" for each in node.inputs)
