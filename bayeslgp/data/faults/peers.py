"""Sensors that have been wrong from the start, and so can be judged only against the others."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayeslgp.data.faults.fault import ONGOING, Fault
from bayeslgp.data.faults.hours import Hours
from bayeslgp.data.network import Network
from bayeslgp.data.window import median_of

STATED = ("reference_speed", "speed_limit")
LEAST_PEERS = 15
LEAST_HOURS = 12
# In robust standard deviations of the logarithm, and as plain ratios.
FAR_OUT = 4.0
TOO_FAST = 1.4
TOO_ROUGH = 2.5


def fastest_speeds(free: np.ndarray, network: Network, segments: pd.Index) -> np.ndarray:
    """(sensors,) a little over the free speed of most roads, or of most with the same stated speed."""
    table = network.table.reindex(segments)
    fastest = np.full(len(free), np.inf)
    for stated in (1.0, *(table[name].to_numpy() for name in STATED if name in table)):
        if (ratio := free / stated)[ratio > 0].size:
            fastest = np.fmin(fastest, 1.12 * stated * np.quantile(ratio[ratio > 0], 0.85))
    return fastest


def unlike_peers(hours: Hours, free: np.ndarray, network: Network, segments: pd.Index, end: int) -> Iterator[Fault]:
    speed = hours.speed
    table = network.table.reindex(segments)
    usable = ((hours.changes > 0).sum(axis=1) >= LEAST_HOURS) & (free > 0)
    if usable.sum() < LEAST_PEERS:
        return
    free = np.where(usable, free, np.nan)
    stated = [table[name].to_numpy() for name in STATED if name in table]
    # A fast road is no fault if anything that is known of it says so.
    ratios = [_excess(free / each) for each in stated] or [_excess(free)]
    if "road_type" in table:
        typical = pd.Series(free).groupby(table["road_type"].to_numpy()).transform("median")
        ratios.append(_excess(free / typical.to_numpy()))
    faster, far = np.fmin.reduce(ratios)
    calm = np.where(speed > 0.7 * free[:, None], hours.roughness, np.nan)
    rougher, far_rough = _excess(median_of(calm) + 0.01 * free)
    # Where all roads run alike, one that is as steady at 0.62 of their speed is in the other unit.
    slower, far_slow = _excess(free)
    steady = median_of(speed) > 0.9 * free
    in_miles = (np.abs(np.log(slower * 1.609344)) < 0.08) & (far_slow < -2 * FAR_OUT) & (rougher < 0.8) & steady
    # Only a speed that is stated for its own road shows that a fast sensor is on no motorway.
    is_unstated = np.isnan(stated).all(axis=0) if stated else np.ones(len(free), dtype=bool)
    is_too_fast = (faster > TOO_FAST) & (far > FAR_OUT)
    is_too_rough = (rougher > TOO_ROUGH) & (far_rough > FAR_OUT)
    found = [
        ("shifted", is_too_fast, "Its free speed is {:.2f} times that of roads like it.", faster),
        ("shifted", in_miles & (faster < 0.7), "Its speeds are {:.2f} times the others', as if in mph.", slower),
        ("noisy", is_too_rough, "Successive readings differ {:.1f} times as much as the typical sensor's.", rougher),
    ]
    for status, chosen, evidence, ratio in found:
        for sensor in np.flatnonzero(chosen):
            yield Fault(
                segment=segments[sensor],
                status=status,
                first=int(hours.first[(hours.count[sensor] > 0).argmax()]),
                last=end,
                found=0,
                cleared=ONGOING,
                evidence=evidence.format(ratio[sensor]),
                is_doubtful=bool(chosen is not is_too_fast or is_unstated[sensor]),
            )


def _excess(values: np.ndarray) -> np.ndarray:
    """(2, sensors): each value over the median, and the same in robust standard deviations of the upper half."""
    logs = np.log(values / median_of(values))
    spread = 1.48 * median_of(np.where(logs >= 0, logs, np.nan))
    return np.array([np.exp(logs), logs / np.fmax(spread, 0.02)])
