"""NUTS on the fast likelihood, one task per chain of each cell."""

import time
import zlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayeslgp.parallel import Executor
from bayeslgp.posterior.estimate import Draws
from bayeslgp.posterior.trained import Trained
from bayeslgp.settings import Settings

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

type Chain = tuple[np.ndarray, dict[str, np.ndarray], float]


def sample_cells(cells: Mapping[str, Trained], settings: Settings, executor: Executor) -> dict[str, Trained]:
    """Add draws to cells that have a mode. A cell whose sampler fails keeps its mode and says why."""
    tasks = [
        (trained, settings, np.random.SeedSequence([settings.seed, zlib.crc32(label.encode()), chain]))
        for label, trained in cells.items()
        for chain in range(settings.chains)
    ]
    results = executor.map(_try_chain, tasks, "chains", seconds=0.02 * (settings.tune + settings.draws))
    sampled = {}
    for number, (label, trained) in enumerate(cells.items()):
        chains = results[number * settings.chains : (number + 1) * settings.chains]
        if errors := [chain for chain in chains if isinstance(chain, str)]:
            sampled[label] = replace(trained, failure=f"the sampler failed ({errors[0]}), so the MAP is used")
            continue
        draws, stats, seconds = zip(*chains)
        stacked = {name: np.stack([chain[name] for chain in stats]) for name in STATISTICS}
        found = Draws(method="nuts", theta=np.stack(draws), statistics=stacked, seconds=sum(seconds))
        sampled[label] = replace(trained, draws=found)
    return sampled


def _try_chain(trained: Trained, settings: Settings, seed: np.random.SeedSequence) -> Chain | str:
    try:
        return sample_chain(trained, settings, seed)
    except (RuntimeError, FloatingPointError, np.linalg.LinAlgError) as error:
        return str(error).splitlines()[0]


def sample_chain(trained: Trained, settings: Settings, seed: np.random.SeedSequence) -> Chain:
    """(draws, hyperparameters), the sampler's statistics and the seconds taken.

    The chain moves in coordinates whitened by the curvature at the mode, so it needs little tuning.
    """
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    began, centre, root = time.perf_counter(), trained.mode.theta, trained.mode.root
    log_posterior = trained.graphs.log_posterior(trained.cell, trained.cell.likelihood())

    def whitened(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_posterior(centre + root @ position)
        return value, root.T @ gradient

    def expand(position: np.ndarray) -> dict[str, np.ndarray]:
        return {"theta": centre + root @ position}

    def start(chain_seed: int) -> np.ndarray:
        return np.random.default_rng(chain_seed).uniform(-2, 2, len(centre))

    outputs = [np.dtype("float64")], [centre.shape], ["theta"]
    model = from_pyfunc(len(centre), lambda: whitened, lambda *_: expand, *outputs, make_initial_point_fn=start)
    options = {"draws": settings.draws, "tune": settings.tune, "target_accept": settings.target_accept}
    options |= {"chains": 1, "cores": 1, "progress_bar": False, "save_warmup": False}
    # When blocking, nutpie would swallow Ctrl-C and return half a chain.
    running = nutpie.sample(model, seed=int(seed.generate_state(1)[0]), blocking=False, **options)
    try:
        trace = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    stats = {ours: trace["sample_stats"][theirs].values[0] for ours, theirs in STATISTICS.items()}
    return trace["posterior"]["theta"].values[0], stats, time.perf_counter() - began
