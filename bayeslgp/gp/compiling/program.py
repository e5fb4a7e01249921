"""Running a PyTensor graph as straight-line NumPy.

The graphs here are a few small matrices around one LAPACK call. Numba and C take tens of seconds to compile them
and PyTensor's Python mode spends its time on dispatch; generated NumPy starts at once and runs near C's speed.
An operation with no shortcut below runs through its own `perform`, so every kernel and prior works.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum

_INFIX = {"Add": "+", "Mul": "*", "Sub": "-", "TrueDiv": "/", "Pow": "**"}
_COMPARISONS = {"GT": ">", "GE": ">=", "LT": "<", "LE": "<=", "EQ": "==", "NEQ": "!=", "AND": "&", "OR": "|"}
_UNARY = {"Neg": "-{0}", "Sqr": "{0} * {0}", "Exp": "np.exp({0})", "Log": "np.log({0})", "Sqrt": "np.sqrt({0})"}
_VARIABLE = re.compile(r"\bv\d+\b")


class Program:
    """`Program(data, parameters, outputs).bind(*data_values)` is a function of the parameters' values.

    Whatever depends on the data alone, such as distances, is computed once by `bind`.
    """

    def __init__(self, data: Sequence[Variable], parameters: Sequence[Variable], outputs: Sequence[Variable]) -> None:
        self._scope: dict = {"np": np, "shaped": _shaped, "dot": _sum_of_product}
        self._names = {variable: f"v{number}" for number, variable in enumerate([*data, *parameters])}
        arguments = [", ".join(self._names[variable] for variable in group) for group in (data, parameters)]
        varying = {self._names[variable] for variable in parameters}
        once, each_call = self._unboxing(data), self._unboxing(parameters)
        known: dict[str, str] = {}

        for node in toposort(outputs, blockers=[*data, *parameters]):
            operands = [self._name(variable) for variable in node.inputs]
            expression = self._shortcut(node, operands) or self._fallback(node, operands)
            if len(node.outputs) == 1 and (expression in operands or expression in known):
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

        returned = ", ".join(self._boxed(variable, self._name(variable)) for variable in outputs)
        lines = [f"def bind({arguments[0]}):", *(f"  {line}" for line in once), f"  def run({arguments[1]}):"]
        lines += [*(f"    {line}" for line in _frugal([*each_call, f"return [{returned}]"], varying)), "  return run"]
        exec(compile("\n".join(lines), "<bayeslgp program>", "exec"), self._scope)
        self.bind: Callable[..., Callable[..., list[np.ndarray]]] = self._scope["bind"]

    def _unboxing(self, variables: Sequence[Variable]) -> list[str]:
        return [f"{self._names[v]} = np.ravel({self._names[v]})[0]" for v in variables if _is_single(v)]

    def _name(self, variable: Variable) -> str:
        if variable not in self._names:
            if not isinstance(variable, Constant) and not hasattr(variable, "get_value"):
                raise ValueError(f"the graph needs a value for {variable}")
            value = variable.data if isinstance(variable, Constant) else variable.get_value()
            self._names[variable] = self._keep(np.ravel(value)[0] if _is_single(variable) else value)
        return self._names[variable]

    def _keep(self, value: object) -> str:
        name = f"k{len(self._scope)}"
        self._scope[name] = value
        return name

    def _boxed(self, variable: Variable, name: str) -> str:
        return f"shaped({name}, {variable.ndim})" if _is_single(variable) else name

    def _shortcut(self, node: Apply, operands: list[str]) -> str | None:
        op, result = node.op, node.outputs[0]
        if isinstance(op, CheckAndRaise):
            # Transforms keep values in their support, and the caller treats NaN as a rejected point.
            return operands[0]
        if isinstance(op, Elemwise):
            return _elementwise(node, operands)
        if isinstance(op, DimShuffle) and _is_single(result):
            return operands[0]
        if isinstance(op, Sum) and node.inputs[0].dtype == result.dtype == "float64":
            if _is_single(node.inputs[0]):
                return operands[0]
            product = node.inputs[0].owner
            if _is_single(result) and product and _is_plain_product(product):
                return f"dot({', '.join(map(self._name, product.inputs))})"
            return f"{operands[0]}.sum({None if _is_single(result) else op.axis})"
        if isinstance(op, Dot) and not any(map(_is_single, [result, *node.inputs])):
            return " @ ".join(operands)
        return None

    def _fallback(self, node: Apply, operands: list[str]) -> str:
        # This settles the type of the result: without it, the reciprocal of an integer is 0.
        node.op.prepare_node(node, None, None, "py")
        boxed = ", ".join(self._boxed(variable, name) for variable, name in zip(node.inputs, operands))
        call = partial(_perform, node, [_is_single(variable) for variable in node.outputs])
        return f"{self._keep(call)}({boxed})"


def _elementwise(node: Apply, operands: list[str]) -> str | None:
    kind, result = type(node.op.scalar_op).__name__, node.outputs[0]
    if kind == "Second":
        if _is_single(node.inputs[0]) or not any(node.inputs[1].broadcastable):
            return operands[1]
        return f"np.broadcast_arrays({operands[0]}, {operands[1]})[1]"
    if kind in _COMPARISONS:
        return f" {_COMPARISONS[kind]} ".join(operands)
    if kind == "Switch":
        choice = "({1} if {0} else {2})" if _is_single(result) else "np.where({0}, {1}, {2})"
        return f"np.{result.dtype}({choice.format(*operands)})"
    # NumPy and PyTensor promote narrower types differently, so only double precision takes a shortcut.
    if result.dtype != "float64" or not any(variable.dtype == "float64" for variable in node.inputs[:2]):
        return None
    if kind in _INFIX:
        return f" {_INFIX[kind]} ".join(operands)
    return _UNARY[kind].format(*operands) if kind in _UNARY else None


def _is_plain_product(node: Apply) -> bool:
    is_product = isinstance(node.op, Elemwise) and type(node.op.scalar_op).__name__ == "Mul"
    return is_product and len(node.inputs) == 2 and all(variable.dtype == "float64" for variable in node.inputs)


def _sum_of_product(first: np.ndarray, second: np.ndarray) -> float:
    return np.vdot(first, second) if first.shape == second.shape else (first * second).sum()


def _frugal(lines: list[str], local: set[str]) -> list[str]:
    """Drop unused lines, and free each value after its last use so that the next one reuses memory in the cache."""
    kept, needed = lines[-1:], set(_VARIABLE.findall(lines[-1]))
    for line in reversed(lines[:-1]):
        results, operands = (set(_VARIABLE.findall(side)) for side in line.split(" = ", 1))
        if results & needed:
            if spent := (operands & local) - needed:
                kept.append(f"del {', '.join(sorted(spent))}")
            kept.append(line)
            needed |= operands
    return kept[::-1]


def _is_single(variable: Variable) -> bool:
    """Tensors of one element are held as NumPy scalars, whose arithmetic is ten times quicker."""
    shape = getattr(variable.type, "shape", None)
    return shape is not None and shape.count(1) == len(shape)


def _shaped(value: object, ndim: int) -> np.ndarray:
    return np.array(value, ndmin=ndim)


def _perform(node: Apply, single: list[bool], *values: object) -> object:
    storage: list[list] = [[None] for _ in single]
    node.op.perform(node, list(values), storage)
    results = [np.ravel(cell[0])[0] if unbox else cell[0] for cell, unbox in zip(storage, single)]
    return results[0] if len(results) == 1 else results
