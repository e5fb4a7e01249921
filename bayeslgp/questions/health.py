"""Which sensors are broken, since when, and why we think so."""

import numpy as np
import pandas as pd

from bayeslgp.arguments import TimeLike
from bayeslgp.data.faults.fault import ONGOING, STATUSES, Fault
from bayeslgp.data.faults.runs import silent
from bayeslgp.data.faults.search import all_faults
from bayeslgp.data.network import NetworkLike, among
from bayeslgp.data.readings import Readings, ReadingsLike, between, clock, last_step, on_segments, origin_step, step_at
from bayeslgp.errors import InputError
from bayeslgp.parallel import Executor
from bayeslgp.readers.network import as_network
from bayeslgp.readers.newer import as_readings


def health(
    network: NetworkLike, readings: ReadingsLike, *, start: TimeLike | None = None, until: TimeLike | None = None
) -> pd.DataFrame:
    """Each sensor's state at the end of a period, judged on all its readings in that period.

    Returns `segment, status, since, evidence`, the broken first; `faulty_hours`, which counts past faults too; and
    `doubtful`, which is true where traffic could have done the same, so that other answers keep the readings.
    `status` is `ok`, `closed`, `silent`, `stuck`, `implausible`, `shifted` or `noisy`.

    Args:
        network: What `read_network` returns, or anything that it accepts.
        readings: What `read_readings` returns, or anything that it accepts.
        start: The first time, by default that of the first reading.
        until: The last time whose readings are used. By default that of the last reading.

    Examples:
        >>> broken = lgp.health(network, readings).query("status != 'ok'")
    """
    network = as_network(network)
    readings = as_readings(readings, network)
    last = origin_step(readings, until)
    first = 0 if start is None else max(step_at(readings, start, later=True), 0)
    if first > last:
        raise InputError(f"No step lies from {start} to {until or 'the last reading'}. Give the earlier time first.")
    searched = between(on_segments(readings, network.segments[among(network.segments, readings.segments)]), first, last)
    table = health_table(searched, all_faults(network, searched, Executor(workers=None)))
    table.attrs["notes"] = [*network.notes, *readings.notes]
    return table


def health_table(readings: Readings, faults: list[Fault]) -> pd.DataFrame:
    """At the end of the `readings`."""
    found: dict[str, list[Fault]] = {}
    for fault in (*faults, *silent(readings)):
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
            fault = min(now, key=lambda each: (each.status != "silent", each.is_doubtful, STATUSES.index(each.status)))
            first = min(each.first for each in now if each.status == fault.status)
            status = fault.status
            since = clock(readings, np.array([first]))[0]
            evidence = fault.evidence
        elif own:
            fault = max(own, key=lambda each: each.last)
            first, last = clock(readings, np.array([fault.first, fault.last])).strftime("%Y-%m-%d %H:%M")
            evidence = f"It has recovered, but was {fault.status} from {first} to {last}. {fault.evidence}"
        if is_doubtful := bool(own) and fault.is_doubtful:
            evidence += " Traffic could have done that, so its readings are kept."
        rows.append((segment, status, since, evidence, faulty.sum() * hours, is_doubtful))
    table = pd.DataFrame(rows, columns=["segment", "status", "since", "evidence", "faulty_hours", "doubtful"])
    table = table.astype({"since": "datetime64[s]"}).sort_values("since", kind="stable", ignore_index=True)
    table.attrs = {"until": str(clock(readings, np.array([last_step(readings)]))[0])}
    return table
