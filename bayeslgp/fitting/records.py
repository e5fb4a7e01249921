"""Frozen dataclasses as xarray datasets: arrays become variables with dotted names, and the rest one JSON attribute.

A field's type says how it is stored, and `Annotated[np.ndarray, "segment", "knot"]` names an array's dimensions.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from cattrs.preconf.json import make_converter

from bayeslgp.data.network import Network, Version
from bayeslgp.data.readings import Known, Readings, Recipe
from bayeslgp.inference.posterior import Trained, Unsaved

COMPRESSED_FROM = 500
# In the JSON, this stands where an array belongs.
ARRAY = "array"

converter = make_converter(forbid_extra_keys=True, detailed_validation=False)
converter.register_unstructure_hook_factory(
    lambda hint: get_origin(hint) is Annotated, lambda hint: lambda values: xr.Variable(get_args(hint)[1:], values)
)
converter.register_structure_hook_func(lambda hint: get_origin(hint) in (Annotated, Literal), lambda value, _: value)
converter.register_unstructure_hook_func(lambda hint: hint is Unsaved, lambda _: None)
converter.register_structure_hook_func(lambda hint: hint is Unsaved, lambda *_: None)


def pack(record: object) -> xr.Dataset:
    arrays: dict[str, tuple] = {}
    return dataset(arrays, _without_arrays(converter.unstructure(record), "", arrays))


def unpack(data: xr.Dataset) -> dict:
    """A record's fields as nested dictionaries, from which `converter.structure` makes the record."""
    return _with_arrays(facts_of(data), "", {name: each.values for name, each in data.variables.items()})


def pack_cells(cells: Mapping[str, Trained]) -> xr.Dataset:
    """Along the dimension `cell`. The cells' arrays of one name lie end to end, beside their shapes."""
    arrays: dict[str, dict[str, tuple]] = {label: {} for label in cells}
    facts = {label: _without_arrays(converter.unstructure(each), "", arrays[label]) for label, each in cells.items()}
    stacked: dict[str, tuple] = {"cell": (("cell",), np.array(list(cells), dtype=str))}
    for name, (dims, example) in {name: each for own in arrays.values() for name, each in own.items()}.items():
        nothing = dims, np.zeros((0,) * len(dims), example.dtype)
        parts = [own.get(name, nothing)[1] for own in arrays.values()]
        stacked[name] = (f"{name}.element",), np.concatenate(parts, axis=None)
        stacked[f"{name}.shape"] = ("cell", "axis"), np.array([each.shape for each in parts])
    return dataset(stacked, facts)


def unpack_cells(data: xr.Dataset) -> dict[str, dict]:
    arrays: list[dict] = [{} for _ in data["cell"]]
    for name in (str(each).removesuffix(".shape") for each in data if str(each).endswith(".shape")):
        shapes = data.variables[f"{name}.shape"].values
        for own, shape, part in zip(
            arrays, shapes, np.split(data.variables[name].values, shapes.prod(axis=1).cumsum())
        ):
            own[name] = part.reshape(shape)
    return {label: _with_arrays(facts, "", own) for (label, facts), own in zip(facts_of(data).items(), arrays)}


def _without_arrays(value: Any, name: str, arrays: dict[str, tuple]) -> Any:
    if isinstance(value, xr.Variable):
        arrays[name[1:]] = value.dims, value.values
        return ARRAY
    if isinstance(value, dict):
        return {key: _without_arrays(each, f"{name}.{key}", arrays) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_without_arrays(each, f"{name}.{number}", arrays) for number, each in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _with_arrays(fact: Any, name: str, arrays: Mapping[Any, np.ndarray]) -> Any:
    if isinstance(fact, dict):
        return {key: _with_arrays(each, f"{name}.{key}", arrays) for key, each in fact.items()}
    if isinstance(fact, list):
        return [_with_arrays(each, f"{name}.{number}", arrays) for number, each in enumerate(fact)]
    return arrays.get(name[1:], fact) if fact == ARRAY else fact


def dataset(arrays: Mapping[str, tuple[tuple[str, ...], np.ndarray]], facts: object) -> xr.Dataset:
    """From (dimensions, values) by name. A dimension that comes in a second size has that size added to its name."""
    sizes: dict[str, int] = {}
    variables = {}
    for name, (dims, values) in arrays.items():
        own = [
            dim if sizes.setdefault(dim, size) == size and (dim not in arrays or dim == name) else f"{dim}_of_{size}"
            for dim, size in zip(dims, values.shape, strict=True)
        ]
        large = values.size > COMPRESSED_FROM and values.dtype.kind in "fiu"
        encoding = {"zlib": True, "complevel": 1, "shuffle": True} if large else {}
        variables[name] = xr.Variable(own, values, encoding=encoding)
    return xr.Dataset(variables, attrs={"facts": json.dumps(facts)})


def facts_of(data: xr.Dataset) -> Any:
    return json.loads(data.attrs["facts"])


def pack_network(network: Network) -> xr.Dataset:
    table = network.table.reset_index()
    arrays: dict[str, tuple] = {f"column_{n}": (("segment",), table[name].to_numpy()) for n, name in enumerate(table)}
    arrays["vertices"] = ("vertex", "lon_lat"), shapely.get_coordinates(network.geometry)
    arrays["vertex_counts"] = ("segment",), shapely.get_num_coordinates(network.geometry)
    facts = {"columns": list(table), "features": network.features, "timezone": network.timezone}
    return dataset(arrays, facts | {"versions": [asdict(each) for each in network.versions]})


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
        versions=tuple(Version(**each) for each in facts.get("versions", ())),
    )


def pack_history(history: Readings) -> xr.Dataset:
    facts = {"start": history.start.isoformat(), "timezone": getattr(history.start.tz, "key", None)}
    facts |= {
        "interval_seconds": history.interval.total_seconds(),
        "lag_seconds": history.lag.total_seconds(),
        "unit": history.unit,
        "recipe": history.recipe.stated,
    }
    arrays = {"segments": (("sensor",), history.segments.to_numpy()), "speed": (("sensor", "step"), history.speed)}
    return dataset(arrays | ({} if history.count is None else {"count": (("sensor", "step"), history.count)}), facts)


def unpack_history(data: xr.Dataset) -> Known:
    facts = facts_of(data)
    start = pd.Timestamp(facts["start"])
    return Known(
        segments=pd.Index(data["segments"].values),
        speed=data["speed"].values,
        start=start.tz_convert(facts["timezone"]) if facts["timezone"] else start,
        interval=pd.Timedelta(seconds=facts["interval_seconds"]),
        lag=pd.Timedelta(seconds=facts.get("lag_seconds", 0)),
        count=data["count"].values if "count" in data else None,
        unit=facts["unit"],
        recipe=Recipe(**facts.get("recipe", {})),
    )
