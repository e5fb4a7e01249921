"""What has been learned about one cell's hyperparameters, as plain data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Self

import numpy as np

from bayeslgp.gp.solvers.cell import Cell

# Forecasts average over this many draws, evenly spaced along the chains.
PREDICTION_DRAWS = 32


@dataclass(frozen=True, kw_only=True)
class Mode:
    """`theta` is on the unconstrained scale, and root rootᵀ is near the posterior covariance."""

    theta: Annotated[np.ndarray, "hyperparameter"]
    log_posterior: float
    root: Annotated[np.ndarray, "hyperparameter", "direction"]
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
class Estimate(Posterior):
    """That of one cell, with its data."""

    cell: Cell

    def thetas(self, count: int) -> np.ndarray:
        """(count, hyperparameters): thinned draws, or the mode repeated."""
        if self.draws is None:
            return np.tile(self.mode.theta, (count, 1))
        pooled = self.draws.theta.reshape(-1, self.draws.theta.shape[-1])
        return pooled[((np.arange(count) + 0.5) * len(pooled) / count).astype(int)]

    def at_mode(self) -> Self:
        return replace(self, draws=None)

    def as_data(self) -> "Estimate":
        """Without anything that a subclass adds."""
        return Estimate(**{each.name: getattr(self, each.name) for each in fields(Estimate)})


def draws_to_average(cells: Iterable[Estimate]) -> int:
    return PREDICTION_DRAWS if any(each.draws is not None for each in cells) else 1
