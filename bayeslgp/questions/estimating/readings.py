"""The readings that an estimate rests on: those of a stretch of dates, or a path's whole trips."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslgp.arguments import TimeLike
from bayeslgp.data.faults.fault import screened
from bayeslgp.data.faults.search import all_faults
from bayeslgp.data.network import Network, among, build_network
from bayeslgp.data.readings import (
    HARMONIC,
    METRES_PER_SECOND,
    TRUCKS,
    Readings,
    end_step,
    last_step,
    on_segments,
    pace_of,
    step_at,
)
from bayeslgp.errors import InputError
from bayeslgp.parallel import Executor
from bayeslgp.questions.estimating.statistics import Statistic
from bayeslgp.words import some_of

QUARTER_HOUR = pd.Timedelta(minutes=15)


def readings_between(readings: Readings, sensors: pd.Index, start: TimeLike | None, end: TimeLike | None) -> Readings:
    """Of the `sensors` alone, and with no copy if those are all."""
    first = 0 if start is None else max(step_at(readings, start, later=True), 0)
    last = last_step(readings) if end is None else end_step(readings, end)
    steps = slice(first, max(last + 1, 0))
    count = None if readings.count is None else readings.count[:, steps]
    start = readings.start + first * readings.interval
    found = replace(readings, speed=readings.speed[:, steps], count=count, start=start, late=None)
    if not (is_wanted := among(readings.segments, sensors)).all():
        found = on_segments(found, readings.segments[is_wanted])
    if not found.speed.size or np.isnan(np.fmax.reduce(found.speed, axis=None)):
        span = f"{readings.times[0]} to {readings.times[-1]}"
        raise InputError(f"No sensor has a reading in that period. The readings run from {span}: choose within that.")
    return found


def for_statistic(readings: Readings, statistic: Statistic) -> Readings:
    """With the speeds that give the right travel times, if it is of those: harmonic means, and for TTTR the trucks'."""
    for name, is_wanted in ((HARMONIC, statistic.of_travel_time), (TRUCKS, statistic.name == "tttr")):
        if is_wanted and name in readings.ratios:
            readings = replace(readings, speed=readings.speed * readings.ratios[name])
    return replace(readings, ratios={})


def in_quarter_hours(readings: Readings) -> Readings:
    """The federal scores rank the mean travel times of these (23 CFR 490.511). Longer steps stay as they are."""
    if readings.interval >= QUARTER_HOUR:
        return readings
    start = readings.start - (readings.times[0] - readings.times[0].floor(QUARTER_HOUR))
    quarter = (readings.start - start + np.arange(readings.speed.shape[1]) * readings.interval) // QUARTER_HOUR
    firsts = np.unique(quarter, return_index=True)[1]
    speed = np.empty((len(readings.speed), len(firsts)), dtype=np.float32)
    for mean, pace in zip(speed, (pace_of(row, readings.unit) for row in readings.speed)):
        counts = np.add.reduceat(pace == pace, firsts, dtype=int)
        mean[:] = counts / np.where(counts, np.add.reduceat(np.nan_to_num(pace), firsts, dtype=float), np.nan)
    return replace(readings, speed=speed, start=start, interval=QUARTER_HOUR, count=None, late=None, too_fast=None)


def with_every_travel_time(readings: Readings) -> Readings:
    """With those put back that the reader took as too short, wherever they fall on a step that has no other."""
    if (fast := readings.too_fast) is None:
        return readings
    steps = pd.Series(np.arange(readings.speed.shape[1]), readings.times)
    step = steps[~steps.index.duplicated()].reindex(fast["time"], fill_value=-1).to_numpy()
    row = readings.segments.get_indexer(fast["segment"])
    is_free = (row >= 0) & (step >= 0) & np.isnan(readings.speed[row, step])
    speed = readings.speed.copy()
    speed[row[is_free], step[is_free]] = fast["speed"][is_free]
    return replace(readings, speed=speed)


def without_faults(network: Network, readings: Readings, executor: Executor) -> tuple[Readings, list[str], list[str]]:
    """With a note on any that were found, and the sensors that are kept in doubt."""
    # A closed road is at a true standstill. Running means would narrow the percentiles, so a rough sensor is set aside.
    faults = [replace(each, averaged=0) for each in all_faults(network, readings, executor) if each.status != "closed"]
    return *screened(readings, faults), [each.segment for each in faults if each.is_doubtful]


PATH = "path"
# A trip takes a segment's latest reading, if that is no older than this or than one interval.
STALE = pd.Timedelta(minutes=15)


def whole_trips(network: Network, readings: Readings, path: pd.Index) -> tuple[Network, Readings]:
    """Each step's reading is the mean speed of a trip that starts then, and meets each segment as it is on arrival."""
    if "length_m" not in network.table or network.table.loc[path, "length_m"].isna().any():
        raise InputError("A path needs the lengths of its segments. Give a network of lines, or one with lengths.")
    if readings.unit is None:
        raise InputError("A path needs the unit of the speeds. Give --unit km/h or mph.")
    rows = readings.segments.get_indexer(path)
    if len(silent := path[(rows < 0) | np.isnan(readings.speed[rows]).all(axis=1)]):
        raise InputError(
            f"Whole trips need readings on every segment, and {some_of(silent)} lack them. Shorten the path."
        )

    metres = network.table.loc[path, "length_m"].to_numpy()
    steps = readings.speed.shape[1]
    carried = max(STALE // readings.interval - 1, 0)
    seconds = np.zeros(steps)
    for row, length in zip(rows, metres):
        speed = pd.Series(readings.speed[row], dtype=float)
        speed = speed.ffill(limit=carried) if carried else speed
        arrival = np.arange(steps) + np.nan_to_num(seconds) // readings.interval.total_seconds()
        pace = pace_of(speed.reindex(arrival.astype(int)).to_numpy(), readings.unit)
        seconds += length / METRES_PER_SECOND[readings.unit] * pace
    if np.isnan(seconds).all():
        raise InputError("No trip has a reading on every segment of the path. Shorten it, or give a longer --interval.")

    segments = pd.Index([PATH])
    trip_speed = (metres.sum() / METRES_PER_SECOND[readings.unit] / seconds)[None].astype(np.float32)
    whole = build_network(pd.DataFrame({"length_m": metres.sum()}, segments), np.full(1, None))
    return whole, replace(readings, segments=segments, speed=trip_speed, count=None, late=None, too_fast=None)
