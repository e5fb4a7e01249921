"""The paper's method: one Gaussian process per cell, on a sample of the window's mean speeds."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayeslgp.compute.executor import Executor
from bayeslgp.data.readings import Readings, clock, last_step
from bayeslgp.data.window import DAY_TYPES, minute_of_day, window_mean
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.forecasting.mixture import Mixture
from bayeslgp.gp.compiling.conditional import Conditional
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.declaring.process import Process
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.simulate import draw_grid
from bayeslgp.learning.learner import REPLICA_SENSORS, HeldOut, Learner, Points, Replicas
from bayeslgp.learning.pointwise import at_cell_points
from bayeslgp.localize.tiles import SEGMENTS_PER_DRAW, compact_groups, patches
from bayeslgp.paper.baselines import BaselinePredictor
from bayeslgp.paper.cells import MIN_POINTS, Localisation, Region
from bayeslgp.paper.model import Baseline, Model
from bayeslgp.paper.state import PaperState
from bayeslgp.posterior.estimate import draws_to_average
from bayeslgp.posterior.trained import Trained, train


@dataclass(frozen=True, kw_only=True)
class Piece:
    """A cell with its points as they are now, and what it serves of a query.

    Attributes:
        inside, during: Positions among the query's rows and horizons.
        times: (during, width) input rows.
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
    """`of_new_reading` is as in `PaperState`."""

    of_new_reading: bool = True
    # What a forecast needs beyond the fit is kept apart, so that forecasting never changes the fit itself.
    _later_cells: dict[str, Trained] = field(default_factory=dict)

    def learn(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> list[str]:
        local = self._local = Localisation(problem=self.problem, kind=self.model.partition)
        partitions = {DAY_TYPES[day_type]: local.partition(day_type) for day_type in np.unique(weekend)}
        self.state = PaperState(partitions=partitions, of_new_reading=self.of_new_reading)
        serving = [each.region for each in local.serving(np.arange(len(self.problem.network)), minute, weekend)]
        regions = {region.label: region for region in serving}
        tasks = [(self._process, local.cell(region)) for region in regions.values()]
        self.cells.update(zip(regions, executor.map(train, tasks, "cells", seconds=0.4)))
        if self.model.partition != "none" and (small := sum(region.label in DAY_TYPES for region in serving)):
            self.notes.append(f"{small} cell(s) with under {MIN_POINTS} points borrow a process of the whole city.")
        return list(regions)

    def process_of(self, label: str) -> Process:
        return self._process

    def predict(self, readings: Readings, horizons: np.ndarray, rows: np.ndarray) -> Mixture:
        """An equal mixture over the draws. A cell that has none stays at its mode in all."""
        count = draws_to_average(self.cells.values())
        means, variances = np.zeros((2, count, len(rows), len(horizons)))
        for piece in self._pieces(readings, horizons, rows):
            segments = self.problem.design.rows[rows[piece.inside]]
            thetas = piece.trained.thetas(draws_to_average([piece.trained]))
            for theta, draws in zip(thetas, np.array_split(np.arange(count), len(thetas))):
                given = Conditional(piece.trained.graphs, piece.cell, theta)
                mean, variance = given.moments(segments, piece.times)
                where = np.ix_(draws, piece.inside, piece.during)
                means[where] = mean
                variances[where] = variance + given.noise + piece.scatter
        return Mixture.average([Mixture.normal(mean, variance) for mean, variance in zip(means, variances)])

    def draw(
        self, readings: Readings, horizons: np.ndarray, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        speeds = np.zeros((count, len(rows), len(horizons)))
        for piece in self._pieces(readings, horizons, rows):
            thetas = piece.trained.thetas(min(count, draws_to_average([piece.trained])))
            for theta, draws in zip(thetas, np.array_split(np.arange(count), len(thetas))):
                given = Conditional(piece.trained.graphs, piece.cell, theta)
                noise_sd = np.sqrt(given.noise + piece.scatter)
                for group in compact_groups(self.problem.places[rows[piece.inside]], SEGMENTS_PER_DRAW):
                    inside = piece.inside[group]
                    latent = given.draw(self.problem.design.rows[rows[inside]], piece.times, len(draws), rng)
                    speeds[np.ix_(draws, inside, piece.during)] = rng.normal(latent, noise_sd)
        return speeds

    def held_out(self, leave_out: str) -> HeldOut:
        count = draws_to_average(self.cells.values())
        by_draw = []
        for draw in range(count):
            moments = []
            for trained in self.cells.values():
                cell = trained.cell
                group = cell.row if leave_out == "segment" else np.arange(len(cell.y))
                moments.append(Conditional(trained.graphs, cell, trained.thetas(count)[draw]).leave_out(group))
            by_draw.append(Mixture.normal(*np.hstack(moments)))
        points = self.points()
        return HeldOut(row=points.row, minute=points.minute, observed=points.speed, forecast=Mixture.average(by_draw))

    def replicate(self, count: int, prior: bool, rng: np.random.Generator) -> Replicas:
        """The window's mean speeds again, at the times of day that the fit's cells cover."""
        problem = self.problem
        day_type = self._main_day_type
        sensors = patches(problem.places[problem.sensed], REPLICA_SENSORS, rng)
        rows = problem.sensed[sensors]
        observed = self._local.window(day_type)[sensors]
        minute = self._local.slot_minutes
        simulated = np.full((count, *observed.shape), np.nan)
        for served in self._local.serving(rows, minute, np.full(len(minute), day_type)):
            if trained := self.cells.get(served.region.label):
                segments = problem.design.rows[rows[served.inside]]
                times = time_rows(self.inputs.width, minute[served.during], day_type)
                simulated[:, *np.ix_(served.inside, served.during)] = _replicas(
                    trained, segments, times, count, prior, rng
                )
        is_gap = np.isnan(observed + simulated[0])
        return Replicas(
            rows=rows,
            minute=minute,
            observed=np.where(is_gap, np.nan, observed),
            simulated=np.where(is_gap, np.nan, simulated),
        )

    def points(self) -> Points:
        cells = [trained.cell for trained in self.cells.values()]
        segment, minute = self.inputs.columns("segment", "minute")
        return Points(
            row=np.concatenate([cell.segments[cell.row, segment] for cell in cells]).astype(int),
            minute=np.concatenate([cell.times[cell.column, minute] for cell in cells]),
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
        partition = self._local.partition(self._main_day_type)
        return partition.segment, partition.slot

    def _pieces(self, readings: Readings, horizons: np.ndarray, rows: np.ndarray) -> Iterator[Piece]:
        """Newer readings move the window on, and so replace a cell's points but not its hyperparameters."""
        problem = self.problem
        times = clock(readings, last_step(readings) + horizons)
        minute = minute_of_day(times)
        weekend = problem.calendar.day_type(times)
        has_newer = last_step(readings) > last_step(problem.history)
        windows = {kind: window_mean(readings, problem.calendar, kind) for kind in np.unique(weekend) if has_newer}
        for served in self._local.serving(rows, minute, weekend):
            region = served.region
            trained = self.cells.get(region.label) or self._train_later(region)
            cell = trained.cell
            if has_newer and not np.isnan(self._local.within(region, windows[region.day_type])).all():
                cell = replace(self._local.cell(region, windows[region.day_type]), scale=cell.scale)
            yield Piece(
                trained=trained,
                cell=cell,
                inside=served.inside,
                during=served.during,
                times=time_rows(self.inputs.width, minute[served.during], region.day_type),
                scatter=self._local.scatter(region) if self.state.of_new_reading else 0.0,
            )

    def _train_later(self, region: Region) -> Trained:
        if region.label not in self._later_cells:
            trained = self._later_cells[region.label] = train(self._process, self._local.cell(region))
            if trained.failure or self.problem.settings.method == "nuts":
                cause = trained.failure or "it lies outside the sampled times, so it is fitted by MAP"
                warnings.warn(f"Cell '{region.label}': {cause}. Fit with times='all'.", FitWarning, stacklevel=2)
        return self._later_cells[region.label]

    @property
    def _main_day_type(self) -> int:
        return int("weekday" not in self.state.partitions)

    @cached_property
    def _local(self) -> Localisation:
        return Localisation(problem=self.problem, kind=self.model.partition, known=self.state.partitions)

    @cached_property
    def _process(self) -> Process:
        [process] = self._with_priors({"": Process(declare=self.model.covariance, inputs=self.inputs)}).values()
        return process


class BaselineLearner(Learner[Baseline, BaselinePredictor]):
    """The baselines have nothing to learn."""

    def learn(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> list[str]:
        self.state = BaselinePredictor(rule=self.model.rule)
        return []


def _replicas(
    trained: Trained, segments: np.ndarray, times: np.ndarray, count: int, prior: bool, rng: np.random.Generator
) -> np.ndarray:
    """(count, segments, times) of one cell, with noise, for input rows."""
    graphs = trained.graphs
    cell = trained.cell
    factors_at = graphs.factors(cell, segments, segments, times, times)
    found = []
    for theta in graphs.draw_prior(cell, count, rng) if prior else trained.thetas(count):
        factors = factors_at(theta)
        if prior:
            latent = cell.mean + draw_grid(factors, (len(segments), len(times)), 1, rng)
        else:
            latent = Conditional(graphs, cell, theta).draw(segments, times, 1, rng)
        found.append(rng.normal(latent[0], np.sqrt(factors.noise)))
    return np.array(found)
