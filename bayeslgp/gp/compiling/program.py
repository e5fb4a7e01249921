"""Running a PyTensor graph as straight-line NumPy.

The graphs here are a few small matrices around one LAPACK call. Numba and C take tens of seconds to compile them
and PyTensor's Python mode spends its time on dispatch; generated NumPy starts at once and runs near C's speed.
An operation with no shortcut runs through its own `perform`, so every kernel and prior works.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort

from bayeslgp.gp.compiling.shortcuts import filled, is_single, shortcut, split, sum_of_product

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

        each_call.append(f"return [{', '.join(map(self._boxed, outputs))}]")
        lines = [
            f"def bind({', '.join(map(self._name, data))}):",
            *(f"  {line}" for line in once),
            f"  def run({', '.join(map(self._name, parameters))}):",
            *(f"    {line}" for line in _frugal(each_call, varying)),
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
