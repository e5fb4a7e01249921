"""All the faults in a set of readings, and then in those that follow."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from bayeslgp.data.faults import changes, peers, runs
from bayeslgp.data.faults.fault import Fault, without
from bayeslgp.data.faults.hours import Hours, by_hour, upper_quartile
from bayeslgp.data.faults.runs import with_closures
from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings, last_step, on_segments
from bayeslgp.parallel import Executor, in_threads, sharing_cores

# The search takes several times the memory of what it searches, so a large city's sensors are dealt into hands.
SENSORS_PER_SEARCH = 1000


@dataclass(frozen=True, kw_only=True)
class Search:
    """What a search found, and where it stopped, so that newer readings cost only their own length.

    Attributes:
        steps: How many were searched. What is ordinary comes from these alone.
        ceiling, fastest: The highest plausible reading, and each sensor's highest plausible free speed.
    """

    faults: tuple[Fault, ...]
    steps: int
    ceiling: float
    fastest: Annotated[np.ndarray, "sensor"]
    course: changes.Course

    def kept_for(self, searched: Readings, kept: Readings) -> "Search":
        """Just enough to go on with the sensors that are `kept`."""
        rows = searched.segments.get_indexer(kept.segments)
        faults = tuple(each for each in self.faults if each.segment in kept.segments)
        return replace(self, faults=faults, fastest=self.fastest[rows], course=self.course.unfinished(rows))


def search(network: Network, readings: Readings) -> Search:
    """For every fault that has readings to set aside."""
    end = last_step(readings)
    segments = readings.segments
    faults, hours = _stuck_and_the_rest(readings)
    free = upper_quartile(hours.speed)
    ceiling = runs.highest_plausible(readings.unit, free)
    fastest = peers.fastest_speeds(free, network, segments)
    if absurd := list(runs.implausible(readings, ceiling)):
        hours = by_hour(without(readings, faults := faults + absurd))
        free = upper_quartile(hours.speed)
    faults += changes.changed(course := changes.follow(hours, fastest), segments, end)
    # A sensor that has changed had a time when it was sound.
    known = {f.segment for f in faults if f.status in ("shifted", "noisy") and f.last - f.first > end / 4}
    faults += [each for each in peers.unlike_peers(hours, free, network, segments, end) if each.segment not in known]
    return Search(
        faults=tuple(with_closures(faults, readings, network)),
        steps=end + 1,
        ceiling=ceiling,
        fastest=fastest,
        course=course,
    )


def plain_faults(network: Network, readings: Readings) -> list[Fault]:
    """Stuck sensors and impossible readings: the faults that no change to a road could be mistaken for."""
    faults, hours = _stuck_and_the_rest(readings)
    faults += runs.implausible(readings, runs.highest_plausible(readings.unit, upper_quartile(hours.speed)))
    return [each for each in with_closures(faults, readings, network) if each.status != "closed"]


def all_faults(network: Network, readings: Readings, executor: Executor) -> list[Fault]:
    """Those of `search`, for readings of any size."""
    hands = -(-len(readings.segments) // SENSORS_PER_SEARCH)

    def in_hand(first: int) -> tuple[Fault, ...]:
        return search(network, on_segments(readings, readings.segments[first::hands])).faults

    with sharing_cores():
        return [fault for each in executor.bar("faults", hands, in_threads(in_hand, range(hands))) for fault in each]


def faults_with_newer(earlier: Search, readings: Readings, network: Network) -> list[Fault]:
    """All those of `readings` that begin with the ones that were searched."""
    start = int(earlier.course.first[-1])
    segments = readings.segments
    watched = runs.may_be_stuck(readings, start) | (readings.speed[:, start:] > earlier.ceiling).any(axis=1)
    watched |= segments.isin([each.segment for each in earlier.faults if each.cleared >= start])
    some = on_segments(readings, segments[watched])
    found = [*runs.stuck(some, earlier.steps, start), *runs.implausible(some, earlier.ceiling)]
    faults = [each for each in found if each.cleared >= start]
    course = changes.follow(by_hour(without(readings, faults), start), earlier.fastest, earlier.course)
    faults += changes.changed(course, segments, last_step(readings))
    over = [each for each in earlier.faults if each.cleared < start]
    return over + with_closures(faults, readings, network)


def _stuck_and_the_rest(readings: Readings) -> tuple[list[Fault], Hours]:
    faults = list(runs.stuck(readings, last_step(readings) + 1))
    return faults, by_hour(without(readings, faults))
