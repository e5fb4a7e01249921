"""What has been learned about one cell's hyperparameters, with no need of PyMC until its declaration is used."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated

import numpy as np

from bayeslgp.gp.solvers.cell import Cell

if TYPE_CHECKING:
    from bayeslgp.gp.compiling.compiled import Compiled
    from bayeslgp.gp.compiling.hyperparameters import LogDensity
    from bayeslgp.gp.declaring.process import Process

# A file holds no declaration.
type Unsaved = Process | None

# Forecasts average over this many draws, evenly spaced along the chains.
PREDICTION_DRAWS = 32


@dataclass(frozen=True, kw_only=True)
class Mode:
    """`theta` is on the unconstrained scale."""

    theta: Annotated[np.ndarray, "hyperparameter"]
    log_posterior: float
    converged: bool


@dataclass(frozen=True, kw_only=True)
class Draws:
    """Draws on the unconstrained scale.

    Attributes:
        method: `nuts`, with its statistics; `laplace`, with its Pareto k; or `imported`, by any other means.
        gradients: NUTS's evaluations, those of tuning included.
        kept: How many of each chain stand beside the other cells' in `posterior`. 0 is all.
        joint: Whether the fit's cells were drawn together. The first of them then holds the statistics and the costs.
    """

    method: str
    theta: Annotated[np.ndarray, "chain", "draw", "hyperparameter"]
    seconds: float
    statistics: Mapping[str, Annotated[np.ndarray, "chain", "draw"]] = field(default_factory=dict)
    pareto_k: float = np.nan
    gradients: int = 0
    kept: int = 0
    joint: bool = False

    @property
    def kept_positions(self) -> np.ndarray:
        """(kept,) evenly spaced along a chain, up to its last draw."""
        length = self.theta.shape[1]
        kept = self.kept or length
        return (np.arange(kept) + 1) * length // kept - 1

    @property
    def thinned(self) -> np.ndarray:
        """(chains, kept, hyperparameters)."""
        return self.theta[:, self.kept_positions]

    def shared_out(self, thetas: Iterable[np.ndarray]) -> list["Draws"]:
        """These draws of several cells together, as each cell's, given its part of `theta`."""
        first, *others = (replace(self, theta=theta, joint=True) for theta in thetas)
        return [first, *(replace(each, statistics={}, seconds=0.0, gradients=0) for each in others)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    """The `names` of some hyperparameters, their mode and any draws. `failure` is blank if none."""

    names: tuple[str, ...]
    mode: Mode
    seconds: float
    failure: str = ""
    draws: Draws | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Trained(Posterior):
    """That of one cell, with its data. One that is read from a file has no `process` until its model gives it one."""

    cell: Cell
    process: Unsaved = None

    @property
    def graphs(self) -> "Compiled":
        from bayeslgp.gp.compiling.compiled import compiled

        assert self.process
        return compiled(self.process)

    def log_posterior(self) -> "LogDensity":
        return self.graphs.log_posterior(self.cell)

    def log_posterior_value(self) -> Callable[[np.ndarray], float]:
        return self.graphs.log_posterior_value(self.cell)

    def prior_sd(self) -> np.ndarray:
        return self.graphs.prior_sd(self.cell, self.mode.theta)

    def amplitudes(self) -> list[np.ndarray]:
        """The positions in `theta` of each set of amplitudes whose variances add up."""
        return [np.flatnonzero(self.graphs.is_amplitude())]

    def thetas(self, count: int) -> np.ndarray:
        """(count, hyperparameters): thinned draws, or the mode repeated."""
        if self.draws is None:
            return np.tile(self.mode.theta, (count, 1))
        pooled = self.draws.theta.reshape(-1, self.draws.theta.shape[-1])
        return pooled[((np.arange(count) + 0.5) * len(pooled) / count).astype(int)]


def draws_to_average(cells: Iterable[Trained]) -> int:
    return PREDICTION_DRAWS if any(each.draws is not None for each in cells) else 1


def draw_priors(cells: Mapping[str, Trained], count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """(count, hyperparameters) by cell. Cells of one process share the draws of its citywide variables."""
    first_of: dict[Unsaved, np.ndarray] = {}
    drawn = {}
    for label, trained in cells.items():
        sharing = first_of.get(trained.process) if trained.graphs.citywide else None
        drawn[label] = trained.graphs.draw_prior(trained.cell, count, rng, sharing)
        first_of.setdefault(trained.process, drawn[label])
    return drawn
