"""The direct estimates: each sensor's statistic from its own readings alone, with its sampling errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeslgp.data.network import Network
from bayeslgp.data.readings import METRES_PER_SECOND, Readings
from bayeslgp.errors import InputError
from bayeslgp.parallel import in_threads
from bayeslgp.questions.estimating.groups import NumbersLike, numbers_by_segment
from bayeslgp.questions.estimating.linearised import Linearised, by_day, by_half_samples, quantiles
from bayeslgp.questions.estimating.periods import Period
from bayeslgp.questions.estimating.readings import with_every_travel_time
from bayeslgp.questions.estimating.statistics import Function, Sample, Statistic, federal_score
from bayeslgp.words import some_of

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


# Errors come from the scatter between days. One period among several can borrow from the others.
LEAST_DAYS = 3
LEAST_DAYS_IN_A_PERIOD = 2


@dataclass(frozen=True, kw_only=True)
class Measurements:
    """Periods with their direct estimates, and the `notes` on how those were found."""

    periods: list[Period]
    directs: list[Direct]
    notes: list[str]


def measure(
    network: Network,
    readings: Readings,
    periods: Sequence[Period],
    statistic: Statistic,
    free_flow: float | NumbersLike | None,
) -> Measurements:
    notes = []
    free = None
    if statistic.needs_free_flow:
        free, note = _free_flow(network, readings, free_flow)
        notes.append(note)
    if statistic.of_travel_time and (standstills := sum(np.count_nonzero(row == 0) for row in readings.speed)):
        notes.append(f"{standstills:,} speeds of 0 have no travel time, and are left out.")

    has_readings = ~np.isnan(np.fmax.reduce(readings.speed, axis=0))
    days = [each.day[has_readings[each.steps]].unique() for each in periods]
    if not (total := len({day for each in days for day in each})):
        raise InputError("No reading lies in those days and hours. Choose others, or another period.")
    enough = [each for each, own in zip(periods, days) if len(own) >= LEAST_DAYS_IN_A_PERIOD]
    if total < LEAST_DAYS or not enough:
        raise InputError(
            f"There are too few days with readings: {total} in all. Errors come from the scatter between days, which "
            f"takes {LEAST_DAYS}, and {LEAST_DAYS_IN_A_PERIOD} in each period. Give a longer time, or split it less."
        )
    directs = {id(each): direct_estimates(readings, each, statistic, free) for each in enough}
    kept = [each for each in enough if len(directs[id(each)].sensors)]
    if not kept:
        raise InputError("The statistic is blank or infinite on every segment. Check it, or choose another.")
    if thin := [each.in_words for each in periods if not any(each is other for other in kept)]:
        notes.append(f"{some_of(thin)} had readings on under {LEAST_DAYS_IN_A_PERIOD} days, and are left out.")
    return Measurements(periods=kept, directs=[directs[id(each)] for each in kept], notes=notes)


def seconds_per_pace(network: Network, readings: Readings) -> np.ndarray:
    """(segments,) what turns one over a speed into a travel time. It is NaN without a length or a unit."""
    if "length_m" not in network.table or readings.unit is None:
        return np.full(len(network), np.nan)
    return network.table["length_m"].to_numpy(dtype=float) / METRES_PER_SECOND[readings.unit]


def shown_beside(
    network: Network, as_read: Readings, measured: Measurements, statistic: Statistic
) -> dict[str, np.ndarray]:
    """`direct`, `readings` and `used`, (periods, segments) each. A federal score takes every reading `as_read`."""
    rows = network.segments.get_indexer(as_read.segments)
    shape = len(measured.periods), len(network)
    direct = np.full(shape, np.nan)
    used = np.zeros(shape, dtype=int)
    for number, each in enumerate(measured.directs):
        direct[number, rows[each.sensors]] = each.estimates.value
        used[number, rows[each.sensors]] = each.readings
    count = used.copy()
    seconds = seconds_per_pace(network, as_read)[rows]
    as_read = with_every_travel_time(as_read) if statistic.federal_periods else as_read
    for number, period in enumerate(measured.periods if statistic.federal_periods else ()):
        direct[number, rows], count[number, rows] = federal_scores(as_read, period, statistic.percentile, seconds)
    return {"direct": direct, "readings": count, "used": used}


def _free_flow(network: Network, readings: Readings, given: float | NumbersLike | None) -> tuple[Linearised, str]:
    """For each sensor, with a note that says what it is."""
    if given is None:
        note = "Free flow is the 85th percentile of each segment's own speeds at all hours. `free_flow` gives another."
        found = measured_free_flow(readings)
        return replace(found, influence=found.influence[:, :0], own_variance=found.variance), note
    if isinstance(given, int | float | np.number):
        speeds = np.full(len(network), float(given))
        note = f"Free flow is taken as {given:g} on every segment."
    else:
        speeds = numbers_by_segment(network, given, "free-flow speeds")
        note = "Free flow is taken as given, in the unit of the readings."
    speeds = speeds[network.segments.get_indexer(readings.segments)]
    if not (is_usable := np.isfinite(speeds) & (speeds > 0)).any():
        raise InputError("No sensor has a free-flow speed above zero. Give positive ones, in the unit of the readings.")
    if not is_usable.all():
        note += f" {some_of(readings.segments[~is_usable])} have none, and count as unsensed."
    return Linearised(value=speeds, influence=np.zeros((len(speeds), 0)), own_variance=np.zeros(len(speeds))), note
