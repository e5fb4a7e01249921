"""Splitting a large network into patches, each with the sensors nearest to it."""

from dataclasses import dataclass

import numpy as np
import scipy

TILE_SENSORS = 400
# Joint draws are exact within compact groups of this many segments, and independent between groups.
SEGMENTS_PER_DRAW = 1000


@dataclass(frozen=True, kw_only=True)
class Tile:
    """Some network `rows`, and the `sensors` that they are conditioned on, as positions among all sensors."""

    rows: np.ndarray
    sensors: np.ndarray

    def block(self, sensed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The network rows between which it needs covariances, in order. `sensed` (sensors,) holds each sensor's."""
        columns = np.sort(sensed[self.sensors])
        return np.union1d(self.rows, columns), columns


def tiles(places: np.ndarray, sensed: np.ndarray, most: int | None = None) -> list[Tile]:
    """Every segment is in one tile, with its own sensor if any.

    `places` is (segments, 2) metres. A tile has at `most` so many sensors. If there are several tiles, at most
    half of a tile's sensors lie inside it and the rest form a margin.
    """
    most = most or TILE_SENSORS
    if len(sensed) <= most:
        return [Tile(rows=np.arange(len(places)), sensors=np.arange(len(sensed)))]
    is_sensed = np.isin(np.arange(len(places)), sensed)
    found = []
    pending = [np.arange(len(places))]
    while pending:
        rows = pending.pop()
        inside = is_sensed[rows].sum()
        if (needed := -(-inside // (most // 2))) > 1:
            # Each side gets a whole number of tiles. Plain halving could make twice as many as are needed.
            order = _along_longer_side(places, rows)
            first_side = inside * (needed // 2) / needed
            pending += np.split(order, [np.searchsorted(np.cumsum(is_sensed[order]), first_side) + 1])
            continue
        distance = scipy.spatial.KDTree(places[rows]).query(places[sensed])[0]
        distance[np.isin(sensed, rows)] = -1.0
        nearest = np.argsort(distance, kind="stable")[:most]
        found.append(Tile(rows=np.sort(rows), sensors=np.sort(nearest)))
    return found


def patches(places: np.ndarray, count: int, rng: np.random.Generator, patch_size: int = 20) -> np.ndarray:
    """Choose up to `count` of (items, 2) places in compact patches, so that both short and long distances occur."""
    if len(places) <= count:
        return np.arange(len(places))
    free = np.ones(len(places), dtype=bool)
    while (missing := count - (~free).sum()) > 0:
        remaining = np.flatnonzero(free)
        distance = np.linalg.norm(places[remaining] - places[rng.choice(remaining)], axis=1)
        free[remaining[np.argsort(distance, kind="stable")[: min(patch_size, missing)]]] = False
    return np.flatnonzero(~free)


def compact_groups(places: np.ndarray, size: int) -> list[np.ndarray]:
    """Halve (items, 2) places along their longer side until no group has more than `size`."""
    groups = []
    pending = [np.arange(len(places))]
    while pending:
        items = pending.pop()
        if len(items) <= size:
            groups.append(np.sort(items))
        else:
            pending += np.array_split(_along_longer_side(places, items), 2)
    return groups


def spread_out(count: int, most: int) -> np.ndarray:
    """Up to `most` positions among `count`, in order, with no period that sensors or days could share."""
    if count <= most:
        return np.arange(count)
    return np.flatnonzero(np.arange(count) * np.sqrt(0.5) % 1 < most / count)


def _along_longer_side(places: np.ndarray, items: np.ndarray) -> np.ndarray:
    return items[np.argsort(places[items, np.ptp(places[items], axis=0).argmax()], kind="stable")]
