"""Which sensors are broken, since when, and why we think so."""

import numpy as np
import pandas as pd

from bayeslgp.arguments import TimeLike
from bayeslgp.data.faults.fault import ONGOING, STATUSES, Fault
from bayeslgp.data.faults.runs import silent
from bayeslgp.data.faults.search import search
from bayeslgp.data.network import Network, NetworkLike, among
from bayeslgp.data.readings import Readings, ReadingsLike, between, clock, last_step, on_segments, origin_step
from bayeslgp.data.window import slots_per_day
from bayeslgp.readers.network import as_network
from bayeslgp.readers.newer import as_readings

SEARCHED_DAYS = 28


def health(network: NetworkLike, readings: ReadingsLike, *, until: TimeLike | None = None) -> pd.DataFrame:
    """Each sensor's state at `until`, by default the last reading, judged on the four weeks up to then.

    Returns `segment, status, since, evidence`, the broken first, and `faulty_hours`, which counts past faults too.
    `status` is `ok`, `closed`, `silent`, `stuck`, `implausible`, `shifted` or `noisy`.

    Args:
        network, readings: What `read_network` and `read_readings` return, or anything that they accept.

    Examples:
        >>> broken = lgp.health(network, readings).query("status != 'ok'")
    """
    network = as_network(network)
    readings = as_readings(readings, network)
    end = origin_step(readings, until)
    listed = network.segments[among(network.segments, readings.segments)]
    recent = between(on_segments(readings, listed), max(0, end + 1 - SEARCHED_DAYS * slots_per_day(readings)), end)
    return health_table(network, recent)


def health_table(network: Network, readings: Readings, faults: list[Fault] | None = None) -> pd.DataFrame:
    """At the end of the `readings`, whose `faults` may be known already."""
    found: dict[str, list[Fault]] = {}
    for fault in (*(search(network, readings).faults if faults is None else faults), *silent(readings)):
        found.setdefault(fault.segment, []).append(fault)
    rows = []
    hours = readings.interval / pd.Timedelta(hours=1)
    for segment, speed in zip(readings.segments, readings.speed):
        faulty = np.zeros(len(speed), dtype=bool)
        own = found.get(segment, [])
        for fault in own:
            faulty[fault.first : fault.last + 1] = True
        status = "ok"
        since = pd.NaT
        evidence = f"Its {np.count_nonzero(speed == speed):,} readings show no fault."
        if now := [each for each in own if each.cleared == ONGOING]:
            # A sensor that was stuck and has since stopped is silent.
            fault = min(now, key=lambda each: (each.status != "silent", STATUSES.index(each.status)))
            first = min(each.first for each in now if each.status == fault.status)
            status = fault.status
            since = clock(readings, np.array([first]))[0]
            evidence = fault.evidence
        elif own:
            fault = max(own, key=lambda each: each.last)
            first, last = clock(readings, np.array([fault.first, fault.last])).strftime("%Y-%m-%d %H:%M")
            evidence = f"It has recovered, but was {fault.status} from {first} to {last}. {fault.evidence}"
        rows.append((segment, status, since, evidence, round(faulty.sum() * hours, 1)))
    table = pd.DataFrame(rows, columns=["segment", "status", "since", "evidence", "faulty_hours"])
    table = table.astype({"since": "datetime64[s]"}).sort_values("since", kind="stable", ignore_index=True)
    table.attrs = {"until": str(clock(readings, np.array([last_step(readings)]))[0])}
    return table
