"""The paper's method once it is fitted, with what the checks ask of it: its points, held-out values and replicas."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslgp.data.tiles import TILE_SENSORS, patches
from bayeslgp.data.window import interval_minutes, slots_per_day, usable_window
from bayeslgp.errors import InputError
from bayeslgp.gp.compiling.conditional import Conditional
from bayeslgp.inference.posterior import draw_priors
from bayeslgp.models.base import REPLICA_SENSORS, HeldOut, Points, Replicas, Thetas
from bayeslgp.models.mixture import Mixture
from bayeslgp.models.paper.cells import Served
from bayeslgp.models.paper.forecaster import LocalForecaster
from bayeslgp.models.paper.means import Means
from bayeslgp.models.paper.mixing import draws_of_each, from_the_prior, latent_draws, left_out, mixed_draws, mixture_of


class FittedLocal(LocalForecaster):
    kind = "paper"

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the first clustering."""
        history = self.problem.history
        partition = self.clusterings[0].partition(self._day_type)
        minute = np.arange(slots_per_day(history)) * interval_minutes(history)
        return partition.segment, partition.slot[self._means.bin_of(minute)]

    def points(self) -> Points:
        cells = [self.estimates[label].cell for label in self._checked]
        segment, minute = self.problem.design.inputs.columns("segment", "minute")
        return Points(
            row=np.concatenate([cell.segments[cell.row, segment] for cell in cells]).astype(int),
            minute=np.concatenate([cell.times[cell.column, minute] for cell in cells]),
            cell=np.repeat(self._checked, [len(cell.y) for cell in cells]),
            speed=self.transform.speed(np.concatenate([cell.y for cell in cells])),
        )

    def pointwise(self, group: str, thetas: Thetas, rng: np.random.Generator) -> np.ndarray:
        """The log likelihood and the posterior predictive are both of each value given all the others.

        ArviZ combines the two, so a predictive that had seen its own point would make errors look too small.
        """
        unsampled = [label for label in self._checked if self.cells[label].draws is None]
        if group == "log_likelihood" and 0 < len(unsampled) < len(self._checked):
            raise InputError(
                f"The log likelihood needs draws of the cell {unsampled[0]!r}. Add it to the sampled cells."
            )
        parts = []
        for label in self._checked:
            trained = self.cells[label]
            cell = trained.cell
            flat = thetas[label].reshape(-1, thetas[label].shape[-1])
            if group == "prior_predictive":
                values = np.hstack(
                    [from_the_prior(trained, part, flat, rng)[:, part.row, part.column] for part in cell.parts()]
                )
            else:
                distinct, which = np.unique(flat, axis=0, return_inverse=True)
                moments = [left_out(trained, cell.parts(), theta, "point") for theta in distinct]
                given = Mixture.normal(*np.stack(moments, axis=1)[:, which])
                values = given.log_density(cell.y) if group == "log_likelihood" else given.sample(rng)
            is_a_density = group == "log_likelihood"
            values = values + self.transform.log_jacobian(cell.y) if is_a_density else self.transform.speed(values)
            parts.append(values.reshape(*thetas[label].shape[:2], -1))
        return np.concatenate(parts, axis=-1)

    def comparable_slots(self) -> np.ndarray:
        """Those at which the fit's own cells serve every sensor."""
        is_fitted = np.ones(len(self._means.minute), dtype=bool)
        for served in self._serving(self.problem.sensed, self._means.minute, self._day_type):
            is_fitted[served.during] &= served.region.label in self.cells
        return is_fitted

    def held_out(self, leave_out: str, slots: np.ndarray | None = None) -> HeldOut:
        if slots is not None or self.state.stacked:
            return self._window_held_out(leave_out, np.arange(len(self._means.minute)) if slots is None else slots)
        count = draws_of_each(self.cells.values(), max(len(each.cell.parts()) for each in self.cells.values()))
        by_cell = []
        for each in self.cells.values():
            is_whole = each.cell.layout == "grid" and len(each.cell.segments) <= TILE_SENSORS
            parts = [each.cell] if is_whole else each.cell.parts()
            by_cell.append([left_out(each, parts, theta, leave_out) for theta in each.thetas(count)])
        points = self.points()
        family = self.transform.family
        forecast = family.average([family.normal(*each) for each in np.concatenate(by_cell, axis=-1)])
        return HeldOut(row=points.row, minute=points.minute, observed=points.speed, forecast=forecast)

    def replicate(self, count: int, prior: bool, rng: np.random.Generator) -> Replicas:
        """The window's mean speeds again, at the times of day that the fit's cells cover, dated as on its last day."""
        problem = self.problem
        means = self._means
        sensors = patches(problem.design.places[problem.sensed], REPLICA_SENSORS, rng)
        rows = problem.sensed[sensors]
        weight = self.clusterings[0].weights(means)[sensors]
        priors = draw_priors(self.cells, count, rng) if prior else {}

        def drawn(served: Served, draws: np.ndarray) -> np.ndarray:
            if (trained := self.cells.get(served.region.label)) is None:
                return np.full((len(draws), *served.share.shape), np.nan)
            own = weight[np.ix_(served.inside, served.during)]
            if prior:
                grid = replace(trained.cell, segments=problem.design.rows[rows[served.inside]], times=served.times)
                return from_the_prior(trained, grid, priors[served.region.label][draws], rng, own)
            latent, noise = latent_draws(
                self.problem.design, trained, rows[served.inside], served.times, len(draws), rng
            )
            return rng.normal(latent, np.sqrt(noise * own))

        serving = self._serving(rows, means.minute, self._day_type)
        simulated = self.transform.speed(mixed_draws(serving, (count, *weight.shape), drawn))
        is_gap = np.isnan(means.speed[sensors] + simulated.sum(axis=0))
        last_day = problem.history.times[usable_window(problem.history, problem.calendar, self._day_type)[-1]]
        return Replicas(
            rows=rows,
            times=last_day.normalize() + pd.to_timedelta(means.minute, "min"),
            of="the window's mean speeds",
            observed=np.where(is_gap, np.nan, means.speed[sensors]),
            simulated=np.where(is_gap, np.nan, simulated),
        )

    def _window_held_out(self, leave_out: str, slots: np.ndarray) -> HeldOut:
        """Every mean speed at the `slots` (bins,), be it a training point or not, without itself or its segment."""
        problem = self.problem
        speed = self._means.speed[:, slots]
        minute = self._means.minute[slots]
        weight = self.clusterings[0].weights(self._means)[:, slots]

        def moments(served: Served, some: np.ndarray, given: Conditional) -> tuple[np.ndarray, np.ndarray]:
            sensors = served.inside[some]
            mean, variance = given.moments_without(
                leave_out, problem.design.rows[problem.sensed[sensors]], served.times
            )
            return mean, variance + given.noise * weight[np.ix_(sensors, served.during)]

        serving = self._serving(problem.sensed, minute, self._day_type, as_unsensed=leave_out == "segment")
        forecast = mixture_of(
            [(each, self._trained(each, {})) for each in serving], problem.sensed, len(minute), moments
        )
        sensor, column = np.nonzero(~np.isnan(speed))
        return HeldOut(
            row=problem.sensed[sensor],
            minute=minute[column],
            observed=np.maximum(speed[sensor, column], self.transform.least_speed),
            forecast=forecast.piece(np.flatnonzero(~np.isnan(speed))),
            least=self.transform.least_speed,
        )

    @property
    def _day_type(self) -> int:
        """The type of day that checks are of."""
        return int("weekday" not in self.state.partitions)

    @property
    def _checked(self) -> list[str]:
        """The cells whose points are ArviZ's data. Of a stack, which fits the whole day, just any sampled ones."""
        sampled = [label for label, each in self.estimates.items() if each.draws and self.state.stacked]
        return sampled or list(self.estimates)

    @property
    def _means(self) -> Means:
        return self.clusterings[0].means(self._day_type)
