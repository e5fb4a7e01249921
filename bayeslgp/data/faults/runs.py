"""Faults that show in a run of readings: silence, one value over and over, impossible speeds, or a closed road."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from bayeslgp.data.faults.fault import ONGOING, Fault
from bayeslgp.data.flow import find_flow, next_sensor
from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings, between, last_step
from bayeslgp.data.window import interval_minutes, minute_of_day
from bayeslgp.words import duration, speed_in

LEAST_STUCK_READINGS = 6
LEAST_STUCK_MINUTES = 45
# Minus the log of the chance of so many repeats, at the rate at which the sensor otherwise repeats itself.
STUCK_SURPRISE = 20.0
# Runs count up to this length towards that rate, so that the fault does not excuse itself.
LONGEST_ORDINARY_RUN = 12
# A value that is often repeated, such as a detector's ceiling, must last this long.
FAVOURITE_MINUTES = 12 * 60
# In a queue that barely moves, a feed's coarse scale gives one value for an hour or two.
CRAWL_SHARE = 0.25
CRAWL_MINUTES = 4 * 60
LEAST_IMPLAUSIBLE_READINGS = 3
FASTEST = {"km/h": 160.0, "mph": 100.0, "m/s": 45.0}
LEAST_MISSED_READINGS = 24
LEAST_SILENT_MINUTES = 6 * 60


def stuck(readings: Readings, settled: int, since: int = 0) -> Iterator[Fault]:
    """Those that were not over before the step `since`. What is ordinary is judged from the first `settled` steps."""
    minutes = interval_minutes(readings)
    for segment, row in zip(readings.segments, readings.speed):
        steps = np.flatnonzero(row == row)
        starts = np.flatnonzero(np.diff(row[steps], prepend=np.nan) != 0)
        lengths = np.diff(starts, append=len(steps))
        cleared = np.append(steps, ONGOING)[starts + lengths]
        if not len(runs := np.flatnonzero((lengths >= LEAST_STUCK_READINGS) & (cleared >= since))):
            continue
        values = row[steps[starts]]
        known = np.diff(starts.clip(max=(seen := np.searchsorted(steps, settled))), append=seen)
        ordinary = known.clip(max=LONGEST_ORDINARY_RUN)
        rate = 1 - ((known > 0).sum() + 8) / (ordinary.sum() + 10)
        needed = max(LEAST_STUCK_READINGS, 1 + int(np.ceil(STUCK_SURPRISE / -np.log(rate))))
        for run in runs[lengths[runs] >= needed]:
            own = steps[starts[run] : starts[run] + lengths[run]]
            is_a_favourite = (known[values == values[run]] >= 3).sum() >= 5
            # A standstill comes out of a queue, and a dead sensor's 0 out of nowhere.
            lowest = values[run] or values[max(run - 1, 0)]
            is_a_crawl = 0 < lowest < CRAWL_SHARE * np.quantile(values[: max((known > 0).sum(), 1)], 0.85)
            least = LEAST_STUCK_MINUTES
            if is_a_favourite or is_a_crawl:
                least = FAVOURITE_MINUTES if is_a_favourite and values[run] > 0 else CRAWL_MINUTES
            lasted = (own - own[0]) * minutes >= least
            if lasted.any():
                yield Fault(
                    segment=segment,
                    status="stuck",
                    first=int(own[0]),
                    last=int(own[-1]),
                    found=int(own[max(needed - 1, int(lasted.argmax()))]),
                    cleared=int(cleared[run]),
                    evidence=f"It read {speed_in(values[run], readings.unit)} for "
                    f"{duration((own[-1] + 1 - own[0]) * minutes)}, {len(own):,} times in a row. Otherwise it repeats "
                    f"{rate:.0%} of its readings.",
                )


def may_be_stuck(readings: Readings, start: int) -> np.ndarray:
    """(sensors,): false for those that a glance shows to have no long run of one value that lasts to `start`."""
    fresh = last_step(readings) + 1 - start
    repeats = LEAST_STUCK_READINGS - 1
    recent = between(readings, start - 10 * LEAST_STUCK_READINGS, last_step(readings)).speed
    packed = np.take_along_axis(recent, np.argsort(recent == recent, axis=1, kind="stable"), axis=1)
    changes = (np.abs(np.diff(packed[:, -(fresh + repeats + 1) :])) > 0).cumsum(axis=1)
    return (changes[:, repeats - 1 :] == np.pad(changes, ((0, 0), (1, 0)))[:, :-repeats]).any(axis=1)


def highest_plausible(unit: str | None, free: np.ndarray) -> float:
    """`free` is each sensor's speed in light traffic."""
    return max(FASTEST.get(unit or "", FASTEST["km/h"]), 1.5 * float(np.nanquantile(np.append(free, 0), 0.75)))


def implausible(readings: Readings, ceiling: float) -> Iterator[Fault]:
    for sensor in np.flatnonzero(np.fmax.reduce(readings.speed, axis=1) > ceiling):
        steps = np.flatnonzero(~np.isnan(readings.speed[sensor]))
        speed = readings.speed[sensor, steps]
        for start, stop in np.flatnonzero(np.diff(speed > ceiling, prepend=False, append=False)).reshape(-1, 2):
            if stop - start >= LEAST_IMPLAUSIBLE_READINGS:
                yield Fault(
                    segment=readings.segments[sensor],
                    status="implausible",
                    first=int(steps[start]),
                    last=int(steps[stop - 1]),
                    found=int(steps[start + LEAST_IMPLAUSIBLE_READINGS - 1]),
                    cleared=int(steps[stop]) if stop < len(steps) else ONGOING,
                    evidence=f"{stop - start:,} readings in a row average "
                    f"{speed_in(speed[start:stop].mean(), readings.unit)}, and no road here is taken to run faster "
                    f"than {speed_in(ceiling, readings.unit)}.",
                )


def silent(readings: Readings) -> Iterator[Fault]:
    """Those that have stopped, where their own past and the other sensors say that readings should have come."""
    heard = ~np.isnan(readings.speed)
    end = last_step(readings)
    hour = minute_of_day(readings.times).astype(int) // 60
    firsts = np.where(heard.any(axis=1), end + 1 - heard[:, ::-1].argmax(axis=1), 0)
    city = heard.mean(axis=0) + 1e-9
    for sensor in np.flatnonzero(
        ((end + 1 - firsts) * interval_minutes(readings) >= LEAST_SILENT_MINUTES) | (firsts == 0)
    ):
        first = int(firsts[sensor])
        evidence = f"It has sent no reading for {duration((end + 1 - first) * interval_minutes(readings))}."
        if first:
            before = slice(heard[sensor].argmax(), first)
            own, others = (np.bincount(hour[before], each[before], 24) for each in (heard[sensor], city))
            missed = (((own + own.sum() / others.sum()) / (others + 1))[hour] * city)[first:].clip(max=1).sum()
            # Some sensors speak only now and then.
            longest = np.diff(np.flatnonzero(heard[sensor])).max(initial=0)
            if missed < min(LEAST_MISSED_READINGS, 720 / interval_minutes(readings)) or (
                missed < 100 and end - first < longest
            ):
                continue
            evidence += f" Going by its past, about {missed:,.0f} should have come."
        name = readings.segments[sensor]
        yield Fault(segment=name, status="silent", first=first, last=end, found=end, cleared=ONGOING, evidence=evidence)


# A closure is felt by sensors up to this far along the road.
REACH_METRES = 2000.0
# As shares of what is usual at those hours: under the first, traffic has stopped, and over the second it flows.
STOPPED = 0.3
FLOWING = 0.6
# If so many sensors read 0 at once, and most of the city's, it is the feed that has failed.
LEAST_FOR_A_FAILED_FEED = 5


def with_closures(faults: list[Fault], readings: Readings, network: Network) -> list[Fault]:
    """The same faults, with each run of zeros judged by its own counts and by the sensors before and after it."""
    sensor_of = {each: readings.segments.get_loc(each.segment) for each in faults if each.status == "stuck"}
    zeros = {fault: sensor for fault, sensor in sensor_of.items() if readings.speed[sensor, fault.first] == 0}
    if not zeros:
        return faults
    beside = _sensors_beside(readings, network)
    return [_judged(each, zeros[each], beside[zeros[each]], readings) if each in zeros else each for each in faults]


def _judged(fault: Fault, sensor: int, beside: np.ndarray, readings: Readings) -> Fault:
    during = slice(fault.first, fault.last + 1)
    hour = minute_of_day(readings.times) // 60
    before = np.flatnonzero(np.isin(hour[: fault.first], hour[during]))

    def share(values: np.ndarray | None, row: int) -> float:
        """Of the mean at the same hours before the run; NaN if either is unknown."""
        if values is None or np.isnan(values[row, during]).all() or not np.nansum(values[row, before]):
            return np.nan
        return float(np.nanmean(values[row, during]) / np.nanmean(values[row, before]))

    def with_evidence(text: str, status: str = "stuck") -> Fault:
        return replace(fault, status=status, evidence=f"{fault.evidence} {text}")

    if (counted := share(readings.count, sensor)) > FLOWING:
        return with_evidence(f"It still counts {counted:.0%} of its usual vehicles, so the road is open.")
    at_zero = np.count_nonzero(readings.speed[:, fault.last] == 0)
    if at_zero >= max(LEAST_FOR_A_FAILED_FEED, np.count_nonzero(readings.speed[:, fault.last] >= 0) / 2):
        return with_evidence("So do most sensors, as when a feed fails.")
    if counted < STOPPED:
        return with_evidence(f"It counts only {counted:.0%} of its usual vehicles.", "closed")
    for other in beside[beside >= 0]:
        if share(readings.count, other) < STOPPED or share(readings.speed, other) < STOPPED:
            return with_evidence(f"Traffic has all but stopped at {readings.segments[other]} too.", "closed")
    return replace(with_evidence("No count or neighbour shows whether the road is closed."), may_be_closed=True)


def _sensors_beside(readings: Readings, network: Network) -> np.ndarray:
    """(sensors, 2): the next one downstream and upstream, or −1 if none is within reach."""
    rows = network.segments.get_indexer(readings.segments)
    metres = find_flow(network).metres
    found = [next_sensor(direction, rows) for direction in (metres, sp.csr_array(metres.T))]
    return np.column_stack([np.where(away < REACH_METRES, sensor, -1)[rows] for sensor, away in found])
