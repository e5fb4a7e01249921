"""Telling a closed road from a dead sensor. Both read 0 again and again."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from bayeslgp.data.flow import find_flow, next_sensor
from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings
from bayeslgp.data.window import minute_of_day
from bayeslgp.faults.fault import Fault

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
