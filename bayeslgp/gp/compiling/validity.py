"""Refusing priors that cannot be, and kernels that are no covariances."""

import numpy as np
import pymc as pm
from pymc.logprob.utils import ParameterValueError

from bayeslgp.errors import InputError
from bayeslgp.gp.compiling.compiled import Compiled
from bayeslgp.gp.declaring.process import Process, building_graphs
from bayeslgp.gp.solvers.cell import Cell

# Far above rounding error, as a share of a matrix's largest eigenvalue.
NEGATIVE_EIGENVALUE = 1e-6
_POSSIBLE: set[str] = set()


def require_possible_priors(process: Process, cell: Cell) -> None:
    """The fast programs leave out PyMC's checks of a distribution's parameters, so they are run here, once."""
    if process.key in _POSSIBLE:
        return
    with building_graphs(), np.errstate(all="ignore"):
        built = process.build(np.float64(cell.scale), cell.anchor)
        for rv in built.model.free_RVs:
            try:
                possible = not np.isnan(pm.logp(rv, rv).eval(mode="FAST_COMPILE")).any()
            except (ParameterValueError, ValueError):
                possible = False
            if not possible:
                raise InputError(f"The prior of {rv.name!r} has impossible parameters. Check their signs and order.")
        noise = pm.draw(pm.math.as_tensor(built.covariance.noise), 20, random_seed=0, mode="FAST_COMPILE")
    if (noise < 0).all():
        raise InputError("The Covariance's noise is negative. It is a standard deviation, so give it a positive prior.")
    _POSSIBLE.add(process.key)


def require_valid_covariance(graphs: Compiled, cell: Cell, theta: np.ndarray) -> None:
    """Each term must be positive semi-definite on the cell's own segments and times."""
    with np.errstate(all="ignore"):
        matrices = graphs.term_matrices(cell.parts()[0])(theta)
    for number, matrix in enumerate(matrices):
        if not matrix.size:
            continue
        values = np.linalg.eigvalsh(matrix) if np.isfinite(matrix).all() else np.array([np.nan])
        if not values[0] >= -NEGATIVE_EIGENVALUE * np.abs(values).max():
            raise InputError(
                f"The {('space', 'time')[number % 2]} kernel of term {graphs.terms[number // 2].name!r} is no "
                "covariance: it is not finite and positive semi-definite on these inputs. Keep its amplitude and "
                "length scale positive, and use a family that is valid in this many dimensions, such as a Matérn."
            )
