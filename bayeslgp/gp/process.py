"""A declaration bound to a network's inputs, and the PyMC models built from it."""

import hashlib
import operator
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm

from bayeslgp.errors import InputError
from bayeslgp.gp.cell import Cell
from bayeslgp.gp.declaration import Covariance, Declaration, validate
from bayeslgp.gp.inputs import Inputs
from bayeslgp.gp.kernels import Same
from bayeslgp.gp.priors import SubstitutingModel, from_text

# The prior standard deviation of a cell's log hyperparameter about the city-wide value.
SHRINKAGE = 0.5
# PyMC builds models on shared state, and a Dask worker may have several threads.
BUILD_LOCK = threading.RLock()


@dataclass(frozen=True, eq=False)
class Process:
    """Everything that decides a cell's graph but not its data, so that one compilation serves many cells.

    `priors` replaces priors by name. With `local`, the named hyperparameters shrink towards the cell's anchor
    and all others are held at it.
    """

    declare: Declaration
    inputs: Inputs
    priors: Mapping[str, str] = field(default_factory=dict)
    local: tuple[str, ...] | None = None

    @cached_property
    def key(self) -> str:
        described = self.declare, repr(self.inputs), getattr(self.inputs._spectrum, "key", ""), self.priors, self.local
        return hashlib.sha256(b"".join(cloudpickle.dumps(part) for part in described)).hexdigest()

    def build(self, scale: Any, anchor: Any) -> tuple[pm.Model, Covariance, Inputs]:
        """Run the declaration in a new model. `scale` and `anchor` may be numbers or symbols."""
        offset = 0

        def substitute(name: str, prior: Any) -> Any:
            nonlocal offset
            if self.local is None and name not in self.priors:
                return prior
            shape = static_shape(prior)
            if self.local is None:
                return pm.distributions.shape_utils.change_dist_size(from_text(name, self.priors[name]), shape)
            size = int(np.prod(shape))
            centre = pm.math.as_tensor(anchor[offset : offset + size].reshape(shape) if shape else anchor[offset])
            offset += size
            return pm.LogNormal.dist(pm.math.log(centre), SHRINKAGE) if name in self.local else centre

        inputs = replace(self.inputs, scale=scale, _units={})
        with BUILD_LOCK, SubstitutingModel(substitute, model=None) as model:
            try:
                covariance = self.declare(inputs)
            except InputError:
                raise
            except Exception as error:
                name = getattr(self.declare, "__name__", "declaration")
                raise InputError(f"The declaration {name}() failed: {error!r}. Correct it and run again.") from error
        model.substitute = None
        validate(covariance, inputs)
        if not model.free_RVs or model.discrete_value_vars or model.observed_RVs:
            raise InputError("A declaration needs at least one continuous prior, and no discrete or observed variable.")
        return model, covariance, inputs

    def plain_model(self, cell: Cell) -> pm.Model:
        """The textbook model of a cell, with its `pm.gp.Marginal` as `model.gp` and the inputs as `model["X"]`."""
        model, covariance, inputs = self.build(np.float64(cell.scale), cell.anchor)
        X = cell.segments[cell.row] + cell.times[cell.column]
        kernel = reduce(operator.add, (t.space if t.time is None else t.space * t.time for t in covariance.terms))
        if cell.layout == "blocks":
            X[:, inputs.columns("block")[0]] = cell.block
            kernel = kernel * Same(inputs.width, inputs.columns("block"))
        sigma = covariance.noise if (cell.weight == 1).all() else covariance.noise * np.sqrt(cell.weight)
        with model:
            gp = pm.gp.Marginal(mean_func=pm.gp.mean.Constant(np.float64(cell.mean)), cov_func=kernel)
            gp.marginal_likelihood("y", X=pm.Data("X", X), y=cell.y, sigma=pm.gp.cov.WhiteNoise(sigma))
        model.gp = gp
        return model


def static_shape(variable: Any) -> tuple[int, ...]:
    if None not in variable.type.shape:
        return variable.type.shape
    return tuple(int(size) for size in variable.shape.eval(mode="FAST_COMPILE"))
