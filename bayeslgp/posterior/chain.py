"""One stretch of one NUTS chain on the fast likelihood."""

import math
import time
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from bayeslgp.posterior.coordinates import Coordinates
from bayeslgp.posterior.nuts import Sampler, Transition
from bayeslgp.posterior.pooling import Target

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
