"""A cell together with what has been learned about its hyperparameters."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from bayeslgp.gp.cell import Cell
from bayeslgp.gp.compiled import Compiled, compiled
from bayeslgp.gp.process import Process
from bayeslgp.inference.optimize import Mode, find_mode

# Forecasts average over this many draws, evenly spaced along the chains.
PREDICTION_DRAWS = 32


@dataclass(frozen=True, eq=False)
class Trained:
    """`draws` is (chains, draws, hyperparameters) on the unconstrained scale; each of `stats` is (chains, draws)."""

    process: Process
    cell: Cell
    mode: Mode
    seconds: float
    failure: str = ""
    draws: np.ndarray | None = None
    stats: dict[str, np.ndarray] = field(default_factory=dict)
    sampling_seconds: float = 0.0

    @property
    def graphs(self) -> Compiled:
        return compiled(self.process)

    def thetas(self, count: int) -> np.ndarray:
        """(count, hyperparameters): thinned draws, or the mode repeated."""
        if self.draws is None:
            return np.tile(self.mode.theta, (count, 1))
        pooled = self.draws.reshape(-1, self.draws.shape[-1])
        return pooled[((np.arange(count) + 0.5) * len(pooled) / count).astype(int)]


def train(process: Process, cell: Cell) -> Trained:
    """Fit a cell by MAP. A cell that fails, or has no points, keeps the centre of its prior."""
    graphs, began = compiled(process), time.perf_counter()
    start = graphs.start(cell)
    mode, failure = Mode(start, np.nan, np.eye(len(start)), False), ""
    if len(cell.y):
        try:
            mode = find_mode(graphs, cell)
            failure = "" if mode.converged else "the optimiser stopped short of a mode"
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            failure = f"the optimiser failed ({error}), so the centre of the prior is used"
    return Trained(process, cell, mode, time.perf_counter() - began, failure)


def draws_to_average(cells: Iterable[Trained]) -> int:
    return PREDICTION_DRAWS if any(trained.draws is not None for trained in cells) else 1
