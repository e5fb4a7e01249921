"""The Gaussian processes' forecast of some segments, and the state of traffic around it.

mean = level + profile + lasting shift + spread × kriged deviation
"""

from copy import copy as shallow_copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeslgp.gp.solvers.vecchia import ConditioningSet, Kriged, VecchiaConditional
from bayeslgp.models.live import tuning
from bayeslgp.models.live.changes import lasting_shift, survival
from bayeslgp.models.live.knots import at_times
from bayeslgp.models.live.state import Surroundings, Usual
from bayeslgp.models.live.tuning import Timing


class Past:
    """Arrays are (steps, copies × sensors), after `timing.memory` blank steps. Real data is one copy of the city, and
    each replica another.

    Args:
        speed, usual: (sensors, steps) readings with gaps, and their usual values.
        weight: (sensors, steps) multiples of the noise variance.
        day_median: (sensors, steps), as `day_medians` gives it.
        spread: (sensors,).

    Attributes:
        residual: The reading less the usual speed, with gaps.
        held: The same with each gap filled by the last residual, fading.
        total, count: Running sums of the residuals and of their number.
        city: (steps, copies) the mean of all sensors' residuals over their spreads.
    """

    def __init__(
        self,
        *,
        speed: np.ndarray,
        usual: np.ndarray,
        weight: np.ndarray,
        day_median: np.ndarray,
        spread: np.ndarray,
        timing: Timing,
    ) -> None:
        def laid_out(values: np.ndarray, blank: float) -> np.ndarray:
            padded = np.pad(values.astype(np.float32), ((0, 0), (timing.memory, 0)), constant_values=blank)
            return np.ascontiguousarray(padded.T)

        self.timing = timing
        self.sensors = len(speed)
        self.copies = 1
        self.spread = spread.astype(np.float32)
        self.speed = laid_out(speed, np.nan)
        self.usual = laid_out(usual, 0.0)
        self.weight = laid_out(weight, 1.0)
        self.day_median = laid_out(day_median, 0.0)
        self.residual = np.full_like(self.speed, np.nan)
        self.held = np.zeros_like(self.speed)
        self.total = np.zeros_like(self.speed)
        self.count = np.zeros_like(self.speed)
        self.city = np.zeros((len(self.speed), 1), dtype=np.float32)
        self._fading = np.float32(np.exp(-timing.interval / tuning.SILENCE_MINUTES))
        for step in range(speed.shape[1]):
            self.observe(step, self.speed[timing.memory + step])

    def copied(self, copies: int) -> "Past":
        twin = shallow_copy(self)
        vars(twin).update({name: np.tile(each, copies) for name, each in vars(self).items() if np.ndim(each) == 2})
        twin.copies = copies
        return twin

    def observe(self, step: int, speed: np.ndarray) -> None:
        """Take (copies × sensors,) readings as those of `step`. Later steps are stale until they are observed too."""
        now = self.timing.memory + step
        residual = speed - self.usual[now]
        is_seen = ~np.isnan(residual)
        known = np.where(is_seen, residual, np.float32(0))
        self.speed[now] = speed
        self.residual[now] = residual
        self.held[now] = np.where(is_seen, residual, self._fading * self.held[now - 1])
        self.total[now] = self.total[now - 1] + known
        self.count[now] = self.count[now - 1] + is_seen
        in_spreads = known.reshape(self.copies, -1) @ (1 / self.spread)
        self.city[now] = in_spreads / (is_seen.reshape(self.copies, -1).sum(axis=1) + 0.5)

    def readings_at(self, step: int) -> np.ndarray:
        """(copies, sensors)."""
        return self.speed[self.timing.memory + step].reshape(self.copies, self.sensors)

    def city_at(self, step: np.ndarray, copy: np.ndarray) -> np.ndarray:
        """All sensors' mean residual, in spreads. `step` and `copy` broadcast together."""
        return self.city[self.timing.memory + step, copy]

    def place(self, step: np.ndarray, copy: np.ndarray, sensor: np.ndarray) -> np.ndarray:
        """Flat positions for `take`. The three broadcast together."""
        return ((self.timing.memory + step) * self.copies + copy) * self.sensors + sensor

    def take(self, values: np.ndarray, place: np.ndarray, lag: int | np.ndarray = 0) -> np.ndarray:
        """One of this object's arrays, `lag` steps before each place."""
        return values.reshape(-1).take(place - lag * self.copies * self.sensors)

    def mean_residual(self, place: np.ndarray, steps: int) -> np.ndarray:
        """Over the latest `steps` up to each place, shrunk towards zero by half a reading."""
        total = self.take(self.total, place) - self.take(self.total, place, steps)
        count = self.take(self.count, place) - self.take(self.count, place, steps)
        return total / (count + np.float32(0.5))


# The features named `recent_` look at this many readings.
RECENT_READINGS = 6


@dataclass(frozen=True, kw_only=True)
class Cases:
    """Segments at origins, all sensed or all taken as unsensed.

    Attributes:
        segment, usual_row: (cases,) network rows, and their rows of `usual`.
        origin, copy: (cases,) steps and copies of the `Past`.
        fold: (cases,) which of the `SensorCurves` serve.
        horizons: (horizons,) in steps, starting with 0.
        minute, weekend, weekday: The time of day, the type of day and the day of the week; (horizons, cases) or one
            column for all.
    """

    sensed: bool
    segment: np.ndarray
    usual: Usual
    usual_row: np.ndarray
    origin: np.ndarray
    copy: np.ndarray
    fold: np.ndarray
    horizons: np.ndarray
    minute: np.ndarray
    weekend: np.ndarray
    weekday: np.ndarray


class Traffic:
    """Speeds are in the unit of the readings. `given` replaces the readings that a forecast is conditioned on.

    Attributes:
        members: (members, cases) sensors: the segment's own, and then its most correlated; −1 for none.
        sensor: (cases,) its own, or −1 where it is taken as unsensed.
        free, shift: (cases,) its free speed, and its lasting shift at the origin.
        minutes_ahead: (horizons, 1).
        usual: (horizons, cases) level, profile and what is left of that shift.
        mean, sd: (horizons, cases) of a new reading.
    """

    def __init__(
        self, cases: Cases, surroundings: Surroundings, past: Past, given: ConditioningSet | None = None
    ) -> None:
        timing = past.timing
        self.cases = cases
        self.surroundings = surroundings
        self.past = past
        self.members = surroundings.neighbours.members[cases.segment].T
        self.sensor = self.members[0] if cases.sensed else np.full(len(cases.segment), -1)
        self.free = cases.usual.free[cases.usual_row]
        self.minutes_ahead = cases.horizons[:, None] * timing.interval

        given = self._given = given or (timing.sensed_given if cases.sensed else timing.unsensed_given)
        shifts = self._lasting_shifts(self.members[: given.member.max() + 1])
        self._values = self._deviations(shifts)
        deviation = self._kriged(self._values)
        self.shift = shifts[0] * cases.sensed
        still_holds = survival(self.minutes_ahead)
        level_and_profile = cases.usual.at(cases.usual_row, cases.minute, cases.weekend, cases.weekday)
        self.usual = level_and_profile + still_holds * self.shift

        spread = cases.usual.spread[cases.usual_row]
        self.mean = self.usual + spread * deviation.mean
        usual_variance = cases.usual.variance[cases.usual_row]
        shift_variance = still_holds * (1 - still_holds) * self.shift**2
        self.sd = np.sqrt(spread**2 * deviation.variance + usual_variance + shift_variance)

    @property
    def noise_share(self) -> np.ndarray:
        """(horizons, cases): how much of the variance is a typical reading's white noise."""
        spread = self.cases.usual.spread[self.cases.usual_row]
        return spread**2 * (self._cell_shares @ self.surroundings.time.noise) / self.sd**2

    @property
    def followed(self) -> np.ndarray:
        """(horizons, cases): how much of an error in the usual speed the latest readings make up for."""
        return self._kriged(np.where(np.isnan(self._values), np.nan, 1.0)).mean

    @cached_property
    def silence(self) -> np.ndarray:
        """(cases,) the steps for which its own sensor has had no reading, beyond what the window has taught."""
        extremes = self.surroundings.extremes
        memory = self.past.timing.memory
        if not self.cases.sensed or not np.isnan(self.readings[0]).any():
            return np.zeros(len(self.sensor), dtype=int)
        is_heard = ~np.isnan(self.past.take(self.past.speed, self.own_place, np.arange(memory)[:, None]))
        return (np.where(is_heard.any(axis=0), is_heard.argmax(axis=0), memory) - extremes.silence).clip(0)

    @property
    def minutes_since_news(self) -> np.ndarray:
        """(horizons, cases) or one column: `minutes_ahead`, counted from before any such silence."""
        return (
            self.minutes_ahead + self.silence * self.past.timing.interval if self.silence.any() else self.minutes_ahead
        )

    def place_of(self, sensor: np.ndarray) -> np.ndarray:
        """Of `sensor` (..., cases) at each case's origin, for `Past.take`."""
        return self.past.place(self.cases.origin, self.cases.copy, np.maximum(sensor, 0))

    def column(self, horizon: int) -> int:
        """The position of a horizon among those of the cases."""
        return int(np.flatnonzero(self.cases.horizons == horizon)[0])

    def sensor_curve(self, curves: np.ndarray, sensor: np.ndarray, when: int | slice) -> np.ndarray:
        """One of the `SensorCurves` of `sensor` (cases,), at one or several columns of the horizons."""
        return at_times(curves, self.curve_rows(sensor), self.cases.minute[when], self.cases.weekend[when])

    def curve_rows(self, sensor: np.ndarray) -> np.ndarray:
        """(cases,) of the `SensorCurves`."""
        return self.cases.fold * len(self.surroundings.free) + np.maximum(sensor, 0)

    def city_curve(self, curve: np.ndarray, when: int | slice) -> np.ndarray:
        """The same for one curve (1, knots) of the whole city."""
        return at_times(curve, np.zeros(1, dtype=int), self.cases.minute[when], self.cases.weekend[when])

    @cached_property
    def own_place(self) -> np.ndarray:
        """(cases,): where each case's own sensor stands in the `Past`, at its origin."""
        return self.place_of(self.sensor)

    @cached_property
    def readings(self) -> np.ndarray:
        """(lags, cases) the segment's latest readings, with gaps."""
        return self.past.take(self.past.speed, self.own_place, np.arange(RECENT_READINGS)[:, None])

    @cached_property
    def last(self) -> np.ndarray:
        """(cases,) the reading at the origin, or the Gaussian estimate of it."""
        return np.where(np.isnan(self.readings[0]), self.mean[0], self.readings[0])

    @cached_property
    def along(self) -> np.ndarray:
        """(places, cases) sensors, as in `AlongTheRoad`."""
        return self.surroundings.along.sensor[self.cases.segment].T

    @cached_property
    def _cell_shares(self) -> np.ndarray:
        return self.surroundings.memberships.weights(self.sensor, self.cases.minute[0])

    def _lasting_shifts(self, sensors: np.ndarray) -> np.ndarray:
        median = self.past.take(self.past.day_median, self.place_of(sensors))
        ordinary_sd = self.surroundings.ordinary_shift[sensors]
        return lasting_shift(median, ordinary_sd)

    def _deviations(self, shifts: np.ndarray) -> np.ndarray:
        """(values, cases) of the conditioning set, in spreads, with gaps."""
        past = self.past
        sensors = self.members[self._given.member]
        residual = past.take(past.residual, self.place_of(sensors), self._given.lag[:, None])
        residual = residual - shifts[self._given.member]
        return np.where(sensors >= 0, residual / past.spread[sensors], np.nan)

    def _kriged(self, deviations: np.ndarray) -> Kriged:
        given = self._given
        return VecchiaConditional(self.surroundings.time, given, self.cases.horizons).forecast(
            space=self.surroundings.neighbours.covariance[self.cases.segment],
            shares=self._cell_shares,
            noise=self.past.take(self.past.weight, self.place_of(self.members[given.member]), given.lag[:, None]),
            values=deviations,
        )
