"""A cell's estimate together with its declaration."""

import time
from dataclasses import dataclass

import numpy as np

from bayeslgp.gp.compiling.compiled import Compiled, compiled
from bayeslgp.gp.compiling.validity import require_possible_priors, require_valid_covariance
from bayeslgp.gp.declaring.process import Process
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.posterior.estimate import Estimate, Mode
from bayeslgp.posterior.optimize import find_mode


@dataclass(frozen=True, eq=False, kw_only=True)
class Trained(Estimate):
    process: Process

    @property
    def graphs(self) -> Compiled:
        return compiled(self.process)


def train(process: Process, cell: Cell, start: np.ndarray | None = None) -> Trained:
    """Fit a cell by MAP, from `start` or the centre of its prior. One that fails, or has no points, stays there."""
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
            mode = find_mode(graphs, cell, start)
            failure = "" if mode.converged else "the optimiser stopped short of a mode"
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            failure = f"the optimiser failed ({error}), so the centre of the prior is used"
    if process.is_users:
        require_valid_covariance(graphs, cell, mode.theta)
    seconds = time.perf_counter() - began
    return Trained(process=process, cell=cell, names=tuple(graphs.shapes), mode=mode, seconds=seconds, failure=failure)
