"""One transition of the No-U-Turn sampler with a unit metric: multinomial, with Betancourt's generalised criterion.

PyMC's and nutpie's samplers tune each chain alone, and cannot take up a metric and a step size that all chains found
together. That is worth a threefold saving in gradients here.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# A trajectory has diverged when its energy is off by this much, as in Stan and PyMC.
MAX_ENERGY_ERROR = 1000.0


class Point(NamedTuple):
    position: np.ndarray
    log_density: float
    gradient: np.ndarray


class State(NamedTuple):
    point: Point
    momentum: np.ndarray

    @property
    def energy(self) -> float:
        return float(0.5 * self.momentum @ self.momentum - self.point.log_density)


class Tree(NamedTuple):
    """A run of states from `near` to `far`, one `chosen` by weight, and the sum of their momenta."""

    near: State
    far: State
    chosen: State
    log_weight: float
    momentum: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Transition:
    """Named as ArviZ names them."""

    diverging: bool
    energy: float
    n_steps: int
    tree_depth: int
    step_size: float
    acceptance_rate: float


def transition(
    point_at: Callable[[np.ndarray], Point], start: Point, step_size: float, max_depth: int, rng: np.random.Generator
) -> tuple[Point, Transition]:
    first = State(start, rng.standard_normal(len(start.position)))
    first_energy, errors = first.energy, list[float]()

    def leaf(state: State, step: float) -> Tree | None:
        halfway = state.momentum + 0.5 * step * state.point.gradient
        point = point_at(state.point.position + step * halfway)
        state = State(point, halfway + 0.5 * step * point.gradient)
        errors.append(error if math.isfinite(error := state.energy - first_energy) else math.inf)
        return Tree(state, state, state, -error, state.momentum) if errors[-1] < MAX_ENERGY_ERROR else None

    def grow(state: State, step: float, depth: int) -> Tree | None:
        """The 2^depth states after `state`, or None if they diverge or turn back among themselves."""
        if depth == 0:
            return leaf(state, step)
        inner = grow(state, step, depth - 1)
        outer = inner and grow(inner.far, step, depth - 1)
        if inner is None or outer is None or _turns(inner, outer):
            return None
        return _joined(inner, outer, outer.log_weight - np.logaddexp(inner.log_weight, outer.log_weight), rng)

    tree, step, depth = Tree(first, first, first, 0.0, first.momentum), step_size, 0
    while depth < max_depth:
        if rng.random() < 0.5:
            tree, step = tree._replace(near=tree.far, far=tree.near), -step
        depth += 1
        if (outer := grow(tree.far, step, depth - 1)) is None:
            break
        # The newer half is favoured, which moves the draw further.
        turned, tree = _turns(tree, outer), _joined(tree, outer, outer.log_weight - tree.log_weight, rng)
        if turned:
            break
    return tree.chosen.point, Transition(
        diverging=errors[-1] >= MAX_ENERGY_ERROR,
        energy=tree.chosen.energy,
        n_steps=len(errors),
        tree_depth=depth,
        step_size=step_size,
        acceptance_rate=sum(math.exp(-max(error, 0.0)) for error in errors) / len(errors),
    )


def _joined(inner: Tree, outer: Tree, log_chance_of_outer: float, rng: np.random.Generator) -> Tree:
    chosen = outer.chosen if rng.random() < math.exp(min(log_chance_of_outer, 0.0)) else inner.chosen
    log_weight = float(np.logaddexp(inner.log_weight, outer.log_weight))
    return Tree(inner.near, outer.far, chosen, log_weight, inner.momentum + outer.momentum)


def _turns(inner: Tree, outer: Tree) -> bool:
    """Over both, or over either with the first state of the other, which catches an orbit that closes at the seam."""
    spans = (
        (inner.near, outer.far, inner.momentum + outer.momentum),
        (inner.near, outer.near, inner.momentum + outer.near.momentum),
        (inner.far, outer.far, inner.far.momentum + outer.momentum),
    )
    return any(total @ end.momentum <= 0 for *ends, total in spans for end in ends)
