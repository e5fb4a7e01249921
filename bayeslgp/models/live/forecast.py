"""The saved state of `live`, and the distribution of a reading given the traffic. Nothing here imports PyMC.

Below, `readings` continue the problem's history to the origin, `horizons` count steps from there, and `rows` are the
network's. Speeds are in the unit of the readings.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeslgp.data.readings import Known, between, clock, last_step
from bayeslgp.data.window import interval_minutes, minute_of_day
from bayeslgp.models.field import Measured
from bayeslgp.models.live.changes import (
    CITY_DAYS,
    city_change,
    city_days,
    day_medians,
    some_sensors,
)
from bayeslgp.models.live.effects import Effects
from bayeslgp.models.live.features import FEATURES, NEEDED_HORIZONS, at_origin, by_horizon
from bayeslgp.models.live.response.distribution import (
    PARAMETERS,
    Parameters,
    reading_distribution,
    repeat_chance,
    with_repeats,
)
from bayeslgp.models.live.response.functions import OwnResponse, Response, volatility
from bayeslgp.models.live.state import CountNoise, CrossValidated, FewSensors, Surroundings, Usual
from bayeslgp.models.live.traffic import RECENT_READINGS, Cases, Past, Traffic
from bayeslgp.models.live.tuning import Timing
from bayeslgp.models.mixture import Censored
from bayeslgp.models.problem import Problem

# The traffic of some cases at any sorted horizons that begin with 0.
type TrafficAt = Callable[[np.ndarray], Traffic]


@dataclass(frozen=True, kw_only=True)
class LivePredictor:
    """With no response, a reading is normal about the Gaussian forecast, and never negative.

    Attributes:
        near, own: The responses of sensed segments within the hour: shared by all, and each one's own.
        far, unsensed: Those of sensed segments later, and of any other segment.
        measured_spread: The sensors' log spreads.
        sensed_checks, unsensed_checks: Cross-validated forecasts, for the checks.
    """

    usual: Usual
    surroundings: Surroundings
    count_noise: CountNoise
    near: Response | None
    own: OwnResponse | None
    far: Response | None
    unsensed: Response | None
    few_sensors: FewSensors
    measured_spread: Measured
    sensed_checks: CrossValidated
    unsensed_checks: CrossValidated
    effects: Effects | None = None

    def __post_init__(self) -> None:
        # Only a later release's file can name other features, and opening it reports this error.
        for response in (self.near, self.own, self.far, self.unsensed):
            if response and (unknown := set(response.basis.features) - set(FEATURES)):
                raise KeyError(min(unknown))

    def forecast(self, traffic_at: TrafficAt, horizons: np.ndarray) -> Censored:
        """The distribution (horizons, cases, components) of new readings, with every covariate at its reference."""
        traffic = traffic_at(np.union1d(NEEDED_HORIZONS, horizons))
        column = np.searchsorted(traffic.cases.horizons, horizons)
        mean = traffic.mean[column]
        sd = traffic.sd[column]
        if traffic.cases.sensed:
            latest = np.where(horizons[:, None] == 1, traffic.readings[0], np.nan) if 1 in horizons else None
            parameters = self._sensed_parameters(traffic, column)
            mixture = self._sensed_mixture(mean, sd, traffic.free, parameters, traffic.sensor, latest)
        else:
            mixture = self._unsensed_mixture(mean, sd, traffic.free, _at_each_horizon(self.unsensed, traffic, column))
        if (further := self._extrapolation_variance(traffic)[column]).any():
            return Censored(
                weights=mixture.weights, means=mixture.means, sds=np.sqrt(mixture.sds**2 + further[..., None])
            )
        return mixture

    def checked_forecast(
        self, sensed: bool, parameters: np.ndarray, cases: np.ndarray | slice = slice(None)
    ) -> Censored:
        """The mixture for some `cases` of `sensed_checks` or `unsensed_checks`, from `parameters` (11, ..., cases)."""
        sample = self.sensed_checks if sensed else self.unsensed_checks
        given = sample.mean[cases], sample.sd[cases], sample.free[cases], parameters
        if not sensed:
            return self._unsensed_mixture(*given)
        return self._sensed_mixture(*given, sample.sensor[cases], sample.latest[cases])

    def checked_parameters(self, sensed: bool) -> np.ndarray:
        """(11, cases) rows of `Parameters` for `sensed_checks` or `unsensed_checks`."""
        sample = self.sensed_checks if sensed else self.unsensed_checks
        response = self.near if sensed else self.unsensed
        if response is None:
            return np.zeros((PARAMETERS, len(sample.sensor)))
        at_every_horizon = response.parameters(sample.features_named(response.basis.features))
        column = sample.horizon - 1 if sensed else np.zeros_like(sample.horizon)
        parameters = at_every_horizon[:, column, np.arange(len(column))]
        if sensed and self.own:
            own = self.own.shift(sample.features_named(self.own.basis.features), sample.sensor)
            self._add_own_shift(parameters, own, sample.sd, sample.free)
        return parameters

    def usual_at(self, problem: Problem, rows: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
        """(rows, times): level plus profile, with that of the day of the week."""
        calendar = problem.calendar
        return self.usual.at(rows[:, None], minute_of_day(times), calendar.day_type(times), calendar.day_of_week(times))

    def lately(
        self, problem: Problem, readings: Known, steps: int, sensors: slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """(sensors, steps) each, for the last `steps` of `readings`: their speed less any effects, and the usual."""
        rows = problem.sensed[sensors]
        end = last_step(readings)
        recent = between(replace(readings, speed=readings.speed[sensors], count=None), end - steps + 1, end)
        times = recent.times
        return recent.speed - self.offset(recent, rows, times), self.usual_at(problem, rows, times)

    def change_of_the_city(self, problem: Problem, readings: Known) -> tuple[float, float]:
        """The factor on every road's speed at the end of the `readings`, and the minutes for which it has held."""
        timing = self.timing(readings)
        steps = CITY_DAYS * timing.day
        course = city_days(*self.lately(problem, readings, steps, some_sensors(len(problem.sensed))), timing)
        return city_change(course, self.surroundings.extremes, timing)

    def offset(self, readings: Known, rows: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
        """(rows, times): what the covariates that come with the `readings` add."""
        if self.effects is None:
            return np.zeros((len(rows), len(times)))
        return self.effects.offset(readings.covariates, rows, times)

    def timing(self, readings: Known) -> Timing:
        return Timing(interval=interval_minutes(readings))

    def past(self, problem: Problem, readings: Known, steps: int) -> Past:
        """The last `steps` of `readings`, less the covariates' effects. All take the day's median of the last."""
        timing = self.timing(readings)
        length = max(steps, timing.day)
        speed, usual = self.lately(problem, readings, length)
        recent = between(readings, last_step(readings) - steps + 1, last_step(readings))
        return Past(
            speed=speed[:, -steps:],
            usual=usual[:, -steps:],
            weight=self.count_noise.noise_weights(recent),
            day_median=np.repeat(day_medians(speed - usual, timing, first=length - 1), steps, axis=1),
            spread=self.surroundings.spread,
            timing=timing,
        )

    def traffic(
        self,
        horizons: np.ndarray,
        *,
        problem: Problem,
        rows: np.ndarray,
        past: Past,
        origin: int,
        readings: Known,
        step: int,
    ) -> Traffic:
        """Of `rows`, all sensed or none, in each copy of the `past`, whose `origin` is `step` of the `readings`."""
        times = clock(readings, step + horizons)
        segment = np.tile(rows, past.copies)
        cases = Cases(
            sensed=bool(problem.sensor_of[rows[0]] >= 0),
            segment=segment,
            usual=self.usual,
            usual_row=segment,
            origin=np.full_like(segment, origin),
            copy=np.arange(past.copies).repeat(len(rows)),
            fold=np.zeros_like(segment),
            horizons=horizons,
            minute=minute_of_day(times)[:, None],
            weekend=problem.calendar.day_type(times)[:, None],
            weekday=problem.calendar.day_of_week(times)[:, None],
        )
        return Traffic(cases, self.surroundings, past)

    def _extrapolation_variance(self, traffic: Traffic) -> np.ndarray:
        """(horizons, cases) a further variance, for times that the window lacks and roads unlike any that it has."""
        variance = (0.0 if traffic.cases.sensed else self.few_sensors.scatter * traffic.usual) ** 2 + 0 * traffic.usual
        extremes = self.surroundings.extremes
        if (unseen := traffic.city_curve(extremes.unseen, slice(None))).any():
            # The road may then run freely, or as it does at any other time. Even one that has always been the same
            # is known no better there than from a single reading.
            curves = self.usual.speed[traffic.cases.segment]
            of_the_usual = (curves.max(axis=1) - traffic.usual) ** 2 + curves[:, extremes.unseen[0] == 0].var(axis=1)
            variance = variance + unseen * (of_the_usual + traffic.sd**2) * (1 - traffic.followed) ** 2
        return variance

    def _sensed_parameters(self, traffic: Traffic, column: np.ndarray) -> np.ndarray:
        """(11, columns, cases): the near response with each road's own, giving way to the far one."""
        horizons = traffic.cases.horizons[column]
        far_share = traffic.past.timing.far_share(horizons)[:, None]
        # At the origin itself the reading is known or just missed, and the Gaussian estimate stands.
        is_near = (horizons > 0) & (far_share[:, 0] < 1)
        # The near response looks at the latest readings, and so knows nothing of a sensor that has fallen silent.
        far_share = np.maximum(far_share, np.minimum(traffic.silence / RECENT_READINGS, 1.0))
        parameters = far_share * _at_each_horizon(self.far if far_share.any() else None, traffic, column)
        if self.near and is_near.any():
            near = self.near.parameters(at_origin(traffic, self.near.basis.features), horizons[is_near])
            if self.own:
                features = at_origin(traffic, self.own.basis.features)
                own = self.own.shift(features, traffic.sensor)
                self._add_own_shift(near, own, traffic.sd[column[is_near]], traffic.free)
            parameters[:, is_near] += (1 - far_share[is_near]) * near
        return parameters

    def _add_own_shift(self, parameters: np.ndarray, own: np.ndarray, sd: np.ndarray, free: np.ndarray) -> None:
        Parameters.of(parameters).shift[...] += own * volatility(parameters, sd, free)

    def _sensed_mixture(
        self,
        mean: np.ndarray,
        sd: np.ndarray,
        free: np.ndarray,
        parameters: np.ndarray,
        sensor: np.ndarray,
        latest: np.ndarray | None,
    ) -> Censored:
        """`latest` is the reading that may be repeated, NaN where none can be."""
        new = reading_distribution(mean, sd, free, parameters)
        if latest is None or self.near is None:
            return new
        chance = repeat_chance(Parameters.of(parameters))
        return with_repeats(new, chance, latest, self.surroundings.resolution[sensor], free)

    def _unsensed_mixture(self, mean: np.ndarray, sd: np.ndarray, free: np.ndarray, parameters: np.ndarray) -> Censored:
        allowance = self.few_sensors
        return reading_distribution(mean, allowance.inflation * sd, free, allowance.response_share * parameters)


def _at_each_horizon(response: Response | None, traffic: Traffic, column: np.ndarray) -> np.ndarray:
    """(11, columns, cases) for a response whose features describe the forecast's own time; zeros with none."""
    shape = PARAMETERS, len(column), len(traffic.free)
    if response is None:
        return np.zeros(shape, dtype=np.float32)
    features = by_horizon(traffic, response.basis.features)[:, column]
    return response.parameters(features.reshape(len(features), -1)).reshape(shape)
