"""The saved state of `live`, and the distribution of the next readings that follows from it. Nothing here imports PyMC.

Below, `readings` continue the problem's history to the origin, `horizons` count steps from there, and `rows` are the
network's. Speeds are in the unit of the readings.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from bayeslgp.data.readings import Known, between, clock, last_step, on_segments
from bayeslgp.data.window import interval_minutes, minute_of_day
from bayeslgp.models.field import Measured
from bayeslgp.models.live import tuning
from bayeslgp.models.live.changes import (
    CITY_DAYS,
    STANDSTILL,
    Changes,
    city_change,
    city_days,
    day_medians,
    is_a_holiday,
    lasting_shift,
    own_changes,
    some_sensors,
    survival,
)
from bayeslgp.models.live.effects import Effects
from bayeslgp.models.live.features import FEATURES, NEEDED_HORIZONS, at_origin, by_horizon
from bayeslgp.models.live.knots import KNOTS_PER_DAY, at_times
from bayeslgp.models.live.newcomers import with_new_sensors
from bayeslgp.models.live.response.distribution import (
    COMPONENTS,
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
from bayeslgp.parallel import in_threads

FORECASTS_PER_PASS = 60_000

# The traffic of some cases at any sorted horizons that begin with 0.
type TrafficAt = Callable[[np.ndarray], Traffic]


@dataclass(frozen=True, kw_only=True)
class Parts:
    """Of the Gaussian forecast, (rows, horizons) each. The level includes any lasting shift or change."""

    level: np.ndarray
    profile: np.ndarray
    covariates: np.ndarray
    deviation: np.ndarray
    noise_share: np.ndarray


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

    def predict(self, problem: Problem, readings: Known, horizons: np.ndarray, rows: np.ndarray) -> Censored:
        """The distribution of a new reading, (rows, horizons, components)."""
        if readings.newcomers is not None:
            state, problem, readings = self.with_newcomers(problem, readings)
            return state.predict(problem, readings, horizons, rows)
        readings, horizons = self._from_the_last_news(readings, horizons)
        problem = self.with_any_holiday(problem, readings)
        changes = self.changes(problem, readings)
        mixture = self._unchanged_mixture(problem, changes.undone(readings), horizons, rows)
        return changes.applied(mixture, problem.sensor_of[rows], horizons, interval_minutes(readings))

    def _unchanged_mixture(self, problem: Problem, readings: Known, horizons: np.ndarray, rows: np.ndarray) -> Censored:
        weights, means, sds = np.zeros((3, len(rows), len(horizons), COMPONENTS + 1))
        passes = list(self._passes(problem, readings, horizons, rows))
        mixtures = in_threads(lambda traffic_at: self.forecast(traffic_at, horizons), [each for _, each in passes])
        for (part, _), mixture in zip(passes, mixtures):
            # Where no repeat is possible, the last component is a copy of the first with no weight.
            used = mixture.weights.shape[-1]
            component = np.arange(COMPONENTS + 1) % used
            weights[part, :, :used] = mixture.weights.swapaxes(0, 1)
            means[part] = mixture.means.swapaxes(0, 1)[..., component]
            sds[part] = mixture.sds.swapaxes(0, 1)[..., component]
        if self.effects and readings.covariates:
            times = clock(readings, last_step(readings) + np.append(0, horizons))
            remembered = np.exp(-horizons * interval_minutes(readings) / tuning.EFFECT_MEMORY_MINUTES)
            means += self.offset(readings, rows, times[1:])[..., None]
            variance = self.effects.variance(readings.covariates, rows, times, remembered)
            # An effect that takes away more speed than a road has is wrong there by at least so much.
            variance = variance + np.minimum((weights * means).sum(axis=-1), 0.0) ** 2
            sds = np.sqrt(sds**2 + variance[..., None])
        return Censored(weights=weights, means=means, sds=sds)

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

    def parts(self, problem: Problem, readings: Known, horizons: np.ndarray, rows: np.ndarray) -> Parts:
        """What that forecast is made of, (rows, horizons) each."""
        if readings.newcomers is not None:
            state, problem, readings = self.with_newcomers(problem, readings)
            return state.parts(problem, readings, horizons, rows)
        readings, horizons = self._from_the_last_news(readings, horizons)
        problem = self.with_any_holiday(problem, readings)
        changes = self.changes(problem, readings)
        level, usual, mean, noise_share = np.zeros((4, len(rows), len(horizons)))
        at_rest = len(problem.calendar.weekend) / 7
        share_of_the_week = np.repeat([1 - at_rest, at_rest], KNOTS_PER_DAY) / KNOTS_PER_DAY
        for part, traffic_at in self._passes(problem, changes.undone(readings), horizons, rows):
            traffic = traffic_at(np.union1d([0], horizons))
            column = np.searchsorted(traffic.cases.horizons, horizons)
            shift = survival(traffic.minutes_ahead) * traffic.shift
            level[part] = (self.usual.speed[rows[part]] @ share_of_the_week + shift)[column].T
            usual[part] = traffic.usual[column].T
            mean[part] = traffic.mean[column].T
            noise_share[part] = traffic.noise_share[column].T
        return Parts(
            level=level + changes.expected(usual, problem.sensor_of[rows], horizons, interval_minutes(readings)),
            profile=usual - level,
            covariates=self.offset(readings, rows, clock(readings, last_step(readings) + horizons)),
            deviation=mean - usual,
            noise_share=noise_share,
        )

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

    def with_any_holiday(self, problem: Problem, readings: Known) -> Problem:
        """With today among the holidays, if it is a weekday on which the sensors run as they do at the weekend."""
        timing = self.timing(readings)
        times = clock(readings, last_step(readings) + np.arange(1 - timing.hour * timing.hours_per_day, 1))
        today = times[times.normalize() == times[-1].normalize()]
        calendar = problem.calendar
        if calendar.day_type(today[-1:]):
            return problem
        sensors = some_sensors(len(problem.sensed))
        speed, usual = self.lately(problem, readings, len(today), sensors)
        at_rest = at_times(self.usual.speed, problem.sensed[sensors, None], minute_of_day(today), np.ones(1, dtype=int))

        def looks_so(speed: np.ndarray) -> bool:
            return any(is_a_holiday(speed[:, -n:], usual[:, -n:], at_rest[:, -n:]) for n in (timing.hour, len(today)))

        # A city that has run faster for days has changed, and is on no holiday.
        if not looks_so(speed) or not looks_so(speed / self.change_of_the_city(problem, readings)[0]):
            return problem
        return replace(problem, calendar=replace(calendar, holidays=(*calendar.holidays, f"{today[-1]:%Y-%m-%d}")))

    def changes(self, problem: Problem, readings: Known) -> Changes:
        """At the end of the `readings`."""
        surroundings = self.surroundings
        timing = self.timing(readings)
        day = timing.hour * timing.hours_per_day
        city, city_minutes = self.change_of_the_city(problem, readings)

        speed, usual = self.lately(problem, readings, day)
        residual = speed / city - usual
        ordinary_sd = surroundings.ordinary_shift[:, None]
        shift = lasting_shift(day_medians(residual, timing, first=day - 1), ordinary_sd)
        own, own_steps = own_changes(residual - shift, surroundings.extremes)
        closed = readings.segments.get_indexer(list(readings.closed))
        own[closed] = STANDSTILL
        own_steps[closed] = list(readings.closed.values())
        return Changes(city=city, city_minutes=city_minutes, own=own, own_steps=own_steps)

    def change_of_the_city(self, problem: Problem, readings: Known) -> tuple[float, float]:
        """`city` and `city_minutes` of those."""
        timing = self.timing(readings)
        steps = CITY_DAYS * timing.hour * timing.hours_per_day
        course = city_days(*self.lately(problem, readings, steps, some_sensors(len(problem.sensed))), timing)
        return city_change(course, self.surroundings.extremes, timing)

    def with_newcomers(self, problem: Problem, readings: Known) -> tuple[Self, Problem, Known]:
        """All three, as if the sensors that began after the fit had been among its own."""
        new = readings.newcomers
        assert new is not None
        rows = problem.network.segments.get_indexer(new.segments)
        first = last_step(problem.history) + 1
        times = new.times[first:]
        residual = new.speed[:, first:] - self.usual_at(problem, rows, times) - self.offset(readings, rows, times)
        usual, surroundings = with_new_sensors(self.usual, self.surroundings, rows, residual, self.timing(readings))
        own = self.own and replace(self.own, coefficients=np.pad(self.own.coefficients, ((0, len(rows)), (0, 0))))
        joined = on_segments(replace(readings, newcomers=None), readings.segments.append(new.segments))
        joined.speed[-len(rows) :] = new.speed
        if joined.count is not None and new.count is not None:
            joined.count[-len(rows) :] = new.count
        return replace(self, usual=usual, surroundings=surroundings, own=own), replace(problem, history=joined), joined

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
        length = max(steps, timing.hour * timing.hours_per_day)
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

    def _from_the_last_news(self, readings: Known, horizons: np.ndarray) -> tuple[Known, np.ndarray]:
        """If the whole feed has stopped, the same forecast from its last reading, so much further ahead."""
        if not np.isnan(readings.speed[:, -1]).all():
            return readings, horizons
        heard = np.flatnonzero(~np.isnan(readings.speed).all(axis=0))
        last = int(heard[-1]) if len(heard) else last_step(readings)
        return between(readings, 0, last), horizons + last_step(readings) - last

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

    def _passes(
        self, problem: Problem, readings: Known, horizons: np.ndarray, rows: np.ndarray
    ) -> Iterator[tuple[np.ndarray, TrafficAt]]:
        """Positions among `rows`, all sensed or none, with their traffic at the end of the `readings`."""
        memory = self.timing(readings).memory
        past = self.past(problem, readings, memory)
        at_the_end = partial(
            self.traffic, problem=problem, past=past, origin=memory - 1, readings=readings, step=last_step(readings)
        )
        size = FORECASTS_PER_PASS // len(horizons) + 1
        for sensed in (True, False):
            group = np.flatnonzero((problem.sensor_of[rows] >= 0) == sensed)
            for first in range(0, len(group), size):
                part = group[first : first + size]
                yield part, partial(at_the_end, rows=rows[part])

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
