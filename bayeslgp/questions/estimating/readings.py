"""The readings that an estimate rests on: those of a stretch of dates, or a path's whole trips."""

import re
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pandas as pd

from bayeslgp.arguments import TimeLike
from bayeslgp.data.faults.fault import Fault, screened
from bayeslgp.data.faults.search import search
from bayeslgp.data.network import Network, among, build_network
from bayeslgp.data.readings import METRES_PER_SECOND, Readings, last_step, on_segments, step_at
from bayeslgp.errors import InputError
from bayeslgp.parallel import Executor, in_threads, sharing_cores
from bayeslgp.words import some_of

# The search takes several times the memory of what it searches, so a large city's sensors are dealt into hands.
SENSORS_PER_SEARCH = 2600


def readings_between(readings: Readings, sensors: pd.Index, start: TimeLike | None, end: TimeLike | None) -> Readings:
    """Of the `sensors` alone, and with no copy if those are all. An `end` that is a date includes that day."""
    first = 0 if start is None else max(step_at(readings, start, later=True), 0)
    last = last_step(readings) if end is None else step_at(readings, end)
    if isinstance(end, str | date) and not isinstance(end, datetime) and re.fullmatch(r"\d{4}-\d\d?-\d\d?", str(end)):
        last = step_at(readings, pd.Timestamp(end) + pd.Timedelta(days=1), later=True) - 1
    speed = readings.speed[:, first : max(last + 1, 0)]
    found = replace(readings, speed=speed, start=readings.start + first * readings.interval, count=None, late=None)
    if not (is_wanted := among(readings.segments, sensors)).all():
        found = on_segments(found, readings.segments[is_wanted])
    if not found.speed.size or np.isnan(np.fmax.reduce(found.speed, axis=None)):
        span = f"{readings.times[0]} to {readings.times[-1]}"
        raise InputError(f"No sensor has a reading in that period. The readings run from {span}: choose within that.")
    return found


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


def without_faults(network: Network, readings: Readings, executor: Executor) -> tuple[Readings, list[str]]:
    """With a note on any that were found."""
    hands = -(-len(readings.segments) // SENSORS_PER_SEARCH)

    def in_hand(first: int) -> tuple[Fault, ...]:
        found = search(network, on_segments(readings, readings.segments[first::hands])).faults
        # Running means would narrow the percentiles, so a sensor that has turned rough is set aside.
        return tuple(replace(each, averaged=0) if each.averaged > 1 else each for each in found)

    with sharing_cores():
        faults = [fault for each in executor.bar("faults", hands, in_threads(in_hand, range(hands))) for fault in each]
    return screened(readings, faults)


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
        speed = (speed.ffill(limit=carried) if carried else speed).where(lambda each: each > 0)
        arrival = np.arange(steps) + np.nan_to_num(seconds) // readings.interval.total_seconds()
        seconds += length / METRES_PER_SECOND[readings.unit] / speed.reindex(arrival.astype(int)).to_numpy()
    if np.isnan(seconds).all():
        raise InputError("No trip has a reading on every segment of the path. Shorten it, or give a longer --interval.")

    segments = pd.Index([PATH])
    trip_speed = (metres.sum() / METRES_PER_SECOND[readings.unit] / seconds)[None].astype(np.float32)
    whole = build_network(pd.DataFrame({"length_m": metres.sum()}, segments), np.full(1, None))
    return whole, replace(readings, segments=segments, speed=trip_speed, count=None, late=None, too_fast=None)
