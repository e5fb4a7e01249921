"""The direct estimates of all the periods that have enough days, and what the table shows beside each estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeslgp.data.network import Network
from bayeslgp.data.readings import METRES_PER_SECOND, Readings
from bayeslgp.errors import InputError
from bayeslgp.estimating.direct import Direct, direct_estimates, federal_scores, measured_free_flow
from bayeslgp.estimating.groups import NumbersLike, numbers_by_segment
from bayeslgp.estimating.linearised import Linearised
from bayeslgp.estimating.periods import Period
from bayeslgp.estimating.screening import with_every_travel_time
from bayeslgp.estimating.statistics import Statistic
from bayeslgp.writing.words import some_of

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
