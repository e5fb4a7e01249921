"""Which segments a model may see."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from bayeslgp.arguments import (
    SensorsLike,
)
from bayeslgp.data.ids import among
from bayeslgp.data.network import Network
from bayeslgp.errors import InputError
from bayeslgp.readers.text import decode
from bayeslgp.readers.values import match_ids, to_text


def choose_sensors(network: Network, sensors: SensorsLike | None, seed: int) -> pd.Index:
    """Ids in the network's order, from None (all), a fraction, a file of ids or the ids themselves."""
    if sensors is None:
        return network.segments
    if isinstance(sensors, int | float | np.number):
        if not 0 < float(sensors) <= 1:
            raise InputError(f"The share of sensors is {sensors}. Give a fraction above 0 and up to 1, such as 0.4.")
        count = max(1, round(float(sensors) * len(network)))
        return network.segments[np.sort(np.random.default_rng(seed).permutation(len(network))[:count])]
    source = "The list of sensors"
    if isinstance(sensors, str | os.PathLike):
        if not Path(sensors).is_file():
            raise InputError(f"There is no file {sensors}. Give a file of segment ids, one a line, or a fraction.")
        source, lines = str(sensors), decode(Path(sensors).read_bytes()).splitlines()
        sensors = [text for line in lines if (text := line.strip().strip('",;\t '))]
        sensors = sensors[1:] if sensors and sensors[0].lower() in ("segment", "sensor", "id") else sensors
    ids = match_ids(pd.Index(to_text(pd.Series(list(sensors), dtype=object))), network.segments)
    unknown = ids.difference(network.segments)
    if len(unknown) or not len(ids):
        found = f"names {unknown[0]!r}, which is not in the network" if len(unknown) else "is empty"
        raise InputError(f"{source} {found}. Use the network's ids, such as {network.segments[0]!r}.")
    return network.segments[among(network.segments, ids)]
