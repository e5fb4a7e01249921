"""One stretch of one NUTS chain on the fast likelihood."""

import math
import time
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from bayeslgp.posterior.coordinates import Coordinates
from bayeslgp.posterior.nuts import Transition, transition
from bayeslgp.posterior.trained import Trained

MAX_DEPTH = 10
# Each draw's step size varies by this share, so that some steps are short enough for the posterior's sharpest corner.
JITTER = 0.2


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """What to run.

    Attributes:
        start: Without one, the chain begins up to two units from the origin in each coordinate.
        reach: The time over which a draw should move on average. It sets the trees' greatest depth.
        target_accept: What the step size is tuned towards on the way; None leaves it alone.
    """

    coordinates: Coordinates
    start: np.ndarray | None
    draws: int
    step_size: float
    reach: float
    target_accept: float | None
    seed: int


@dataclass(frozen=True, kw_only=True)
class Chain:
    """`theta` and the log posterior's `gradient` are (draws, hyperparameters). `gradients` counts evaluations."""

    theta: np.ndarray
    gradient: np.ndarray
    statistics: dict[str, np.ndarray]
    gradients: int
    seconds: float


def run_chain(trained: Trained, stretch: Stretch) -> Chain:
    began, coordinates, rng = time.perf_counter(), stretch.coordinates, np.random.default_rng(stretch.seed)
    log_posterior = trained.graphs.log_posterior(trained.cell, trained.cell.likelihood())
    point_at = partial(coordinates.pulled_back, log_posterior=log_posterior)
    start = (
        rng.uniform(-2, 2, len(coordinates.centre)) if stretch.start is None else coordinates.position(stretch.start)
    )
    point, evaluations = point_at(start), 1
    while not np.isfinite(point.log_density):
        if evaluations > MAX_DEPTH:
            raise FloatingPointError("the posterior is not finite where the chain starts")
        point, evaluations = point_at(point.position / 2), evaluations + 1

    points, transitions, step_size = [], [], stretch.step_size
    for number in range(stretch.draws):
        step = step_size * rng.uniform(1 - JITTER, 1 + JITTER)
        # A draw from a tree of depth d moves 2^(d − 1) steps on average.
        depth = min(max(int(1 + math.log2(stretch.reach / step) + rng.random()), 1), MAX_DEPTH)
        with np.errstate(over="ignore", invalid="ignore"):
            point, found = transition(point_at, point, step, depth, rng)
        points.append(point)
        transitions.append(found)
        if stretch.target_accept is not None:
            step_size *= np.exp((found.acceptance_rate - stretch.target_accept) * 2 / (number + 2) ** 0.75)

    position, log_density, gradient = map(np.array, zip(*points))
    theta = coordinates.theta(position)
    slope, bending = coordinates.jacobian(coordinates.unbent(theta))
    statistics = {each.name: np.array([getattr(t, each.name) for t in transitions]) for each in fields(Transition)}
    # Stretches differ in their coordinates, whose Jacobian is no part of the posterior.
    log_jacobian = np.log(slope).sum(axis=1)
    return Chain(
        theta=theta,
        gradient=(np.linalg.solve(coordinates.root.T, gradient.T).T - bending) / slope,
        statistics=statistics | {"lp": log_density - log_jacobian, "energy": statistics["energy"] + log_jacobian},
        gradients=evaluations + int(statistics["n_steps"].sum()),
        seconds=time.perf_counter() - began,
    )


def corrected(step_size: float, accepted: float, target: float) -> float:
    """The share rejected grows about as the step size squared. The correction is bounded, as that is rough."""
    return step_size * float(np.sqrt((1 - target) / max(1 - accepted, 1e-6)).clip(0.7, 1.25))
