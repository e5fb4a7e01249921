"""The network and the history as datasets."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from bayeslgp.data.network import Network, Version
from bayeslgp.data.readings import Readings
from bayeslgp.data.recipe import Recipe
from bayeslgp.storage.records import dataset, facts_of


def pack_network(network: Network) -> xr.Dataset:
    table = network.table.reset_index()
    arrays: dict[str, tuple] = {f"column_{n}": (("segment",), table[name].to_numpy()) for n, name in enumerate(table)}
    arrays["vertices"] = ("vertex", "lon_lat"), shapely.get_coordinates(network.geometry)
    arrays["vertex_counts"] = ("segment",), shapely.get_num_coordinates(network.geometry)
    facts = {"columns": list(table), "features": network.features, "timezone": network.timezone}
    return dataset(arrays, facts | {"versions": [asdict(each) for each in network._versions]})


def unpack_network(data: xr.Dataset) -> Network:
    facts = facts_of(data)
    table = pd.DataFrame({name: data[f"column_{number}"].values for number, name in enumerate(facts["columns"])})
    vertices = data["vertices"].values
    counts = data["vertex_counts"].values
    geometry = shapely.points(vertices[np.cumsum(counts) - 1]) if len(vertices) else np.full(len(counts), None)
    owner = np.repeat(np.arange(len(counts)), counts)
    if (on_line := counts[owner] > 1).any():
        shapely.linestrings(vertices[on_line], indices=owner[on_line], out=geometry)
    return Network(
        table=table.set_index("segment"),
        geometry=geometry,
        features=tuple(facts["features"]),
        timezone=facts["timezone"],
        _versions=tuple(Version(**each) for each in facts.get("versions", ())),
    )


def pack_history(history: Readings) -> xr.Dataset:
    facts = {"start": history.start.isoformat(), "timezone": getattr(history.start.tz, "key", None)}
    facts |= {
        "interval_seconds": history.interval.total_seconds(),
        "unit": history.unit,
        "recipe": history._recipe.stated,
    }
    arrays = {"segments": (("sensor",), history.segments.to_numpy()), "speed": (("sensor", "step"), history.speed)}
    return dataset(arrays | ({} if history.count is None else {"count": (("sensor", "step"), history.count)}), facts)


def unpack_history(data: xr.Dataset) -> Readings:
    facts = facts_of(data)
    start = pd.Timestamp(facts["start"])
    return Readings(
        segments=pd.Index(data["segments"].values),
        speed=data["speed"].values,
        start=start.tz_convert(facts["timezone"]) if facts["timezone"] else start,
        interval=pd.Timedelta(seconds=facts["interval_seconds"]),
        count=data["count"].values if "count" in data else None,
        unit=facts["unit"],
        _recipe=Recipe(**facts.get("recipe", {})),
    )
