"""Reading a netCDF-4 file whole, with h5py's low-level calls.

A fit has hundreds of small arrays, for which `xarray.open_groups` takes longer than a whole forecast.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr
from h5py import h5a, h5d, h5g, h5i, h5o, h5r, h5s

type Holder = h5g.GroupID | h5d.DatasetID

# HDF5's and netCDF's own bookkeeping.
_RESERVED = {"CLASS", "NAME", "DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST", "_NCProperties", "_nc3_strict"}
_RESERVED |= {"_Netcdf4Dimid", "_Netcdf4Coordinates"}
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_SHADOWED = "_nc4_non_coord_"


def read_root(path: Path, group: str) -> tuple[dict[str, object], bool]:
    """The file's attributes, and whether it has a `group`."""
    with h5py.File(path) as file:
        return _attributes(file["/"].id), group in file


def read_groups(path: Path) -> dict[str, xr.Dataset]:
    """By their paths, and decoded as xarray would."""
    with h5py.File(path) as file:
        return dict(_groups(file["/"].id, {}))


def _groups(group: h5g.GroupID, inherited: dict[h5d.DatasetID, str]) -> Iterator[tuple[str, xr.Dataset]]:
    members = {name.decode(): h5o.open(group, name) for name in group}
    arrays = {name: each for name, each in members.items() if isinstance(each, h5d.DatasetID)}
    scales = {each: name for name, each in arrays.items() if h5a.exists(each, b"CLASS")}
    dimensions = inherited | scales
    variables = {}
    for name, array in arrays.items():
        if array in scales:
            if h5a.exists(array, b"NAME") and _plain(_attribute(array, b"NAME")).startswith(_BARE_DIMENSION):
                continue
            dims = [name, *(f"{name}_{axis}" for axis in range(1, array.rank))]
        elif h5a.exists(array, b"DIMENSION_LIST"):
            dims = [dimensions[h5r.dereference(each[-1], array)] for each in _attribute(array, b"DIMENSION_LIST")]
        else:
            dims = [f"{name}_{axis}" for axis in range(array.rank)]
        values = _values(array)
        attributes = _attributes(array)
        if values.dtype.kind == "f" and np.isnan(attributes.get("_FillValue", 0.0)):
            del attributes["_FillValue"]
        variables[name.removeprefix(_SHADOWED)] = xr.Variable(dims, values, attributes)
    data = xr.Dataset(variables, attrs=_attributes(group))
    if "coordinates" in data.attrs or any(each.attrs or each.dtype.kind == "S" for each in variables.values()):
        data = xr.decode_cf(data, decode_timedelta=False).load()
    yield h5i.get_name(group).decode(), data
    for each in members.values():
        if isinstance(each, h5g.GroupID):
            yield from _groups(each, dimensions)


def _values(array: h5d.DatasetID) -> np.ndarray:
    values = np.zeros(array.shape, array.dtype)
    if values.size:
        array.read(h5s.ALL, h5s.ALL, values)
    if values.dtype.kind == "O" and h5py.check_string_dtype(values.dtype):
        return np.array([each.decode() for each in values.flat], dtype=str).reshape(values.shape)
    return values


def _attributes(holder: Holder) -> dict[str, Any]:
    names: list[bytes] = []
    h5a.iterate(holder, names.append)
    return {name.decode(): _plain(_attribute(holder, name)) for name in names if name.decode() not in _RESERVED}


def _attribute(holder: Holder, name: bytes) -> Any:
    attribute = h5a.open(holder, name)
    if (shape := attribute.shape) is None:
        return h5py.Empty(attribute.dtype)
    attribute.read(value := np.zeros(shape, attribute.dtype))
    return value[()]


def _plain(value: Any) -> Any:
    """netCDF holds every attribute as an array, and text as bytes."""
    if isinstance(value, h5py.Empty):
        return "" if h5py.check_string_dtype(value.dtype) else np.zeros(0, value.dtype)
    if isinstance(value, np.ndarray) and (value.size == 1 or value.dtype.kind in "OS"):
        return _plain(value.flat[0]) if value.size == 1 else [_plain(each) for each in value]
    return value.decode() if isinstance(value, bytes) else value
