"""Splitting a large network into patches, each with the sensors nearest to it."""

import numpy as np
from scipy.spatial import KDTree

TILE_SENSORS = 400


def tiles(places: np.ndarray, sensed: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pairs of (segment rows, positions in `sensed`). Every segment is in one tile, with its own sensor if any.

    `places` is (segments, 2) metres. Up to `TILE_SENSORS` sensors there is a single tile; beyond, at most half
    of a tile's sensors lie inside it and the rest form a margin.
    """
    if len(sensed) <= TILE_SENSORS:
        return [(np.arange(len(places)), np.arange(len(sensed)))]
    is_sensed = np.isin(np.arange(len(places)), sensed)
    found, pending = [], [np.arange(len(places))]
    while pending:
        rows = pending.pop()
        if is_sensed[rows].sum() > TILE_SENSORS // 2:
            order = rows[np.argsort(places[rows, np.ptp(places[rows], axis=0).argmax()], kind="stable")]
            pending += np.split(order, [np.searchsorted(np.cumsum(is_sensed[order]), is_sensed[rows].sum() / 2) + 1])
            continue
        distance = KDTree(places[rows]).query(places[sensed])[0]
        distance[np.isin(sensed, rows)] = -1.0
        found.append((np.sort(rows), np.sort(np.argsort(distance, kind="stable")[:TILE_SENSORS])))
    return found
