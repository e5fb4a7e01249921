"""A declaration bound to a network's inputs."""

import hashlib
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayeslgp.errors import InputError
from bayeslgp.gp.declaring.declaration import Covariance, Declaration, validate
from bayeslgp.gp.declaring.inputs import Annotations, Inputs, Symbol
from bayeslgp.gp.declaring.priors import SubstitutingModel, replacement
from bayeslgp.pickling import dumps_by_value

# PyMC builds models on shared state, and a Dask worker may have several threads.
_BUILD_LOCK = threading.RLock()


@contextmanager
def building_graphs() -> Iterator[None]:
    """One thread at a time. Variables keep no record of the lines that made them, which is slow to take."""
    with _BUILD_LOCK, pytensor.config.change_flags(traceback__limit=0):
        yield


@dataclass(frozen=True, kw_only=True)
class Built:
    """A declaration after it has run: its priors, what it returned, and what it said of them by name."""

    model: pm.Model
    covariance: Covariance
    units: Mapping[str, str]
    meanings: Mapping[str, str]
    citywide: frozenset[str]

    def is_the_same_in_all_cells(self, variable: TensorVariable) -> bool:
        """Of any variable in `model`."""
        return bool(self.citywide) and self.citywide.issuperset(priors_behind(self.model, variable))


@dataclass(frozen=True, eq=False, kw_only=True)
class Process:
    """Everything that decides a cell's graph but not its data, so that one compilation serves many cells.

    `priors` replaces priors by name. With `local`, the named hyperparameters are log-normal about the cell's anchor,
    by `local_log_sd`, and all others are held at it. `prefix` goes before every name, so that one declaration can serve
    several parts. `by_cell` says that several cells use it, each with hyperparameters of the same names.
    """

    declare: Declaration
    inputs: Inputs
    priors: Mapping[str, str] = field(default_factory=dict)
    local: tuple[str, ...] | None = None
    local_log_sd: float = 0.0
    prefix: str = ""
    by_cell: bool = False

    @property
    def shown_prefix(self) -> str:
        """In ArviZ data, local cells' hyperparameters must differ in name from those of the cell that anchors them."""
        return "" if self.local is None else "local_"

    @cached_property
    def key(self) -> str:
        """A hash of the declaration's code, so that an edit compiles again."""
        inputs = repr(self.inputs), self.inputs.roads and self.inputs.roads.key, self.prefix, self.by_cell
        return hashlib.sha256(
            dumps_by_value(self.declare) + repr((inputs, self.priors, self.local, self.local_log_sd)).encode()
        ).hexdigest()

    @property
    def is_declared_by_a_user(self) -> bool:
        return not str(getattr(self.declare, "__module__", "")).startswith("bayeslgp.")

    @property
    def is_users(self) -> bool:
        """Whether a user wrote or changed it, so that it may hold mistakes."""
        return self.local is None and (bool(self.priors) or self.is_declared_by_a_user)

    def build(self, scale: Symbol, anchor: TensorVariable | np.ndarray | None) -> Built:
        """Run the declaration in a new model. `scale` and `anchor` may be numbers or symbols."""
        offset = 0

        def substitute(name: str, prior: TensorVariable) -> TensorVariable:
            nonlocal offset
            if self.local is None and name not in self.priors:
                return prior
            shape = static_shape(prior)
            if self.local is None:
                return pm.distributions.shape_utils.change_dist_size(replacement(name, self.priors[name], prior), shape)
            assert anchor is not None
            size = int(np.prod(shape))
            centre = pm.math.as_tensor(anchor[offset : offset + size].reshape(shape) if shape else anchor[offset])
            offset += size
            return pm.LogNormal.dist(pm.math.log(centre), self.local_log_sd) if name in self.local else centre

        replaced = frozenset(name.removeprefix(self.prefix) for name in self.priors if name.startswith(self.prefix))
        said = Annotations(replaced=replaced)
        inputs = replace(self.inputs, scale=scale, annotations=said)
        with building_graphs(), SubstitutingModel(substitute, self.prefix, model=None) as model:
            try:
                covariance = self.declare(inputs)
            except InputError:
                raise
            except Exception as error:
                name = getattr(self.declare, "__name__", "declaration")
                raise InputError(f"The declaration {name}() failed: {error!r}. Correct it and run again.") from error
        model.substitute = None
        model.name_prefix = ""
        validate(covariance, inputs)
        if not model.free_RVs or model.discrete_value_vars or model.observed_RVs:
            raise InputError("A declaration needs at least one continuous prior, and no discrete or observed variable.")
        _require_citywide_parents(model, said.citywide)
        return Built(
            model=model,
            covariance=covariance,
            units={self.prefix + name: unit for name, unit in said.units.items()},
            meanings={self.prefix + name: meaning for name, meaning in said.meanings.items()},
            citywide=frozenset(said.citywide),
        )


def priors_behind(model: pm.Model, *symbols: TensorVariable) -> list[str]:
    """The names of the model's priors that any of the `symbols` is, or depends on."""
    behind = set(ancestors(symbols))
    return [rv.name for rv in model.free_RVs if rv in behind]


def _require_citywide_parents(model: pm.Model, citywide: set[str]) -> None:
    for name in sorted(citywide):
        if local := set(priors_behind(model, model[name])) - citywide:
            raise InputError(
                f"{name!r} is citywide, but its prior depends on {min(local)!r}, which differs between cells. "
                "Declare both inside inputs.citywide(), or neither."
            )


def static_shape(variable: TensorVariable) -> tuple[int, ...]:
    if None not in variable.type.shape:
        return variable.type.shape
    return tuple(int(size) for size in variable.shape.eval(mode="FAST_COMPILE"))
