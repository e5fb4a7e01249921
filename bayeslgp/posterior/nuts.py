"""PyMC's NUTS transition on any log density that comes with its gradient.

The metric is the identity, and the caller gives each draw its step size and greatest depth. All tuning thus lies
outside, where a cell's chains can pool it. Hoffman and Gelman (2014), "The No-U-Turn Sampler", JMLR 15.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph import Apply, Op, Variable

from bayeslgp.gp.compiling.hyperparameters import LogDensity
from bayeslgp.gp.declaring.process import building_graphs


@dataclass(frozen=True, kw_only=True)
class Transition:
    """One draw's statistics, named as ArviZ names them."""

    diverging: bool
    energy: float
    n_steps: int
    tree_depth: int
    step_size: float
    acceptance_rate: float


class Sampler:
    """One chain on `log_density`, in `size` dimensions. `evaluations` counts the gradients that it has cost."""

    def __init__(self, log_density: LogDensity, size: int, rng: np.random.Generator) -> None:
        self.evaluations = 0
        self._log_density = log_density
        self._known: dict[bytes, tuple[float, np.ndarray]] = {}
        self._step_size = _StepSize()
        self._model = _model_of_size(size, threading.get_ident())
        self._nuts = pm.NUTS(
            model=self._model.model,
            logp_dlogp_func=self._model.function,
            initial_point={"position": np.zeros(size)},
            scaling=np.ones(size),
            adapt_step_size=False,
            step_rand=self._step_size,
            rng=rng,
        )
        self._nuts.stop_tuning()

    def evaluate(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """PyMC evaluates each trajectory's start again, so the points of the last trajectory are remembered."""
        key = position.tobytes()
        if key not in self._known:
            self._known[key] = self._log_density(position)
            self.evaluations += 1
        return self._known[key]

    def transition(self, position: np.ndarray, step_size: float, max_depth: int) -> tuple[np.ndarray, Transition]:
        """The next draw (size,) after `position`, at which the density must be finite."""
        self._known = {position.tobytes(): self.evaluate(position)}
        self._model.density.function = self.evaluate
        self._step_size.value = step_size
        self._nuts.max_treedepth = max_depth
        with np.errstate(over="ignore", invalid="ignore"):
            point, [statistics] = self._nuts.step({"position": position})
        return point["position"], Transition(
            diverging=statistics["diverging"],
            energy=float(statistics["energy"]),
            n_steps=statistics["tree_size"],
            tree_depth=statistics["depth"],
            step_size=step_size,
            acceptance_rate=float(statistics["mean_tree_accept"]),
        )


class _StepSize:
    """Tells PyMC each draw's step size. A method of `Sampler` would form a cycle, and keep a cell's matrices alive."""

    value = 1.0

    def __call__(self, suggested: float, rng: np.random.Generator) -> float:
        return self.value


class _Density(Op):
    """Maps a position to the log density and its gradient, by whichever `function` is being sampled."""

    function: LogDensity

    def make_node(self, position: Variable) -> Apply:
        return Apply(self, [position], [pt.dscalar(), position.type()])

    def perform(self, node: Apply, inputs: list, output_storage: list[list]) -> None:
        for output, value in zip(output_storage, self.function(inputs[0])):
            output[0] = np.asarray(value)

    def pullback(self, inputs: list[Variable], outputs: list[Variable], cotangents: list[Variable]) -> list[Variable]:
        return [cotangents[0] * outputs[1]]


@dataclass(frozen=True, kw_only=True)
class _Model:
    model: pm.Model
    density: _Density
    function: Callable[..., object]


@lru_cache(256)
def _model_of_size(size: int, thread: int) -> _Model:
    """Building one takes as long as a short stretch of a chain, so each `thread` keeps one for each size."""
    density = _Density()
    with building_graphs(), pm.Model(model=None) as model:
        pm.Potential("density", density(pm.Flat("position", shape=size))[0])
        # The graph is one call into NumPy, so compiling it would gain nothing.
        function = model.logp_dlogp_function(
            ravel_inputs=True,
            initial_point={"position": np.zeros(size)},
            mode=Mode("py", "fast_compile"),
            trust_input=True,
        )
    return _Model(model=model, density=density, function=function)
