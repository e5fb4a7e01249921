"""Fitting the paper's method: one Gaussian process per cell, on a sample of the window's mean speeds."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayeslgp.compute.executor import Executor
from bayeslgp.data.window import DAY_TYPES
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.gp.compiling.compiled import compiled
from bayeslgp.gp.declaring.process import Process
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.learning.learner import Learner
from bayeslgp.localize.partition import Partition
from bayeslgp.paper.cells import MIN_POINTS, Localisation, Region
from bayeslgp.paper.model import Model
from bayeslgp.paper.state import PaperState
from bayeslgp.paper.transforms import Identity, Log
from bayeslgp.posterior.pooling import train_together
from bayeslgp.posterior.trained import Trained, train, train_given_citywide


@dataclass(eq=False, kw_only=True)
class PaperCells(Learner[Model, PaperState]):
    """`of_new_reading` is as in `PaperState`."""

    of_new_reading: bool = True
    # What a forecast needs beyond the fit is kept apart, so that forecasting never changes the fit itself.
    _later_cells: dict[str, Trained] = field(default_factory=dict)

    def learn(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> list[str]:
        if self.is_pooled and self.problem.settings.clusterings > 1:
            raise InputError("Clusterings hold the same readings, which citywide variables would count again. Fit one.")
        self.state = PaperState(partitions={}, of_new_reading=self.of_new_reading)
        segments = np.arange(len(self.problem.network))
        cells: dict[str, Cell] = {}
        partitions: dict[str, Partition] = {}
        borrowing = 0
        for local in self.clusterings:
            partitions |= {local.labelled(DAY_TYPES[each]): local.partition(each) for each in np.unique(weekend)}
            regions = [each.region for each in local.serving(segments, minute, weekend)]
            cells |= {region.label: local.cell(region) for region in regions}
            borrowing += sum(region.name in DAY_TYPES for region in regions)
        self.state = replace(self.state, partitions=partitions)

        if self.is_pooled:
            self.cells.update(train_together(self._process, cells))
        else:
            tasks = [(self._process, cell) for cell in cells.values()]
            self.cells.update(zip(cells, executor.map(train, tasks, "cells", seconds=0.4)))
        self._add_notes(borrowing)
        return list(cells)

    def process_of(self, label: str) -> Process:
        return self._process

    @property
    def is_pooled(self) -> bool:
        return bool(compiled(self._process).citywide)

    def unit_of_values(self) -> str:
        return "log ratio" if self.model.transform else super().unit_of_values()

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the first clustering."""
        partition = self.clusterings[0].partition(self.main_day_type)
        return partition.segment, partition.slot

    def trained_on(self, local: Localisation, region: Region) -> Trained:
        """The fit's cell, or else one that is fitted by MAP when it is first needed."""
        if region.label in self.cells:
            return self.cells[region.label]
        if region.label not in self._later_cells:
            cell = local.cell(region)
            if self.is_pooled:
                other = next(iter(self.cells.values()))
                trained = train_given_citywide(self._process, replace(cell, scale=other.cell.scale), other.mode.theta)
            else:
                trained = train(self._process, cell)
            self._later_cells[region.label] = trained
            if trained.failure or any(each.draws and each.draws.method != "laplace" for each in self.cells.values()):
                cause = trained.failure or "it lies outside the sampled times, so it is fitted by MAP"
                warnings.warn(f"Cell '{region.label}': {cause}. Fit with times='all'.", FitWarning, stacklevel=2)
        return self._later_cells[region.label]

    @property
    def main_day_type(self) -> int:
        return int("weekday" not in self.state.partitions)

    @cached_property
    def transform(self) -> Identity:
        return Log(float(np.nanmean(self.problem.history.speed, dtype=float))) if self.model.transform else Identity()

    @cached_property
    def clusterings(self) -> list[Localisation]:
        first = Localisation(
            problem=self.problem, kind=self.model.partition, transform=self.transform, known=self.state.partitions
        )
        # They share the window's means, and differ in how they split them.
        return [replace(first, number=number, _partitions={}) for number in range(self.problem.settings.clusterings)]

    @cached_property
    def _process(self) -> Process:
        [process] = self._with_priors({"": Process(declare=self.model.covariance, inputs=self.inputs)}).values()
        return process

    def _add_notes(self, borrowing: int) -> None:
        if self.model.partition != "none" and borrowing:
            self.notes.append(f"{borrowing} cell(s) with under {MIN_POINTS} points borrow a process of the whole city.")
        if len(self.cells) > 1 and self._process.is_declared_by_a_user and not self.is_pooled:
            self.notes.append(
                f"Each of the {len(self.cells)} cells has its own copy of every prior, hyperpriors too, and nothing is "
                "pooled. Priors declared inside inputs.citywide() are shared."
            )
        least = self.transform.least_speed
        if raised := (self.clusterings[0].window(self.main_day_type) < least).sum():
            self.notes.append(f"{raised} mean speed(s) near zero count as {least:.2g}, so that they have a logarithm.")
