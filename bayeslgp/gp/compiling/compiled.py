"""A process compiled once into NumPy functions of one vector of hyperparameters.

That vector, `theta`, is on PyMC's unconstrained scale.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.pytensorf import compile as compile_random
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.link.c.type import generic
from pytensor.tensor import TensorVariable

from bayeslgp.gp.compiling.op import MarginalLogDensity
from bayeslgp.gp.compiling.pairs import OnPairs, Pairs
from bayeslgp.gp.compiling.program import Program
from bayeslgp.gp.declaring.declaration import Term, WithMean
from bayeslgp.gp.declaring.inputs import Kernel
from bayeslgp.gp.declaring.kernels import SameSegment, evaluate, parts
from bayeslgp.gp.declaring.process import BUILD_LOCK, Process, static_shape
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.factors import Factors, Likelihood

_CACHE: dict[str, "Compiled"] = {}
_CACHE_SIZE = 64


def compiled(process: Process) -> "Compiled":
    """Compile a process, once in each Python process."""
    with BUILD_LOCK:
        if process.key not in _CACHE:
            if len(_CACHE) >= _CACHE_SIZE:
                del _CACHE[next(iter(_CACHE))]
            _CACHE[process.key] = Compiled(process)
        return _CACHE[process.key]


class Compiled:
    """The graphs of one process. Each is turned into a program when first needed."""

    def __init__(self, process: Process) -> None:
        self._context = [pt.dscalar("scale"), pt.dvector("anchor")]
        built, inputs = process.build(*self._context), process.inputs
        self.model, covariance = built.model, built.covariance
        self.units, self.terms = built.units, list(covariance.terms)
        self.shapes = {rv.name: static_shape(rv) for rv in self.model.free_RVs}
        self._names = inputs.names
        self._values = self.model.value_vars
        self._rows = [pt.tensor(name, shape=(None, inputs.width), dtype="float64") for name in ("X", "Xs", "T", "Ts")]
        X, Xs, T, Ts = self._rows
        self._data = [*self._context, *self._rows, pairs := generic("pairs")]

        self._matrices: dict[int, TensorVariable] = {}
        for term in self.terms:
            for kernel, rows, cut in ((term.space, (X, Xs), True), (term.time, (T, Ts), False)):
                if kernel is not None and id(kernel) not in self._matrices:
                    self._matrices[id(kernel)] = evaluate(kernel, *rows, pairs, cut=cut)
        noise = pt.cast(pt.as_tensor_variable(covariance.noise), "float64") ** 2
        self._form = self._group(lambda kernel: self._matrices[id(kernel)], noise)
        if isinstance(covariance, WithMean):
            self._form = replace(self._form, mean=covariance.mean(X))

    def _group(self, matrix: Callable[[Kernel], TensorVariable], noise: TensorVariable) -> Factors:
        """Add up the terms that share a kernel object, so that the likelihood sees few products."""

        def total(kernels: Sequence[Kernel]) -> TensorVariable | None:
            return reduce(operator.add, map(matrix, kernels)) if kernels else None

        own = [t for t in self.terms if t.time is not None and isinstance(t.space, SameSegment)]
        by_time: dict[int, list[Term]] = {}
        for term in self.terms:
            if term.time is not None and not isinstance(term.space, SameSegment):
                by_time.setdefault(id(term.time), []).append(term)
        by_space: dict[tuple[int, ...], list[list[Term]]] = {}
        for group in by_time.values():
            by_space.setdefault(tuple(id(term.space) for term in group), []).append(group)
        shared = [
            (total([term.space for term in groups[0]]), total([group[0].time for group in groups]))
            for groups in by_space.values()
        ]
        static = total([term.space for term in self.terms if term.time is None])
        return Factors(shared=shared, own=total([term.time for term in own]), static=static, noise=noise)

    def _in_values(self, outputs: Sequence[TensorVariable]) -> list[TensorVariable]:
        with BUILD_LOCK:
            return self.model.replace_rvs_by_values(list(outputs))

    @cached_property
    def _flat(self) -> list[TensorVariable]:
        return self._in_values(self._form.flatten())

    @cached_property
    def _log_normals(self) -> dict[TensorVariable, Program]:
        """The μ and σ of each log-normal prior that depends on no other. On the log scale it is a plain normal."""
        rvs, found = self.model.free_RVs, {}
        for rv in rvs:
            if getattr(rv.owner.op, "name", "") == "lognormal" and self._is_logged(rv):
                parameters = rv.owner.op.dist_params(rv.owner)
                if set(rvs).isdisjoint(ancestors(parameters)):
                    found[rv] = Program(self._context, [], parameters)
        return found

    @cached_property
    def _prior_program(self) -> Program | None:
        """All other priors. Building their graph is slow, which is why log-normals are kept out of it."""
        if not (others := [rv for rv in self.model.free_RVs if rv not in self._log_normals] + self.model.potentials):
            return None
        with BUILD_LOCK:
            density = self.model.logp(others, jacobian=True)
        return Program(self._context, self._values, self._with_gradient(density))

    def _is_logged(self, rv: TensorVariable) -> bool:
        return getattr(self.model.rvs_to_transforms[rv], "name", "") == "log"

    @cached_property
    def _likelihood_program(self) -> Program:
        likelihood = generic("likelihood")
        density = MarginalLogDensity(self._form)(likelihood, *self._flat)[0]
        return Program([*self._data, likelihood], self._values, self._with_gradient(density))

    def _with_gradient(self, scalar: TensorVariable) -> list[TensorVariable]:
        return [scalar, *pytensor.grad(scalar, self._values, disconnected_inputs="ignore")]

    @cached_property
    def _factors_program(self) -> Program:
        return Program(self._data, self._values, self._flat)

    @cached_property
    def _diagonal_program(self) -> Program:
        X, _, T, _ = self._rows
        spaces = {id(term.space) for term in self.terms}
        form = self._group(lambda kernel: kernel(X if id(kernel) in spaces else T, diag=True), self._form.noise)
        return Program([*self._context, X, T], self._values, self._in_values(form.flatten()))

    @cached_property
    def _terms_program(self) -> Program:
        kernels = [kernel for term in self.terms for kernel in (term.space, term.time)]
        matrices = [pt.ones((1, 1)) if kernel is None else self._matrices[id(kernel)] for kernel in kernels]
        return Program(self._data, self._values, self._in_values(matrices))

    @cached_property
    def _natural_program(self) -> Program:
        return Program(self._context, self._values, self._in_values(self.model.free_RVs))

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
        return Program(self._context, [], starts)

    @cached_property
    def _slices(self) -> list[tuple[slice, tuple[int, ...]]]:
        shapes = [start.shape for start in self._start_program.bind(1.0, np.ones(4096))()]
        ends = np.cumsum([int(np.prod(shape)) for shape in shapes])
        return [(slice(end - int(np.prod(shape)), end), shape) for end, shape in zip(ends, shapes)]

    def _bind(self, program: Program, cell: Cell, *data: object) -> Callable[[np.ndarray], list[np.ndarray]]:
        run = program.bind(cell.scale, cell.anchor, *data)
        slices = self._slices
        return lambda theta: run(*(theta[part].reshape(shape) for part, shape in slices))

    def start(self, cell: Cell) -> np.ndarray:
        """The centre of the prior."""
        return np.concatenate([np.ravel(part) for part in self._start_program.bind(cell.scale, cell.anchor)()])

    def log_prior(self, cell: Cell) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """The log prior of `theta`, Jacobian included, with its gradient."""
        centre, precision = np.zeros((2, self._slices[-1][0].stop))
        for rv, (part, shape) in zip(self.model.free_RVs, self._slices):
            if rv in self._log_normals:
                mu, sigma = (np.broadcast_to(x, shape) for x in self._log_normals[rv].bind(cell.scale, cell.anchor)())
                centre[part], precision[part] = mu.ravel(), sigma.ravel().astype(float) ** -2
        constant = 0.5 * np.log(precision[precision > 0] / (2 * np.pi)).sum()
        others = self._prior_program and _value_and_gradient(self._bind(self._prior_program, cell))

        def density(theta: np.ndarray) -> tuple[float, np.ndarray]:
            slope = precision * (centre - theta)
            value, gradient = others(theta) if others else (0.0, 0.0)
            return value + constant - 0.5 * slope @ (centre - theta), gradient + slope

        return density

    def log_posterior(self, cell: Cell, likelihood: Likelihood) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """The unnormalised log posterior with its gradient; −∞ wherever it cannot be computed."""
        rows, pairs = (cell.segments, cell.segments, cell.times, cell.times), Pairs(cell)
        run = self._bind(self._likelihood_program, cell, *rows, pairs, OnPairs(likelihood, pairs))
        density = _value_and_gradient(run)
        prior = self.log_prior(cell)

        def both(theta: np.ndarray) -> tuple[float, np.ndarray]:
            with np.errstate(all="ignore"):
                (first, first_gradient), (second, second_gradient) = prior(theta), density(theta)
                value, gradient = first + second, first_gradient + second_gradient
            finite = np.isfinite(value) and np.isfinite(gradient).all()
            return (value, gradient) if finite else (-np.inf, np.zeros_like(theta))

        return both

    def log_posterior_value(self, cell: Cell) -> Callable[[np.ndarray], float]:
        """The same without the gradient, which is most of the cost."""
        prior, factors, likelihood = self.log_prior(cell), self.factors_in_use(cell), cell.likelihood()

        def value(theta: np.ndarray) -> float:
            with np.errstate(all="ignore"):
                try:
                    return float(np.nan_to_num(prior(theta)[0] + likelihood.value(factors(theta)), nan=-np.inf))
                except np.linalg.LinAlgError:
                    return -np.inf

        return value

    def factors(self, cell: Cell, *rows: np.ndarray) -> Callable[[np.ndarray], Factors]:
        """The factors between two sets of segments and two of times; by default the cell's own."""
        rows = rows or (cell.segments, cell.segments, cell.times, cell.times)
        run = self._bind(self._factors_program, cell, *rows, None)
        return lambda theta: self._form.refill(run(theta))

    def factors_in_use(self, cell: Cell) -> Callable[[np.ndarray], Factors]:
        """The cell's own, with zeros for the pairs of segments that its likelihood never looks at."""
        rows, pairs = (cell.segments, cell.segments, cell.times, cell.times), Pairs(cell)
        run = self._bind(self._factors_program, cell, *rows, pairs)
        return lambda theta: pairs.whole(self._form.refill(run(theta)))

    def diagonals(self, cell: Cell, segments: np.ndarray, times: np.ndarray, theta: np.ndarray) -> Factors:
        """The factors' diagonals."""
        return self._form.refill(self._bind(self._diagonal_program, cell, segments, times)(theta))

    def term_matrices(self, cell: Cell) -> Callable[[np.ndarray], list[np.ndarray]]:
        """Each term's space and time matrix on the cell, alternately."""
        return self._bind(self._terms_program, cell, cell.segments, cell.segments, cell.times, cell.times, None)

    def natural(self, cell: Cell, thetas: np.ndarray) -> dict[str, np.ndarray]:
        """Hyperparameters in their own units by name, for `thetas` with any leading axes."""
        return self._by_name(self._natural_program, self.model.free_RVs, cell, thetas)

    def derived(self, cell: Cell, thetas: np.ndarray) -> dict[str, np.ndarray]:
        """The same for each `pm.Deterministic` that depends on a hyperparameter."""
        return self._by_name(self._derived_program, self._derived, cell, thetas) if self._derived else {}

    def log_priors(self, cell: Cell, thetas: np.ndarray) -> dict[str, np.ndarray]:
        """The same for each hyperparameter's log prior density on its own scale."""
        return self._by_name(self._log_priors_program, self.model.free_RVs, cell, thetas)

    def _by_name(
        self, program: Program, variables: Sequence[TensorVariable], cell: Cell, thetas: np.ndarray
    ) -> dict[str, np.ndarray]:
        run = self._bind(program, cell)
        draws = map(np.array, zip(*(run(theta) for theta in thetas.reshape(-1, thetas.shape[-1]))))
        return {v.name: each.reshape(thetas.shape[:-1] + each.shape[1:]) for v, each in zip(variables, draws)}

    @cached_property
    def _derived(self) -> list[TensorVariable]:
        return [each for each in self.model.deterministics if set(self.model.free_RVs) & set(ancestors([each]))]

    @cached_property
    def _derived_program(self) -> Program:
        return Program(self._context, self._values, self._in_values(self._derived))

    @cached_property
    def _log_priors_program(self) -> Program:
        with BUILD_LOCK:
            return Program(self._context, self._values, self.model.logp(self.model.free_RVs, jacobian=False, sum=False))

    @cached_property
    def _unconstrain_program(self) -> Program:
        rvs, transforms = self.model.free_RVs, self.model.rvs_to_transforms
        values = [rv if transforms[rv] is None else transforms[rv].forward(rv, *rv.owner.inputs) for rv in rvs]
        return Program(self._context, rvs, values)

    def draw_prior(self, cell: Cell, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, hyperparameters) draws of `theta` from the prior."""
        rvs, seed = self.model.free_RVs, int(rng.integers(2**32))
        with BUILD_LOCK:
            draw = compile_random(self._context, rvs, random_seed=seed, mode="FAST_COMPILE", on_unused_input="ignore")
        unconstrain = self._unconstrain_program.bind(cell.scale, cell.anchor)
        anchor = np.zeros(0) if cell.anchor is None else cell.anchor
        return np.array([np.concatenate(unconstrain(*draw(cell.scale, anchor)), axis=None) for _ in range(count)])

    def segment_columns(self, names: Sequence[str]) -> tuple[str, ...]:
        """Those of the inputs `names` that some space kernel acts on."""
        used = {
            self._names[n]
            for term in self.terms
            for part in parts(term.space)
            for n in getattr(part, "active_dims", ())
        }
        return tuple(name for name in names if name in used)

    def is_positive(self) -> np.ndarray:
        """(hyperparameters,): whether each element of `theta` is a logarithm."""
        sizes = [part.stop - part.start for part, _ in self._slices]
        return np.repeat([self._is_logged(rv) for rv in self.model.free_RVs], sizes)

    def temporal_names(self) -> tuple[str, ...]:
        """The positive hyperparameters that no segment kernel depends on."""
        spatial = set(ancestors([self._matrices[id(term.space)] for term in self.terms]))
        return tuple(rv.name for rv in self.model.free_RVs if rv not in spatial and self._is_logged(rv))


def _value_and_gradient(run: Callable[[np.ndarray], list[np.ndarray]]) -> Callable[..., tuple[float, np.ndarray]]:
    def split(theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, *gradient = run(theta)
        return float(value), np.concatenate(gradient, axis=None)

    return split
