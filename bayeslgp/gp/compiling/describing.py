"""A declaration's hyperparameters in words."""

import numpy as np
from pytensor.tensor import TensorVariable

from bayeslgp.gp.compiling.compiled import Compiled
from bayeslgp.gp.compiling.program import Program
from bayeslgp.gp.declaring.kernels import parts
from bayeslgp.gp.declaring.priors import spelled_out
from bayeslgp.gp.declaring.process import priors_behind
from bayeslgp.gp.solvers.cell import Cell


def prior_of(graphs: Compiled, cell: Cell, name: str) -> str:
    """With numbers as they are in this cell, and names where it depends on other hyperparameters."""
    model = graphs.model
    variable = model[name]
    if variable not in model.free_RVs:
        return f"follows from {', '.join(priors_behind(model, variable))}"

    def value(parameter: TensorVariable) -> float | str:
        if parents := priors_behind(model, parameter):
            if parameter in model.free_RVs:
                return parameter.name
            is_a_log = getattr(getattr(parameter.owner.op, "scalar_op", None), "name", "") == "log"
            return f"log({value(parameter.owner.inputs[0])})" if is_a_log else f"f({', '.join(parents)})"
        [values] = Program(graphs.context, [], [parameter]).bind(cell.scale, cell.anchor)()
        return (
            float(np.ravel(values)[0]) if np.ptp(values) == 0 else np.array2string(values, precision=3, separator=", ")
        )

    op = variable.owner.op
    if getattr(op, "extended_signature", "") is None:
        return type(op).__name__.removesuffix("RV")
    return spelled_out(op, [value(each) for each in op.dist_params(variable.owner)])


def meaning_of(graphs: Compiled, name: str) -> str:
    """What the declaration said, or else the parts that the hyperparameter plays in it."""
    if stated := graphs.meanings.get(name):
        return stated
    model = graphs.model
    variable = model[name]
    # What follows from other hyperparameters plays their parts.
    sources = {name} if variable in model.free_RVs else set(priors_behind(model, variable))
    if children := [rv.name for rv in model.free_RVs if rv is not variable and name in priors_behind(model, rv)]:
        return f"Shapes the prior of {', '.join(children)}"

    def enters(symbol: object) -> bool:
        return isinstance(symbol, TensorVariable) and bool(sources & set(priors_behind(model, symbol)))

    roles = ["Sd of the noise"] * enters(graphs.covariance.noise) + ["Coefficient of the mean"] * enters(graphs.mean)
    for term in graphs.terms:
        for over, kernel in (("segments", term.space), ("time", term.time)):
            if kernel is None or not enters(graphs.matrix_of(kernel)):
                continue
            if any(enters(getattr(part, "ls", None)) for part in parts(kernel)):
                roles.append(f"Length scale over {over} of the term {term.name}")
            elif any(enters(each) for part in parts(kernel) for each in getattr(part, "__dict__", {}).values()):
                roles.append(f"Shape over {over} of the term {term.name}")
            else:
                roles.append(f"Amplitude of the term {term.name}")
    return "; ".join(dict.fromkeys(roles)) or "Enters no kernel"
