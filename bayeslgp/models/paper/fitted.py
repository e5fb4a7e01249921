"""The paper's method once it is fitted: one Gaussian process per cell, on a sample of the window's mean speeds."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from bayeslgp.data.readings import last_step
from bayeslgp.data.tiles import SEGMENTS_PER_DRAW, compact_groups, patches
from bayeslgp.data.window import DAY_TYPES, minute_of_day, usable_window, window_mean
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.gp.compiling.conditional import Conditional
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.factors import draw_grid
from bayeslgp.inference.posterior import Trained, draw_priors, draws_to_average
from bayeslgp.models.base import REPLICA_SENSORS, FittedModel, HeldOut, Points, Replicas, Thetas
from bayeslgp.models.mixture import Mixture
from bayeslgp.models.nmf import Partition
from bayeslgp.models.paper.cells import MIN_POINTS, Identity, Localisation, Log, Region, Served
from bayeslgp.models.problem import Query
from bayeslgp.parallel import Executor

if TYPE_CHECKING:
    from bayeslgp.gp.declaring.process import Process


@dataclass(frozen=True, kw_only=True)
class LocalState:
    """`partition` and `transform` are as in `Model`. `partitions` are by type of day and clustering."""

    partition: str
    transform: str | None
    partitions: Mapping[str, Partition]


@dataclass(eq=False, kw_only=True)
class FittedLocal(FittedModel[LocalState]):
    """A forecast is an equal mixture over the clusterings and the draws. A cell with no draws stays at its mode."""

    kind = "paper"

    # What a forecast needs beyond the fit is kept apart, so that forecasting never changes the fit itself.
    _later_cells: dict[str, Trained] = field(default_factory=dict, init=False)

    def fitted_for(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> Self:
        """With the cells that serve these times, by MAP."""
        from bayeslgp.gp.compiling.compiled import compiled
        from bayeslgp.inference.optimize import train
        from bayeslgp.inference.pooling import train_together

        is_pooled = compiled(self._process).is_pooled
        if is_pooled and len(self.clusterings) > 1:
            raise InputError("Clusterings hold the same readings, which citywide variables would count again. Fit one.")
        cells: dict[str, Cell] = {}
        partitions: dict[str, Partition] = {}
        borrowing = 0
        for local in self.clusterings:
            partitions |= {local.labelled(DAY_TYPES[each]): local.partition(each) for each in np.unique(weekend)}
            regions = [each.region for each in local.serving(np.arange(len(self.problem.network)), minute, weekend)]
            cells |= {region.label: local.cell(region) for region in regions}
            borrowing += sum(region.name in DAY_TYPES for region in regions)
        if is_pooled:
            trained = train_together(self._process, cells)
        else:
            tasks = [(self._process, cell) for cell in cells.values()]
            trained = dict(zip(cells, executor.map(train, tasks, "cells", seconds=0.4)))

        notes = []
        if self.state.partition != "none" and borrowing:
            notes.append(f"{borrowing} cell(s) with under {MIN_POINTS} points borrow a process of the whole city.")
        if len(cells) > 1 and self._process.is_declared_by_a_user and not is_pooled:
            notes.append(
                f"Each of the {len(cells)} cells has its own copy of every prior, hyperpriors too, and nothing is "
                "pooled. Priors declared inside inputs.citywide() are shared."
            )
        least = self.transform.least_speed
        if raised := (self.clusterings[0].window(weekend.min()) < least).sum():
            notes.append(f"{raised} mean speed(s) near zero count as {least:.2g}, so that they have a logarithm.")
        state = replace(self.state, partitions=partitions)
        return replace(self, estimates=trained, state=state, serving=tuple(cells), notes=tuple(notes))

    @cached_property
    def transform(self) -> Identity:
        return Log(float(np.nanmean(self.problem.history.speed, dtype=float))) if self.state.transform else Identity()

    @cached_property
    def clusterings(self) -> list[Localisation]:
        state = self.state
        first = Localisation(
            problem=self.problem, kind=state.partition, transform=self.transform, known=state.partitions
        )
        # They share the window's means, and differ in how they split them.
        return [replace(first, number=number, _partitions={}) for number in range(self.problem.settings.clusterings)]

    @property
    def unit(self) -> str:
        return "log ratio" if self.state.transform else super().unit

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the first clustering."""
        partition = self.clusterings[0].partition(self._day_type)
        return partition.segment, partition.slot

    def points(self) -> Points:
        cells = [trained.cell for trained in self.estimates.values()]
        segment, minute = self.problem.design.inputs.columns("segment", "minute")
        return Points(
            row=np.concatenate([cell.segments[cell.row, segment] for cell in cells]).astype(int),
            minute=np.concatenate([cell.times[cell.column, minute] for cell in cells]),
            cell=np.repeat(list(self.estimates), [len(cell.y) for cell in cells]),
            speed=self.transform.speed(np.concatenate([cell.y for cell in cells])),
        )

    def pointwise(self, group: str, thetas: Thetas, rng: np.random.Generator) -> np.ndarray:
        """The log likelihood and the posterior predictive are both of each value given all the others.

        ArviZ combines the two, so a predictive that had seen its own point would make errors look too small.
        """
        unsampled = [label for label, each in self.cells.items() if each.draws is None]
        if group == "log_likelihood" and 0 < len(unsampled) < len(self.cells):
            raise InputError(
                f"The log likelihood needs draws of the cell {unsampled[0]!r}. Add it to the sampled cells."
            )
        parts = []
        for label, trained in self.cells.items():
            cell = trained.cell
            flat = thetas[label].reshape(-1, thetas[label].shape[-1])
            if group == "prior_predictive":
                values = _replicas(trained, flat, cell.segments, cell.times, True, rng)[:, cell.row, cell.column]
            else:
                distinct, which = np.unique(flat, axis=0, return_inverse=True)
                moments = [Conditional(trained.graphs, cell, theta).leave_out("point") for theta in distinct]
                given = Mixture.normal(*np.stack(moments, axis=1)[:, which])
                values = given.log_density(cell.y) if group == "log_likelihood" else given.sample(rng)
            is_a_density = group == "log_likelihood"
            values = values + self.transform.log_jacobian(cell.y) if is_a_density else self.transform.speed(values)
            parts.append(values.reshape(*thetas[label].shape[:2], -1))
        return np.concatenate(parts, axis=-1)

    def comparable_slots(self) -> np.ndarray:
        """Those at which the fit's own cells serve every sensor."""
        is_fitted = np.ones(len(self.clusterings[0].slot_minutes), dtype=bool)
        for local in self.clusterings:
            for served in local.serving(self.problem.sensed, local.slot_minutes, self._day_type):
                is_fitted[served.during] &= served.region.label in self.cells
        return is_fitted

    def held_out(self, leave_out: str, slots: np.ndarray | None = None) -> HeldOut:
        if slots is not None:
            return self._window_held_out(leave_out, slots)
        count = draws_to_average(self.cells.values())
        by_cell = [
            [Conditional(each.graphs, each.cell, theta).leave_out(leave_out) for theta in each.thetas(count)]
            for each in self.cells.values()
        ]
        points = self.points()
        forecast = self._mixture(*np.concatenate(by_cell, axis=-1).swapaxes(0, 1))
        return HeldOut(row=points.row, minute=points.minute, observed=points.speed, forecast=forecast)

    def replicate(self, count: int, prior: bool, rng: np.random.Generator) -> Replicas:
        """The window's mean speeds again, at the times of day that the fit's cells cover, dated as on its last day."""
        problem = self.problem
        cells = self.cells
        sensors = patches(problem.design.places[problem.sensed], REPLICA_SENSORS, rng)
        rows = problem.sensed[sensors]
        observed = self.clusterings[0].window(self._day_type)[sensors]
        minute = self.clusterings[0].slot_minutes
        thetas = (
            draw_priors(cells, count, rng) if prior else {label: each.thetas(count) for label, each in cells.items()}
        )
        simulated = np.full((count, *observed.shape), np.nan)
        for local in self.clusterings[:count]:
            draws = np.arange(local.number, count, len(self.clusterings))
            for served in local.serving(rows, minute, self._day_type):
                if (label := served.region.label) in cells:
                    segments = problem.design.rows[rows[served.inside]]
                    values = _replicas(cells[label], thetas[label][draws], segments, served.times, prior, rng)
                    simulated[np.ix_(draws, served.inside, served.during)] = self.transform.speed(values)
        is_gap = np.isnan(observed + simulated.sum(axis=0))
        last_day = problem.history.times[usable_window(problem.history, problem.calendar, self._day_type)[-1]]
        return Replicas(
            rows=rows,
            times=last_day.normalize() + pd.to_timedelta(minute, "min"),
            of="the window's mean speeds",
            observed=np.where(is_gap, np.nan, observed),
            simulated=np.where(is_gap, np.nan, simulated),
        )

    def _predict(self, query: Query, underlying: bool) -> Mixture:
        # The clusterings share the draws that a forecast averages over.
        count = -(-draws_to_average(self.cells.values()) // len(self.clusterings))
        means, variances = np.zeros((2, len(self.clusterings) * count, len(query.rows), len(query.horizons)))
        for local, served, trained in self._serving(query):
            scatter = local.scatter(served.region)
            for given, draws in _conditionals(trained, local.number * count + np.arange(count)):
                mean, variance = given.moments(self.problem.design.rows[query.rows[served.inside]], served.times)
                where = np.ix_(draws, served.inside, served.during)
                means[where] = mean if underlying else mean + scatter.mean
                variances[where] = variance if underlying else variance + given.noise + scatter.variance
        return self._mixture(means, variances)

    def _draw(self, query: Query, count: int, rng: np.random.Generator, underlying: bool) -> np.ndarray:
        """Each draw comes whole from one clustering."""
        design = self.problem.design
        values = np.zeros((count, len(query.rows), len(query.horizons)))
        for local, served, trained in self._serving(query):
            scatter = local.scatter(served.region)
            for given, draws in _conditionals(trained, np.arange(local.number, count, len(self.clusterings))):
                for group in compact_groups(design.places[query.rows[served.inside]], SEGMENTS_PER_DRAW):
                    inside = served.inside[group]
                    latent = given.draw(design.rows[query.rows[inside]], served.times, len(draws), rng)
                    noise = rng.normal(scatter.mean, np.sqrt(given.noise + scatter.variance), latent.shape)
                    values[np.ix_(draws, inside, served.during)] = latent if underlying else latent + noise
        return self.transform.speed(values)

    def _serving(self, query: Query) -> Iterator[tuple[Localisation, Served, Trained]]:
        """Newer readings move the window on, and so replace a cell's points but not its hyperparameters."""
        calendar = self.problem.calendar
        weekend = calendar.day_type(query.times)
        has_newer = last_step(query.known) > last_step(self.problem.history)
        windows = {kind: window_mean(query.known, calendar, kind) for kind in np.unique(weekend) if has_newer}
        for local in self.clusterings:
            for served in local.serving(query.rows, minute_of_day(query.times), weekend):
                region = served.region
                trained = self._trained_on(local, region)
                if has_newer and not np.isnan(local.within(region, windows[region.day_type])).all():
                    cell = local.cell(region, windows[region.day_type])
                    trained = replace(trained, cell=replace(cell, scale=trained.cell.scale))
                yield local, served, trained

    def _trained_on(self, local: Localisation, region: Region) -> Trained:
        """The fit's cell, or else one that is fitted by MAP when it is first needed."""
        from bayeslgp.inference.optimize import train

        if region.label in self.cells:
            return self.cells[region.label]
        if region.label not in self._later_cells:
            cell = local.cell(region)
            if self.is_pooled:
                other = next(iter(self.cells.values()))
                trained = train(
                    self._process, replace(cell, scale=other.cell.scale), other.mode.theta, given_citywide=True
                )
            else:
                trained = train(self._process, cell)
            self._later_cells[region.label] = trained
            if trained.failure or any(each.draws and each.draws.method != "laplace" for each in self.cells.values()):
                cause = trained.failure or "it lies outside the sampled times, so it is fitted by MAP"
                warnings.warn(f"Cell '{region.label}': {cause}. Fit with times='all'.", FitWarning, stacklevel=2)
        return self._later_cells[region.label]

    def _window_held_out(self, leave_out: str, slots: np.ndarray) -> HeldOut:
        """Every mean speed at the `slots` (slots,), be it a training point or not, without itself or its segment."""
        problem = self.problem
        window = self.clusterings[0].window(self._day_type)[:, slots]
        minute = self.clusterings[0].slot_minutes[slots]
        count = draws_to_average(self.cells.values())
        means, variances = np.zeros((2, len(self.clusterings) * count, *window.shape))
        for local in self.clusterings:
            # NMF labels a sensor by its own speeds. Left out, it must be labelled as an unsensed road is.
            is_relabelled = (leave_out, local.kind) == ("segment", "nmf")
            for served in local.serving(
                local.nearest_others() if is_relabelled else problem.sensed, minute, self._day_type
            ):
                segments = problem.design.rows[problem.sensed[served.inside]]
                trained = self._trained_on(local, served.region)
                for given, draws in _conditionals(trained, local.number * count + np.arange(count)):
                    where = np.ix_(draws, served.inside, served.during)
                    means[where], variance = given.moments_without(leave_out, segments, served.times)
                    variances[where] = variance + given.noise
        sensor, column = np.nonzero(~np.isnan(window))
        return HeldOut(
            row=problem.sensed[sensor],
            minute=minute[column],
            observed=np.maximum(window[sensor, column], self.transform.least_speed),
            forecast=self._mixture(means[:, sensor, column], variances[:, sensor, column]),
            least=self.transform.least_speed,
        )

    def _mixture(self, means: np.ndarray, variances: np.ndarray) -> Mixture:
        """Of speeds, from (draws, ...) on the scale of the process."""
        family = self.transform.family
        return family.average([family.normal(mean, variance) for mean, variance in zip(means, variances)])

    @property
    def _day_type(self) -> int:
        """The type of day that checks are of."""
        return int("weekday" not in self.state.partitions)

    @cached_property
    def _process(self) -> "Process":
        from bayeslgp.gp.compiling.compiled import with_priors
        from bayeslgp.gp.declaring.process import Process

        process = Process(declare=self.declarations()["covariance"], inputs=self.problem.design.inputs, by_cell=True)
        return with_priors({"": process}, self.problem.settings.priors)[""]

    def _process_of(self, label: str) -> "Process":
        return self._process


def _conditionals(trained: Trained, draws: np.ndarray) -> Iterator[tuple[Conditional, np.ndarray]]:
    """The process at some of the cell's draws, or at its mode, each with its share of the numbers in `draws`."""
    thetas = trained.thetas(min(len(draws), draws_to_average([trained])))
    for number, theta in enumerate(thetas):
        yield Conditional(trained.graphs, trained.cell, theta), np.array_split(draws, len(thetas))[number]


def _replicas(
    trained: Trained, thetas: np.ndarray, segments: np.ndarray, times: np.ndarray, prior: bool, rng: np.random.Generator
) -> np.ndarray:
    """(draws, segments, times) of one cell, with noise, for input rows and `thetas` (draws, hyperparameters)."""
    factors_at = trained.graphs.factors(trained.cell, segments, segments, times, times)
    found = []
    for theta in thetas:
        factors = factors_at(theta)
        if prior:
            latent = trained.cell.mean + draw_grid(factors, (len(segments), len(times)), 1, rng)
        else:
            latent = Conditional(trained.graphs, trained.cell, theta).draw(segments, times, 1, rng)
        found.append(rng.normal(latent[0], np.sqrt(factors.noise)))
    return np.array(found)
