"""Matching sensors that have places of their own to directed segments."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from bayeslgp.data.network import Network, NetworkLike, are_points, require_places, stated_bearings, to_metres
from bayeslgp.data.readings import Readings
from bayeslgp.errors import InputError
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.network import as_network, read_network

MAX_DISTANCE = 50.0
# A stated compass point is a road's general course, so it may be far from the heading at the sensor.
MAX_ANGLE = {"line": 45.0, "compass": 89.0}
METRES_PER_DEGREE = 0.3


def match_sensors(network: Network, locations: NetworkLike, *, max_distance: float = MAX_DISTANCE) -> pd.DataFrame:
    """Match each sensor, a point or a line, to the nearest segment that runs its way.

    A point with no direction on a two-way street measures both. Returns `sensor, segment, distance_m, angle`, with
    no segment for a sensor that has no match.

    Args:
        network: A result of `read_network`, whose segments are lines.
        locations: The sensors' places, in any form that `read_network` accepts or returns.
        max_distance: The furthest that a sensor may lie from its segment, in metres.

    Examples:
        >>> places = pd.DataFrame({"sensor": ["a"], "lon": [-29.9975], "lat": [40.0]})
        >>> matched = lgp.match_sensors(network, places, max_distance=100)
    """
    network = as_network(network)
    sensors = locations if isinstance(locations, Network) else read_network(locations, columns={"oneway": ""})
    both = network, as_network(sensors)
    for each in both:
        require_places(each, "matching sensors to roads")
    roads, shapes = (to_metres(each.geometry, network.geometry) for each in both)
    if are_points(sensors):
        points = shapes
        bearing = stated_bearings(sensors)
        limit = MAX_ANGLE["compass"]
    else:
        points = shapely.line_interpolate_point(shapes, 0.5, normalized=True)
        limit = MAX_ANGLE["line"]
        bearing = _bearing_at(shapes, points)

    sensor, road = shapely.STRtree(roads).query(points, "dwithin", distance=max_distance)
    course = np.full(len(road), np.nan) if are_points(network) else _bearing_at(roads[road], points[sensor])
    pairs = pd.DataFrame({"sensor": sensors.segments[sensor], "segment": network.segments[road]})
    pairs["distance_m"] = shapely.distance(points[sensor], roads[road])
    pairs["angle"] = np.abs((course - bearing[sensor] + 180) % 360 - 180)
    pairs = pairs[~(pairs["angle"] > limit)]
    cost = pairs["distance_m"] + METRES_PER_DEGREE * pairs["angle"].fillna(0.0)
    best = cost.groupby(pairs["sensor"]).idxmin()
    winner = pairs["sensor"].map(best).to_numpy(dtype=int)
    tail, head = (network.table[name].to_numpy()[road] for name in ("from_node", "to_node"))
    opposite = (tail[pairs.index] == head[winner]) & (head[pairs.index] == tail[winner]) & pairs["angle"].isna()
    chosen = pairs[(pairs.index == winner) | (opposite & (cost - cost.loc[winner].to_numpy() < 1.0))]
    matches = pd.DataFrame({"sensor": sensors.segments}).merge(chosen, how="left")
    matches.attrs["notes"] = [f"Sensors: {note}" for note in sensors.notes if not note.startswith("Side information")]
    return matches


def _bearing_at(lines: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Degrees from north of each line where it passes its point."""
    along = shapely.line_locate_point(lines, points)
    behind, ahead = (shapely.line_interpolate_point(lines, np.maximum(along + metres, 0)) for metres in (-15, 15))
    step = shapely.get_coordinates(ahead) - shapely.get_coordinates(behind)
    return np.degrees(np.arctan2(step[:, 0], step[:, 1]))


def move_to_segments(readings: Readings, matches: pd.DataFrame, ledger: Ledger) -> Readings:
    """Rename the rows from sensors to segments, averaging sensors that share one."""
    matched = matches.dropna(subset="segment")
    matched = matched[matched["sensor"].isin(readings.segments)]
    if matched.empty:
        raise InputError(
            "No sensor with readings lies near a segment that runs its way. Check that both files use the same "
            "sensor ids and place, or raise --max-distance."
        )
    left = readings.segments.difference(matched["sensor"])
    if "distance_m" in matched:
        _account_for(matched, left, ledger)
    elif len(left):
        ledger.note(f"{len(left):,} sensors, such as {left[0]!r}, are not among those that the fit matched.")
    source = readings.segments.get_indexer(matched["sensor"])

    def grouped(values: np.ndarray) -> "pd.api.typing.DataFrameGroupBy":
        return pd.DataFrame(values[source]).groupby(matched["segment"].to_numpy())

    speed = grouped(readings.speed).mean()
    count = None if readings.count is None else grouped(readings.count).sum(min_count=1).to_numpy()
    late = None if readings.late is None else grouped(readings.late).any().to_numpy()
    ratios = {name: grouped(each).mean().to_numpy() for name, each in readings.ratios.items()}
    return replace(readings, segments=speed.index, speed=speed.to_numpy(), count=count, late=late, ratios=ratios)


def _account_for(matched: pd.DataFrame, left: pd.Index, ledger: Ledger) -> None:
    distance = matched["distance_m"]
    both = matched["sensor"].duplicated().sum()
    ledger.note(
        f"Matched {matched['sensor'].nunique():,} sensors to {matched['segment'].nunique():,} segments, at a median "
        f"of {distance.median():.1f} m and at most {distance.max():.1f} m; {len(left):,} are unmatched"
        + (f" ({', '.join(left[:10])})." if len(left) else ".")
        + (f" {both:,} have no direction and stand for both." if both else "")
    )
    ledger.facts["matches"] = matched[["sensor", "segment", "distance_m"]].to_dict("records")
    ledger.facts["unmatched"] = list(left)
