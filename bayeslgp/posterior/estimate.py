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
    """Draws on the unconstrained scale, by `nuts` with its statistics or by `laplace` with its Pareto k.

    `gradients` counts NUTS's evaluations, those of tuning included.
    """

    method: str
    theta: Annotated[np.ndarray, "chain", "draw", "hyperparameter"]
    seconds: float
    statistics: Mapping[str, Annotated[np.ndarray, "chain", "draw"]] = field(default_factory=dict)
    pareto_k: float = np.nan
    gradients: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """A cell's data, the `names` of its hyperparameters, their mode and any draws. `failure` is blank if none."""

    cell: Cell
    names: tuple[str, ...]
    mode: Mode
    seconds: float
    failure: str = ""
    draws: Draws | None = None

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
