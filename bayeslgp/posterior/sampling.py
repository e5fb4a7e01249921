"""NUTS on the fast likelihood, one task per chain of each cell."""

import time
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import batched

import numpy as np

from bayeslgp.gp.simulate import square_root
from bayeslgp.parallel import Executor
from bayeslgp.posterior.diagnostics import needs_more_draws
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
# Unless the user names the draws, this many of each chain are kept. A cell that has not converged is run for as long
# again, and thinned, up to the longest.
KEPT_DRAWS = 500
LONGEST_CHAIN = 4000
FURTHER_TUNING = 60
_SUMMED = ("diverging", "n_steps")


@dataclass(frozen=True, kw_only=True)
class Start:
    """A chain moves in coordinates z, with θ = centre + root z. It starts at `theta`, or else at random."""

    centre: np.ndarray
    root: np.ndarray
    theta: np.ndarray | None = None


def sample_cells(cells: Mapping[str, Trained], settings: Settings, executor: Executor) -> dict[str, Trained]:
    """Add draws to cells that have a mode. A cell whose sampler fails keeps its mode and says why."""
    sampled, whole, length = dict(cells), dict[str, Draws](), 0
    pending, kept = list(cells), settings.draws or KEPT_DRAWS
    while pending:
        now = replace(settings, draws=length, tune=FURTHER_TUNING) if length else replace(settings, draws=kept)
        tasks = [
            (cells[label], now, _seed(settings, label, chain, length), _start(cells[label], whole.get(label), chain))
            for label in pending
            for chain in range(settings.chains)
        ]
        results = executor.map(_try_chain, tasks, "chains", seconds=0.02 * (now.tune + (length or kept)))
        length += length or kept
        for label, chains in zip(pending, batched(results, settings.chains)):
            if errors := [chain for chain in chains if isinstance(chain, str)]:
                sampled[label] = replace(cells[label], failure=f"the sampler failed ({errors[0]}), so the MAP is used")
                continue
            latest = _joined([chain for chain in chains if isinstance(chain, Draws)], axis=0)
            whole[label] = _joined([whole[label], latest], axis=1) if label in whole else latest
            sampled[label] = replace(cells[label], draws=_thinned(whole[label], length // kept))
        may_go_on = settings.draws is None and length < LONGEST_CHAIN
        pending = [label for label in pending if may_go_on and needs_more_draws(sampled[label])]
    return sampled


def _seed(settings: Settings, label: str, chain: int, length: int) -> np.random.SeedSequence:
    return np.random.SeedSequence([settings.seed, zlib.crc32(label.encode()), chain, length])


def _start(trained: Trained, so_far: Draws | None, chain: int) -> Start:
    """Whitened by the curvature at the mode, or later by the draws' own covariance, so that little tuning is needed."""
    if so_far is None:
        return Start(centre=trained.mode.theta, root=trained.mode.root)
    pooled = so_far.theta.reshape(-1, so_far.theta.shape[-1])
    root = square_root(np.atleast_2d(np.cov(pooled.T)) + 0.01 * trained.mode.root @ trained.mode.root.T)
    return Start(centre=pooled.mean(axis=0), root=root, theta=so_far.theta[chain, -1])


def _joined(parts: Sequence[Draws], axis: int) -> Draws:
    statistics = {name: np.concatenate([part.statistics[name] for part in parts], axis) for name in STATISTICS}
    theta, seconds = np.concatenate([part.theta for part in parts], axis), sum(part.seconds for part in parts)
    return Draws(method="nuts", theta=theta, statistics=statistics, seconds=seconds)


def _thinned(draws: Draws, every: int) -> Draws:
    """A kept draw answers for the divergences and the gradients of those that were dropped before it."""
    grouped = {name: values.reshape(len(values), -1, every) for name, values in draws.statistics.items()}
    statistics = {
        name: values.sum(axis=-1).astype(values.dtype) if name in _SUMMED else values[..., -1]
        for name, values in grouped.items()
    }
    return replace(draws, theta=draws.theta[:, every - 1 :: every], statistics=statistics)


def _try_chain(trained: Trained, settings: Settings, seed: np.random.SeedSequence, start: Start) -> Draws | str:
    try:
        return sample_chain(trained, settings, seed, start)
    except (RuntimeError, FloatingPointError, np.linalg.LinAlgError) as error:
        return str(error).splitlines()[0]


def sample_chain(
    trained: Trained, settings: Settings, seed: np.random.SeedSequence, start: Start | None = None
) -> Draws:
    """One chain."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    began, given = time.perf_counter(), start or _start(trained, None, 0)
    centre, root = given.centre, given.root
    log_posterior = trained.graphs.log_posterior(trained.cell, trained.cell.likelihood())

    def whitened(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_posterior(centre + root @ position)
        return value, root.T @ gradient

    def expand(position: np.ndarray) -> dict[str, np.ndarray]:
        return {"theta": centre + root @ position}

    def first(chain_seed: int) -> np.ndarray:
        if given.theta is not None:
            return np.linalg.solve(root, given.theta - centre)
        return np.random.default_rng(chain_seed).uniform(-2, 2, len(centre))

    outputs = [np.dtype("float64")], [centre.shape], ["theta"]
    model = from_pyfunc(len(centre), lambda: whitened, lambda *_: expand, *outputs, make_initial_point_fn=first)
    options = {"draws": settings.draws or KEPT_DRAWS, "tune": settings.tune, "target_accept": settings.target_accept}
    options |= {"chains": 1, "cores": 1, "progress_bar": False, "save_warmup": False}
    # When blocking, nutpie would swallow Ctrl-C and return half a chain.
    running = nutpie.sample(model, seed=int(seed.generate_state(1)[0]), blocking=False, **options)
    try:
        trace = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    statistics = {ours: trace["sample_stats"][theirs].values for ours, theirs in STATISTICS.items()}
    theta = trace["posterior"]["theta"].values
    return Draws(method="nuts", theta=theta, statistics=statistics, seconds=time.perf_counter() - began)
