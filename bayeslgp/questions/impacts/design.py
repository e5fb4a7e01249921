"""Who changed when, who may serve as a control until when, and by which period they are compared."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayeslgp.arguments import PathLike, SegmentsLike, TimeLike
from bayeslgp.data.faults.fault import Fault
from bayeslgp.data.network import Network, midpoints, positions, require_places
from bayeslgp.data.readings import Readings, clock, end_step, last_step, step_at
from bayeslgp.data.window import median_of
from bayeslgp.errors import InputError
from bayeslgp.questions.estimating.panel import LENGTHS, Panel
from bayeslgp.questions.estimating.statistics import Statistic
from bayeslgp.readers.changes import read_changes
from bayeslgp.readers.sensors import named_segments
from bayeslgp.words import some_of

LEAST_DAYS_BEFORE = 3
# A change of under so many days is followed by the hour.
LEAST_DAYS_AFTER = 3
MOST_PERIODS = 800
NEVER = 2**62

type ChangesLike = pd.DataFrame | PathLike | SegmentsLike


def changes_of(
    network: Network, readings: Readings, given: ChangesLike, start: TimeLike | None, end: TimeLike | None
) -> tuple[pd.DataFrame, list[str]]:
    """`segment, start, group`, the steps `first` and `last` of each change, and its `sensor` or −1. With notes."""
    is_a_table = isinstance(given, pd.DataFrame) or (isinstance(given, str | os.PathLike) and Path(given).is_file())
    final = last_step(readings) if end is None else min(end_step(readings, end), last_step(readings))
    notes: list[str] = []
    if start is not None and not isinstance(given, pd.DataFrame):
        changes = pd.DataFrame({"segment": named_segments(network, given), "group": ""})
        changes = changes.assign(first=step_at(readings, start, later=True), last=final)
    elif start is None and is_a_table:
        changes, notes = read_changes(given, network, readings)  # type: ignore[arg-type]
        changes["first"] = [step_at(readings, each, later=True) for each in changes["start"]]
        stops = [final + 1 if pd.isna(each) else step_at(readings, each, later=True) for each in changes.pop("stop")]
        changes["last"] = np.minimum(np.subtract(stops, 1), final)
    else:
        raise InputError("Give either a table or a file of `segment, start`, or segments and one `start`.")
    changes["start"] = clock(readings, changes["first"].to_numpy())
    if not (is_heard := changes["first"] <= changes["last"]).any():
        raise InputError(
            f"No reading lies from {changes['start'].min()} to {end or 'the end'}. Choose a period before "
            f"{readings.times[-1]}."
        )
    if (days := changes["first"][is_heard].max() * readings.interval / LENGTHS["day"]) < LEAST_DAYS_BEFORE:
        raise InputError(
            f"The change at {changes['start'][is_heard].max()} has {max(days, 0):.1f} days of readings before it, and "
            f"at least {LEAST_DAYS_BEFORE} are needed to learn what is usual. Give earlier readings."
        )
    return changes.assign(sensor=readings.segments.get_indexer(changes["segment"])).reset_index(drop=True), notes


def untouched_until(
    network: Network, readings: Readings, changes: pd.DataFrame, buffer: float, exclude: SegmentsLike | None
) -> np.ndarray:
    """(sensors,) the first step at which each is changed or within `buffer` metres of a change, or else `NEVER`."""
    if not buffer >= 0:
        raise InputError(f"The buffer is {buffer}. Give 0 or more metres.")
    until = pd.Series(NEVER, network.segments)
    until[changes["segment"]] = changes["first"].to_numpy()
    if buffer:
        require_places(network, "a buffer")
        places = midpoints(network)
        near = KDTree(places).query_ball_point(places[positions(network, changes["segment"])], buffer)
        for rows, first in zip(near, changes["first"]):
            until.iloc[rows] = np.minimum(until.iloc[rows], first)
    if exclude is not None and (isinstance(exclude, str | os.PathLike) or len(exclude := list(exclude))):
        until[named_segments(network, exclude).difference(changes["segment"])] = 0
    return until[readings.segments].to_numpy()


def period_for(readings: Readings, changes: pd.DataFrame, statistic: Statistic) -> str:
    """A day, unless the changes are too short for days or the readings too long."""
    days_per_step = readings.interval / LENGTHS["day"]
    longest = (changes["last"] + 1 - changes["first"]).max() * days_per_step
    if longest < LEAST_DAYS_AFTER and not statistic.percentile and readings.interval <= LENGTHS["hour"]:
        is_compact = (changes["last"].max() - changes["first"].min()) * days_per_step < MOST_PERIODS / 48
        return "hour" if is_compact else "day"
    return "week" if changes["last"].max() * days_per_step > MOST_PERIODS and longest >= 28 else "day"


def sparing_the_effect(faults: list[Fault], changes: pd.DataFrame, steps_per_day: int) -> list[Fault]:
    """Where a fault begins with a road's change, as a closure does, that road's later faults are only doubted."""
    first = dict(zip(changes["segment"], changes["first"]))
    spared = {each.segment for each in faults if abs(each.first - first.get(each.segment, NEVER)) <= steps_per_day}
    return [
        replace(each, is_doubtful=True) if each.segment in spared and each.last >= first[each.segment] else each
        for each in faults
    ]


def note_on_replacements(panel: Panel, changes: pd.DataFrame) -> list[str]:
    """On sensors that fall silent just at the start, or report much more or less often from then on."""
    is_seen = np.isfinite(panel.value)
    is_missed = ~is_seen & (is_seen.mean(axis=0) > 0.5)
    # Beside the other sensors, so that a change of the whole feed does not count.
    scarcity = np.log(panel.weight / median_of(panel.weight.T))
    named = []
    for change in changes.itertuples():
        known = np.searchsorted(panel.last, change.first)
        before, around, _ = np.split(is_missed[change.sensor], [known - 1, known + 1])
        earlier, later = map(median_of, np.split(scarcity[change.sensor], [known]))
        named += [change.segment] * bool((around.any() and before.mean() < 0.1) or abs(later - earlier) > np.log(1.5))
    if not named:
        return []
    return [
        f"The sensors of {some_of(named)} fall silent at the start, or report at another rate. If one was replaced "
        "then, its shift cannot be told from the effect: leave that road out."
    ]
