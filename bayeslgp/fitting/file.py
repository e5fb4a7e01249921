"""A fit's file: netCDF groups under one hash. docs/reference.md gives the layout."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from bayeslgp.arguments import PathLike
from bayeslgp.errors import InputError
from bayeslgp.output import atomic_path
from bayeslgp.version import __version__

FORMAT = 4
GROUP = "/bayeslgp"


@dataclass(frozen=True, kw_only=True)
class Saved:
    """A file's content. `about` is its JSON, `own` the groups under `bayeslgp` by name, and `idata` all the others."""

    format: int
    version: str
    about: dict
    own: Mapping[str, xr.Dataset]
    idata: xr.DataTree


def write(path: PathLike, about: dict, own: Mapping[str, xr.Dataset], idata: xr.DataTree) -> None:
    groups = {node.path: node.to_dataset(inherit=False) for node in idata.descendants}
    groups |= {f"{GROUP}/{name}": data for name, data in own.items()}
    tree = xr.DataTree.from_dict(groups)
    stated = json.dumps(about)
    manifest = {name: sorted(map(str, data.variables)) for name, data in groups.items()}
    tree.attrs = {"bayeslgp_format": FORMAT, "bayeslgp_version": __version__, "about": stated}
    tree.attrs |= {"manifest": json.dumps(manifest), "sha256": content_hash(__version__ + stated, groups, manifest)}
    # HDF5 takes the whole process down when a disk fills up, so it writes to memory.
    content = bytes(tree.to_netcdf(engine="h5netcdf"))
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def read(path: Path) -> Saved:
    """Refuses what is no fit, a later release's, or damaged."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give a fit saved by `bayeslgp fit`.")
    try:
        # This engine opens many small variables in a fifth of h5netcdf's time.
        opened = xr.open_groups(path.read_bytes(), engine="netcdf4", decode_timedelta=False)
        groups = {name: data.load().drop_encoding() for name, data in opened.items()}
        opened["/"].close()
    except Exception:
        # What HDF5 and its decoders raise on damage is not confined to any type.
        raise InputError(f"{path} is cut short, damaged or not netCDF. Copy it again, or fit again.") from None
    root = groups.pop("/").attrs
    if not isinstance(found := root.get("bayeslgp_format"), int | np.integer):
        no_fit = InputError(f"{path} is netCDF but not a saved fit. Give a file written by `bayeslgp fit`.")
        raise damaged(path) if GROUP in groups else no_fit
    if found > FORMAT:
        raise InputError(
            f"{path} has format {found} and was saved by bayeslgp {root.get('bayeslgp_version')}. This version, "
            f"{__version__}, reads up to format {FORMAT}. Upgrade bayeslgp."
        )
    try:
        version = root["bayeslgp_version"]
        about = json.loads(root["about"])
        # Format 1 had no hash.
        expected = None if found == 1 else content_hash(version + root["about"], groups, json.loads(root["manifest"]))
    except (KeyError, ValueError, TypeError, AttributeError):
        raise damaged(path) from None
    if root.get("sha256") != expected:
        raise damaged(path)
    own = {name.removeprefix(f"{GROUP}/"): data for name, data in groups.items() if name.startswith(f"{GROUP}/")}
    others = {name: data for name, data in groups.items() if not f"{name}/".startswith(f"{GROUP}/")}
    return Saved(format=int(found), version=version, about=about, own=own, idata=xr.DataTree.from_dict(others))


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged: its content is not what was saved. Copy it again, or fit again.")


def content_hash(about: str, groups: Mapping[str, xr.Dataset], manifest: Mapping[str, list[str]]) -> str:
    """Of values and not of bytes, so it survives xarray or ArviZ writing the file again.

    The `manifest` says which variables it covers, so whatever a user adds lies outside it. Raises KeyError if the
    groups lack one of them.
    """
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
