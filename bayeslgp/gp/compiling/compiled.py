"""A process compiled once into NumPy functions of one vector of hyperparameters.

That vector, `theta`, is on PyMC's unconstrained scale.
"""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.link.c.type import generic
from pytensor.tensor import TensorVariable

from bayeslgp.errors import InputError
from bayeslgp.gp.compiling.hyperparameters import Hyperparameters, LogDensity, value_and_gradient
from bayeslgp.gp.compiling.ops import MarginalLogDensity, OnPairs, Pairs, evaluate
from bayeslgp.gp.compiling.program import Program
from bayeslgp.gp.declaring.declaration import Term
from bayeslgp.gp.declaring.inputs import Kernel
from bayeslgp.gp.declaring.kernels import SameSegment, parts
from bayeslgp.gp.declaring.process import Process, building_graphs
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.factors import Factors, Likelihood

_CACHE: dict[str, "Compiled"] = {}
_CACHE_SIZE = 64


def compiled(process: Process) -> "Compiled":
    """Compile a process, once in each Python process."""
    with building_graphs():
        if process.key not in _CACHE:
            if len(_CACHE) >= _CACHE_SIZE:
                del _CACHE[next(iter(_CACHE))]
            _CACHE[process.key] = Compiled(process)
        return _CACHE[process.key]


class Compiled(Hyperparameters):
    """Adds the covariance and the posterior. Input rows are (rows, width), as in `Cell`."""

    def __init__(self, process: Process) -> None:
        super().__init__(process)
        covariance = self.covariance
        self.terms = list(covariance.terms)
        self._names = process.inputs.names
        shape = None, process.inputs.width
        self._rows = [pt.tensor(name, shape=shape, dtype="float64") for name in ("X", "Xs", "T", "Ts")]
        X, Xs, T, Ts = self._rows
        pairs = generic("pairs")
        self._constant_mean = pt.dscalar("constant_mean")
        self._data = [*self.context, self._constant_mean, *self._rows, pairs]

        # By the kernel object, so that one that several terms use is evaluated once.
        self._matrices: dict[int, TensorVariable] = {}
        for term in self.terms:
            if id(term.space) not in self._matrices:
                self._matrices[id(term.space)] = evaluate(term.space, X, Xs, pairs)
            if term.time is not None and id(term.time) not in self._matrices:
                self._matrices[id(term.time)] = evaluate(term.time, T, Ts)
        noise = pt.cast(pt.as_tensor_variable(covariance.noise), "float64") ** 2
        self._form = self._group(self.matrix_of, noise)
        if covariance.mean is not None:
            every_pair = (X[:, None] + T).reshape((-1, process.inputs.width))
            mean = pt.cast(covariance.mean(every_pair), "float64").reshape((X.shape[0], T.shape[0]))
            self._form = replace(self._form, mean=mean - self._constant_mean)

    @property
    def mean(self) -> TensorVariable | None:
        """The symbol of a declared mean."""
        return self._form.mean

    @property
    def suits_a_grid(self) -> bool:
        """Whether its terms make one product of segments and times, beside own and constant ones."""
        return len(self._form.shared) == 1

    def matrix_of(self, kernel: Kernel) -> TensorVariable:
        """The symbol of a term's space or time kernel."""
        return self._matrices[id(kernel)]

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

    @cached_property
    def _flat(self) -> list[TensorVariable]:
        return self._in_values(self._form.flatten())

    @cached_property
    def _likelihood_program(self) -> Program:
        likelihood = generic("likelihood")
        density = MarginalLogDensity(self._form)(likelihood, *self._flat)[0]
        return Program([*self._data, likelihood], self._values, self._with_gradient(density))

    @cached_property
    def _factors_program(self) -> Program:
        return Program(self._data, self._values, self._flat)

    @cached_property
    def _diagonal_program(self) -> Program:
        X, _, T, _ = self._rows
        spaces = {id(term.space) for term in self.terms}
        form = self._group(lambda kernel: kernel(X if id(kernel) in spaces else T, diag=True), self._form.noise)
        outputs = replace(form, mean=self._form.mean).flatten()
        return Program([*self.context, self._constant_mean, X, T], self._values, self._in_values(outputs))

    @cached_property
    def _terms_program(self) -> Program:
        kernels = [kernel for term in self.terms for kernel in (term.space, term.time)]
        matrices = [pt.ones((1, 1)) if kernel is None else self._matrices[id(kernel)] for kernel in kernels]
        return Program(self._data, self._values, self._in_values(matrices))

    def log_likelihood(self, cell: Cell, likelihood: Likelihood | None = None) -> LogDensity:
        """The log marginal likelihood at `theta`, with its gradient: the cell's own, or another on its rows."""
        if cell.is_split:
            blocks = [self.log_likelihood(part) for part in cell.parts()]

            def total(theta: np.ndarray) -> tuple[float, np.ndarray]:
                values, gradients = zip(*(block(theta) for block in blocks))
                return sum(values), np.sum(gradients, axis=0)

            return total
        rows = (cell.segments, cell.segments, cell.times, cell.times)
        pairs = Pairs(cell)
        on_pairs = OnPairs(likelihood or cell.likelihood(), pairs)
        return value_and_gradient(self._bind(self._likelihood_program, cell, cell.mean, *rows, pairs, on_pairs))

    def log_posterior(self, cell: Cell) -> LogDensity:
        """The unnormalised log posterior of `theta` with its gradient. It is −∞ wherever it cannot be computed."""
        density = self.log_likelihood(cell)
        prior = self.log_prior(cell)

        def both(theta: np.ndarray) -> tuple[float, np.ndarray]:
            with np.errstate(all="ignore"):
                of_prior, prior_gradient = prior(theta)
                of_data, data_gradient = density(theta)
                value = of_prior + of_data
                gradient = prior_gradient + data_gradient
            finite = np.isfinite(value) and np.isfinite(gradient).all()
            return (value, gradient) if finite else (-np.inf, np.zeros_like(theta))

        return both

    def log_posterior_value(self, cell: Cell) -> Callable[[np.ndarray], float]:
        """The same without the gradient, which is most of the cost."""
        prior = self.log_prior(cell)
        blocks = [(part.likelihood(), self.factors(part)) for part in cell.parts()]

        def value(theta: np.ndarray) -> float:
            with np.errstate(all="ignore"):
                try:
                    of_data = sum(likelihood.value(factors(theta)) for likelihood, factors in blocks)
                    return float(np.nan_to_num(prior(theta)[0] + of_data, nan=-np.inf))
                except np.linalg.LinAlgError:
                    return -np.inf

        return value

    def factors(self, cell: Cell, *rows: np.ndarray) -> Callable[[np.ndarray], Factors]:
        """The factors between two sets of segments and two of times; by default the cell's own."""
        rows = rows or (cell.segments, cell.segments, cell.times, cell.times)
        run = self._bind(self._factors_program, cell, cell.mean, *rows, None)
        return lambda theta: self._form.refill(run(theta))

    def diagonals(self, cell: Cell, segments: np.ndarray, times: np.ndarray, theta: np.ndarray) -> Factors:
        """The factors' diagonals: (segments,) for each matrix over segments, and (times,) for each over times."""
        return self._form.refill(self._bind(self._diagonal_program, cell, cell.mean, segments, times)(theta))

    def term_matrices(self, cell: Cell) -> Callable[[np.ndarray], list[np.ndarray]]:
        """Each term's space and time matrix on the cell, alternately."""
        return self._bind(
            self._terms_program, cell, cell.mean, cell.segments, cell.segments, cell.times, cell.times, None
        )

    def segment_columns(self, names: Sequence[str]) -> tuple[str, ...]:
        """Those of the inputs `names` that some space kernel acts on."""
        used = {
            self._names[n]
            for term in self.terms
            for part in parts(term.space)
            for n in getattr(part, "active_dims", ())
        }
        return tuple(name for name in names if name in used)

    def temporal_names(self) -> tuple[str, ...]:
        """The positive hyperparameters that no segment kernel depends on, and that are not citywide."""
        spatial = set(ancestors([self._matrices[id(term.space)] for term in self.terms]))
        names = [rv.name for rv in self.model.free_RVs if rv not in spatial and self._is_logged(rv)]
        return tuple(name for name in names if name not in self.citywide)


def with_priors(declared: Mapping[str, Process], priors: Mapping[str, str]) -> dict[str, Process]:
    """Give each of a model's processes the user's `priors`, and refuse any that none of them has."""
    processes = {part: replace(process, priors=priors) for part, process in declared.items()}
    names = [name for process in processes.values() for name in compiled(process).shapes]
    if unknown := set(priors) - set(names):
        raise InputError(f"The model has no hyperparameter {min(unknown)!r}. Choose from: {', '.join(names)}.")
    if repeated := {name for name in names if names.count(name) > 1}:
        raise InputError(f"Two declarations both name a prior {min(repeated)!r}. Give each its own name.")
    return processes
