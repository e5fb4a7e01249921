"""Reading a netCDF-4 file whole, with h5py.

A fit has hundreds of small arrays, for which `xarray.open_groups` takes four times as long: longer than a forecast.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

# HDF5's and netCDF's own bookkeeping.
_RESERVED = {"CLASS", "NAME", "DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST", "_NCProperties", "_nc3_strict"}
_RESERVED |= {"_Netcdf4Dimid", "_Netcdf4Coordinates"}
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_SHADOWED = "_nc4_non_coord_"


def read_root(path: Path, group: str) -> tuple[dict[str, object], bool]:
    """The file's attributes, and whether it has a `group`."""
    with h5py.File(path) as file:
        return _attributes(file), group in file


def read_groups(path: Path) -> dict[str, xr.Dataset]:
    """By their paths, and decoded as xarray would."""
    with h5py.File(path) as file:
        return dict(_groups(file, {}))


def _groups(group: h5py.Group, inherited: dict[h5py.h5d.DatasetID, str]) -> Iterator[tuple[str, xr.Dataset]]:
    members = dict(group.items())
    arrays = {name: each for name, each in members.items() if isinstance(each, h5py.Dataset)}
    scales = {each.id: name for name, each in arrays.items() if "CLASS" in each.attrs}
    dimensions, variables = inherited | scales, {}
    for name, array in arrays.items():
        if array.id in scales:
            if _plain(array.attrs.get("NAME", "")).startswith(_BARE_DIMENSION):
                continue
            dims = [name, *(f"{name}_{axis}" for axis in range(1, array.ndim))]
        elif "DIMENSION_LIST" in array.attrs:
            dims = [dimensions[h5py.h5r.dereference(each[-1], array.id)] for each in array.attrs["DIMENSION_LIST"]]
        else:
            dims = [f"{name}_{axis}" for axis in range(array.ndim)]
        is_text = (kind := h5py.check_string_dtype(array.dtype)) is not None and kind.length is None
        values = np.array(array.asstr("utf-8")[()], dtype=str) if is_text else array[()]
        attributes = _attributes(array)
        if values.dtype.kind == "f" and np.isnan(attributes.get("_FillValue", 0.0)):
            del attributes["_FillValue"]
        variables[name.removeprefix(_SHADOWED)] = xr.Variable(dims, values, attributes)
    data = xr.Dataset(variables, attrs=_attributes(group))
    if "coordinates" in data.attrs or any(each.attrs or each.dtype.kind == "S" for each in variables.values()):
        data = xr.decode_cf(data, decode_timedelta=False).load()
    yield group.name, data
    for each in members.values():
        if isinstance(each, h5py.Group):
            yield from _groups(each, dimensions)


def _attributes(holder: h5py.HLObject) -> dict[str, Any]:
    return {name: _plain(holder.attrs[name]) for name in holder.attrs if name not in _RESERVED}


def _plain(value: Any) -> Any:
    """netCDF holds every attribute as an array, and text as bytes."""
    if isinstance(value, h5py.Empty):
        return "" if h5py.check_string_dtype(value.dtype) else np.zeros(0, value.dtype)
    if isinstance(value, np.ndarray) and (value.size == 1 or value.dtype.kind in "OS"):
        return _plain(value.flat[0]) if value.size == 1 else [_plain(each) for each in value]
    return value.decode() if isinstance(value, bytes) else value
