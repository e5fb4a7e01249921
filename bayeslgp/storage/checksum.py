"""One hash of a file's content.

It is of values, not bytes, so it survives xarray or ArviZ writing the file again. A manifest says which variables it
covers, so whatever a user adds lies outside it.
"""

import hashlib
import json
from collections.abc import Mapping

import numpy as np
import xarray as xr

type Manifest = dict[str, list[str]]


def manifest_of(groups: Mapping[str, xr.Dataset]) -> Manifest:
    return {path: sorted(map(str, data.variables)) for path, data in groups.items()}


def content_hash(about: str, groups: Mapping[str, xr.Dataset], manifest: Manifest) -> str:
    """Raises KeyError if the groups lack something that the manifest lists."""
    total = hashlib.sha256(json.dumps([about, manifest]).encode())
    for path, names in manifest.items():
        total.update(_attributes(groups[path].attrs))
        for name in names:
            variable = groups[path].variables[name]
            total.update(repr((variable.dims, variable.shape)).encode() + _attributes(variable.attrs))
            total.update(_values(variable.values))
    return total.hexdigest()


def _attributes(attrs: Mapping) -> bytes:
    # netCDF does not tell a list of one from its item.
    return repr(sorted((str(key), np.ravel(value).astype(str).tolist()) for key, value in attrs.items())).encode()


def _values(values: np.ndarray) -> bytes:
    if values.dtype.kind == "f":
        return np.where(np.isnan(values), np.nan, values).astype(f"<f{values.itemsize}").tobytes()
    if values.dtype.kind in "iub":
        return values.astype("<i8").tobytes()
    if values.dtype.kind in "mM":
        return values.astype(f"<{values.dtype.kind}8[ns]").tobytes()
    return json.dumps([str(each) for each in values.ravel()]).encode()
