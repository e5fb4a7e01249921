"""A cell's estimate together with its declaration."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from bayeslgp.gp.compiling.compiled import Compiled, compiled
from bayeslgp.gp.compiling.hyperparameters import LogDensity
from bayeslgp.gp.compiling.validity import require_possible_priors, require_valid_covariance
from bayeslgp.gp.declaring.process import Process
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.posterior.amplitudes import log_knees
from bayeslgp.posterior.estimate import Estimate, Mode
from bayeslgp.posterior.optimize import find_mode, find_own_mode

STOPPED_SHORT = "the optimiser stopped short of a mode"


@dataclass(frozen=True, eq=False, kw_only=True)
class Trained(Estimate):
    process: Process

    @property
    def graphs(self) -> Compiled:
        return compiled(self.process)

    def log_posterior(self) -> LogDensity:
        return self.graphs.log_posterior(self.cell, self.cell.likelihood())

    def log_posterior_value(self) -> Callable[[np.ndarray], float]:
        return self.graphs.log_posterior_value(self.cell)

    def log_knees(self) -> np.ndarray:
        return log_knees(self.mode, self.graphs.is_amplitude())


def train(process: Process, cell: Cell, start: np.ndarray | None = None) -> Trained:
    """Fit a cell by MAP, from `start` or the centre of its prior. One that fails, or has no points, stays there."""
    return _trained(process, cell, start, find_mode)


def train_given_citywide(process: Process, cell: Cell, start: np.ndarray | None = None) -> Trained:
    """The same with the citywide variables held where they start."""
    return _trained(process, cell, start, find_own_mode)


def draw_priors(cells: Mapping[str, Trained], count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """(count, hyperparameters) by cell. Cells of one process share the draws of its citywide variables."""
    first_of: dict[Process, np.ndarray] = {}
    drawn = {}
    for label, trained in cells.items():
        sharing = first_of.get(trained.process) if trained.graphs.citywide else None
        drawn[label] = trained.graphs.draw_prior(trained.cell, count, rng, sharing)
        first_of.setdefault(trained.process, drawn[label])
    return drawn


def _trained(
    process: Process, cell: Cell, start: np.ndarray | None, find: Callable[[Compiled, Cell, np.ndarray], Mode]
) -> Trained:
    graphs = compiled(process)
    began = time.perf_counter()
    if process.is_users:
        require_possible_priors(process, cell)
        require_valid_covariance(graphs, cell, graphs.start(cell))
    start = graphs.start(cell) if start is None else start
    mode = Mode(theta=start, log_posterior=np.nan, root=np.eye(len(start)), converged=False)
    failure = ""
    if len(cell.y):
        try:
            mode = find(graphs, cell, start)
            failure = "" if mode.converged else STOPPED_SHORT
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            failure = f"the optimiser failed ({error}), so the centre of the prior is used"
    if process.is_users:
        require_valid_covariance(graphs, cell, mode.theta)
    seconds = time.perf_counter() - began
    return Trained(process=process, cell=cell, names=tuple(graphs.shapes), mode=mode, seconds=seconds, failure=failure)
