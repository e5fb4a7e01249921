"""The paper's method: one Gaussian process per cell, on a sample of the window's mean speeds."""

import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayeslgp.data.network import ENDPOINTS
from bayeslgp.data.readings import Readings, clock, last_step
from bayeslgp.data.window import DAY_TYPES, minute_of_day, slots_per_day, window_mean
from bayeslgp.errors import FitWarning
from bayeslgp.forecasters.base import Forecaster, HeldOut, Observed, Replicas
from bayeslgp.forecasters.design import standardised_features
from bayeslgp.forecasters.mixture import Mixture
from bayeslgp.gp.cell import Cell, scattered_cell
from bayeslgp.gp.conditional import Conditional
from bayeslgp.gp.inputs import TIME_COLUMNS, time_rows
from bayeslgp.gp.process import Process
from bayeslgp.gp.simulate import draw_grid
from bayeslgp.inference.executor import Executor
from bayeslgp.inference.trained import Trained, draws_to_average, train
from bayeslgp.localize.nmf import factorize
from bayeslgp.localize.partition import Partition, grid_partition, nmf_partition
from bayeslgp.localize.rank import choose_clusters, explained_variance
from bayeslgp.localize.tiles import SEGMENTS_PER_DRAW, compact_groups, patches

MIN_POINTS = 10
REPLICA_SENSORS = 150


@dataclass(frozen=True)
class Region:
    """The network rows and slots that a cell trains on, as masks."""

    label: str
    day_type: int
    rows: np.ndarray
    slots: np.ndarray


@dataclass(eq=False)
class LocalForecaster(Forecaster):
    # What a forecast needs beyond the fit is kept apart, so that forecasting never changes the fit itself.
    _later_cells: dict[str, Trained] = field(default_factory=dict)
    _later_partitions: dict[int, Partition] = field(default_factory=dict)
    _windows: dict[int, np.ndarray] = field(default_factory=dict)

    def learn(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> list[str]:
        for day_type in np.unique(weekend):
            partition, name = self._partition(day_type), DAY_TYPES[day_type]
            self.arrays |= {f"{name}.segment": partition.segment, f"{name}.slot": partition.slot}
        served = list(self._serving(np.arange(len(self.problem.network)), minute, weekend))
        regions = {region.label: region for region, _, _ in served}
        tasks = [(self._process, self._cell(region, self._window(region.day_type))) for region in regions.values()]
        self.cells.update(zip(regions, executor.map(train, tasks, "cells", seconds=0.4)))
        if self.model.partition != "none" and (small := sum(region.label in DAY_TYPES for region, _, _ in served)):
            self.notes.append(f"{small} cell(s) with under {MIN_POINTS} points borrow a process of the whole city.")
        return list(regions)

    def process_of(self, label: str) -> Process:
        return self._process

    def predict(self, readings: Readings, horizons: np.ndarray, rows: np.ndarray) -> Mixture:
        count = draws_to_average(self.cells.values())
        mean, variance = np.zeros((2, len(rows), len(horizons), count))
        for trained, cell, inside, during, times in self._pieces(readings, horizons, rows):
            for draw, theta in enumerate(trained.thetas(draws_to_average([trained]))):
                given = Conditional(trained.graphs, cell, theta)
                moments = given.moments(self.problem.design.rows[rows[inside]], times)
                where = (*np.ix_(inside, during), slice(draw, None if trained.draws is None else draw + 1))
                mean[where], variance[where] = moments[0][..., None], moments[1][..., None] + given.noise
        return Mixture.average([Mixture.normal(mean[..., draw], variance[..., draw]) for draw in range(count)])

    def draw(
        self, readings: Readings, horizons: np.ndarray, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        speeds = np.zeros((count, len(rows), len(horizons)))
        for trained, cell, inside, during, times in self._pieces(readings, horizons, rows):
            thetas = trained.thetas(min(count, draws_to_average([trained])))
            for theta, draws in zip(thetas, np.array_split(np.arange(count), len(thetas))):
                given = Conditional(trained.graphs, cell, theta)
                for group in compact_groups(self.problem.places[rows[inside]], SEGMENTS_PER_DRAW):
                    latent = given.draw(self.problem.design.rows[rows[inside[group]]], times, len(draws), rng)
                    speeds[np.ix_(draws, inside[group], during)] = rng.normal(latent, np.sqrt(given.noise))
        return speeds

    def held_out(self, leave_out: str) -> HeldOut:
        cells = [trained.cell for trained in self.cells.values()]
        parts = []
        for draw in range(count := draws_to_average(self.cells.values())):
            moments = []
            for trained, cell in zip(self.cells.values(), cells):
                group = cell.row if leave_out == "segment" else np.arange(len(cell.y))
                moments.append(Conditional(trained.graphs, cell, trained.thetas(count)[draw]).leave_out(group))
            parts.append(Mixture.normal(*np.hstack(moments)))
        row = np.concatenate([cell.segments[cell.row, 0] for cell in cells]).astype(int)
        minute = np.concatenate([each.minute for each in self.observed()])
        return HeldOut(row, minute, np.concatenate([cell.y for cell in cells]), Mixture.average(parts))

    def replicate(self, count: int, prior: bool, rng: np.random.Generator) -> Replicas:
        """The window's mean speeds again, at the times of day that the fit's cells cover."""
        problem, day_type = self.problem, self._main_day_type
        sensors = patches(problem.places[problem.sensed], REPLICA_SENSORS, rng)
        rows, observed = problem.sensed[sensors], self._window(day_type)[sensors]
        minute, simulated = self._slot_minutes, np.full((count, *observed.shape), np.nan)
        for region, inside, during in self._serving(rows, minute, np.full(len(minute), day_type)):
            if (trained := self.cells.get(region.label)) is None:
                continue
            graphs, cell = trained.graphs, trained.cell
            segments, times = problem.design.rows[rows[inside]], self._time_rows(minute[during], day_type)
            factors = graphs.factors(cell, segments, segments, times, times)
            thetas = graphs.draw_prior(cell, count, rng) if prior else trained.thetas(count)
            for draw, theta in enumerate(thetas):
                if prior:
                    latent = cell.mean + draw_grid(factors(theta), (len(segments), len(times)), 1, rng)
                else:
                    latent = Conditional(graphs, cell, theta).draw(segments, times, 1, rng)
                simulated[draw][np.ix_(inside, during)] = rng.normal(latent[0], np.sqrt(factors(theta).noise))
        gaps = np.isnan(observed + simulated[0])
        return Replicas(rows, minute, np.where(gaps, np.nan, observed), np.where(gaps, np.nan, simulated))

    def observed(self) -> list[Observed]:
        cells = {label: trained.cell for label, trained in self.cells.items()}
        return [Observed(label, cell.times[cell.column, -len(TIME_COLUMNS)]) for label, cell in cells.items()]

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        partition = self._partition(self._main_day_type)
        return partition.segment, partition.slot

    def _pieces(
        self, readings: Readings, horizons: np.ndarray, rows: np.ndarray
    ) -> Iterator[tuple[Trained, Cell, np.ndarray, np.ndarray, np.ndarray]]:
        """For each cell needed: its hyperparameters, its points now, and the rows, horizons and times it serves."""
        problem, times = self.problem, clock(readings, last_step(readings) + horizons)
        minute, weekend = minute_of_day(times), problem.calendar.day_type(times)
        newer = last_step(readings) > last_step(problem.history)
        windows = {kind: window_mean(readings, problem.calendar, kind) for kind in np.unique(weekend) if newer}
        for region, inside, during in self._serving(rows, minute, weekend):
            trained = self.cells.get(region.label) or self._train_later(region)
            cell = trained.cell
            if newer and not np.isnan(windows[region.day_type][region.rows[problem.sensed]][:, region.slots]).all():
                cell = replace(self._cell(region, windows[region.day_type]), scale=cell.scale)
            yield trained, cell, inside, during, self._time_rows(minute[during], region.day_type)

    def _train_later(self, region: Region) -> Trained:
        if region.label not in self._later_cells:
            self._later_cells[region.label] = train(self._process, self._cell(region, self._window(region.day_type)))
            problem = self._later_cells[region.label].failure
            if problem or self.problem.settings.method == "nuts":
                cause = problem or "it lies outside the sampled times, so it is fitted by MAP"
                warnings.warn(f"Cell '{region.label}': {cause}. Fit with times='all'.", FitWarning, stacklevel=2)
        return self._later_cells[region.label]

    def _serving(
        self, rows: np.ndarray, minute: np.ndarray, weekend: np.ndarray
    ) -> Iterator[tuple[Region, np.ndarray, np.ndarray]]:
        slot = (minute / self.problem.design.inputs.interval + 1e-9).astype(int)
        for day_type in np.unique(weekend):
            partition = self._partition(day_type)
            for time in np.unique(partition.slot[slot[weekend == day_type]]):
                during = np.flatnonzero((weekend == day_type) & (partition.slot[slot] == time))
                for road in np.unique(partition.segment[rows]):
                    yield self._region(day_type, road, time), np.flatnonzero(partition.segment[rows] == road), during

    def _region(self, day_type: int, road: int, time: int) -> Region:
        partition, name = self._partition(day_type), DAY_TYPES[day_type]
        rows, slots = partition.segment == road, partition.slot == time
        points = (~np.isnan(self._window(day_type)[rows[self.problem.sensed]][:, slots])).sum()
        if self.model.partition == "none" or points < MIN_POINTS:
            return Region(name, day_type, np.ones_like(rows), np.ones_like(slots))
        place = f"box {road + 1}" if self.model.partition == "grid" else f"road {road + 1}, time {time + 1}"
        return Region(f"{name} {place}", day_type, rows, slots)

    def _cell(self, region: Region, window: np.ndarray) -> Cell:
        problem = self.problem
        sensor, slot = np.nonzero(~np.isnan(window) & region.rows[problem.sensed, None] & region.slots)
        rng = np.random.default_rng([problem.settings.seed, zlib.crc32(region.label.encode())])
        chosen = np.sort(rng.choice(len(slot), min(len(slot), problem.settings.max_points), replace=False))
        sensor, slot = sensor[chosen], slot[chosen]
        times = self._time_rows(self._slot_minutes, region.day_type)
        points = problem.sensed[sensor], slot, window[sensor, slot], np.ones(len(slot))
        return scattered_cell(problem.design.rows, times, *points)

    def _partition(self, day_type: int) -> Partition:
        name = DAY_TYPES[day_type]
        if f"{name}.segment" in self.arrays:
            return Partition(self.arrays[f"{name}.segment"], self.arrays[f"{name}.slot"])
        if day_type not in self._later_partitions:
            self._later_partitions[day_type] = self._split(self._window(day_type))
        return self._later_partitions[day_type]

    def _split(self, window: np.ndarray) -> Partition:
        problem, settings, kind = self.problem, self.problem.settings, self.model.partition
        clusters = 1 if kind == "none" else settings.clusters
        clusters = clusters or choose_clusters(explained_variance(window, seed=settings.seed))
        if kind == "nmf":
            found, features = factorize(window, clusters, seed=settings.seed), standardised_features(problem.design)
            return nmf_partition(found, problem.sensed, features, settings.assignment, settings.seed)
        ends = problem.network.table[ENDPOINTS].to_numpy().reshape(-1, 2)
        return grid_partition(problem.places, np.stack([ends.min(axis=0), ends.max(axis=0)]), clusters, window.shape[1])

    def _window(self, day_type: int) -> np.ndarray:
        if day_type not in self._windows:
            self._windows[day_type] = window_mean(self.problem.history, self.problem.calendar, day_type)
        return self._windows[day_type]

    def _time_rows(self, minute: np.ndarray, day_type: int) -> np.ndarray:
        return time_rows(self.problem.design.inputs.width, minute, day_type)

    @property
    def _slot_minutes(self) -> np.ndarray:
        return np.arange(slots_per_day(self.problem.history)) * self.problem.design.inputs.interval

    @property
    def _main_day_type(self) -> int:
        return int("weekday.segment" not in self.arrays)

    @cached_property
    def _process(self) -> Process:
        return self.problem.processes({"covariance": self.model.covariance})["covariance"]
