"""`live` as the workflow sees it: a fit by its stages, and the draws and checks that need its kernels again."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeslgp.compute.executor import Executor
from bayeslgp.data.readings import Readings
from bayeslgp.learning.learner import HeldOut, Points, Replicas
from bayeslgp.learning.replicas import from_priors, points_from_priors
from bayeslgp.live import simulate
from bayeslgp.live.forecast import LivePredictor
from bayeslgp.live.parts import NEAR, LiveParts
from bayeslgp.live.response.process import draw_changes
from bayeslgp.live.stages.fit import average_over_draws, fit_by_map
from bayeslgp.live.window import Window
from bayeslgp.localize.tiles import spread_out
from bayeslgp.posterior.estimate import Estimate

LOG_LIKELIHOOD_POINTS = 1000


@dataclass(eq=False, kw_only=True)
class LiveLearner(LiveParts):
    def learn(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> list[str]:
        self.state = fit_by_map(self, executor)
        return self._serving(self.state.surroundings.memberships, minute)

    def state_given_draws(self) -> LivePredictor:
        return average_over_draws(self, self.state)

    def take_up(self, cells: Mapping[str, Estimate]) -> None:
        self.regressors = self.state.effects.regressors if self.state.effects else ()
        super().take_up(cells)

    @cached_property
    def window(self) -> Window:
        """As the finished state sees it."""
        self.problem.expect_tiles()
        as_read = Window(problem=self.problem, tuning=self.tuning, count_law=self.state.count_law)
        return as_read.without(self.state.effects)

    def draw(
        self, readings: Readings, horizons: np.ndarray, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        scores = self._error_scores(readings, horizons, rows, count, rng, noisy=True)
        return simulate.with_margins(scores, self.predict(readings, horizons, rows))

    def draw_underlying(
        self, readings: Readings, horizons: np.ndarray, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        scores = self._error_scores(readings, horizons, rows, count, rng, noisy=False)
        return simulate.with_margins(scores, self.state.predict_underlying(self.problem, readings, horizons, rows))

    def held_out(self, leave_out: str) -> HeldOut:
        sensed = leave_out == "point"
        sample = self.state.sensed_checks if sensed else self.state.unsensed_checks
        return HeldOut(
            row=self.problem.sensed[sample.sensor],
            minute=sample.minute,
            observed=sample.observed.astype(float),
            forecast=self.state.checked_law(sensed, self.state.checked_parameters(sensed)),
        )

    def replicate(self, count: int, prior: bool, rng: np.random.Generator) -> Replicas:
        if prior:
            return from_priors(self.window, self.cells, count, rng)
        return simulate.roll_forward(self.window, self.cells["deviation"], self.state, count, rng)

    def points(self) -> Points:
        sample = self.state.sensed_checks
        kept = self._one_step_ahead
        return Points(
            row=self.problem.sensed[sample.sensor[kept]],
            minute=sample.minute[kept],
            cell=np.full(len(kept), NEAR),
            speed=sample.observed[kept].astype(float),
            step=self._steps_of_points,
        )

    def pointwise(self, group: str, thetas: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """Each reading given those before it and a profile that lacks its day, under each draw of the response.

        The prior predictive is given no reading at all.
        """
        if group == "prior_predictive":
            first_chain = {label: each[0] for label, each in thetas.items()}
            sensor = self.state.sensed_checks.sensor[self._one_step_ahead]
            return points_from_priors(self.window, self.cells, first_chain, sensor, self._steps_of_points, rng)[None]
        state = self.state
        sample = state.sensed_checks
        kept = self._one_step_ahead
        chains, draws, _ = thetas["level"].shape
        parameters = np.repeat(state.checked_parameters(sensed=True)[:, None, kept], chains * draws, axis=1)
        if state.near is not None:
            features = sample.features_named(state.near.basis.features)[:, kept]
            flat = thetas[NEAR].reshape(chains * draws, -1)
            parameters += draw_changes(state.near, self.cells[NEAR], flat, features, rng)
        values = []
        for chain in np.split(parameters, chains, axis=1):
            law = state.checked_law(True, chain, kept)
            values.append(law.log_density(sample.observed[kept]) if group == "log_likelihood" else law.sample(rng))
        return np.array(values)

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        return self._labels(self.state.surroundings.memberships)

    def _error_scores(
        self,
        readings: Readings,
        horizons: np.ndarray,
        rows: np.ndarray,
        count: int,
        rng: np.random.Generator,
        noisy: bool,
    ) -> np.ndarray:
        is_gap = np.isnan(readings.speed[:, -self.window.timing.memory :])
        return simulate.error_scores(self.window, self.cells, self.state, is_gap, horizons, rows, count, rng, noisy)

    @property
    def _one_step_ahead(self) -> np.ndarray:
        found = np.flatnonzero(self.state.sensed_checks.horizon == 1)
        return found[spread_out(len(found), LOG_LIKELIHOOD_POINTS)]

    @cached_property
    def _steps_of_points(self) -> np.ndarray:
        """A file of release 2.0 lacks them. Each is then the step at its time of day that has its value."""
        sample = self.state.sensed_checks
        kept = self._one_step_ahead
        if sample.step is not None:
            return sample.step[kept]
        misfit = np.abs(self.problem.history.speed[sample.sensor[kept]] - sample.observed[kept, None])
        is_possible = (self.window.folds.minute == sample.minute[kept, None]) & ~np.isnan(misfit)
        return np.where(is_possible, misfit, np.inf).argmin(axis=1)
