"""The direct estimates: each sensor's statistic from its own readings alone, with its sampling errors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.compute.threads import in_threads
from bayeslgp.data.readings import Readings
from bayeslgp.errors import InputError
from bayeslgp.estimating.linearised import Linearised, by_day, by_half_samples, quantiles
from bayeslgp.estimating.periods import Period
from bayeslgp.estimating.statistics import Function, Sample, Statistic, federal_score

VALUES_PER_PASS = 2_000_000
HALF_SAMPLES = 40
# As is customary, free flow is the speed that this share of all readings are at or below.
FREE_FLOW_SHARE = 0.85


@dataclass(frozen=True, kw_only=True)
class Direct:
    """One period's estimates, for the sensors that have one.

    Attributes:
        sensors: (estimates,) rows of the readings.
        estimates: On the statistic's own scale.
        sources: (columns of the influence,) names that tell which sources of error other periods share.
        readings: (estimates,) how many lie behind each.
        days: (estimates,) Kish's effective number of days that those fall on.
    """

    sensors: np.ndarray
    estimates: Linearised
    sources: np.ndarray
    readings: np.ndarray
    days: np.ndarray


def direct_estimates(readings: Readings, period: Period, statistic: Statistic, free: Linearised | None) -> Direct:
    """`free` is every sensor's free-flow speed, where the statistic needs it."""
    dates, starts = np.unique(period.day.to_numpy(), return_index=True)

    def speeds(rows: np.ndarray) -> np.ndarray:
        return _usable(readings.speed[np.ix_(rows, period.steps)], statistic.of_travel_time)

    every = np.arange(len(readings.speed))
    counts = np.vstack([by_day(~np.isnan(speeds(rows)), starts) for rows in _passes(every, len(period.steps))])
    sensors = np.flatnonzero(counts.any(axis=1) & (True if free is None else free.value > 0))

    def measured(rows: np.ndarray) -> Linearised:
        assert statistic.measure
        return statistic.measure(Sample(speed=speeds(rows), starts=starts, free=free and _of_rows(free, rows)))

    sources = dates.astype("datetime64[D]").astype(str)
    if statistic.function is None:
        estimates = Linearised.joined(list(in_threads(measured, _passes(sensors, len(period.steps)))))
    else:
        estimates = _of_a_function(statistic.function, readings, sensors, period)
        sources = np.array([f"{dates[0]} {len(dates)} {number}" for number in range(HALF_SAMPLES)])
    is_finite = np.isfinite(estimates.value)
    counts = counts[sensors[is_finite]]
    return Direct(
        sensors=sensors[is_finite],
        estimates=_of_rows(estimates, is_finite),
        sources=sources,
        readings=counts.sum(axis=1),
        days=counts.sum(axis=1) ** 2.0 / (counts**2.0).sum(axis=1),
    )


def federal_scores(readings: Readings, period: Period, percentile: float, seconds_per_pace: np.ndarray) -> np.ndarray:
    """(2, sensors): the score by the rule, which is NaN with no reading, and the number of readings."""

    def scores(rows: np.ndarray) -> list[np.ndarray]:
        pace = 1 / _usable(readings.speed[np.ix_(rows, period.steps)], moving_only=True)
        return [federal_score(pace, seconds_per_pace[rows], percentile), (pace == pace).sum(axis=1)]

    return np.hstack(list(in_threads(scores, _passes(np.arange(len(readings.speed)), len(period.steps)))))


def measured_free_flow(readings: Readings) -> Linearised:
    """From all of each sensor's readings, at any hour. It is NaN for a sensor that has none."""
    starts = np.unique(readings.times.normalize(), return_index=True)[1]

    def of_rows(rows: np.ndarray) -> Linearised:
        with np.errstate(divide="ignore", invalid="ignore"):
            return quantiles(readings.speed[rows], starts, [FREE_FLOW_SHARE])[0]

    return Linearised.joined(
        list(in_threads(of_rows, _passes(np.arange(len(readings.speed)), readings.speed.shape[1])))
    )


def _of_a_function(function: Function, readings: Readings, sensors: np.ndarray, period: Period) -> Linearised:
    day, dates = pd.factorize(period.day)
    times = readings.times[period.steps].rename("time")

    def of_sensor(row: int, on: np.ndarray) -> float:
        speed = readings.speed[row, period.steps].astype(float)
        if not (chosen := on[day] & ~np.isnan(speed)).any():
            return np.nan
        try:
            return float(function(pd.Series(speed[chosen], times[chosen], name=readings.segments[row])))
        except Exception as error:
            # A half may be too little for it.
            if not on.all():
                return np.nan
            raise InputError(
                f"The statistic failed on segment {readings.segments[row]!r} ({error}). It must take a Series of "
                "speeds by time, and give one number."
            ) from error

    # Periods that have the same days have the same halves, and so share their errors.
    rng = np.random.default_rng(0)
    halves = np.array([rng.permutation(len(dates)) < (len(dates) + n % 2) // 2 for n in range(HALF_SAMPLES)])
    found = by_half_samples(lambda on: np.array([of_sensor(row, on) for row in sensors]), halves)
    # Halves already have the variance that an influence gets only with the correction for few days.
    return found.mapped(found.value, np.full(len(sensors), np.sqrt(1 - 1 / len(dates))))


def _usable(speed: np.ndarray, moving_only: bool) -> np.ndarray:
    return np.where(speed > 0, speed, np.nan) if moving_only else speed


def _passes(rows: np.ndarray, steps: int) -> Iterator[np.ndarray]:
    """At least one, even of no rows."""
    yield from np.array_split(rows, min(len(rows) * steps // VALUES_PER_PASS + 1, max(len(rows), 1)))


def _of_rows(estimates: Linearised, rows: np.ndarray) -> Linearised:
    return Linearised(**{name: values[rows] for name, values in vars(estimates).items()})
