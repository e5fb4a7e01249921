"""Which segment flows into which, and how far apart that puts them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
import scipy.sparse as sp
import shapely

from bayeslgp.data import graph
from bayeslgp.data.network import ENDPOINTS, Network, are_points, headings, is_placed, midpoints, to_metres

# A turn by θ counts as TURN_METRES × (exp(TURN_RATE × (1 − cos θ)) − 1) of road: 0.5 km at 45°, 7 km at 90°.
TURN_METRES = 300.0
TURN_RATE = 3.2
# Where a segment leads nowhere, one that starts this near and runs the same way is taken to continue it.
GAP_METRES = 300.0
LONGEST_CHAIN_LINK = 10_000.0
SHORTEST_METRES = 1.0


@dataclass(frozen=True, kw_only=True)
class Flow:
    """A directed graph whose nodes are the segments.

    Attributes:
        metres: (segments, segments) from a row's midpoint to that of a column which it leads into, turn included.
        length: (segments,) metres of road that each stands for.
    """

    metres: sp.csr_array
    length: np.ndarray


def find_flow(network: Network) -> Flow:
    if not is_placed(network):
        return _join_nodes(network)
    return _chain_points(network) if are_points(network) else _join_lines(network)


def next_sensor(metres: sp.csr_array, sensed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each segment, the position in `sensed` of the nearest other one along `metres`, and the distance to it.

    They are −1 and infinity where none is reached. Transpose `metres` to look upstream.
    """
    distance, _, nearest = sp.csgraph.dijkstra(metres.T, indices=sensed, min_only=True, return_predecessors=True)
    # One step is taken first, so that a sensor does not find itself.
    steps = sp.coo_array(metres)
    total = np.where(nearest[steps.col] == steps.row, np.inf, steps.data + distance[steps.col])
    position = np.full(metres.shape[0], -1)
    position[sensed] = np.arange(len(sensed))
    reached = position[np.maximum(nearest[steps.col], 0)]
    order = np.lexsort((reached, total.round(3)))
    order = order[np.isfinite(total[order])]
    rows, first = np.unique(steps.row[order], return_index=True)
    sensor = np.full(len(position), -1)
    away = np.full(len(position), np.inf)
    sensor[rows] = reached[order[first]]
    away[rows] = total[order[first]]
    return sensor, away


def _join_lines(network: Network) -> Flow:
    table = network.table
    ends = table[ENDPOINTS].to_numpy()
    length = np.maximum(table["length_m"].to_numpy(), SHORTEST_METRES)
    first, second = graph.leading_into(table["from_node"].to_numpy(), table["to_node"].to_numpy()).nonzero()
    leaving, arriving = _tangents(network)

    stranded = np.setdiff1d(np.arange(len(table)), first)
    course = headings(network)
    near = scipy.spatial.KDTree(ends[stranded, 2:]).sparse_distance_matrix(
        scipy.spatial.KDTree(ends[:, :2]), GAP_METRES, output_type="ndarray"
    )
    before = stranded[near["i"]]
    after = near["j"]
    onward = ((ends[after, 2:] - ends[before, 2:]) * course[before]).sum(axis=1) > 0
    bridged = onward & ((course[before] * course[after]).sum(axis=1) > 0.5) & (before != after)
    gap = np.concatenate([np.zeros(len(first)), near["v"][bridged]])
    first = np.concatenate([first, before[bridged]])
    second = np.concatenate([second, after[bridged]])

    # A turn's cost is a length of its own, so cutting a road into pieces leaves distances as they were.
    turn = TURN_METRES * np.expm1(TURN_RATE * (1 - (arriving[first] * leaving[second]).sum(axis=1)).clip(0))
    return Flow(
        metres=_sparse((length[first] + length[second]) / 2 + gap + turn, first, second, len(table)), length=length
    )


def _join_nodes(network: Network) -> Flow:
    """With no coordinates there are no turns. With no nodes either, nothing joins."""
    table = network.table
    stated = table.get("length_m", pd.Series(np.nan, table.index))
    length = stated.fillna(stated.median()).fillna(GAP_METRES).clip(SHORTEST_METRES).to_numpy()
    tail = table["from_node"].to_numpy()
    head = table["to_node"].to_numpy()
    first, second = graph.leading_into(tail, head).nonzero()
    onward = (head[second] != tail[first]) & (first != second)
    first = first[onward]
    second = second[onward]
    return Flow(metres=_sparse((length[first] + length[second]) / 2, first, second, len(table)), length=length)


def _tangents(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """(segments, 2) unit vectors of travel at each line's start and at its end."""
    lines = shapely.remove_repeated_points(to_metres(network.geometry, network.geometry))
    vertices = shapely.get_coordinates(lines)
    counts = shapely.get_num_coordinates(lines)
    last = np.cumsum(counts) - 1
    steps = vertices[last - counts + 2] - vertices[last - counts + 1], vertices[last] - vertices[last - 1]
    leaving, arriving = (step / np.maximum(np.hypot(*step.T), 1e-9)[:, None] for step in steps)
    return leaving, arriving


def _chain_points(network: Network) -> Flow:
    """The shortest tree through each carriageway's points is the order in which a driver passes them."""
    places = midpoints(network)
    count = len(network)
    named = [name for name in ("road", "direction") if name in network.table]
    group = network.table.groupby(named).ngroup().to_numpy() if named else np.zeros(count)
    apart = np.column_stack([places, group * 1e7])
    distance, other = scipy.spatial.KDTree(apart).query(
        apart, np.arange(1, 17), distance_upper_bound=LONGEST_CHAIN_LINK
    )
    point, rank = np.nonzero(np.isfinite(distance) & (other != np.arange(count)[:, None]))
    tree = sp.coo_array(
        sp.csgraph.minimum_spanning_tree(_sparse(distance[point, rank], point, other[point, rank], count))
    )
    # With no stated direction, chains run east or north, whatever the order of the rows.
    course = headings(network)[tree.row] + [1e-6, 1e-7]
    forward = ((places[tree.col] - places[tree.row]) * course).sum(axis=1) >= 0
    first = np.where(forward, tree.row, tree.col)
    second = np.where(forward, tree.col, tree.row)
    length = (np.bincount(first, tree.data, count) + np.bincount(second, tree.data, count)) / 2
    return Flow(metres=_sparse(tree.data, first, second, count), length=np.maximum(length, SHORTEST_METRES))


def _sparse(metres: np.ndarray, first: np.ndarray, second: np.ndarray, count: int) -> sp.csr_array:
    ends = first.astype(np.int32), second.astype(np.int32)
    return sp.csr_array((np.maximum(metres, SHORTEST_METRES), ends), shape=(count, count))
