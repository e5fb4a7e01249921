"""`live` once it is fitted. Its state forecasts alone; draws and checks need the declared kernels again."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeslgp.data.tiles import spread_out
from bayeslgp.data.window import interval_minutes, slots_per_day
from bayeslgp.models.base import FittedModel, HeldOut, Points, Replicas, Thetas
from bayeslgp.models.live import simulate
from bayeslgp.models.live.forecast import LivePredictor
from bayeslgp.models.live.outlook import Outlook, Parts
from bayeslgp.models.live.remarks import remarks
from bayeslgp.models.live.replicas import from_priors, points_from_priors
from bayeslgp.models.live.state import NEAR
from bayeslgp.models.live.window import Window
from bayeslgp.models.mixture import Mixture, with_margins
from bayeslgp.models.problem import Query

if TYPE_CHECKING:
    from bayeslgp.gp.declaring.process import Process
    from bayeslgp.models.live.learner import Learner

LOG_LIKELIHOOD_POINTS = 1000


@dataclass(eq=False, kw_only=True)
class FittedLive(FittedModel[LivePredictor]):
    kind = "live"
    follows_traffic = True

    _latest: Outlook | None = field(default=None, init=False)

    @cached_property
    def window(self) -> Window:
        self.problem.expect_tiles()
        return Window(problem=self.problem, count_noise=self.state.count_noise, effects=self.state.effects)

    def notes_on(self, query: Query) -> list[str]:
        return [*remarks(self.state, self.problem, query, self._outlook(query)), *query.known.notes]

    def parts(self, query: Query) -> Parts:
        return self._outlook(query).parts(query.horizons, query.rows)

    def predict_ordinary(
        self, minutes: np.ndarray, weekend: bool, rows: np.ndarray, day: int | None = None
    ) -> tuple[Query, Mixture]:
        """With no `day`, no day of the week differs from its type of day."""
        usual = replace(self.state.usual, by_weekday=None) if day is None else self.state.usual
        on_that_day = replace(self, state=replace(self.state, usual=usual))
        return FittedModel.predict_ordinary(on_that_day, minutes, weekend, rows, day)

    def usual_speed(self, rows: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
        return self.state.usual_at(self.problem, rows, times).clip(0)

    def effects(self) -> pd.DataFrame:
        if (found := self.state.effects) is None:
            return super().effects()
        terms = pd.DataFrame([{"term": each.term, "effect": each.effect} for each in found.regressors])
        return terms.assign(mean=found.coefficients[0], sd=np.sqrt(found.covariance.diagonal()))

    def held_out(self, leave_out: str, slots: np.ndarray | None = None) -> HeldOut:
        sensed = leave_out == "point"
        sample = self.state.sensed_checks if sensed else self.state.unsensed_checks
        return HeldOut(
            row=self.problem.sensed[sample.sensor],
            minute=sample.minute,
            observed=sample.observed.astype(float),
            forecast=self.state.checked_forecast(sensed, self.state.checked_parameters(sensed)),
            is_a_sample=True,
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
            step=sample.step[kept],
        )

    def pointwise(self, group: str, thetas: Thetas, rng: np.random.Generator) -> np.ndarray:
        """Each reading given those before it and a profile that lacks its day, under each draw of the response.

        The prior predictive is given no reading at all.
        """
        from bayeslgp.models.live.response.process import draw_changes

        state = self.state
        sample = state.sensed_checks
        kept = self._one_step_ahead
        if group == "prior_predictive":
            first_chain = {label: each[0] for label, each in thetas.items()}
            return points_from_priors(
                self.window, self.cells, first_chain, sample.sensor[kept], sample.step[kept], rng
            )[None]
        chains, draws, _ = thetas["level"].shape
        parameters = np.repeat(state.checked_parameters(sensed=True)[:, None, kept], chains * draws, axis=1)
        if state.near is not None:
            features = sample.features_named(state.near.basis.features)[:, kept]
            flat = thetas[NEAR].reshape(chains * draws, -1)
            parameters += draw_changes(state.near, self.cells[NEAR], flat, features, rng)
        values = []
        for chain in np.split(parameters, chains, axis=1):
            forecast = state.checked_forecast(True, chain, kept)
            values.append(
                forecast.log_density(sample.observed[kept]) if group == "log_likelihood" else forecast.sample(rng)
            )
        return np.array(values)

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        memberships = self.state.surroundings.memberships
        minute = np.arange(slots_per_day(self.problem.history)) * interval_minutes(self.problem.history)
        return memberships.road_label(self.problem.sensor_of), memberships.time_label(minute)

    def _predict(self, query: Query, underlying: bool) -> Mixture:
        """The speed itself has the distribution of a reading, drawn in by the share of the variance that is noise."""
        forecast = self._outlook(query).predict(query.horizons, query.rows)
        return forecast.narrowed((1 - self.parts(query).noise_share).clip(0.01)) if underlying else forecast

    def _outlook(self, query: Query) -> Outlook:
        """The latest is kept, since a forecast, its parts and its notes all need it."""
        if (outlook := self._latest) is None or outlook.known is not query.known:
            outlook = self._latest = Outlook(self.state, self.problem, query.known)
        return outlook

    def _draw(self, query: Query, count: int, rng: np.random.Generator, underlying: bool) -> np.ndarray:
        scores = simulate.error_scores(self.window, self.cells, self.state, query, count, rng, not underlying)
        return with_margins(scores, self._predict(query, underlying))

    def _averaged_state(self) -> LivePredictor:
        from bayeslgp.models.live.stages.fit import average_over_draws

        return average_over_draws(replace(self._learner, cells=self.cells), self.state)

    def _process_of(self, label: str) -> "Process":
        return self._learner.process_of(label)

    @cached_property
    def _learner(self) -> "Learner":
        from bayeslgp.models.live.learner import Learner
        from bayeslgp.presets import live

        # A fit may have the built-in spread without its model saying so, as release 3.0's default did.
        declarations = ({"spread": live.spread} if "spread" in self.estimates else {}) | dict(self.declarations())
        regressors = self.state.effects.regressors if self.state.effects else ()
        return Learner(problem=self.problem, declarations=declarations, regressors=regressors)

    @property
    def _one_step_ahead(self) -> np.ndarray:
        found = np.flatnonzero(self.state.sensed_checks.horizon == 1)
        return found[spread_out(len(found), LOG_LIKELIHOOD_POINTS)]
