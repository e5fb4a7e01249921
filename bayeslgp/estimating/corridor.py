"""A path's whole trips as the readings of one long segment."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslgp.data.network import Network, build_network
from bayeslgp.data.readings import METRES_PER_SECOND, Readings
from bayeslgp.errors import InputError
from bayeslgp.writing.words import some_of

PATH = "path"
# A trip takes a segment's latest reading, if that is no older than this or than one interval.
STALE = pd.Timedelta(minutes=15)


def whole_trips(network: Network, readings: Readings, path: pd.Index) -> tuple[Network, Readings]:
    """Each step's reading is the mean speed of a trip that starts then, and meets each segment as it is on arrival."""
    if "length_m" not in network.table or network.table.loc[path, "length_m"].isna().any():
        raise InputError("A path needs the lengths of its segments. Give a network of lines, or one with lengths.")
    if readings.unit is None:
        raise InputError("A path needs the unit of the speeds. Give --unit km/h or mph.")
    rows = readings.segments.get_indexer(path)
    if len(silent := path[(rows < 0) | np.isnan(readings.speed[rows]).all(axis=1)]):
        raise InputError(
            f"Whole trips need readings on every segment, and {some_of(silent)} lack them. Shorten the path."
        )

    metres = network.table.loc[path, "length_m"].to_numpy()
    steps = readings.speed.shape[1]
    carried = max(STALE // readings.interval - 1, 0)
    seconds = np.zeros(steps)
    for row, length in zip(rows, metres):
        speed = pd.Series(readings.speed[row], dtype=float)
        speed = (speed.ffill(limit=carried) if carried else speed).where(lambda each: each > 0)
        arrival = np.arange(steps) + np.nan_to_num(seconds) // readings.interval.total_seconds()
        seconds += length / METRES_PER_SECOND[readings.unit] / speed.reindex(arrival.astype(int)).to_numpy()
    if np.isnan(seconds).all():
        raise InputError("No trip has a reading on every segment of the path. Shorten it, or give a longer --interval.")

    segments = pd.Index([PATH])
    trip_speed = (metres.sum() / METRES_PER_SECOND[readings.unit] / seconds)[None].astype(np.float32)
    whole = build_network(pd.DataFrame({"length_m": metres.sum()}, segments), np.full(1, None))
    return whole, replace(readings, segments=segments, speed=trip_speed, count=None, _late=None, _too_fast=None)
