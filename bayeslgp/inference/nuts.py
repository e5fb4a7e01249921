"""PyMC's NUTS transition on any log density that comes with its gradient.

The metric is the identity, and the caller gives each draw its step size and greatest depth. All tuning thus lies
outside, where a cell's chains can pool it. Hoffman and Gelman (2014), "The No-U-Turn Sampler", JMLR 15.
"""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import lru_cache, partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph import Apply, Op, Variable

from bayeslgp.gp.compiling.hyperparameters import LogDensity
from bayeslgp.gp.declaring.process import building_graphs
from bayeslgp.inference.coordinates import Coordinates
from bayeslgp.inference.pooling import Target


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


MAX_DEPTH = 10
# Each draw's step size varies by this share, so that some steps are short enough for the posterior's sharpest corner.
JITTER = 0.2
MOST_STARTS = 10


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """What to run.

    Attributes:
        start: (hyperparameters,). Without one, the chain begins up to two units from the origin in each coordinate.
        integration_time: How far a draw should move on average: steps times step size. It limits the trees' depth.
        target_accept: What the step size is tuned towards on the way; None leaves it alone.
    """

    coordinates: Coordinates
    start: np.ndarray | None
    draws: int
    step_size: float
    integration_time: float
    target_accept: float | None
    seed: int


@dataclass(frozen=True, kw_only=True)
class Chain:
    """What a stretch gave.

    Attributes:
        theta, gradient: (draws, hyperparameters) the unconstrained draws, and the log posterior's gradient at each.
        statistics: (draws,) each, under ArviZ's names.
        gradients: How many were evaluated.
    """

    theta: np.ndarray
    gradient: np.ndarray
    statistics: dict[str, np.ndarray]
    gradients: int
    seconds: float


def run_chain(target: Target, stretch: Stretch) -> Chain:
    """Raises FloatingPointError if the chain finds no finite place to start."""
    began = time.perf_counter()
    coordinates = stretch.coordinates
    rng = np.random.default_rng(stretch.seed)
    log_posterior = target.log_posterior()
    sampler = Sampler(partial(coordinates.log_density, log_posterior=log_posterior), len(coordinates.centre), rng)

    position = _first_position(sampler, stretch, rng)
    step_size = stretch.step_size
    positions = []
    log_densities = []
    gradients = []
    transitions = []
    for number in range(stretch.draws):
        jittered = step_size * rng.uniform(1 - JITTER, 1 + JITTER)
        depth = _depth_for(stretch.integration_time / jittered, rng)
        position, transition = sampler.transition(position, jittered, depth)
        log_density, gradient = sampler.evaluate(position)
        positions.append(position)
        log_densities.append(log_density)
        gradients.append(gradient)
        transitions.append(transition)
        if stretch.target_accept is not None:
            # A Robbins–Monro step on the log step size.
            gain = 2 / (number + 2) ** 0.75
            step_size *= np.exp(gain * (transition.acceptance_rate - stretch.target_accept))

    theta = coordinates.theta(np.array(positions))
    statistics = {each.name: np.array([getattr(t, each.name) for t in transitions]) for each in fields(Transition)}
    # Stretches differ in their coordinates, whose Jacobian is no part of the posterior.
    log_jacobian = coordinates.log_jacobian(theta)
    statistics["lp"] = np.array(log_densities) - log_jacobian
    statistics["energy"] += log_jacobian
    return Chain(
        theta=theta,
        gradient=coordinates.gradient_for_theta(theta, np.array(gradients)),
        statistics=statistics,
        gradients=sampler.evaluations,
        seconds=time.perf_counter() - began,
    )


def _first_position(sampler: Sampler, stretch: Stretch, rng: np.random.Generator) -> np.ndarray:
    """Drawn in towards the centre for as long as the posterior is not finite."""
    if stretch.start is None:
        position = rng.uniform(-2, 2, len(stretch.coordinates.centre))
    else:
        position = stretch.coordinates.position(stretch.start)
    for _ in range(MOST_STARTS):
        if np.isfinite(sampler.evaluate(position)[0]):
            return position
        position = position / 2
    raise FloatingPointError("the posterior is not finite where the chain starts")


def _depth_for(steps: float, rng: np.random.Generator) -> int:
    """A draw from a tree of depth d moves 2^(d − 1) steps on average. The depth is rounded at random."""
    depth = int(1 + math.log2(steps) + rng.random())
    return min(max(depth, 1), MAX_DEPTH)
