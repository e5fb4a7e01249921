"""A declaration's priors as NumPy functions of `theta`: (hyperparameters,) on PyMC's unconstrained scale."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.pytensorf import compile as compile_random
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayeslgp.gp.compiling.program import Program
from bayeslgp.gp.declaring.process import Process, building_graphs, priors_behind, static_shape
from bayeslgp.gp.solvers.cell import Cell

# From a point (size,) to the log density there and its gradient (size,).
type LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Hyperparameters:
    """Each graph is turned into a program when first needed. A `cell` gives the priors their scale and anchor.

    Attributes:
        shapes, units, meanings: Of each prior, by name and in the order of `theta`.
        citywide: The names of those that all cells share.
        context: The symbols for a cell's scale and anchor, on which the `model`'s priors may depend.
    """

    def __init__(self, process: Process) -> None:
        self.process = process
        self.context = [pt.dscalar("scale"), pt.dvector("anchor")]
        built = process.build(*self.context)
        self.model = built.model
        self.covariance = built.covariance
        self.units = built.units
        self.meanings = built.meanings
        self.citywide = built.citywide
        self.is_pooled = bool(built.citywide) and process.by_cell and process.local is None
        self.is_the_same_in_all_cells = built.is_the_same_in_all_cells
        self.shapes = {rv.name: static_shape(rv) for rv in self.model.free_RVs}
        self._values = self.model.value_vars

    def start(self, cell: Cell) -> np.ndarray:
        """The centre of the prior as a `theta`: (hyperparameters,), on PyMC's unconstrained scale."""
        return np.concatenate([np.ravel(part) for part in self._start_program.bind(cell.scale, cell.anchor)()])

    def log_prior(self, cell: Cell) -> LogDensity:
        """The log prior of `theta`, Jacobian included, with its gradient."""
        centre, precision = np.zeros((2, self._slices[-1][0].stop))
        for rv, (part, shape) in zip(self.model.free_RVs, self._slices):
            if rv in self._log_normals:
                mu, sigma = (np.broadcast_to(x, shape) for x in self._log_normals[rv].bind(cell.scale, cell.anchor)())
                centre[part] = mu.ravel()
                precision[part] = sigma.ravel().astype(float) ** -2
        constant = 0.5 * np.log(precision[precision > 0] / (2 * np.pi)).sum()
        others = self._prior_program and value_and_gradient(self._bind(self._prior_program, cell))

        def density(theta: np.ndarray) -> tuple[float, np.ndarray]:
            slope = precision * (centre - theta)
            value, gradient = others(theta) if others else (0.0, 0.0)
            return value + constant - 0.5 * slope @ (centre - theta), gradient + slope

        return density

    def prior_sd(self, cell: Cell, theta: np.ndarray) -> np.ndarray:
        """(hyperparameters,) rough widths, from the prior's curvature at `theta`. A flat prior counts as having 2."""
        curvature = -hessian(self.log_prior(cell), theta, np.full(len(theta), 1e-3)).diagonal()
        least = np.where(self.is_positive() | ~(curvature > 0), 0.25, 0.0)
        return np.fmax(curvature, least) ** -0.5

    def citywide_log_prior(self, cell: Cell) -> LogDensity:
        """The part of that which is of citywide variables alone."""
        return value_and_gradient(self._bind(self._citywide_prior_program, cell))

    def natural(self, cell: Cell, thetas: np.ndarray, derived: bool = False) -> dict[str, np.ndarray]:
        """Hyperparameters in their own units by name, each (..., *its shape), from `thetas` (..., hyperparameters).

        With `derived`, each `pm.Deterministic` that depends on one comes too.
        """
        found = self._by_name(self._natural_program, self.model.free_RVs + self._derived, cell, thetas)
        return {name: each for name, each in found.items() if derived or name in self.shapes}

    def unit_of(self, name: str, speed: str) -> str:
        """Of a hyperparameter, where a declaration's unit `speed` stands for the one given."""
        return speed if self.units.get(name) == "speed" else self.units.get(name, "")

    def log_priors(self, cell: Cell, thetas: np.ndarray) -> dict[str, np.ndarray]:
        """The same for each hyperparameter's log prior density on its own scale."""
        return self._by_name(self._log_priors_program, self.model.free_RVs, cell, thetas)

    def unconstrained(self, cell: Cell, values: Sequence[np.ndarray]) -> np.ndarray:
        """The inverse of `natural`: (draws, hyperparameters) from (draws, *its shape) for each prior in turn."""
        run = self._unconstrain_program.bind(cell.scale, cell.anchor)
        return np.array([np.concatenate(run(*draw), axis=None) for draw in zip(*values)])

    def draw_prior(
        self, cell: Cell, count: int, rng: np.random.Generator, sharing: np.ndarray | None = None
    ) -> np.ndarray:
        """(count, hyperparameters) draws of `theta`, given the citywide values of the draws `sharing`, if any."""
        rvs = self.model.free_RVs
        natural = {} if sharing is None else self.natural(cell, sharing)
        given = {self.model[name]: values for name, values in natural.items() if name in self.citywide}
        seed = int(rng.integers(2**32))
        with building_graphs():
            draw = compile_random(
                [*self.context, *given], rvs, random_seed=seed, mode="FAST_COMPILE", on_unused_input="ignore"
            )
        anchor = np.zeros(0) if cell.anchor is None else cell.anchor
        draws = [draw(cell.scale, anchor, *(values[number] for values in given.values())) for number in range(count)]
        return self.unconstrained(cell, [np.array(values) for values in zip(*draws)])

    def is_positive(self) -> np.ndarray:
        """(hyperparameters,): whether each element of `theta` is a logarithm."""
        return self._by_element([self._is_logged(rv) for rv in self.model.free_RVs])

    def is_amplitude(self) -> np.ndarray:
        """(hyperparameters,): whether each element is the logarithm of an sd, as far as the stated units tell."""
        in_the_values_unit = [self.units.get(rv.name) in ("speed", "log ratio") for rv in self.model.free_RVs]
        return self._by_element(in_the_values_unit) & self.is_positive()

    def is_citywide(self) -> np.ndarray:
        """(hyperparameters,): whether all cells share each element of `theta`."""
        return self._by_element([rv.name in self.citywide for rv in self.model.free_RVs])

    def _by_element(self, by_prior: Sequence[bool]) -> np.ndarray:
        return np.repeat(by_prior, [part.stop - part.start for part, _ in self._slices])

    def _in_values(self, outputs: Sequence[TensorVariable]) -> list[TensorVariable]:
        with building_graphs():
            return self.model.replace_rvs_by_values(list(outputs))

    def _with_gradient(self, scalar: TensorVariable) -> list[TensorVariable]:
        with building_graphs():
            return [scalar, *pytensor.grad(scalar, self._values, disconnected_inputs="ignore")]

    def _bind(self, program: Program, cell: Cell, *data: object) -> Callable[[np.ndarray], list[np.ndarray]]:
        run = program.bind(cell.scale, cell.anchor, *data)
        slices = self._slices
        return lambda theta: run(*(theta[part].reshape(shape) for part, shape in slices))

    def _is_logged(self, rv: TensorVariable) -> bool:
        return getattr(self.model.rvs_to_transforms[rv], "name", "") == "log"

    def _by_name(
        self, program: Program, variables: Sequence[TensorVariable], cell: Cell, thetas: np.ndarray
    ) -> dict[str, np.ndarray]:
        run = self._bind(program, cell)
        draws = map(np.array, zip(*(run(theta) for theta in thetas.reshape(-1, thetas.shape[-1]))))
        return {v.name: each.reshape(thetas.shape[:-1] + each.shape[1:]) for v, each in zip(variables, draws)}

    @cached_property
    def _slices(self) -> list[tuple[slice, tuple[int, ...]]]:
        shapes = [start.shape for start in self._start_program.bind(1.0, np.ones(4096))()]
        ends = np.cumsum([int(np.prod(shape)) for shape in shapes])
        return [(slice(end - int(np.prod(shape)), end), shape) for end, shape in zip(ends, shapes)]

    @cached_property
    def _start_program(self) -> Program:
        chosen: dict[TensorVariable, TensorVariable] = {}
        starts = []
        for rv in self.model.free_RVs:
            # PyMC starts a log-normal at its mean, far out in a wide prior's tail; the median is nearer.
            is_lognormal = getattr(rv.owner.op, "name", "") == "lognormal"
            point = pt.exp(rv.owner.op.dist_params(rv.owner)[0]) if is_lognormal else support_point(rv)
            point = pt.broadcast_to(point, self.shapes[rv.name]).astype(rv.dtype)
            transform = self.model.rvs_to_transforms[rv]
            start = point if transform is None else transform.forward(point, *rv.owner.inputs)
            point, start = graph_replace([point, start], chosen, strict=False) if chosen else (point, start)
            chosen[rv] = point
            starts.append(start)
        return Program(self.context, [], starts)

    @cached_property
    def _log_normals(self) -> dict[TensorVariable, Program]:
        """The μ and σ of each log-normal prior that depends on no other. On the log scale it is a plain normal."""
        rvs = self.model.free_RVs
        found = {}
        for rv in rvs:
            if getattr(rv.owner.op, "name", "") == "lognormal" and self._is_logged(rv):
                parameters = rv.owner.op.dist_params(rv.owner)
                if set(rvs).isdisjoint(ancestors(parameters)):
                    found[rv] = Program(self.context, [], parameters)
        return found

    @cached_property
    def _prior_program(self) -> Program | None:
        """All other priors. Building their graph is slow, which is why log-normals are kept out of it."""
        if not (others := [rv for rv in self.model.free_RVs if rv not in self._log_normals] + self.model.potentials):
            return None
        with building_graphs():
            density = self.model.logp(others, jacobian=True)
        return Program(self.context, self._values, self._with_gradient(density))

    @cached_property
    def _citywide_prior_program(self) -> Program:
        terms = [each for each in self.model.free_RVs + self.model.potentials if self.is_the_same_in_all_cells(each)]
        with building_graphs():
            density = self.model.logp(terms, jacobian=True)
        return Program(self.context, self._values, self._with_gradient(density))

    @cached_property
    def _natural_program(self) -> Program:
        return Program(self.context, self._values, self._in_values(self.model.free_RVs + self._derived))

    @cached_property
    def _derived(self) -> list[TensorVariable]:
        return [each for each in self.model.deterministics if priors_behind(self.model, each)]

    @cached_property
    def _log_priors_program(self) -> Program:
        with building_graphs():
            return Program(self.context, self._values, self.model.logp(self.model.free_RVs, jacobian=False, sum=False))

    @cached_property
    def _unconstrain_program(self) -> Program:
        rvs = self.model.free_RVs
        transforms = self.model.rvs_to_transforms
        values = [rv if transforms[rv] is None else transforms[rv].forward(rv, *rv.owner.inputs) for rv in rvs]
        return Program(self.context, rvs, values)


def value_and_gradient(run: Callable[[np.ndarray], list[np.ndarray]]) -> LogDensity:
    """From a program that gives a value and then its gradient for each prior."""

    def split(theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, *gradient = run(theta)
        return float(value), np.concatenate(gradient, axis=None)

    return split


def hessian(density: LogDensity, theta: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(size, size) at `theta`, from differences of the exact gradient over `steps` (size,)."""
    here = density(theta)[1]
    differences = np.array([density(theta + step)[1] - here for step in np.diag(steps)]) / steps[:, None]
    return (differences + differences.T) / 2
