"""Each reading beside the model's law for that road and time on any day, when nothing recent is known."""

from dataclasses import dataclass

import numpy as np

from bayeslgp.data.readings import Readings
from bayeslgp.data.window import NO_WEEKDAY, minute_of_day
from bayeslgp.forecasting.knots import KNOT_MINUTES, KNOTS_PER_DAY
from bayeslgp.forecasting.mixture import Mixture
from bayeslgp.forecasting.problem import Problem
from bayeslgp.live.forecast import LivePredictor
from bayeslgp.live.past import Past
from bayeslgp.live.shifts import day_medians, lasting_shift
from bayeslgp.live.traffic import Cases, Traffic

# Every second knot, so each half-hour; and further ahead than anything is remembered.
HALF_HOURS = KNOTS_PER_DAY // 2
FAR_AHEAD = 2000
SENSORS_PER_PASS = 300


@dataclass(frozen=True, kw_only=True)
class Surprise:
    """(sensors, steps) each: the reading, what was `expected`, and the chance of one so slow; NaN at a gap."""

    speed: np.ndarray
    expected: np.ndarray
    probability: np.ndarray


class OrdinaryDay:
    """The sensors' errors about their usual speed, as mixtures for each half-hour of each type of day."""

    def __init__(self, problem: Problem, state: LivePredictor) -> None:
        self.problem = problem
        self.state = state
        sensors = len(problem.sensed)
        minute = np.tile(KNOT_MINUTES[1::2], 2)
        weekend = np.repeat([0, 1], HALF_HOURS)
        nothing = np.full((sensors, 1), np.nan)
        past = Past(
            speed=nothing,
            usual=np.zeros_like(nothing),
            weight=np.ones_like(nothing),
            day_median=np.zeros_like(nothing),
            spread=state.surroundings.spread,
            timing=state.timing(problem.history),
        )

        def law_of(rows: np.ndarray) -> np.ndarray:
            def traffic_at(horizons: np.ndarray) -> Traffic:
                which = (horizons - FAR_AHEAD).clip(0)[:, None]
                none = 0 * rows
                cases = Cases(
                    sensed=True,
                    segment=rows,
                    usual=state.usual,
                    usual_row=rows,
                    origin=none,
                    copy=none,
                    fold=none,
                    horizons=horizons,
                    minute=minute[which],
                    weekend=weekend[which],
                    weekday=np.full(which.shape, NO_WEEKDAY),
                )
                return Traffic(cases, state.surroundings, past)

            law = state.forecast(traffic_at, FAR_AHEAD + np.arange(len(minute)))
            usual = state.usual.speed[rows, 1::2].T[..., None]
            return np.array([law.weights, law.means - usual, law.sds], dtype=np.float32).swapaxes(1, 2)

        parts = np.array_split(problem.sensed, sensors // SENSORS_PER_PASS + 1)
        self.errors = np.concatenate([law_of(rows) for rows in parts], axis=1)

    def surprise(self, readings: Readings) -> Surprise:
        """Of the fit's sensors. Covariates and lasting shifts move what is expected, but no later reading does."""
        problem = self.problem
        state = self.state
        times = readings.times
        timing = state.timing(readings)
        expected = state.usual_at(problem, problem.sensed, times) + state.offset(readings, problem.sensed, times)
        # Hours end on the clock's, wherever the readings do.
        spare = -int(minute_of_day(times)[-1] % 60 // timing.interval + 1) % timing.hour
        residual = np.pad(readings.speed - expected, ((0, 0), (0, spare)), constant_values=np.nan)
        ordinary = state.surroundings.ordinary_shift * state.surroundings.spread[:, None]
        medians = day_medians(residual, timing)[:, : len(times)]
        expected = (expected + lasting_shift(medians, ordinary, state.tuning)).clip(0.1)
        slot = (minute_of_day(times) // 30).astype(int) + HALF_HOURS * problem.calendar.day_type(times)
        probability = np.full(expected.shape, np.nan, dtype=np.float32)
        for sensor, error in enumerate(readings.speed - expected):
            probability[sensor] = Mixture(*self.errors[:, sensor, slot]).cdf(error)
        return Surprise(speed=readings.speed, expected=expected, probability=probability)
