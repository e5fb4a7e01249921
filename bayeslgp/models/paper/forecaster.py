"""Training the paper's cells, one Gaussian process each on the window's mean speeds, and forecasting from them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import ndtri

from bayeslgp.data.readings import last_step
from bayeslgp.data.window import DAY_TYPES, minute_of_day
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.gp.compiling.conditional import Conditional
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.inference.posterior import Trained
from bayeslgp.models.base import FittedModel
from bayeslgp.models.mixture import Mixture, with_margins
from bayeslgp.models.paper.cells import Localisation, Served
from bayeslgp.models.paper.means import Identity, Log, Means
from bayeslgp.models.paper.mixing import conditionals, latent_draws, mixed_draws, mixture_of, of_a_reading, scatter_of
from bayeslgp.models.paper.partition import Partition
from bayeslgp.models.paper.stacking import Fold, Stack, folds_of, stack_of
from bayeslgp.models.problem import Query
from bayeslgp.parallel import Executor

if TYPE_CHECKING:
    from bayeslgp.gp.compiling.compiled import Compiled
    from bayeslgp.gp.declaring.process import Process


@dataclass(frozen=True, kw_only=True)
class LocalState:
    """`partition`, `transform` and `stacked` are as in `Model`. `partitions` are by type of day and clustering.

    `stacks` are by type of day too: that of unsensed segments, and then that of sensed ones.
    """

    partition: str
    transform: str | None
    partitions: Mapping[str, Partition]
    stacked: bool = False
    stacks: Mapping[str, tuple[Stack, ...]] = field(default_factory=dict)


@dataclass(eq=False, kw_only=True)
class LocalForecaster(FittedModel[LocalState]):
    """A forecast is a mixture over the cells that serve it, and over their draws. One with none stays at its mode."""

    # What a forecast needs beyond the fit is kept apart, so that forecasting never changes the fit itself.
    _later_cells: dict[str, Trained] = field(default_factory=dict, init=False)
    _later_stacks: dict[str, tuple[Stack, ...]] = field(default_factory=dict, init=False)

    def fitted_for(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> Self:
        """With the cells that serve these times, by MAP. A stack's weights need those of the whole day."""
        from bayeslgp.inference.optimize import train
        from bayeslgp.inference.pooling import train_together

        is_pooled = self._graphs.is_pooled
        if is_pooled and (len(self.clusterings) > 1 or self.state.stacked):
            raise InputError(
                "Clusterings and a stack hold the same readings twice, which citywide variables would count again. "
                "Fit one clustering, with no stack."
            )
        rows = np.arange(len(self.problem.network))
        day_types = np.unique(weekend)
        wanted = [each for local in self._localisations for each in local.serving(rows, minute, weekend)]
        serving = tuple(dict.fromkeys(each.region.label for each in wanted))
        borrowing = sum(each.region.name in DAY_TYPES and each.local.kind != "none" for each in wanted)
        borrowing *= len(wanted) > len(self._localisations) * len(day_types)
        for local, day_type in product(self.clusterings if self.state.stacked else (), day_types):
            wanted += local.serving(rows, local.means(day_type).minute, day_type)
        cells = {label: self._cell(each) for label, each in {one.region.label: one for one in wanted}.items()}
        if self.state.stacked:
            # A citywide cell that is large enough to be split has points enough to pin its hyperparameters.
            serving = tuple(each for each in serving if each not in DAY_TYPES or not cells[each].is_split) or serving
        if is_pooled:
            trained = train_together(self._process, cells)
        else:
            tasks = [(self._process, cell) for cell in cells.values()]
            trained = dict(zip(cells, executor.map(train, tasks, "cells", seconds=0.2)))

        notes = []
        if borrowing:
            notes.append(f"{borrowing} cell(s) with too few sensors or points borrow a process of the whole city.")
        if len(cells) > 1 and self._process.is_declared_by_a_user and not is_pooled:
            notes.append(
                f"Each of the {len(cells)} cells has its own copy of every prior, hyperpriors too, and nothing is "
                "pooled. Priors declared inside inputs.citywide() are shared."
            )
        least = self.transform.least_speed
        if raised := (self.clusterings[0].means(weekend.min()).speed < least).sum():
            notes.append(f"{raised} mean speed(s) near zero count as {least:.2g}, so that they have a logarithm.")
        partitions = {
            local.labelled(DAY_TYPES[each]): local.partition(each) for local in self.clusterings for each in day_types
        }
        state = replace(self.state, partitions=partitions)
        fitted = replace(self, estimates=trained, state=state, serving=serving, notes=tuple(notes))
        stacks = {DAY_TYPES[each]: fitted._stacks(each) for each in day_types if state.stacked}
        return replace(fitted, state=replace(state, stacks=stacks))

    @cached_property
    def transform(self) -> Identity:
        return Log(float(np.nanmean(self.problem.history.speed, dtype=float))) if self.state.transform else Identity()

    @cached_property
    def clusterings(self) -> list[Localisation]:
        state = self.state
        first = Localisation(
            problem=self.problem,
            kind=state.partition,
            transform=self.transform,
            is_stacked=state.stacked,
            known=state.partitions,
        )
        # They share the window's means, and differ in how they split them.
        count = self.problem.settings.clusterings
        return [replace(first, number=number, _partitions={}, _chances={}) for number in range(count)]

    @cached_property
    def _localisations(self) -> list[Localisation]:
        """The clusterings, and then any citywide cell with which they are stacked."""
        citywide = replace(self.clusterings[0], kind="none", known={}, _partitions={})
        return self.clusterings + [citywide] * self.state.stacked

    @property
    def unit(self) -> str:
        return "log ratio" if self.state.transform else super().unit

    def _predict(self, query: Query, underlying: bool) -> Mixture:
        def moments(served: Served, some: np.ndarray, given: Conditional) -> tuple[np.ndarray, np.ndarray]:
            rows = query.rows[served.inside[some]]
            if underlying:
                return given.moments(self.problem.design.rows[rows], served.times)
            return of_a_reading(served, rows, given)

        serving = self._serving(query.rows, minute_of_day(query.times), self.problem.calendar.day_type(query.times))
        newer = self._newer_means(query)
        found = mixture_of(
            [(each, self._trained(each, newer)) for each in serving], query.rows, len(query.horizons), moments
        )
        if underlying or not self.state.stacked:
            return found
        shares, scales = self._tails(query)[..., None]
        parts = shares * found.weights[:, :, None], found.means[:, :, None].repeat(2, 2), scales * found.sds[:, :, None]
        return type(found)(*(each.reshape(*found.means.shape[:2], -1) for each in parts))

    def _draw(self, query: Query, count: int, rng: np.random.Generator, underlying: bool) -> np.ndarray:
        newer = self._newer_means(query)

        def drawn(served: Served, draws: np.ndarray) -> np.ndarray:
            rows = query.rows[served.inside]
            latent, noise = latent_draws(
                self.problem.design, self._trained(served, newer), rows, served.times, len(draws), rng
            )
            shift, scatter = scatter_of(served, rows)
            return latent if underlying else rng.normal(latent + shift, np.sqrt(noise + scatter))

        serving = self._serving(query.rows, minute_of_day(query.times), self.problem.calendar.day_type(query.times))
        values = mixed_draws(serving, (count, len(query.rows), len(query.horizons)), drawn)
        if underlying or not self.state.stacked:
            return self.transform.speed(values)
        # The draws keep their dependence, and take on the stack's heavier tails: a Gaussian copula.
        scores = ndtri((values.argsort(axis=0).argsort(axis=0) + rng.random(values.shape)).clip(1e-6) / count)
        return with_margins(scores, self._predict(query, underlying))

    def _serving(
        self, rows: np.ndarray, minute: np.ndarray, weekend: np.ndarray | int, as_unsensed: bool = False
    ) -> list[Served]:
        """As in `Localisation.serving`, with shares that add up to 1 over all clusterings and any stack."""
        is_sensed = (self.problem.sensor_of[rows] >= 0) & (not as_unsensed)
        found = []
        for local in self._localisations:
            for served in local.serving(rows, minute, weekend, as_unsensed):
                unsensed, sensed = self._stacks(served.region.day_type)
                weight = np.where(is_sensed[served.inside], sensed.weight, unsensed.weight)
                weight = weight / len(self.clusterings) if local in self.clusterings else 1 - weight
                found.append(replace(served, share=served.share * weight[:, None]))
        return found

    def _stacks(self, day_type: int) -> tuple[Stack, ...]:
        """That of unsensed segments, and that of sensed ones."""
        if not self.state.stacked:
            return Stack(), Stack()
        name = DAY_TYPES[day_type]
        if name not in {**self.state.stacks, **self._later_stacks}:
            self._later_stacks[name] = tuple(
                stack_of(
                    [self._forecast_of(fold, day_type, each) for fold in folds_of(self.clusterings[0], day_type, each)]
                )
                for each in (True, False)
            )
        return self.state.stacks.get(name) or self._later_stacks[name]

    def _forecast_of(self, fold: Fold, day_type: int, as_unsensed: bool) -> np.ndarray:
        """As `stack_of` takes it. The hyperparameters stay at their mode."""
        rows = self.problem.sensed[fold.sensors]
        minute = fold.kept.minute
        found = np.zeros((2, 2, len(rows), len(minute)))
        for moments, local in zip(found, (self.clusterings[0], self._localisations[-1])):
            for served in local.serving(rows, minute, day_type, as_unsensed):
                trained = replace(self._trained(served, {day_type: fold.kept}), draws=None)
                for some, [given] in conditionals(self.problem.design, trained, rows[served.inside], 1):
                    mean, variance = of_a_reading(served, rows[served.inside[some]], given, fold.kept)
                    moments[:, *np.ix_(served.inside[some], served.during)] += served.share[some] * [
                        mean,
                        variance + mean**2,
                    ]
        sensor, step = np.nonzero(~np.isnan(fold.speed))
        return np.vstack([self.transform.of(fold.speed[sensor, step]), *found[..., sensor, fold.slot[step]]])

    def _tails(self, query: Query) -> np.ndarray:
        """(2, rows, horizons, 2): the shares and the scales of the two normals in a stacked reading's error."""
        day_types, day_type = np.unique(self.problem.calendar.day_type(query.times), return_inverse=True)
        table = np.array([[(one.shares, one.scales) for one in self._stacks(each)] for each in day_types])
        is_sensed = self.problem.sensor_of[query.rows, None] >= 0
        return np.moveaxis(table[day_type, is_sensed.astype(int)], 2, 0)

    def _newer_means(self, query: Query) -> dict[int, Means]:
        """By type of day, if newer readings have moved the window on."""
        has_newer = last_step(query.known) > last_step(self.problem.history)
        day_types = np.unique(self.problem.calendar.day_type(query.times)) if has_newer else ()
        return {each: self.clusterings[0].means_of(query.known, each) for each in day_types}

    def _cell(self, served: Served) -> Cell:
        cell = served.local.cell(served.region, served.local.means(served.region.day_type), self._graphs.suits_a_grid)
        assert cell
        return cell

    def _trained(self, served: Served, newer: Mapping[int, Means]) -> Trained:
        """`newer` means replace a cell's points, but not its hyperparameters."""
        region = served.region
        trained = self.cells.get(region.label) or self._later_cells.get(region.label) or self._trained_late(served)
        cell = region.day_type in newer and served.local.cell(region, newer[region.day_type], self._graphs.suits_a_grid)
        return replace(trained, cell=replace(cell, scale=trained.cell.scale)) if cell else trained

    def _trained_late(self, served: Served) -> Trained:
        """By MAP, for a time that the fit was not made for."""
        from bayeslgp.inference.optimize import train

        cell = self._cell(served)
        if self.is_pooled:
            other = next(iter(self.cells.values()))
            trained = train(self._process, replace(cell, scale=other.cell.scale), other.mode.theta, given_citywide=True)
        else:
            trained = train(self._process, cell)
        label = served.region.label
        self._later_cells[label] = trained
        if trained.failure or any(each.draws and each.draws.method != "laplace" for each in self.cells.values()):
            cause = trained.failure or "it lies outside the sampled times, so it is fitted by MAP"
            warnings.warn(f"Cell '{label}': {cause}. Fit with times='all'.", FitWarning, stacklevel=2)
        return trained

    @property
    def _graphs(self) -> "Compiled":
        from bayeslgp.gp.compiling.compiled import compiled

        return compiled(self._process)

    @cached_property
    def _process(self) -> "Process":
        from bayeslgp.gp.compiling.compiled import with_priors
        from bayeslgp.gp.declaring.process import Process

        process = Process(declare=self.declarations()["covariance"], inputs=self.problem.design.inputs, by_cell=True)
        return with_priors({"": process}, self.problem.settings.priors)[""]

    def _process_of(self, label: str) -> "Process":
        return self._process
