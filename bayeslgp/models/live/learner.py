"""The declared parts of `live`, each bound to its inputs and the user's priors, and their cells as they are learned."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayeslgp.errors import InputError
from bayeslgp.gp.compiling.compiled import compiled, with_priors
from bayeslgp.gp.declaring.declaration import Declaration
from bayeslgp.gp.declaring.inputs import feature_inputs
from bayeslgp.gp.declaring.process import Process
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.vecchia import TimeCovariance
from bayeslgp.inference.optimize import train
from bayeslgp.inference.posterior import Trained
from bayeslgp.models.base import Thetas
from bayeslgp.models.live import features, tuning
from bayeslgp.models.live.effects import Regressor
from bayeslgp.models.live.effects_prior import EffectsPrior
from bayeslgp.models.live.state import EFFECTS, FAR, GAUSSIAN_PARTS, NEAR, OWN, UNSENSED, Memberships, cell_label
from bayeslgp.models.live.tables import tabulate
from bayeslgp.models.live.window import Window
from bayeslgp.models.problem import Problem
from bayeslgp.parallel import Executor

_ON_OFFER = {
    NEAR: features.NEAR_FEATURES,
    OWN: features.OWN_FEATURES,
    FAR: features.FAR_FEATURES,
    UNSENSED: features.UNSENSED_FEATURES,
}


@dataclass(eq=False, kw_only=True)
class Learner:
    """It has a cell for each part, and a local one for the deviation in each pair of clusters.

    `regressors` are those of the covariates: the first stage finds them, and a saved fit has them in its state.
    """

    problem: Problem
    declarations: Mapping[str, Declaration]
    regressors: tuple[Regressor, ...] = ()
    cells: dict[str, Trained] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @cached_property
    def effects_prior(self) -> EffectsPrior:
        return EffectsPrior(window=Window(problem=self.problem), regressors=self.regressors)

    def process_of(self, label: str) -> Process:
        return self._processes.get(label) or self._local_process

    def features_of(self, label: str) -> tuple[str, ...]:
        """Of those on offer to a response, the ones that its declared kernels act on."""
        return compiled(self.process_of(label)).segment_columns(_ON_OFFER[label]) if label in self._processes else ()

    def train_local_cells(self, local: Mapping[str, Cell], clusters: int, executor: Executor) -> None:
        """Each shrinks towards the city-wide cell, which stands in for any that is missing."""
        city = self.cells["deviation"]
        values = city.graphs.natural(city.cell, city.mode.theta)
        for name in city.graphs.temporal_names():
            if city.graphs.units.get(name) == "speed" and name not in self.problem.settings.priors:
                values[name] = np.maximum(values[name], tuning.LEAST_LOCAL_AMPLITUDE * city.cell.scale)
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

    def thinned(self, count: int) -> list[Thetas]:
        """So many evenly spaced draws. A cell that was not sampled stays at its mode."""
        by_cell = {label: trained.thetas(count) for label, trained in self.cells.items()}
        return [{label: thetas[draw] for label, thetas in by_cell.items()} for draw in range(count)]

    def serving(self, memberships: Memberships, minute: np.ndarray) -> tuple[str, ...]:
        """The cells that serve these times of day."""
        times = np.unique(memberships.time_label(minute))
        local = [cell_label(road, time) for road in range(memberships.clusters) for time in times]
        return tuple(label for label in (*self._processes, *local) if label in self.cells)

    @cached_property
    def _processes(self) -> dict[str, Process]:
        inputs = self.problem.design.inputs
        declared = self.declarations
        parts = {name: Process(declare=declared[name], inputs=inputs) for name in GAUSSIAN_PARTS if name in declared}
        if self.regressors:
            parts[EFFECTS] = self.effects_prior.process
        offers = _ON_OFFER if NEAR in declared else {}
        for label, names in offers.items():
            prefix = label.removesuffix(NEAR).replace(" ", "_")
            parts[label] = Process(declare=declared[NEAR], inputs=feature_inputs(names, inputs), prefix=prefix)
        bound = with_priors(parts, self.problem.settings.priors)
        for label in ("profile", "deviation", *offers):
            if compiled(bound[label]).covariance.mean is not None:
                raise InputError(
                    f"The {label} is a departure, and has mean zero. Give the mean to the level or spread."
                )
        for label, names in offers.items():
            graphs = compiled(bound[label])
            if any(term.time is not None for term in graphs.terms) or not graphs.segment_columns(names):
                raise InputError(f"The {label} needs terms with no time kernel, on some of: {', '.join(names)}.")
            if graphs.citywide:
                raise InputError("The responses are fitted one by one, and can share nothing. Leave out citywide().")
        return bound

    @cached_property
    def _local_process(self) -> Process:
        city = self._processes["deviation"]
        return replace(city, local=compiled(city).temporal_names(), local_log_sd=tuning.LOCAL_LOG_SD, by_cell=True)
