"""speed = level + profile + spread × (deviation + noise), then corrected for the state of traffic."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from bayeslgp.data.readings import Readings, between, clock, last_step
from bayeslgp.data.window import minute_of_day
from bayeslgp.forecasting.cells import Memberships
from bayeslgp.forecasting.knots import at_times
from bayeslgp.forecasting.kriging import Neighbours, TimeCovariance
from bayeslgp.forecasting.measured import Measured
from bayeslgp.forecasting.mixture import Mixture
from bayeslgp.forecasting.noise import CountLaw
from bayeslgp.forecasting.predictor import Predictor
from bayeslgp.forecasting.problem import Problem
from bayeslgp.legacy.live_1.correction import NORMAL_SHAPE, Correction, with_shape
from bayeslgp.legacy.live_1.features import TREND_STEPS, Cases, Traffic

LAST_CORRECTED_HORIZON = 24


@dataclass(frozen=True, kw_only=True)
class Background:
    """The processes under one value of the hyperparameters. `variance` is the posterior variance of `usual`."""

    usual: Annotated[np.ndarray, "segment", "knot"]
    variance: Annotated[np.ndarray, "segment"]
    spread: Annotated[np.ndarray, "segment"]
    neighbours: Neighbours
    time: TimeCovariance

    def neighbours_of(self, rows: np.ndarray) -> Neighbours:
        return Neighbours(members=self.neighbours.members[rows], covariance=self.neighbours.covariance[rows])


@dataclass(frozen=True, kw_only=True)
class Corrected:
    """A correction, with a sample of its cross-validated forecasts for the checks.

    `forecasts` holds the network row, the minute of the day, the reading, and the forecast's mean and scale.
    """

    correction: Correction
    forecasts: Annotated[np.ndarray, "forecast_column", "forecast"]


@dataclass(frozen=True, kw_only=True)
class FirstLivePredictor(Predictor):
    """A forecast is the mixture over the backgrounds of the `draws`, or else that of the `mode`.

    `deviation_points` holds the minute, the usual speed and the spread at each point of the cell `deviation`.
    """

    kind = "live@1"
    count_law: CountLaw
    activity: Annotated[np.ndarray, "city", "knot"]
    memberships: Memberships
    mode: Background
    draws: tuple[Background, ...] = ()
    sensed: Corrected
    unsensed: Corrected
    measured_spread: Measured
    deviation_points: Annotated[np.ndarray, "point_column", "point"]

    def predict(self, problem: Problem, readings: Readings, horizons: np.ndarray, rows: np.ndarray) -> Mixture:
        parts = (self.moments(each, problem, readings, horizons, rows) for each in self.draws or [self.mode])
        return Mixture.average([with_shape(*each) for each in parts])

    def moments(
        self, background: Background, problem: Problem, readings: Readings, horizons: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Mean and scale (rows, horizons), and the error's shape."""
        recent, sensed, day_type = latest_steps(readings), problem.sensed[:, None], problem.calendar.day_type
        usual = at_times(background.usual, sensed, minute_of_day(recent.times), day_type(recent.times))
        residual, weight = (recent.speed - usual) / background.spread[sensed], self.count_law.noise_weights(recent)
        steps = np.concatenate([[0], horizons])
        times = clock(recent, last_step(recent) + steps)
        minute, weekend = minute_of_day(times), day_type(times)

        mean, scale = np.zeros((2, len(rows), len(horizons)))
        shape = np.zeros((*mean.shape, *NORMAL_SHAPE.shape))
        is_sensed, size = problem.sensor_of[rows] >= 0, 10_000 // len(times) + 1
        for group, inside in ((self.sensed, np.flatnonzero(is_sensed)), (self.unsensed, np.flatnonzero(~is_sensed))):
            # The correction holds for the horizons that it was learned on, and fades beyond them.
            share = np.exp(np.minimum(1 - horizons / LAST_CORRECTED_HORIZON, 0.0))
            share = share * ((horizons > 0) | (group is self.unsensed))
            for part in (inside[first : first + size] for first in range(0, len(inside), size)):
                chosen, ones = rows[part], np.ones(len(part), dtype=int)
                cases = Cases(
                    origin=ones * last_step(recent),
                    minute=ones * minute[0],
                    weekend=ones * weekend[0],
                    neighbours=background.neighbours_of(chosen),
                    spread=background.spread[chosen],
                    usual=at_times(background.usual, chosen[:, None], minute, weekend),
                    activity=at_times(self.activity, 0 * chosen[:, None], minute, weekend),
                    knots=background.usual[chosen],
                    variance=background.variance[chosen],
                    shares=self.memberships.weights(problem.sensor_of[chosen], ones * minute[0]),
                )
                traffic, correction = Traffic(cases, background.time, steps, residual, weight), group.correction
                plain = traffic.mean[:, 1:], traffic.sd[:, 1:]
                corrected = correction.apply(*plain, traffic.features(correction.features)[:, 1:])
                mean[part] = plain[0] + share * (corrected[0] - plain[0])
                scale[part] = plain[1] + share * (corrected[1] - plain[1])
                shape[part] = NORMAL_SHAPE + share[:, None, None] * (correction.shape - NORMAL_SHAPE)
        return mean, scale, shape


def latest_steps(readings: Readings) -> Readings:
    return between(readings, last_step(readings) - TREND_STEPS + 1, last_step(readings))
