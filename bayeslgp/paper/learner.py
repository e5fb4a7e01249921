"""The paper's method: one Gaussian process per cell, on a sample of the window's mean speeds."""

import warnings
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from bayeslgp.compute.executor import Executor
from bayeslgp.data.network import ENDPOINTS
from bayeslgp.data.readings import Readings, clock, last_step
from bayeslgp.data.window import DAY_TYPES, minute_of_day, scatter_about_window_mean, slots_per_day, window_mean
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.forecasting.mixture import Mixture
from bayeslgp.gp.compiling.conditional import Conditional
from bayeslgp.gp.declaring.design import standardised_features
from bayeslgp.gp.declaring.inputs import TIME_COLUMNS, time_rows
from bayeslgp.gp.declaring.process import Process
from bayeslgp.gp.solvers.cell import Cell, scattered_cell
from bayeslgp.gp.solvers.simulate import draw_grid
from bayeslgp.learning.learner import HeldOut, Learner, Points, Replicas
from bayeslgp.learning.pointwise import at_cell_points
from bayeslgp.localize.nmf import factorize
from bayeslgp.localize.partition import Partition, grid_partition, nmf_partition
from bayeslgp.localize.rank import choose_clusters, explained_variance
from bayeslgp.localize.tiles import SEGMENTS_PER_DRAW, compact_groups, patches
from bayeslgp.paper.state import PaperState
from bayeslgp.posterior.estimate import draws_to_average
from bayeslgp.posterior.trained import Trained, train
from bayeslgp.presets.models import Model

MIN_POINTS = 10
REPLICA_SENSORS = 150


@dataclass(frozen=True, kw_only=True)
class Region:
    """The network rows and slots that a cell trains on, as masks."""

    label: str
    day_type: int
    rows: np.ndarray
    slots: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Piece:
    """A cell with its points as they are now, and what it serves of a query.

    Attributes:
        inside, during: Positions among the query's rows and horizons.
        times: The input rows of those horizons.
        scatter: The variance that a single reading has beyond that of a window's mean.
    """

    trained: Trained
    cell: Cell
    inside: np.ndarray
    during: np.ndarray
    times: np.ndarray
    scatter: float


@dataclass(eq=False, kw_only=True)
class PaperLearner(Learner[Model, PaperState]):
    of_new_reading: ClassVar[bool] = True
    # What a forecast needs beyond the fit is kept apart, so that forecasting never changes the fit itself.
    _later_cells: dict[str, Trained] = field(default_factory=dict)
    _later_partitions: dict[int, Partition] = field(default_factory=dict)
    _windows: dict[int, np.ndarray] = field(default_factory=dict)
    _scatters: dict[int, np.ndarray] = field(default_factory=dict)

    def learn(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> list[str]:
        partitions = {DAY_TYPES[day_type]: self._split(self._window(day_type)) for day_type in np.unique(weekend)}
        self.state = PaperState(partitions=partitions, of_new_reading=self.of_new_reading)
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
        for piece in self._pieces(readings, horizons, rows):
            trained = piece.trained
            for draw, theta in enumerate(trained.thetas(draws_to_average([trained]))):
                given = Conditional(trained.graphs, piece.cell, theta)
                centre, spread = given.moments(self.problem.design.rows[rows[piece.inside]], piece.times)
                where = (*np.ix_(piece.inside, piece.during), slice(draw, None if trained.draws is None else draw + 1))
                mean[where] = centre[..., None]
                variance[where] = spread[..., None] + given.noise + piece.scatter
        return Mixture.average([Mixture.normal(mean[..., draw], variance[..., draw]) for draw in range(count)])

    def draw(
        self, readings: Readings, horizons: np.ndarray, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        speeds = np.zeros((count, len(rows), len(horizons)))
        for piece in self._pieces(readings, horizons, rows):
            trained = piece.trained
            inside = piece.inside
            thetas = trained.thetas(min(count, draws_to_average([trained])))
            for theta, draws in zip(thetas, np.array_split(np.arange(count), len(thetas))):
                given = Conditional(trained.graphs, piece.cell, theta)
                for group in compact_groups(self.problem.places[rows[inside]], SEGMENTS_PER_DRAW):
                    latent = given.draw(self.problem.design.rows[rows[inside[group]]], piece.times, len(draws), rng)
                    speeds[np.ix_(draws, inside[group], piece.during)] = rng.normal(
                        latent, np.sqrt(given.noise + piece.scatter)
                    )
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
        points = self.points()
        return HeldOut(row=points.row, minute=points.minute, observed=points.speed, forecast=Mixture.average(parts))

    def replicate(self, count: int, prior: bool, rng: np.random.Generator) -> Replicas:
        """The window's mean speeds again, at the times of day that the fit's cells cover."""
        problem = self.problem
        day_type = self._main_day_type
        sensors = patches(problem.places[problem.sensed], REPLICA_SENSORS, rng)
        rows = problem.sensed[sensors]
        observed = self._window(day_type)[sensors]
        minute = self._slot_minutes
        simulated = np.full((count, *observed.shape), np.nan)
        for region, inside, during in self._serving(rows, minute, np.full(len(minute), day_type)):
            if (trained := self.cells.get(region.label)) is None:
                continue
            graphs = trained.graphs
            cell = trained.cell
            segments = problem.design.rows[rows[inside]]
            times = self._time_rows(minute[during], day_type)
            factors = graphs.factors(cell, segments, segments, times, times)
            thetas = graphs.draw_prior(cell, count, rng) if prior else trained.thetas(count)
            for draw, theta in enumerate(thetas):
                if prior:
                    latent = cell.mean + draw_grid(factors(theta), (len(segments), len(times)), 1, rng)
                else:
                    latent = Conditional(graphs, cell, theta).draw(segments, times, 1, rng)
                simulated[draw][np.ix_(inside, during)] = rng.normal(latent[0], np.sqrt(factors(theta).noise))
        gaps = np.isnan(observed + simulated[0])
        return Replicas(
            rows=rows,
            minute=minute,
            observed=np.where(gaps, np.nan, observed),
            simulated=np.where(gaps, np.nan, simulated),
        )

    def points(self) -> Points:
        cells = [trained.cell for trained in self.cells.values()]
        return Points(
            row=np.concatenate([cell.segments[cell.row, 0] for cell in cells]).astype(int),
            minute=np.concatenate([cell.times[cell.column, -len(TIME_COLUMNS)] for cell in cells]),
            cell=np.repeat(list(self.cells), [len(cell.y) for cell in cells]),
            speed=np.concatenate([cell.y for cell in cells]),
        )

    def pointwise(self, group: str, thetas: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        unsampled = [label for label, each in self.cells.items() if each.draws is None]
        if group == "log_likelihood" and 0 < len(unsampled) < len(self.cells):
            raise InputError(
                f"The log likelihood needs draws of the cell {unsampled[0]!r}. Add it to the sampled cells."
            )
        parts = [at_cell_points(trained, group, thetas[label], rng) for label, trained in self.cells.items()]
        return np.concatenate(parts, axis=-1)

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        partition = self._partition(self._main_day_type)
        return partition.segment, partition.slot

    def _pieces(self, readings: Readings, horizons: np.ndarray, rows: np.ndarray) -> Iterator[Piece]:
        problem = self.problem
        times = clock(readings, last_step(readings) + horizons)
        minute = minute_of_day(times)
        weekend = problem.calendar.day_type(times)
        newer = last_step(readings) > last_step(problem.history)
        windows = {kind: window_mean(readings, problem.calendar, kind) for kind in np.unique(weekend) if newer}
        for region, inside, during in self._serving(rows, minute, weekend):
            trained = self.cells.get(region.label) or self._train_later(region)
            cell = trained.cell
            if newer and not np.isnan(windows[region.day_type][region.rows[problem.sensed]][:, region.slots]).all():
                cell = replace(self._cell(region, windows[region.day_type]), scale=cell.scale)
            inputs = self._time_rows(minute[during], region.day_type)
            yield Piece(
                trained=trained, cell=cell, inside=inside, during=during, times=inputs, scatter=self._scatter(region)
            )

    def _scatter(self, region: Region) -> float:
        problem = self.problem
        day_type = region.day_type
        if not self.state.of_new_reading:
            return 0.0
        if day_type not in self._scatters:
            self._scatters[day_type] = scatter_about_window_mean(problem.history, problem.calendar, day_type)
        squares = self._scatters[day_type][region.rows[problem.sensed]][:, region.slots]
        return float(np.nansum(squares) / max((~np.isnan(squares)).sum(), 1))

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
        partition = self._partition(day_type)
        name = DAY_TYPES[day_type]
        rows = partition.segment == road
        slots = partition.slot == time
        points = (~np.isnan(self._window(day_type)[rows[self.problem.sensed]][:, slots])).sum()
        if self.model.partition == "none" or points < MIN_POINTS:
            return Region(label=name, day_type=day_type, rows=np.ones_like(rows), slots=np.ones_like(slots))
        place = f"box {road + 1}" if self.model.partition == "grid" else f"road {road + 1}, time {time + 1}"
        return Region(label=f"{name} {place}", day_type=day_type, rows=rows, slots=slots)

    def _cell(self, region: Region, window: np.ndarray) -> Cell:
        problem = self.problem
        sensor, slot = np.nonzero(~np.isnan(window) & region.rows[problem.sensed, None] & region.slots)
        rng = np.random.default_rng([problem.settings.seed, zlib.crc32(region.label.encode())])
        chosen = np.sort(rng.choice(len(slot), min(len(slot), problem.settings.max_points), replace=False))
        sensor = sensor[chosen]
        slot = slot[chosen]
        times = self._time_rows(self._slot_minutes, region.day_type)
        rows = problem.sensed[sensor]
        y = window[sensor, slot]
        return scattered_cell(problem.design.rows, times, row=rows, column=slot, y=y, weight=np.ones(len(slot)))

    def _partition(self, day_type: int) -> Partition:
        if DAY_TYPES[day_type] in self.state.partitions:
            return self.state.partitions[DAY_TYPES[day_type]]
        if day_type not in self._later_partitions:
            self._later_partitions[day_type] = self._split(self._window(day_type))
        return self._later_partitions[day_type]

    def _split(self, window: np.ndarray) -> Partition:
        problem = self.problem
        settings = self.problem.settings
        kind = self.model.partition
        clusters = 1 if kind == "none" else settings.clusters
        clusters = clusters or choose_clusters(explained_variance(window, seed=settings.seed))
        if kind == "nmf":
            found = factorize(window, clusters, seed=settings.seed)
            features = standardised_features(problem.design)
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
        return int("weekday" not in self.state.partitions)

    @cached_property
    def _process(self) -> Process:
        return self._with_priors({"only": Process(declare=self.model.covariance, inputs=self.problem.design.inputs)})[
            "only"
        ]
