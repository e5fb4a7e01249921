"""The direct estimates: each sensor's statistic from its own readings alone, with its sampling errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeslgp.data.network import Network
from bayeslgp.data.readings import METRES_PER_SECOND, Readings, converted, pace_of
from bayeslgp.errors import InputError
from bayeslgp.parallel import in_threads
from bayeslgp.questions.estimating.groups import NumbersLike, speeds_by_segment
from bayeslgp.questions.estimating.linearised import Linearised, Plain, by_day, by_half_samples, quantiles
from bayeslgp.questions.estimating.periods import Period
from bayeslgp.questions.estimating.statistics import Function, Statistic, federal_score
from bayeslgp.questions.estimating.uneven import Donors, Evened
from bayeslgp.words import some_of

VALUES_PER_PASS = 2_000_000
HALF_SAMPLES = 40
ONE_DAY = np.zeros(1, dtype=int)
# As is customary, free flow is the speed that this share of all readings are at or below.
FREE_FLOW_SHARE = 0.85


@dataclass(frozen=True, kw_only=True)
class Direct:
    """One period's estimates, for the sensors that have one.

    Attributes:
        sensors: (estimates,) rows of the readings.
        estimates: The plain statistics, with unbiased variances.
        evened: The same on the scale of the model, had each sensor reported at every step.
        sources: (columns of the influence,) names that tell which sources of error other periods share.
        counts: (estimates, days) how many readings lie behind each.
    """

    sensors: np.ndarray
    estimates: Linearised
    evened: Evened
    sources: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, kw_only=True)
class FreeFlow:
    """Each sensor's `speed`, and the `factor` (sensors,) by which that would change if it reported at every step."""

    speed: Linearised
    factor: np.ndarray


def direct_estimates(readings: Readings, period: Period, statistic: Statistic, free: FreeFlow | None) -> Direct:
    """`free` is every sensor's free-flow speed, where the statistic needs it."""
    dates, starts = np.unique(period.day.to_numpy(), return_index=True)
    passes = _passes(np.arange(len(readings.speed)), len(period.steps))
    counts = np.vstack([by_day(~np.isnan(readings.speed[np.ix_(rows, period.steps)]), starts) for rows in passes])
    sensors = np.flatnonzero(counts.any(axis=1) & (True if free is None else free.speed.value > 0))
    donors = Donors(readings.speed, period.steps, readings.times[period.steps], counts.sum(axis=1))

    def measured(rows: np.ndarray) -> Linearised:
        speed = readings.speed[np.ix_(rows, period.steps)]
        return statistic.of(speed, starts, readings.unit, _of_rows(free.speed, rows) if free else None)

    if statistic.function is None:
        sources = dates.astype("datetime64[D]").astype(str)
        estimates = Linearised.joined(list(in_threads(measured, _passes(sensors, len(period.steps)))))
        estimates = estimates.unbiased(counts[sensors])
        of_donors = donors.with_and_without_gaps(lambda speed: statistic.of(speed, ONE_DAY, readings.unit).value)
        by_donor = statistic.scale.carried(
            estimates.value * (free.factor[sensors] if free else 1), *of_donors[..., sensors]
        )
    else:
        sources = np.array([f"{dates[0]} {len(dates)} {number}" for number in range(HALF_SAMPLES)])
        estimates, by_donor = _of_a_function(statistic.function, readings, sensors, period, donors)
    is_finite = np.isfinite(estimates.value)
    sensors = sensors[is_finite]
    return Direct(
        sensors=sensors,
        estimates=_of_rows(estimates, is_finite),
        evened=Evened.of(by_donor[:, is_finite], donors.share[sensors]),
        sources=sources,
        counts=counts[sensors],
    )


def federal_scores(readings: Readings, period: Period, percentile: float, seconds_per_pace: np.ndarray) -> np.ndarray:
    """(2, sensors): the score by the rule, which is NaN with no reading, and the number of readings."""

    def scores(rows: np.ndarray) -> list[np.ndarray]:
        pace = pace_of(readings.speed[np.ix_(rows, period.steps)], readings.unit)
        return [federal_score(pace, seconds_per_pace[rows], percentile), (pace == pace).sum(axis=1)]

    return np.hstack(list(in_threads(scores, _passes(np.arange(len(readings.speed)), len(period.steps)))))


def measured_free_flow(readings: Readings) -> FreeFlow:
    """From all of each sensor's readings, at any hour. It is NaN for a sensor that has none."""
    starts = np.unique(readings.times.normalize(), return_index=True)[1]

    def free_flow(speed: np.ndarray, starts: np.ndarray = ONE_DAY) -> Linearised:
        with np.errstate(divide="ignore", invalid="ignore"):
            return quantiles(speed, starts, [FREE_FLOW_SHARE])[0]

    passes = _passes(np.arange(len(readings.speed)), readings.speed.shape[1])
    plain = Linearised.joined(list(in_threads(lambda rows: free_flow(readings.speed[rows], starts), passes)))
    counts = np.array([np.count_nonzero(row == row) for row in readings.speed])
    donors = Donors(readings.speed, np.arange(readings.speed.shape[1]), readings.times, counts)
    of_donors = donors.with_and_without_gaps(lambda speed: free_flow(speed).value)
    factor = Evened.of(Plain().carried(np.ones(1), *of_donors), donors.share)
    variance = replace(factor, gap_variance=factor.gap_variance * plain.value**2).variance(plain.variance)
    return FreeFlow(speed=replace(plain, influence=plain.influence[:, :0], own_variance=variance), factor=factor.value)


def _of_a_function(
    function: Function, readings: Readings, sensors: np.ndarray, period: Period, donors: Donors
) -> tuple[Linearised, np.ndarray]:
    """With the estimates (donors, sensors) that allow for the gaps."""
    day, dates = pd.factorize(period.day)
    times = readings.times[period.steps].rename("time")
    speeds = {row: readings.speed[row, period.steps].astype(float) for row in sensors}

    def of_series(row: int, speed: np.ndarray, chosen: np.ndarray, must_work: bool = False) -> float:
        if not (chosen := chosen & ~np.isnan(speed)).any():
            return np.nan
        try:
            return float(function(pd.Series(speed[chosen], times[chosen], name=readings.segments[row])))
        except Exception as error:
            # A half may be too little for it.
            if not must_work:
                return np.nan
            raise InputError(
                f"The statistic failed on segment {readings.segments[row]!r} ({error}). It must take a Series of "
                "speeds by time, and give one number."
            ) from error

    def of_days(on: np.ndarray) -> np.ndarray:
        return np.array([of_series(row, speeds[row], on[day], must_work=bool(on.all())) for row in sensors])

    def moved_by_gaps(row: int, donor: np.ndarray) -> float:
        """A function may depend on the level in any way, so the donor is brought to the sensor's own."""
        is_seen = ~np.isnan(speeds[row] + donor)
        donor = donor * speeds[row][is_seen].sum() / max(donor[is_seen].sum(), 1e-9)
        return of_series(row, donor, is_seen) - of_series(row, donor, np.ones_like(is_seen))

    # Periods that have the same days have the same halves, and so share their errors.
    rng = np.random.default_rng(0)
    halves = np.array([rng.permutation(len(dates)) < (len(dates) + n % 2) // 2 for n in range(HALF_SAMPLES)])
    found = by_half_samples(of_days, halves)
    is_uneven = donors.is_uneven
    moved = [[moved_by_gaps(row, donor) if is_uneven[row] else 0.0 for row in sensors] for donor in donors.speed]
    return found, found.value - np.nan_to_num(moved, posinf=0, neginf=0)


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
        used[number, rows[each.sensors]] = each.counts.sum(axis=1)
    count = used.copy()
    seconds = seconds_per_pace(network, as_read)[rows]
    for number, period in enumerate(measured.periods if statistic.federal_periods else ()):
        direct[number, rows], count[number, rows] = federal_scores(as_read, period, statistic.percentile, seconds)
    return {"direct": direct, "readings": count, "used": used}


def _free_flow(network: Network, readings: Readings, given: float | NumbersLike | None) -> tuple[FreeFlow, str]:
    """For each sensor, with a note that says what it is."""
    if given is None:
        note = "Free flow is the 85th percentile of each segment's own speeds at all hours. `free_flow` gives another."
        return measured_free_flow(readings), note
    if isinstance(given, int | float | np.number):
        speeds = np.full(len(network), float(given))
        note = f"Free flow is taken as {given:g} on every segment."
    else:
        speeds, unit = speeds_by_segment(network, given)
        note = f"Free flow is taken as given, in {unit or 'the unit of the readings'}."
        if unit and not readings.unit:
            raise InputError(f"The free-flow speeds are in {unit}, but the readings state no unit. Give --unit.")
        speeds = converted(speeds, unit, str(readings.unit)) if unit else speeds
    speeds = speeds[network.segments.get_indexer(readings.segments)]
    if not (is_usable := np.isfinite(speeds) & (speeds > 0)).any():
        raise InputError("No sensor has a free-flow speed above zero. Give positive ones, in the unit of the readings.")
    if not is_usable.all():
        note += f" {some_of(readings.segments[~is_usable])} have none, and count as unsensed."
    known = Linearised(value=speeds, influence=np.zeros((len(speeds), 0)), own_variance=np.zeros(len(speeds)))
    return FreeFlow(speed=known, factor=np.ones(len(speeds))), note


def to_its_unit(statistic: Statistic, network: Network, readings: Readings) -> np.ndarray:
    """(segments,) the factor from what is modelled to what is reported."""
    if statistic.unit != "s":
        return np.ones(len(network))
    if np.isnan(seconds := seconds_per_pace(network, readings)).any():
        raise InputError(
            "Travel times need every segment's length, and the unit of the speeds. Give --unit and a network of lines, "
            "or estimate the travel-time-index."
        )
    return seconds
