"""What every forecaster is given, and what it provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayeslgp.data.network import Network, midpoints
from bayeslgp.data.readings import Readings
from bayeslgp.data.window import Calendar, interval_minutes
from bayeslgp.errors import InputError
from bayeslgp.forecasters.design import Design, build_design
from bayeslgp.forecasters.mixture import Mixture
from bayeslgp.gp.compiled import compiled
from bayeslgp.gp.declaration import Declaration
from bayeslgp.gp.process import Process
from bayeslgp.inference.executor import Executor
from bayeslgp.inference.trained import Trained
from bayeslgp.settings import Settings


@dataclass(frozen=True, eq=False)
class Problem:
    """`history` holds the sensors alone and ends at the origin, so no forecaster can see more."""

    network: Network
    history: Readings
    calendar: Calendar
    settings: Settings

    @cached_property
    def sensed(self) -> np.ndarray:
        """The network row of each row of `history`."""
        return self.network.segments.get_indexer(self.history.segments)

    @cached_property
    def sensor_of(self) -> np.ndarray:
        """The row of `history` for each network row, or −1."""
        return self.history.segments.get_indexer(self.network.segments)

    @cached_property
    def design(self) -> Design:
        return build_design(self.network, interval_minutes(self.history))

    @cached_property
    def places(self) -> np.ndarray:
        return midpoints(self.network)

    def processes(self, declarations: dict[str, Declaration]) -> dict[str, Process]:
        """Bind declarations to the network, with the user's priors."""
        priors = self.settings.priors
        processes = {part: Process(declare, self.design.inputs, priors) for part, declare in declarations.items()}
        names = [name for process in processes.values() for name in compiled(process).shapes]
        if unknown := set(priors) - set(names):
            raise InputError(f"The model has no hyperparameter {min(unknown)!r}. Choose from: {', '.join(names)}.")
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(f"Two declarations both name a prior {min(repeated)!r}. Give each its own name.")
        return processes


@dataclass(frozen=True)
class HeldOut:
    """Forecasts of values that did not shape them: network `row`, `minute` of the day and `observed`, (values,)."""

    row: np.ndarray
    minute: np.ndarray
    observed: np.ndarray
    forecast: Mixture


@dataclass(frozen=True)
class Replicas:
    """`observed` is (rows, times) with gaps; `simulated` is (draws, rows, times) with the same gaps."""

    rows: np.ndarray
    minute: np.ndarray
    observed: np.ndarray
    simulated: np.ndarray


@dataclass(frozen=True)
class Observed:
    """A cell whose values are speeds after the change of scale `offset + stretch * y`."""

    label: str
    minute: np.ndarray
    offset: Any = 0.0
    stretch: Any = 1.0


@dataclass(eq=False)
class Forecaster(ABC):
    """A model fitted to a problem. `cells`, `arrays` and `notes` are its whole state, and what a file keeps.

    Below, `readings` continue the problem's history and end at the forecast's origin; `horizons` count steps
    from there; `rows` are network rows.
    """

    problem: Problem
    model: Any
    cells: dict[str, Trained] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @abstractmethod
    def learn(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> list[str]:
        """Fit by MAP at least what forecasts for these times need, and name the cells that serve them."""

    @abstractmethod
    def predict(self, readings: Readings, horizons: np.ndarray, rows: np.ndarray) -> Mixture:
        """The distribution of new readings, (rows, horizons, components)."""

    def draw(
        self, readings: Readings, horizons: np.ndarray, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Joint draws of new readings, (count, rows, horizons)."""
        raise _baseline_error()

    def process_of(self, label: str) -> Process:
        raise _baseline_error()

    def held_out(self, leave_out: str) -> HeldOut:
        raise _baseline_error()

    def replicate(self, count: int, prior: bool, rng: np.random.Generator) -> Replicas:
        raise _baseline_error()

    def observed(self) -> list[Observed]:
        return []

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """The cluster of each segment and of each slot of the day."""
        raise _baseline_error()


def _baseline_error() -> InputError:
    return InputError("A baseline has no Gaussian process to draw from or check. Fit another model, such as live.")
