"""The readings of a stretch of dates, with those of broken sensors set aside."""

import re
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pandas as pd

from bayeslgp.arguments import TimeLike
from bayeslgp.compute.executor import Executor
from bayeslgp.compute.threads import in_threads, sharing_cores
from bayeslgp.data.ids import among
from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings, last_step, on_segments, step_at
from bayeslgp.errors import InputError
from bayeslgp.faults.fault import Fault, note_on, without
from bayeslgp.faults.search import search

# The search takes several times the memory of what it searches, so a large city's sensors are dealt into hands.
SENSORS_PER_SEARCH = 2600


def readings_between(readings: Readings, sensors: pd.Index, start: TimeLike | None, end: TimeLike | None) -> Readings:
    """Of the `sensors` alone, and with no copy if those are all. An `end` that is a date includes that day."""
    first = 0 if start is None else max(step_at(readings, start, later=True), 0)
    last = last_step(readings) if end is None else step_at(readings, end)
    if isinstance(end, str | date) and not isinstance(end, datetime) and re.fullmatch(r"\d{4}-\d\d?-\d\d?", str(end)):
        last = step_at(readings, pd.Timestamp(end) + pd.Timedelta(days=1), later=True) - 1
    speed = readings.speed[:, first : max(last + 1, 0)]
    found = replace(readings, speed=speed, start=readings.start + first * readings.interval, count=None, _late=None)
    if not (is_wanted := among(readings.segments, sensors)).all():
        found = on_segments(found, readings.segments[is_wanted])
    if not found.speed.size or np.isnan(np.fmax.reduce(found.speed, axis=None)):
        span = f"{readings.times[0]} to {readings.times[-1]}"
        raise InputError(f"No sensor has a reading in that period. The readings run from {span}: choose within that.")
    return found


def with_every_travel_time(readings: Readings) -> Readings:
    """With those put back that the reader took as too short, wherever they fall on a step that has no other."""
    if (fast := readings._too_fast) is None:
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
    sound = without(readings, faults)
    if np.isnan(np.fmax.reduce(sound.speed, axis=None)):
        return readings, ["Every reading looks faulty, so none is set aside. `health` gives the evidence."]
    return sound, [note_on(readings, faults)] if faults else []
