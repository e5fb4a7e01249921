"""All the faults in a set of readings."""

import numpy as np

from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings, last_step
from bayeslgp.faults import changes, peers, runs
from bayeslgp.faults.fault import Fault, without
from bayeslgp.faults.hours import by_hour


def find_faults(network: Network, readings: Readings, settled: int | None = None) -> list[Fault]:
    """Every fault that has readings to set aside. With `settled`, what is ordinary comes from that many first steps."""
    end, segments = last_step(readings), readings.segments
    settled = end + 1 if settled is None else settled
    faults = list(runs.stuck(readings, settled))
    hours = by_hour(without(readings, faults))
    blocks = max(int(np.searchsorted(hours.last, settled)), 1)
    free = peers.free_speeds(hours, blocks)
    if absurd := list(runs.implausible(readings, free)):
        hours = by_hour(without(readings, faults := faults + absurd))
    faults += changes.changed(hours, peers.fastest_speeds(free, network, segments), segments, end)
    # A sensor that has changed had a time when it was sound.
    known = {
        each.segment
        for each in faults
        if each.status in ("shifted", "noisy") and each.found < settled and each.last - each.first > settled / 4
    }
    return faults + [
        each for each in peers.unlike_peers(hours, blocks, network, segments, end) if each.segment not in known
    ]
