"""One stretch of one NUTS chain, by nutpie on the fast likelihood."""

import time
from dataclasses import dataclass

import numpy as np

from bayeslgp.posterior.coordinates import Coordinates
from bayeslgp.posterior.trained import Trained

# ArviZ's name for each of nutpie's statistics.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
}


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """What to run. Without a `start`, the chain begins up to two units from the origin in each coordinate."""

    coordinates: Coordinates
    start: np.ndarray | None
    tune: int
    draws: int
    target_accept: float
    seed: int


@dataclass(frozen=True, kw_only=True)
class Chain:
    """`theta` and the log posterior's `gradient` are (draws, hyperparameters). `gradients` counts tuning too."""

    theta: np.ndarray
    gradient: np.ndarray
    statistics: dict[str, np.ndarray]
    gradients: int
    seconds: float


def run_chain(trained: Trained, stretch: Stretch) -> Chain:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    began, coordinates, gradients = time.perf_counter(), stretch.coordinates, 0
    log_posterior = trained.graphs.log_posterior(trained.cell, trained.cell.likelihood())
    centre, root = coordinates.centre, coordinates.root

    def log_density(position: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal gradients
        gradients += 1
        value, gradient = log_posterior(coordinates.theta(position))
        slope, bending = coordinates.jacobian(centre + root @ position)
        return value + np.log(slope).sum(), (gradient * slope + bending) @ root

    def expand(position: np.ndarray) -> dict[str, np.ndarray]:
        return {"theta": coordinates.theta(position)}

    def first(seed: int) -> np.ndarray:
        if stretch.start is None:
            return np.random.default_rng(seed).uniform(-2, 2, len(centre))
        return coordinates.position(stretch.start)

    outputs = [np.dtype("float64")], [centre.shape], ["theta"]
    model = from_pyfunc(len(centre), lambda: log_density, lambda *_: expand, *outputs, make_initial_point_fn=first)
    options = {"draws": stretch.draws, "tune": stretch.tune, "target_accept": stretch.target_accept}
    options |= {"chains": 1, "cores": 1, "progress_bar": False, "save_warmup": False, "store_gradient": True}
    # When blocking, nutpie would swallow Ctrl-C and return half a chain.
    running = nutpie.sample(model, seed=stretch.seed, blocking=False, **options)
    try:
        trace = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise

    theta, found = trace["posterior"]["theta"].values[0], trace["sample_stats"]
    slope, bending = coordinates.jacobian(coordinates.unbent(theta))
    statistics = {ours: found[theirs].values[0] for ours, theirs in STATISTICS.items()}
    # Stretches differ in their coordinates, whose Jacobian is no part of the posterior.
    for name, sign in (("lp", -1), ("energy", 1)):
        statistics[name] = statistics[name] + sign * np.log(slope).sum(axis=1)
    return Chain(
        theta=theta,
        gradient=(np.linalg.solve(root.T, found["gradient"].values[0].T).T - bending) / slope,
        statistics=statistics,
        gradients=gradients,
        seconds=time.perf_counter() - began,
    )
