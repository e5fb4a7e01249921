"""A learner whose model is a sum of declared parts, as every version of `live` is."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeslgp.compute.executor import Executor
from bayeslgp.data.window import slots_per_day
from bayeslgp.forecasting.cells import Memberships, cell_label
from bayeslgp.forecasting.kriging import TimeCovariance
from bayeslgp.forecasting.predictor import Learned
from bayeslgp.gp.declaring.process import Process
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.learning.learner import Learner
from bayeslgp.learning.tables import tabulate
from bayeslgp.posterior.trained import train

# One value of every cell's hyperparameters, (hyperparameters,) by its label.
type Thetas = Mapping[str, np.ndarray]


@dataclass(eq=False, kw_only=True)
class PartsLearner[Declared, State: Learned](Learner[Declared, State]):
    """A cell for each declared part, and a *local* one for the `deviation` in each pair of clusters."""

    @abstractmethod
    def _bind_parts(self) -> dict[str, Process]:
        """Each part's process, by its cell's label."""

    @property
    @abstractmethod
    def local_log_sd(self) -> float:
        """The prior sd of a local cell's log hyperparameter about the city-wide value."""

    def process_of(self, label: str) -> Process:
        return self._processes.get(label) or self._local_process

    def varies_by_cell(self, label: str) -> bool:
        return label not in self._processes

    def train_local_cells(
        self, local: Mapping[str, Cell], clusters: int, executor: Executor, least_amplitude: float = 0.0
    ) -> None:
        """Each shrinks towards the city-wide cell, which stands in for any that is missing.

        An amplitude shrinks towards no less than `least_amplitude` times the data's scale.
        """
        city = self.cells["deviation"]
        values = city.graphs.natural(city.cell, city.mode.theta)
        for name in city.graphs.temporal_names():
            if city.graphs.units.get(name) == "speed" and name not in self.problem.settings.priors:
                values[name] = np.maximum(values[name], least_amplitude * city.cell.scale)
        anchor = np.concatenate(list(values.values()), axis=None)
        if missing := clusters**2 - len(local):
            self.notes.append(f"{missing} of {clusters**2} cells have too few readings and borrow the city's values.")
        tasks = [(self._local_process, replace(cell, anchor=anchor, scale=city.cell.scale)) for cell in local.values()]
        self.cells.update(zip(local, executor.map(train, tasks, "cells", seconds=0.1)))

    def time_covariance(self, memberships: Memberships, *draws: Thetas) -> TimeCovariance:
        """The deviation's time kernels in every cell, averaged over `draws`."""
        labels = [label if label in self.cells else "deviation" for label in ("deviation", *memberships.cell_labels)]
        cells = [(self.cells[label], np.array([each[label] for each in draws])) for label in labels]
        return tabulate(self.problem, cells)

    @property
    def modes(self) -> Thetas:
        return {label: trained.mode.theta for label, trained in self.cells.items()}

    def thinned(self, count: int) -> list[Thetas]:
        """So many evenly spaced draws. A cell that was not sampled stays at its mode."""
        by_cell = {label: trained.thetas(count) for label, trained in self.cells.items()}
        return [{label: thetas[draw] for label, thetas in by_cell.items()} for draw in range(count)]

    def _serving(self, memberships: Memberships, minute: np.ndarray) -> list[str]:
        times = np.unique(memberships.time_label(minute))
        local = [cell_label(road, time) for road in range(memberships.clusters) for time in times]
        return [label for label in (*self._processes, *local) if label in self.cells]

    def _labels(self, memberships: Memberships) -> tuple[np.ndarray, np.ndarray]:
        minute = np.arange(slots_per_day(self.problem.history)) * self.inputs.interval
        return memberships.road_label(self.problem.sensor_of), memberships.time_label(minute)

    @cached_property
    def _processes(self) -> dict[str, Process]:
        return self._bind_parts()

    @cached_property
    def _local_process(self) -> Process:
        city = self.cells["deviation"]
        return replace(city.process, local=city.graphs.temporal_names(), local_log_sd=self.local_log_sd)
