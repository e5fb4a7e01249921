"""Running a PyTensor graph as straight-line NumPy.

The graphs here are a few small matrices around one LAPACK call. Numba and C take tens of seconds to compile them
and PyTensor's Python mode spends its time on dispatch; generated NumPy starts at once and runs near C's speed.
An operation with no shortcut runs through its own `perform`, so every kernel and prior works.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise

import numpy as np
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Split
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Max, Sum
from pytensor.tensor.shape import Shape
from pytensor.tensor.subtensor import Subtensor

_VARIABLE = re.compile(r"\bv\d+\b")


class Program:
    """`Program(data, parameters, outputs).bind(*data_values)` is a function of the parameters' values.

    Whatever depends on the data alone, such as distances, is computed once by `bind`.
    """

    def __init__(self, data: Sequence[Variable], parameters: Sequence[Variable], outputs: Sequence[Variable]) -> None:
        self._scope: dict = {"np": np, "filled": filled, "split": split, "sum_of_product": sum_of_product}
        self._names = {variable: f"v{number}" for number, variable in enumerate([*data, *parameters])}
        varying = {self._names[variable] for variable in parameters}
        once = self._unboxing(data)
        each_call = self._unboxing(parameters)
        known: dict[str, str] = {}

        for node in toposort(outputs, blockers=[*data, *parameters]):
            expression = shortcut(node, self._name) or self._fallback(node)
            is_an_operand = expression in map(self._name, node.inputs)
            if len(node.outputs) == 1 and (is_an_operand or expression in known):
                self._names[node.outputs[0]] = known.get(expression, expression)
                continue
            results = [f"v{len(self._names) + offset}" for offset in range(len(node.outputs))]
            self._names.update(zip(node.outputs, results))
            known[expression] = results[0]
            line = f"{', '.join(results)} = {expression}"
            if varying.intersection(_VARIABLE.findall(expression)):
                varying.update(results)
                each_call.append(line)
            else:
                once.append(line)

        each_call = _frugal([*each_call, f"return [{', '.join(map(self._boxed, outputs))}]"], varying)
        # What `bind` hands on is all that the other lines name.
        *once, _ = _frugal([*once, " ".join(each_call)], set(self._names.values()))
        lines = [
            f"def bind({', '.join(map(self._name, data))}):",
            *(f"  {line}" for line in once),
            f"  def run({', '.join(map(self._name, parameters))}):",
            *(f"    {line}" for line in each_call),
            "  return run",
        ]
        exec(compile("\n".join(lines), "<bayeslgp program>", "exec"), self._scope)
        self.bind: Callable[..., Callable[..., list[np.ndarray]]] = self._scope["bind"]

    def _unboxing(self, variables: Sequence[Variable]) -> list[str]:
        return [f"{self._names[v]} = np.ravel({self._names[v]})[0]" for v in variables if is_single(v)]

    def _name(self, variable: Variable) -> str:
        if variable not in self._names:
            if not isinstance(variable, Constant) and not hasattr(variable, "get_value"):
                raise ValueError(f"the graph needs a value for {variable}")
            value = variable.data if isinstance(variable, Constant) else variable.get_value()
            self._names[variable] = self._keep(np.ravel(value)[0] if is_single(variable) else value)
        return self._names[variable]

    def _keep(self, value: object) -> str:
        name = f"k{len(self._scope)}"
        self._scope[name] = value
        return name

    def _boxed(self, variable: Variable) -> str:
        name = self._name(variable)
        return f"np.array({name}, ndmin={variable.ndim})" if is_single(variable) else name

    def _fallback(self, node: Apply) -> str:
        # This settles the type of the result: without it, the reciprocal of an integer is 0.
        node.op.prepare_node(node, None, None, "py")
        call = partial(_perform, node, [is_single(variable) for variable in node.outputs])
        return f"{self._keep(call)}({', '.join(map(self._boxed, node.inputs))})"


def _frugal(lines: list[str], local: set[str]) -> list[str]:
    """Drop unused lines, and free each value after its last use so that the next one reuses memory in the cache."""
    kept = lines[-1:]
    needed = set(_VARIABLE.findall(lines[-1]))
    for line in reversed(lines[:-1]):
        results, operands = (set(_VARIABLE.findall(side)) for side in line.split(" = ", 1))
        if results & needed:
            if spent := (operands & local) - needed:
                kept.append(f"del {', '.join(sorted(spent))}")
            kept.append(line)
            needed |= operands
    return kept[::-1]


def _perform(node: Apply, single: list[bool], *values: object) -> object:
    storage: list[list] = [[None] for _ in single]
    node.op.perform(node, list(values), storage)
    results = [np.ravel(cell[0])[0] if unbox else cell[0] for cell, unbox in zip(storage, single)]
    return results[0] if len(results) == 1 else results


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
