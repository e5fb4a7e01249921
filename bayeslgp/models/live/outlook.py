"""A forecast of `live` from one origin: what has changed since the fit, and the distribution that follows.

`horizons` count steps from the origin, and `rows` are the network's. Speeds are in the unit of the readings.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayeslgp.data.readings import Known, between, clock, last_step, on_segments
from bayeslgp.data.window import interval_minutes, minute_of_day
from bayeslgp.models.live import tuning
from bayeslgp.models.live.changes import (
    STANDSTILL,
    Changes,
    day_medians,
    is_a_holiday,
    lasting_shift,
    own_changes,
    some_sensors,
    survival,
)
from bayeslgp.models.live.forecast import LivePredictor, TrafficAt
from bayeslgp.models.live.knots import KNOTS_PER_DAY, at_times
from bayeslgp.models.live.newcomers import with_new_sensors
from bayeslgp.models.live.response.distribution import COMPONENTS
from bayeslgp.models.mixture import Censored
from bayeslgp.models.problem import Problem
from bayeslgp.parallel import in_threads

FORECASTS_PER_PASS = 60_000

# The sensors' speeds less any effects, and their usual ones: (sensors, steps of a day) each.
type LastDay = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Parts:
    """Of the Gaussian forecast, (rows, horizons) each. The level includes any lasting shift or change."""

    level: np.ndarray
    profile: np.ndarray
    covariates: np.ndarray
    deviation: np.ndarray
    noise_share: np.ndarray


class Outlook:
    """`known` continues the problem's history to the origin.

    Attributes:
        is_a_holiday: Whether today is a weekday on which the sensors run as they do at the weekend.
        changes: Those of the city and of single roads, at the origin.
    """

    def __init__(self, state: LivePredictor, problem: Problem, known: Known) -> None:
        self.known = readings = known
        if known.newcomers is not None:
            state, problem, readings = _with_newcomers(state, problem, known)
        # If the whole feed has stopped, the forecast is made from its last reading, so much further ahead.
        self._silent_steps = _silent_steps(readings)
        if self._silent_steps:
            readings = between(readings, 0, last_step(readings) - self._silent_steps)
        timing = state.timing(readings)
        last_day = state.lately(problem, readings, timing.day)
        self.is_a_holiday = _looks_like_a_holiday(state, problem, readings, last_day)
        if self.is_a_holiday:
            today = f"{clock(readings, np.array([last_step(readings)]))[0]:%Y-%m-%d}"
            problem = replace(problem, calendar=replace(problem.calendar, holidays=(*problem.calendar.holidays, today)))
            last_day = state.lately(problem, readings, timing.day)
        self.changes = _changes(state, problem, readings, last_day)
        self._state = state
        self._problem = problem
        self._readings = self.changes.undone(readings)
        self._interval = interval_minutes(readings)

    def predict(self, horizons: np.ndarray, rows: np.ndarray) -> Censored:
        """The distribution of a new reading, (rows, horizons, components)."""
        state = self._state
        readings = self._readings
        horizons = horizons + self._silent_steps
        weights, means, sds = np.zeros((3, len(rows), len(horizons), COMPONENTS + 1))
        passes = list(self._passes(horizons, rows))
        # Threads cost a small forecast more than they save.
        each_pass = in_threads if weights[..., 0].size > FORECASTS_PER_PASS else map
        mixtures = each_pass(lambda traffic_at: state.forecast(traffic_at, horizons), [each for _, each in passes])
        for (part, _), mixture in zip(passes, mixtures):
            # Where no repeat is possible, the last component is a copy of the first with no weight.
            used = mixture.weights.shape[-1]
            component = np.arange(COMPONENTS + 1) % used
            weights[part, :, :used] = mixture.weights.swapaxes(0, 1)
            means[part] = mixture.means.swapaxes(0, 1)[..., component]
            sds[part] = mixture.sds.swapaxes(0, 1)[..., component]
        if state.effects and readings.covariates:
            times = clock(readings, last_step(readings) + np.append(0, horizons))
            remembered = np.exp(-horizons * self._interval / tuning.EFFECT_MEMORY_MINUTES)
            means += state.offset(readings, rows, times[1:])[..., None]
            variance = state.effects.variance(readings.covariates, rows, times, remembered)
            # An effect that takes away more speed than a road has is wrong there by at least so much.
            variance = variance + np.minimum((weights * means).sum(axis=-1), 0.0) ** 2
            sds = np.sqrt(sds**2 + variance[..., None])
        unchanged = Censored(weights=weights, means=means, sds=sds)
        return self.changes.applied(unchanged, self._problem.sensor_of[rows], horizons, self._interval)

    def parts(self, horizons: np.ndarray, rows: np.ndarray) -> Parts:
        """What that forecast is made of."""
        readings = self._readings
        horizons = horizons + self._silent_steps
        level, usual, mean, noise_share = np.zeros((4, len(rows), len(horizons)))
        at_rest = len(self._problem.calendar.weekend) / 7
        share_of_the_week = np.repeat([1 - at_rest, at_rest], KNOTS_PER_DAY) / KNOTS_PER_DAY
        for part, traffic_at in self._passes(horizons, rows):
            traffic = traffic_at(np.union1d([0], horizons))
            column = np.searchsorted(traffic.cases.horizons, horizons)
            shift = survival(traffic.minutes_ahead) * traffic.shift
            level[part] = (self._state.usual.speed[rows[part]] @ share_of_the_week + shift)[column].T
            usual[part] = traffic.usual[column].T
            mean[part] = traffic.mean[column].T
            noise_share[part] = traffic.noise_share[column].T
        return Parts(
            level=level + self.changes.expected(usual, self._problem.sensor_of[rows], horizons, self._interval),
            profile=usual - level,
            covariates=self._state.offset(readings, rows, clock(readings, last_step(readings) + horizons)),
            deviation=mean - usual,
            noise_share=noise_share,
        )

    def _passes(self, horizons: np.ndarray, rows: np.ndarray) -> Iterator[tuple[np.ndarray, TrafficAt]]:
        """Positions among `rows`, all sensed or none, with their traffic at the origin."""
        state = self._state
        problem = self._problem
        readings = self._readings
        memory = state.timing(readings).memory
        past = state.past(problem, readings, memory)
        at_the_end = partial(
            state.traffic, problem=problem, past=past, origin=memory - 1, readings=readings, step=last_step(readings)
        )
        size = FORECASTS_PER_PASS // len(horizons) + 1
        for sensed in (True, False):
            group = np.flatnonzero((problem.sensor_of[rows] >= 0) == sensed)
            for first in range(0, len(group), size):
                part = group[first : first + size]
                yield part, partial(at_the_end, rows=rows[part])


def _silent_steps(readings: Known) -> int:
    """Since any sensor's last reading."""
    if not np.isnan(readings.speed[:, -1]).all():
        return 0
    return int(np.isnan(readings.speed).all(axis=0)[::-1].argmin())


def _looks_like_a_holiday(state: LivePredictor, problem: Problem, readings: Known, last_day: LastDay) -> bool:
    timing = state.timing(readings)
    times = clock(readings, last_step(readings) + np.arange(1 - timing.day, 1))
    today = times[times.normalize() == times[-1].normalize()]
    if problem.calendar.day_type(today[-1:]):
        return False
    sensors = some_sensors(len(problem.sensed))
    speed, usual = (each[sensors, -len(today) :] for each in last_day)
    at_rest = at_times(state.usual.speed, problem.sensed[sensors, None], minute_of_day(today), np.ones(1, dtype=int))

    def looks_so(speed: np.ndarray) -> bool:
        return any(is_a_holiday(speed[:, -n:], usual[:, -n:], at_rest[:, -n:]) for n in (timing.hour, len(today)))

    # A city that has run faster for days has changed, and is on no holiday.
    return looks_so(speed) and looks_so(speed / state.change_of_the_city(problem, readings)[0])


def _changes(state: LivePredictor, problem: Problem, readings: Known, last_day: LastDay) -> Changes:
    surroundings = state.surroundings
    timing = state.timing(readings)
    city, city_minutes = state.change_of_the_city(problem, readings)

    speed, usual = last_day
    residual = speed / city - usual
    ordinary_sd = surroundings.ordinary_shift[:, None]
    shift = lasting_shift(day_medians(residual, timing, first=timing.day - 1), ordinary_sd)
    own, own_steps = own_changes(residual - shift, surroundings.extremes)
    closed = readings.segments.get_indexer(list(readings.closed))
    own[closed] = STANDSTILL
    own_steps[closed] = list(readings.closed.values())
    return Changes(city=city, city_minutes=city_minutes, own=own, own_steps=own_steps)


def _with_newcomers(state: LivePredictor, problem: Problem, readings: Known) -> tuple[LivePredictor, Problem, Known]:
    """All three, as if the sensors that began after the fit had been among its own."""
    new = readings.newcomers
    assert new is not None
    rows = problem.network.segments.get_indexer(new.segments)
    first = last_step(problem.history) + 1
    times = new.times[first:]
    residual = new.speed[:, first:] - state.usual_at(problem, rows, times) - state.offset(readings, rows, times)
    usual, surroundings = with_new_sensors(state.usual, state.surroundings, rows, residual, state.timing(readings))
    own = state.own and replace(state.own, coefficients=np.pad(state.own.coefficients, ((0, len(rows)), (0, 0))))
    joined = on_segments(replace(readings, newcomers=None), readings.segments.append(new.segments))
    joined.speed[-len(rows) :] = new.speed
    if joined.count is not None and new.count is not None:
        joined.count[-len(rows) :] = new.count
    return replace(state, usual=usual, surroundings=surroundings, own=own), replace(problem, history=joined), joined
