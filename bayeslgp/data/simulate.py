"""Simulated traffic from a queueing mechanism that has nothing of a Gaussian process in it."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely

from bayeslgp.arguments import require_count
from bayeslgp.data import graph
from bayeslgp.data.network import ENDPOINTS, Network, build_network, midpoints, positions
from bayeslgp.data.readings import Readings

START = pd.Timestamp("2024-03-04")
STEPS_PER_DAY = 288
BLOCK_DEGREES = 0.004
INCIDENTS_PER_SEGMENT_DAY = 0.03
NOTE = "This is simulated data, not a measurement of any real road."


def simulate_city(segments: int = 360, days: int = 10, seed: int = 0) -> tuple[Network, Readings]:
    """A grid city with readings on all its segments, from Monday 4 March 2024.

    Args:
        segments: About how many directed segments it has.
        days: How many days of readings, every 5 minutes and in km/h.
        seed: The seed of the random numbers.

    Examples:
        >>> roads, speeds = lgp.simulate_city(segments=24, days=2)
        >>> speeds.speed.shape
        (24, 576)
    """
    require_count("segments", segments, 8, 200_000)
    require_count("seed", seed, 0, 2**32 - 1)
    rng = np.random.default_rng(seed)
    side = max(2, round(0.5 + np.sqrt(segments / 4)))
    node = np.arange(side * side).reshape(side, side)
    place = np.stack(np.meshgrid(np.arange(side), np.arange(side)), axis=-1).reshape(-1, 2).astype(float)
    place = (place + rng.normal(0, 0.12, place.shape)) * BLOCK_DEGREES * [1.3, 1.0] + [-30.0, 40.0]
    rows = []
    for axis, lines in (("Street", node), ("Avenue", node.T)):
        for number, line in enumerate(lines):
            kind = "ring" if number in (0, side - 1) else "arterial" if number % 3 == 0 else "local"
            lanes, limit = {"ring": (3.0, 80.0), "arterial": (2.0, 60.0), "local": (1.0, 40.0)}[kind]
            for ends in (*pairwise(line), *((head, tail) for tail, head in pairwise(line))):
                rows.append((*ends, f"{axis} {number + 1}", kind, lanes, limit))
    given = pd.DataFrame(rows, columns=["from_node", "to_node", "road", "road_type", "lanes", "speed_limit"])
    given.index = pd.Index([f"s{number}" for number in range(len(given))])
    lines = shapely.linestrings(place[given[["from_node", "to_node"]].to_numpy()])
    network = replace(build_network(given, lines), notes=(NOTE,))
    return network, simulate_traffic(network, days, seed=seed)


def simulate_traffic(
    network: Network, days: int = 10, *, segments: Iterable[str] | None = None, seed: int = 0
) -> Readings:
    """Five-minute speeds in km/h on any network.

    Commuters head for the centre in the morning and leave it in the evening. Where demand passes capacity, or an
    incident cuts it, a queue grows and blocks the segments upstream. A reading averages the vehicles that passed,
    so quiet hours are noisy or missing.

    Args:
        network: A result of `read_network`, with coordinates.
        days: How many days, from Monday 4 March 2024.
        segments: The ids of those that have a sensor. By default all.
        seed: The seed of the random numbers.

    Examples:
        >>> lgp.simulate_traffic(network, days=1, segments=["s0", "s1"]).speed.shape
        (2, 288)
    """
    require_count("days", days, 1, 400)
    rng = np.random.default_rng([seed, 1])
    table = network.table
    count = len(network)
    recorded = np.arange(count) if segments is None else positions(network, segments)
    limit = table.get("speed_limit", pd.Series(50.0, table.index))
    free = limit.fillna(limit.median()).fillna(50.0).to_numpy() * rng.lognormal(-0.08, 0.08, count)
    place = midpoints(network) - midpoints(network).mean(axis=0)
    step = table[ENDPOINTS[2:]].to_numpy() - table[ENDPOINTS[:2]].to_numpy()
    inbound = -(place * step).sum(axis=1) / (np.hypot(*place.T) * np.hypot(*step.T) + 1e-9)
    central = np.exp(-0.5 * (place**2).sum(axis=1) / ((place**2).sum(axis=1).mean() + 1e-9))
    busy = table.get("betweenness", pd.Series(0.0, table.index)).rank(pct=True).to_numpy()
    downstream = _downstream(table["from_node"].to_numpy(), table["to_node"].to_numpy())
    load = 0.35 + 0.35 * busy + 0.3 * central + 0.12 * (downstream @ rng.normal(size=count)).clip(-1, 1)

    queue, drift, blocked_until = np.zeros((3, count))
    speed, vehicles = np.full((2, len(recorded), days * STEPS_PER_DAY), np.nan, dtype=np.float32)
    for now in range(days * STEPS_PER_DAY):
        day = now // STEPS_PER_DAY
        hour = now % STEPS_PER_DAY / 12
        if hour == 0:
            today = rng.lognormal(0, 0.05)
            lateness = rng.normal(0, 0.15)
        if now % 3 == 0:
            drift = 0.9 * drift + 0.04 * (downstream @ rng.standard_normal(count))
            struck = rng.integers(count, size=rng.poisson(3 * count * INCIDENTS_PER_SEGMENT_DAY / STEPS_PER_DAY))
            blocked_until[struck] = now + rng.integers(4, 14, len(struck))
        demand = today * load * (1 + drift).clip(0.2) * _commuting(hour - lateness, day % 7 >= 5, inbound)
        capacity = np.where(blocked_until > now, 0.25, 1.0) * (1 - 0.6 * (downstream @ queue))
        queue = np.clip(queue + 0.4 * (demand - capacity), 0.0, 1.0)
        true = free[recorded] / (1 + 0.4 * demand[recorded] ** 2) * (1 - 0.8 * queue[recorded])
        passed = rng.poisson(16 * demand[recorded])
        scatter = 0.18 / np.sqrt(np.maximum(passed, 1)) * rng.standard_normal(len(recorded))
        speed[:, now] = np.where(passed > 0, (true * np.exp(scatter)).round(1), np.nan)
        vehicles[:, now] = np.where(passed > 0, passed, np.nan)
    return Readings(
        segments=network.segments[recorded],
        speed=speed,
        start=START,
        interval=pd.Timedelta(minutes=5),
        count=vehicles,
        unit="km/h",
        notes=(NOTE,),
    )


def with_trouble(network: Network, readings: Readings, sensors: pd.Index, now: pd.Timestamp) -> Readings:
    """With one of the `sensors` stuck since the afternoon before `now`, and three others in a jam for 20 minutes."""
    speed = readings.speed.copy()
    times = readings.times
    rows = readings.segments.get_indexer(sensors)
    places = midpoints(network)[positions(network, sensors)]
    fastest = np.nanmean(speed[np.ix_(rows, abs(times - now) < pd.Timedelta(hours=1))], axis=1).argmax()
    nearest = rows[np.linalg.norm(places - places[fastest], axis=1).argsort()]
    speed[np.ix_(nearest[:3], abs(times - now) <= pd.Timedelta(minutes=20))] *= 0.3
    speed[nearest[-1], (times >= now - pd.Timedelta(hours=17)) & ~np.isnan(speed[nearest[-1]])] = 55.0
    return replace(readings, speed=speed)


def _downstream(tail: np.ndarray, head: np.ndarray) -> sp.csr_array:
    """Averages over the segments that each one leads into."""
    onward = graph.leading_into(tail, head)
    return sp.csr_array(sp.diags_array(1 / np.maximum(onward.sum(axis=1), 1)) @ onward)


def _commuting(hour: float, weekend: bool, inbound: np.ndarray) -> np.ndarray:
    def peak(centre: float, hours: float) -> float:
        return float(np.exp(-0.5 * ((hour - centre) / hours) ** 2))

    if weekend:
        return np.full(len(inbound), 0.04 + 0.7 * peak(14, 3.5))
    rush = (0.7 + 0.4 * inbound) * peak(8, 0.9) + (0.6 - 0.35 * inbound) * peak(17, 1.2)
    return 0.04 + 0.55 * peak(13.5, 4.2) + rush
