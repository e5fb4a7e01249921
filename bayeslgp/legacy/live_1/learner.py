"""Learning `live@1`, stage by stage."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayeslgp.compute.executor import Executor
from bayeslgp.data.readings import Readings
from bayeslgp.errors import InputError
from bayeslgp.forecasting.cells import Memberships, cell_label
from bayeslgp.forecasting.measured import Measured
from bayeslgp.gp.declaring.process import Process
from bayeslgp.learning.learner import HeldOut, Points, Replicas
from bayeslgp.learning.parts import PartsLearner
from bayeslgp.learning.pointwise import at_cell_points
from bayeslgp.learning.replicas import from_priors
from bayeslgp.learning.tables import find_neighbours
from bayeslgp.legacy.live_1 import blocks, joint
from bayeslgp.legacy.live_1.background import out_of_fold, usual_speed
from bayeslgp.legacy.live_1.cells import find_memberships, training_cell
from bayeslgp.legacy.live_1.correction import learn_correction, with_shape
from bayeslgp.legacy.live_1.cross_validation import cross_validate
from bayeslgp.legacy.live_1.features import NEIGHBOURS
from bayeslgp.legacy.live_1.predictor import Background, Corrected, FirstLivePredictor, latest_steps
from bayeslgp.legacy.live_1.window import TrainingData, fit_count_law, measure_spread
from bayeslgp.posterior.estimate import PREDICTION_DRAWS
from bayeslgp.posterior.trained import train

GAUSSIAN_PARTS = ("level", "spread", "profile", "deviation")
CLUSTERS = 3
MAX_LEVEL_SENSORS = 400
KEPT_FORECASTS = 6000
MIN_LOCAL_POINTS = 50
MAX_PROFILE_SENSORS = 80


@dataclass(eq=False, kw_only=True)
class FirstLiveLearner(PartsLearner[Any, FirstLivePredictor]):
    """Its `model` is a `LiveModel`, of which it reads only what that release had."""

    # Weekdays and weekend days in the window.
    days: ClassVar[tuple[int, int]] = (10, 4)

    @property
    def local_log_sd(self) -> float:
        return 0.5

    def learn(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> list[str]:
        problem, cells, sensed = self.problem, self.cells, self.problem.sensed
        rng = np.random.default_rng(problem.settings.seed)
        data = self.data = TrainingData(problem=problem, count_law=fit_count_law(problem.history))

        cells["level"] = train(self.process_of("level"), data.mean_speed.training_cell(MAX_LEVEL_SENSORS, rng))
        level = data.mean_speed.predict(cells["level"], cells["level"].mode.theta, sensed)[0]
        grid = training_cell(problem, data.binned, level, MAX_PROFILE_SENSORS, rng)
        cells["profile"] = train(self.process_of("profile"), grid)
        unseen = out_of_fold(data, cells, level, rng)
        expected = data.folds.held_out(unseen.usual)

        trait = data.trait(measure_spread(data.speed - expected))
        cells["spread"] = train(self.process_of("spread"), trait.training_cell(MAX_LEVEL_SENSORS, rng))
        spread = np.exp(trait.predict(cells["spread"], cells["spread"].mode.theta, sensed)[0])
        residual = (data.speed - expected) / spread[:, None]
        memberships, where = self._learn_deviation(residual, executor, rng)
        background = self.condition(trait.measured, memberships, self.modes)

        def correct(hidden_spread: np.ndarray | None) -> Corrected:
            held = cross_validate(data, unseen, background, hidden_spread, memberships, residual, rng)
            correction, corrected = learn_correction(held, self.model.correct_mean and hidden_spread is None, rng)
            kept = rng.permutation(np.flatnonzero(held.horizon <= 5))[:KEPT_FORECASTS]
            columns = sensed[held.sensor], data.folds.minute[held.step], held.observed, *corrected
            return Corrected(correction=correction, forecasts=np.stack(columns)[:, kept])

        self.state = FirstLivePredictor(
            count_law=data.count_law,
            activity=data.activity,
            memberships=memberships,
            mode=background,
            sensed=correct(None),
            unsensed=correct(np.exp(trait.leave_one_out(cells["spread"])[0])),
            measured_spread=trait.measured,
            deviation_points=np.stack([data.folds.minute[where[1]], expected[*where], spread[where[0]]]),
        )
        return self._serving(memberships, minute)

    def _learn_deviation(
        self, residual: np.ndarray, executor: Executor, rng: np.random.Generator
    ) -> tuple[Memberships, np.ndarray]:
        problem, weight, window, every = self.problem, self.data.weight, self.data.folds, np.arange(len(residual))
        cell, where = blocks.block_cell(problem, residual, weight, every, window.fold >= 0, blocks.CITY_PLAN, rng)
        city = self.cells["deviation"] = train(self.process_of("deviation"), cell)
        clusters = problem.settings.clusters or CLUSTERS
        memberships = find_memberships(residual, window.minute, clusters, problem.settings.seed)
        if clusters > 1 and city.graphs.temporal_names():
            road, time, local = memberships.road_label(every), memberships.time_label(window.minute), {}
            for pair in np.ndindex(clusters, clusters):
                chosen = every[road == pair[0]], time == pair[1]
                part = blocks.block_cell(problem, residual, weight, *chosen, blocks.LOCAL_PLAN, rng)[0]
                if len(part.y) >= MIN_LOCAL_POINTS:
                    local[cell_label(*pair)] = part
            self.train_local_cells(local, clusters, executor)
        return memberships, where

    def condition(self, spread: Measured, memberships: Memberships, thetas: Mapping[str, np.ndarray]) -> Background:
        problem, data, cells = self.problem, self.data, self.cells
        log_spread = data.trait(spread).predict(cells["spread"], thetas["spread"], np.arange(len(problem.network)))[0]
        usual, variance = usual_speed(data, cells, thetas)
        return Background(
            usual=usual,
            variance=variance,
            spread=np.exp(log_spread),
            neighbours=find_neighbours(problem, cells["deviation"], thetas["deviation"], NEIGHBOURS),
            time=self.time_covariance(memberships, thetas),
        )

    def state_given_draws(self) -> FirstLivePredictor:
        state = self.state
        draws = (self.condition(state.measured_spread, state.memberships, t) for t in self.thinned(PREDICTION_DRAWS))
        return replace(state, draws=tuple(draws))

    def draw(
        self, readings: Readings, horizons: np.ndarray, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        state, backgrounds = self.state, self.state.draws or [self.state.mode]
        scores = joint.error_scores(
            self.data, self.cells, state.mode, latest_steps(readings), horizons, rows, count, rng
        )
        for background, part in zip(backgrounds, np.array_split(scores, len(backgrounds))):
            if len(part):
                part[:] = joint.to_speeds(part, *state.moments(background, self.problem, readings, horizons, rows))
        return scores

    def held_out(self, leave_out: str) -> HeldOut:
        group = self.state.unsensed if leave_out == "segment" else self.state.sensed
        row, minute, observed, mean, scale = group.forecasts
        forecast = with_shape(mean, scale, group.correction.shape)
        return HeldOut(row=row.astype(int), minute=minute, observed=observed, forecast=forecast)

    def replicate(self, count: int, prior: bool, rng: np.random.Generator) -> Replicas:
        if prior:
            return from_priors(self.data, self.cells, count, rng)
        return joint.replicate(self.data, self.cells, self.state.mode, self.state.memberships, count, rng)

    def points(self) -> Points:
        cell, (minute, usual, spread) = self.cells["deviation"].cell, self.state.deviation_points
        row, labels = cell.segments[cell.row, 0].astype(int), np.full(len(minute), "deviation")
        return Points(row=row, minute=minute, cell=labels, speed=usual + spread * cell.y)

    def pointwise(self, group: str, thetas: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        city, (_, usual, spread) = self.cells["deviation"], self.state.deviation_points
        if group == "log_likelihood" and city.draws is None and self.state.draws:
            raise InputError("The log likelihood needs draws of the cell 'deviation'. Add it to the sampled cells.")
        values = at_cell_points(city, group, thetas["deviation"], rng)
        return values - np.log(spread) if group == "log_likelihood" else usual + spread * values

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        return self._labels(self.state.memberships)

    @cached_property
    def data(self) -> TrainingData:
        return TrainingData(problem=self.problem, count_law=self.state.count_law)

    def _bind_parts(self) -> dict[str, Process]:
        return self._with_priors(
            {name: Process(declare=getattr(self.model, name), inputs=self.inputs) for name in GAUSSIAN_PARTS}
        )
