"""The default model, fitted stage by stage."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayeslgp.data.readings import Readings, between, clock, last_step
from bayeslgp.data.window import minute_of_day, slots_per_day
from bayeslgp.forecasters.base import Forecaster, HeldOut, Observed, Replicas
from bayeslgp.forecasters.live import blocks, joint, profile, rehearsal
from bayeslgp.forecasters.live.background import Background, Evidence, measure_spread
from bayeslgp.forecasters.live.cells import CLUSTERS, Blend, cell_label, find_blend
from bayeslgp.forecasters.live.correction import NORMAL_SHAPE, Correction, learn_correction, with_shape
from bayeslgp.forecasters.live.deviation import Kriging, find_neighbours
from bayeslgp.forecasters.live.history import count_law, noise_weights
from bayeslgp.forecasters.live.state import TREND_STEPS, Cases, day_summary, describe_state
from bayeslgp.forecasters.live.traits import Trait
from bayeslgp.forecasters.mixture import Mixture
from bayeslgp.gp.process import Process
from bayeslgp.inference.executor import Executor
from bayeslgp.inference.trained import draws_to_average, train

PARTS = ("level", "spread", "profile", "deviation")
KEPT_REHEARSAL_ROWS = 6000
MIN_LOCAL_POINTS = 50


@dataclass(eq=False)
class LiveForecaster(Forecaster):
    """speed = level + profile + spread × (deviation + noise), then corrected for the state of traffic."""

    def learn(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> list[str]:
        problem, cells = self.problem, self.cells
        rng = np.random.default_rng(problem.settings.seed)
        self.arrays["count_law"] = count_law(problem.history)
        evidence, sensed = self._evidence, problem.sensed

        cells["level"] = train(self.process_of("level"), evidence.level.training_cell(rng))
        level = evidence.level.predict(cells["level"], cells["level"].mode.theta, evidence.tiles, sensed)[0]
        grid = profile.training_cell(evidence.binned, level, problem.design.rows[sensed], problem.places[sensed], rng)
        cells["profile"] = train(self.process_of("profile"), grid)
        unseen = evidence.out_of_fold(cells, level, rng)
        expected = unseen.expected()

        self.arrays["measured_spread"] = measure_spread(evidence.speed - expected)
        cells["spread"] = train(self.process_of("spread"), self._spread.training_cell(rng))
        spread = np.exp(self._spread.predict(cells["spread"], cells["spread"].mode.theta, evidence.tiles, sensed)[0])
        residual = (evidence.speed - expected) / spread[:, None]
        where = self._learn_deviation(residual, executor, rng)
        points = evidence.history.minute[where[1]], expected[*where], spread[where[0]]
        self.arrays["deviation_points"] = np.stack(points)

        thetas = {label: trained.mode.theta for label, trained in cells.items()}
        background = self._condition(thetas)
        self._keep("background", background)
        kriging = self._kriging(thetas, rehearsal.HORIZONS)
        hidden_spread = np.exp(self._spread.leave_one_out(cells["spread"], evidence.tiles)[0])
        for group, hidden in (("sensed", None), ("unsensed", hidden_spread)):
            played = rehearsal.rehearse(evidence, unseen, background, hidden, self._blend, kriging, residual, rng)
            correction, corrected = learn_correction(played, self.model.correct_mean and hidden is None, rng)
            self._keep(group, correction)
            kept = rng.permutation(np.flatnonzero(played.horizon <= 5))[:KEPT_REHEARSAL_ROWS]
            columns = sensed[played.sensor], evidence.history.minute[played.step], played.observed, *corrected
            self.arrays[f"{group}.rehearsal"] = np.stack(columns)[:, kept]

        times = np.unique(self._blend.time_label(minute))
        serving = [cell_label(road, time) for road in range(self._blend.road.shape[1]) for time in times]
        return [label for label in (*PARTS, *serving) if label in cells]

    def _learn_deviation(self, residual: np.ndarray, executor: Executor, rng: np.random.Generator) -> np.ndarray:
        problem, evidence, history = self.problem, self._evidence, self._evidence.history
        every = np.arange(len(residual))
        cell, where = blocks.block_cell(
            problem, residual, evidence.weight, every, history.fold >= 0, blocks.CITY_PLAN, rng
        )
        city = self.cells["deviation"] = train(self.process_of("deviation"), cell)
        clusters = problem.settings.clusters or CLUSTERS
        self._keep("blend", find_blend(residual, history, clusters, problem.settings.seed))
        if clusters == 1 or not city.graphs.temporal_names():
            return where

        anchor = np.concatenate(list(city.graphs.natural(cell, city.mode.theta).values()), axis=None)
        road, time = self._blend.road.argmax(axis=1), self._blend.time_label(history.minute)
        local = {}
        for pair in np.ndindex(clusters, clusters):
            chosen = every[road == pair[0]], time == pair[1]
            part = blocks.block_cell(problem, residual, evidence.weight, *chosen, blocks.LOCAL_PLAN, rng)[0]
            if len(part.y) >= MIN_LOCAL_POINTS:
                local[cell_label(*pair)] = replace(part, anchor=anchor, scale=cell.scale)
        if missing := clusters**2 - len(local):
            self.notes.append(f"{missing} of {clusters**2} cells have too few readings and borrow the city's values.")
        tasks = [(self.process_of(label), part) for label, part in local.items()]
        self.cells.update(zip(local, executor.map(train, tasks, "cells", seconds=0.1)))
        return where

    def process_of(self, label: str) -> Process:
        return self._processes[label] if label in PARTS else self._local_process

    def predict(self, readings: Readings, horizons: np.ndarray, rows: np.ndarray) -> Mixture:
        draws = range(draws_to_average(self.cells.values()))
        return Mixture.average([with_shape(*self._moments(draw, readings, horizons, rows)) for draw in draws])

    def draw(
        self, readings: Readings, horizons: np.ndarray, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        recent, background = _recent(readings), self._restore("background", Background)
        scores = joint.error_scores(self._evidence, self.cells, background, recent, horizons, rows, count, rng)
        for draw, part in enumerate(np.array_split(scores, draws_to_average(self.cells.values()))):
            if len(part):
                part[:] = joint.to_speeds(part, *self._moments(draw, readings, horizons, rows))
        return scores

    def held_out(self, leave_out: str) -> HeldOut:
        group = "unsensed" if leave_out == "segment" else "sensed"
        row, minute, observed, mean, scale = self.arrays[f"{group}.rehearsal"]
        return HeldOut(row.astype(int), minute, observed, with_shape(mean, scale, self.arrays[f"{group}.shape"]))

    def replicate(self, count: int, prior: bool, rng: np.random.Generator) -> Replicas:
        background = self._restore("background", Background)
        return joint.replicate(self._evidence, self.cells, background, self._blend, count, prior, rng)

    def observed(self) -> list[Observed]:
        return [Observed("deviation", *self.arrays["deviation_points"])]

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        sensor, slots = self.problem.sensor_of, slots_per_day(self.problem.history)
        road = np.where(sensor >= 0, self._blend.road.argmax(axis=1)[sensor], -1)
        return road, self._blend.time_label(np.arange(slots) * self.problem.design.inputs.interval)

    def _moments(
        self, draw: int, readings: Readings, horizons: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Mean and scale (rows, horizons), and the error's shape, under one draw of the hyperparameters."""
        thetas, background = self._posterior[draw]
        problem, recent = self.problem, _recent(readings)
        residual = joint.residuals(problem, background, recent)
        weight = noise_weights(recent, self.arrays["count_law"])
        steps = np.concatenate([[0], horizons])
        kriging = self._kriging(thetas, steps)
        times = clock(recent, last_step(recent) + steps)
        minute, weekend = minute_of_day(times), problem.calendar.day_type(times)

        mean, scale = np.zeros((2, len(rows), len(horizons)))
        shape = np.zeros((*mean.shape, *NORMAL_SHAPE.shape))
        is_sensed = problem.sensor_of[rows] >= 0
        for group, inside in (("sensed", is_sensed), ("unsensed", ~is_sensed)):
            correction = self._restore(group, Correction)
            for part in joint.passes(np.flatnonzero(inside), 10_000 // len(steps) + 1):
                chosen, ones = rows[part], np.ones(len(part), dtype=int)
                cases = Cases(
                    ones * last_step(recent),
                    background.members[chosen],
                    background.covariance[chosen],
                    background.spread[chosen],
                    background.doubt[chosen],
                    profile.at_times(background.usual, chosen[:, None], minute, weekend),
                    profile.at_times(self._evidence.activity, 0 * chosen[:, None], minute, weekend),
                    day_summary(background.usual[chosen]),
                    ones * minute[0],
                    ones * weekend[0],
                    self._blend.weights(problem.sensor_of[chosen], ones * minute[0]),
                )
                state = describe_state(cases, kriging, steps, residual, weight)
                plain = state.mean[:, 1:], state.sd[:, 1:]
                corrected = correction.apply(*plain, state.features[:, 1:])
                # The correction holds for the horizons that were rehearsed, and fades beyond them.
                trust = np.exp(np.minimum(1 - horizons / rehearsal.HORIZONS[-1], 0.0))
                trust = trust * ((horizons > 0) | (group == "unsensed"))
                mean[part] = plain[0] + trust * (corrected[0] - plain[0])
                scale[part] = plain[1] + trust * (corrected[1] - plain[1])
                shape[part] = NORMAL_SHAPE + trust[:, None, None] * (correction.shape - NORMAL_SHAPE)
        return mean, scale, shape

    def _condition(self, thetas: dict[str, np.ndarray]) -> Background:
        evidence, every = self._evidence, np.arange(len(self.problem.network))
        spread = np.exp(self._spread.predict(self.cells["spread"], thetas["spread"], evidence.tiles, every)[0])
        neighbours = find_neighbours(self.problem, self.cells["deviation"], thetas["deviation"], evidence.tiles)
        return Background(*evidence.usual(self.cells, thetas), spread, *neighbours)

    def _kriging(self, thetas: dict[str, np.ndarray], horizons: np.ndarray) -> Kriging:
        labels = ["deviation", *(cell_label(*pair) for pair in np.ndindex((self._blend.road.shape[1],) * 2))]
        labels = [label if label in self.cells else "deviation" for label in labels]
        return Kriging.build(self.problem, [(self.cells[label], thetas[label]) for label in labels], horizons)

    @cached_property
    def _posterior(self) -> list[tuple[dict[str, np.ndarray], Background]]:
        count = draws_to_average(self.cells.values())
        draws = [dict(zip(self.cells, row)) for row in zip(*(cell.thetas(count) for cell in self.cells.values()))]
        if count == 1:
            return [(draws[0], self._restore("background", Background))]
        return [(thetas, self._condition(thetas)) for thetas in draws]

    @cached_property
    def _processes(self) -> dict[str, Process]:
        return self.problem.processes({part: getattr(self.model, part) for part in PARTS})

    @cached_property
    def _local_process(self) -> Process:
        city = self.cells["deviation"]
        return replace(city.process, local=city.graphs.temporal_names())

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence(self.problem, self.arrays["count_law"])

    @property
    def _spread(self) -> Trait:
        return Trait(self.problem, *self.arrays["measured_spread"])

    @property
    def _blend(self) -> Blend:
        return self._restore("blend", Blend)

    def _keep(self, name: str, record: Any) -> None:
        self.arrays |= {f"{name}.{field.name}": getattr(record, field.name) for field in fields(record)}

    def _restore[Record](self, name: str, kind: type[Record]) -> Record:
        return kind(*(self.arrays[f"{name}.{field.name}"] for field in fields(kind)))  # type: ignore[arg-type]


def _recent(readings: Readings) -> Readings:
    return between(readings, last_step(readings) - TREND_STEPS + 1, last_step(readings))
