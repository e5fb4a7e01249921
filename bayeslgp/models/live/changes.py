"""Changes that the window never saw the like of: roadworks, a whole city that runs slower, a closure.

The responses would expect each to end within the hour. So a change is taken out of the readings, the forecast is made
as if it had not happened, and it is put back for as long as it is likely to last. What has lasted a time t lasts a
further h with the chance t / (t + h), as follows when nothing is known of its scale (Gott, 1993, Nature 363).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayeslgp.data.readings import Known
from bayeslgp.data.window import MINUTES_PER_DAY, count_of, median_of
from bayeslgp.models.live import tuning
from bayeslgp.models.live.state import Extremes
from bayeslgp.models.live.tuning import Timing
from bayeslgp.models.mixture import Censored


def day_medians(residual: np.ndarray, timing: Timing, first: int = 0) -> np.ndarray:
    """(sensors, steps from `first`): the median of the last day's hourly residuals, less the whole city's.

    `residual` is (sensors, steps), in the unit of speed. Hours are counted back from the last step, and a step knows
    only those that are complete. Once the latest hours have returned to normal, so has the result.
    """
    steps = residual.shape[1]
    hours_ago = (np.arange(steps) - steps) // timing.hour
    hourly = hourly_means(residual, timing).astype(np.float32)
    complete_hours = np.append(hours_ago[1:], 0)[first:] - hours_ago[0]
    padded = np.pad(hourly, ((0, 0), (timing.hours_per_day, 0)), constant_values=np.nan)
    days = sliding_window_view(padded, timing.hours_per_day, axis=1)[:, complete_hours[0] :]

    whole = _less_the_city(median_of(days, least=timing.hours_per_day // 2))
    latest = _less_the_city(median_of(days[..., -timing.recovery_hours :], least=2))
    medians = np.nan_to_num(within_the_latest(whole, latest))
    return medians[:, complete_hours - complete_hours[0]]


def hourly_means(values: np.ndarray, timing: Timing) -> np.ndarray:
    """(sensors, hours) from (sensors, steps), skipping gaps. The last hour ends with the last step."""
    lacking = -values.shape[1] % timing.hour
    padded = np.pad(values.astype(float, copy=False), ((0, 0), (lacking, 0)), constant_values=np.nan)
    hours = padded.reshape(len(values), -1, timing.hour)
    count = count_of(hours)
    return np.where(hours == hours, hours, 0) @ np.ones(timing.hour) / np.where(count, count, np.nan)


def within_the_latest(whole: np.ndarray, latest: np.ndarray) -> np.ndarray:
    """A departure over a `whole` period is over unless its `latest` part, where that is known, shows half of it."""
    return np.where(np.isnan(latest), whole, whole.clip(np.minimum(2 * latest, 0), np.maximum(2 * latest, 0)))


def lasting_shift(median: np.ndarray, ordinary_sd: np.ndarray) -> np.ndarray:
    """A smooth threshold on a day's `median` residual: small ones count for nothing, and large ones in full."""
    odds = (median / (tuning.SHIFT_THRESHOLD * ordinary_sd)) ** 4
    return median * odds / (1 + odds)


def survival(minutes: np.ndarray) -> np.ndarray:
    """The chance that a shift still holds after so many minutes."""
    return np.exp(-minutes / tuning.SHIFT_LIFETIME_MINUTES)


def _less_the_city(medians: np.ndarray) -> np.ndarray:
    """A holiday or a storm moves every road, and does not last. What does is a change of the city, in `changes.py`."""
    return medians - np.nan_to_num(median_of(medians.T, least=3))


# The whole city is judged by so many sensors, over so many days.
CITY_SENSORS = 100
CITY_DAYS = 7
# A run is the latest so many readings, if they lie within twice as many steps.
RUN_READINGS = 3
# Far enough below zero that all of a forecast lies at a standstill.
STANDSTILL = -1000.0
# A weekday is a holiday once the weekend's speeds explain this share of so many sensors' departures, at a time of day
# when those are this much faster.
HOLIDAY_EXPLAINS = 0.2
HOLIDAY_SENSORS = 8
HOLIDAY_LIGHTER = 0.03


@dataclass(frozen=True, kw_only=True)
class CityDays:
    """The median sensor's log speed over its usual one: in each of the `days` back from the last, and `lately`."""

    days: np.ndarray
    lately: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Changes:
    """At the origin.

    Attributes:
        city, city_minutes: The factor on every road's speed, and for how long it has held.
        own, own_steps: (sensors,) what each road's own change adds to its speed, and for how long it has.
    """

    city: float = 1.0
    city_minutes: float = 0.0
    own: np.ndarray
    own_steps: np.ndarray

    def undone(self, readings: Known) -> Known:
        """As they would have been. A closed road's have been set aside already."""
        if self.city == 1 and not self.own.any():
            return readings
        speed = readings.speed / np.float32(self.city)
        for sensor in np.flatnonzero(self.own):
            speed[sensor, -self.own_steps[sensor] :] -= self.own[sensor]
        return replace(readings, speed=speed)

    def applied(self, mixture: Censored, sensor: np.ndarray, horizons: np.ndarray, interval: float) -> Censored:
        """`mixture` is (rows, horizons, components), and `sensor` (rows,) is −1 for none. Each change doubles those."""
        own, own_chance, city_chance = self._ahead(sensor, horizons, interval)
        if own.any():
            mixture = _either(
                Censored(mixture.weights, mixture.means + own[..., None], mixture.sds), mixture, own_chance
            )
        if self.city != 1:
            mixture = _either(
                Censored(mixture.weights, self.city * mixture.means, self.city * mixture.sds), mixture, city_chance
            )
        return mixture

    def expected(self, usual: np.ndarray, sensor: np.ndarray, horizons: np.ndarray, interval: float) -> np.ndarray:
        """(rows, horizons): what they add to the `usual` speed of that shape, on average."""
        own, own_chance, city_chance = self._ahead(sensor, horizons, interval)
        changed = usual + own_chance * np.maximum(own, -usual)
        return changed * (1 + city_chance * (self.city - 1)) - usual

    def _ahead(
        self, sensor: np.ndarray, horizons: np.ndarray, interval: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's own change (rows, 1), the chance that it holds (rows, horizons), and the city's (horizons,)."""
        own = np.where(sensor >= 0, self.own[sensor], 0.0)[:, None]
        own_chance = (own != 0) * _lasts(self.own_steps[sensor, None], horizons)
        return own, own_chance, _lasts(np.array(self.city_minutes), horizons * interval)


def some_sensors(count: int) -> slice:
    return slice(None, None, count // CITY_SENSORS + 1)


def city_days(speed: np.ndarray, usual: np.ndarray, timing: Timing) -> CityDays:
    """From (sensors, steps). A day needs readings in half of its hours, from three sensors."""
    ratio = np.maximum(speed, 0.1) / np.maximum(usual, 0.1)
    hourly = median_of(np.log(hourly_means(ratio, timing)).T, least=3)[::-1]
    hourly = np.pad(hourly, (0, -len(hourly) % timing.hours_per_day), constant_values=np.nan)
    return CityDays(
        days=median_of(hourly.reshape(-1, timing.hours_per_day), least=timing.hours_per_day // 2),
        lately=median_of(hourly[: timing.recovery_hours], least=2),
    )


def city_change(course: CityDays, extremes: Extremes, timing: Timing) -> tuple[float, float]:
    """Its factor and its minutes so far, for the number of days that shows a change most clearly."""
    is_known = ~np.isnan(course.days)
    count = np.maximum(np.cumsum(is_known), 1)
    means = np.nancumsum(course.days) / count
    evidence = np.abs(means) * np.sqrt(count) / (tuning.CITY_THRESHOLD * extremes.city_sd)
    days = int(evidence.argmax())
    size = within_the_latest(within_the_latest(means[days], course.days[0]), course.lately)
    return float(np.exp(size * _ramp(evidence[days]))), (days + 1.0) * MINUTES_PER_DAY


def own_changes(residual: np.ndarray, extremes: Extremes) -> tuple[np.ndarray, np.ndarray]:
    """`own` and `own_steps` of `Changes`, from the latest `residual` (sensors, steps) in the unit of speed."""
    recent = residual[:, -2 * RUN_READINGS :]
    latest = np.take_along_axis(recent, np.argsort(recent == recent, axis=1, kind="stable"), axis=1)[:, -RUN_READINGS:]
    beyond = np.nan_to_num(np.abs(least_in_a_run(latest.T)) / extremes.run)
    own = np.nan_to_num(np.median(latest, axis=1)) * _ramp(beyond)
    # It began after the last reading that was less than half as far out.
    is_before = (residual * np.sign(own)[:, None] < np.abs(own)[:, None] / 2)[:, ::-1]
    return own, np.where(is_before.any(axis=1), is_before.argmax(axis=1), residual.shape[1]).clip(1)


def least_in_a_run(residuals: np.ndarray) -> np.ndarray:
    """(...) from (readings, ...): the one nearest to zero if all have one sign, and otherwise 0; NaN with a gap."""
    return np.maximum(residuals.min(axis=0), 0) + np.minimum(residuals.max(axis=0), 0)


def _ramp(evidence: np.ndarray) -> np.ndarray:
    """Nothing counts up to 1, and all of it from 2, so that no forecast jumps."""
    return np.clip(evidence - 1, 0, 1)


def _lasts(so_far: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    return so_far / np.maximum(so_far + ahead, 1e-9)


def _either(first: Censored, second: Censored, chance: np.ndarray) -> Censored:
    """The `first` with that `chance`, which broadcasts with their summaries."""
    weights = chance[..., None] * first.weights, (1 - chance[..., None]) * second.weights
    pairs = weights, (first.means, second.means), (first.sds, second.sds)
    return Censored(*(np.concatenate(pair, axis=-1) for pair in pairs))


def is_a_holiday(speed: np.ndarray, usual: np.ndarray, at_rest: np.ndarray) -> bool:
    """Whether the weekend's speeds, `at_rest`, account for a weekday's departure from the `usual`: (sensors, steps)."""
    is_heard = ~np.isnan(speed)
    count = is_heard.sum(axis=1)
    if np.count_nonzero(count) < HOLIDAY_SENSORS:
        return False
    residual, lighter, level = (
        np.where(is_heard, each, 0).sum(axis=1)[count > 0] / count[count > 0]
        for each in (speed - usual, at_rest - usual, usual)
    )
    is_explained = np.abs(residual - lighter).sum() < (1 - HOLIDAY_EXPLAINS) * np.abs(residual).sum()
    return bool(is_explained and lighter.sum() > HOLIDAY_LIGHTER * level.sum())
