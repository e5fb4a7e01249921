"""The Gaussian processes' forecast of some segments, and the state of traffic around it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeslgp.forecasting.knots import at_times
from bayeslgp.forecasting.kriging import Kriging, Stencil
from bayeslgp.predictors.live.background import Surroundings, Usual
from bayeslgp.predictors.live.past import LONGEST_LAG, Past
from bayeslgp.predictors.live.shifts import believed, survival

NEIGHBOURS = 6
SENSED_STENCIL = Stencil.of([0, 1, 2, 3, 5, 8], 3, [0])
UNSENSED_STENCIL = Stencil.of([], NEIGHBOURS, [0, 2])
LATEST_READINGS = 6


@dataclass(frozen=True, kw_only=True)
class Cases:
    """Segments at origins, all sensed or all taken as unsensed.

    Attributes:
        segment, usual_row: (cases,) network rows, and their rows of `usual`.
        origin, copy: (cases,) steps and copies of the `Past`.
        fold: (cases,) which of the `Habits` serve.
        horizons: (horizons,) in steps, starting with 0.
        minute, weekend: (horizons, cases), or one column for all.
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


class Traffic:
    """`usual`, `mean` and `sd` are (horizons, cases), in the unit of speed. The last two are of a new reading."""

    def __init__(
        self, cases: Cases, around: Surroundings, past: Past, interval: float, stencil: Stencil | None = None
    ) -> None:
        self.cases, self.around, self.past = cases, around, past
        self.members = around.neighbours.members[cases.segment].T
        self.sensor = self.members[0] if cases.sensed else np.full(len(cases.segment), -1)
        self.free, spread = cases.usual.free[cases.usual_row], cases.usual.spread[cases.usual_row]

        stencil = stencil or (SENSED_STENCIL if cases.sensed else UNSENSED_STENCIL)
        shifts = self.shift_of(self.members[: stencil.member.max() + 1])
        sensors = self.members[stencil.member]
        place, lag = self.place_of(sensors), stencil.lag[:, None]
        values = (past.take(past.residual, place, lag) - shifts[stencil.member]) / past.spread[sensors]
        deviation, variance = Kriging(around.time, stencil, cases.horizons).forecast(
            around.neighbours.covariance[cases.segment],
            around.memberships.weights(self.sensor, cases.minute[0]),
            np.where(sensors >= 0, values, np.nan),
            past.take(past.weight, place, lag),
        )
        self.shift = shifts[0] * cases.sensed
        lasting = survival(cases.horizons * interval)[:, None]
        self.usual = at_times(cases.usual.speed, cases.usual_row, cases.minute, cases.weekend) + lasting * self.shift
        self.mean = self.usual + spread * deviation
        variance = (
            spread**2 * variance + cases.usual.variance[cases.usual_row] + lasting * (1 - lasting) * self.shift**2
        )
        self.sd = np.sqrt(variance)
        self.minutes_ahead = cases.horizons[:, None] * interval

    @property
    def noise_share(self) -> np.ndarray:
        """(horizons, cases): how much of the variance is a typical reading's white noise."""
        shares = self.around.memberships.weights(self.sensor, self.cases.minute[0])
        return self.cases.usual.spread[self.cases.usual_row] ** 2 * (shares @ self.around.time.noise) / self.sd**2

    def place_of(self, sensor: np.ndarray) -> np.ndarray:
        return self.past.place(self.cases.origin, self.cases.copy, np.maximum(sensor, 0))

    def shift_of(self, sensor: np.ndarray) -> np.ndarray:
        median = self.past.take(self.past.day_median, self.place_of(sensor))
        return believed(median, self.around.ordinary_shift * self.past.spread[sensor])

    def column(self, horizon: int) -> int:
        return int(np.flatnonzero(self.cases.horizons == horizon)[0])

    def habit(self, curves: np.ndarray, sensor: np.ndarray, when: int | slice) -> np.ndarray:
        """One of the `Habits` of `sensor` (cases,), at one or several columns of the horizons."""
        rows = self.cases.fold * len(self.around.free) + np.maximum(sensor, 0)
        return at_times(curves, rows, self.cases.minute[when], self.cases.weekend[when])

    def citywide(self, curve: np.ndarray, when: int | slice) -> np.ndarray:
        return at_times(curve, np.zeros(1, dtype=int), self.cases.minute[when], self.cases.weekend[when])

    @cached_property
    def own_place(self) -> np.ndarray:
        return self.place_of(self.sensor)

    @cached_property
    def readings(self) -> np.ndarray:
        """(lags, cases) the segment's latest readings, with gaps."""
        return self.past.take(self.past.speed, self.own_place, np.arange(LATEST_READINGS)[:, None])

    @cached_property
    def last(self) -> np.ndarray:
        """The reading at the origin, or the Gaussian estimate of it."""
        return np.where(np.isnan(self.readings[0]), self.mean[0], self.readings[0])

    @cached_property
    def along(self) -> np.ndarray:
        """(places, cases) sensors, as in `AlongTheRoad`."""
        return self.around.along.sensor[self.cases.segment].T

    @cached_property
    def city(self) -> np.ndarray:
        return self.past.city[self.cases.origin + LONGEST_LAG, self.cases.copy]
