"""Telling a file's format from its first bytes, and the formats that hold tables without being text."""

import json
import re
import warnings
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from bayeslgp.data.geopackage import is_a_result
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import listing
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.text import encoding_of, unique_names

if TYPE_CHECKING:
    import geopandas as gpd

TEXT = "text"
GEOJSON = "GeoJSON"
NUMPY = "a NumPy array"
JSON = "JSON, but not GeoJSON"
_ZIP = "a zip archive or a workbook"
_SIGNATURES = {
    rb"\x93NUMPY|PK\x03\x04.{26}[^\x00]{1,200}?\.npy": NUMPY,
    rb"PK\x03\x04": _ZIP,
    rb"PAR1": "Parquet",
    rb"\x89HDF": "HDF5 or netCDF",
    rb"\x1f\x8b": "compressed by gzip",
    rb"\xd0\xcf\x11\xe0": "an old Office document",
    rb"CDF[\x01\x02\x05]": "netCDF",
    rb"GRIB.{3}[\x01\x02]": "GRIB",
    rb"SQLite format": "an SQLite database or a GeoPackage",
    rb"\x00\x00\x27\x0a": "a shapefile",
    rb"ARROW1|FEA1": "Arrow or Feather",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never opened",
    rb"RD[ABX]\d\n|X\n\x00\x00": "R's own format",
    rb"MATLAB \d": "a MATLAB file",
    rb"<stata_dta>": "a Stata file",
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00": "a picture",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7-Zip or RAR archive",
}
# The formats that are read, but only under these names.
_EXTENSIONS = {_ZIP: ".zip or .xlsx", "Parquet": ".parquet", "HDF5 or netCDF": ".h5", "compressed by gzip": ".gz"}
_EXTENSIONS |= {"an old Office document": ".xls"}


def format_of(sample: bytes) -> str:
    """In words, from the start of a file."""
    for signature, name in _SIGNATURES.items():
        if re.match(signature, sample, re.DOTALL):
            return name
    start = sample[:8000]
    text = start.decode(encoding_of(start) or "utf-8", errors="ignore").lstrip("\ufeff").rstrip("\x00").strip()
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) > max(0.02 * len(text), 1):
        return "binary, of no known kind"
    if re.match(r'\{\s*["}]|\[\s*[\[{]', text):
        return GEOJSON if re.search(r'"features"\s*:\s*\[', text) else JSON
    if re.match(r"(?i)<!doctype html|<html", text):
        return "a web page"
    return "XML" if re.match(r"<\?xml|<!--|<[\w:]+(\s[^<>]*)?>\s*<", text) else TEXT


def not_read(kind: str) -> InputError:
    remedy = f"If it holds a table, end its name with {_EXTENSIONS[kind]}. " if kind in _EXTENSIONS else ""
    return InputError(
        f"It is {kind}. {remedy}Tables are read from CSV, Excel, Parquet, pandas' HDF5, GeoJSON and NumPy, and roads "
        "also from shapefiles, GeoPackages, GraphML and OpenStreetMap. Save it as one of these."
    )


def geojson_properties(text: bytes) -> pd.DataFrame:
    """A row for each feature."""
    return pd.DataFrame(
        [each.get("properties") or each.get("attributes") or {} for each in json.loads(text)["features"]]
    )


def numpy_matrix(stream: IO[bytes]) -> pd.DataFrame:
    """The one matrix of an `.npy` or `.npz` file, with its columns named by position."""
    loaded = np.load(stream, allow_pickle=False)
    arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    names = [name for name, each in arrays.items() if each.ndim > 1 and each.dtype.kind in "fiu"]
    names = [name for name in names if name.lower() in ("speed", "speeds")] or names
    matrix = arrays[names[0]] if len(names) == 1 else np.zeros(0)
    if matrix.ndim < 2 or not 0 < matrix.size == np.prod(matrix.shape[:2]):
        shapes = " and ".join(str(each.shape) for each in arrays.values())
        raise InputError(f"It is NumPy's, of shape {shapes}. Save just the speeds, as one matrix of times by segments.")
    return pd.DataFrame(matrix.reshape(matrix.shape[:2]), columns=unique_names([""] * (matrix.size // len(matrix))))


REMEDY = "Open it with pandas, if you trust it, and save it with to_parquet."


def read_hdf5(source: Path | IO[bytes]) -> pd.DataFrame:
    import h5py

    with h5py.File(source, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        frames = [file[name] for name in names if _text(file[name].attrs.get("pandas_type")) == "frame"]
        if len(frames) != 1:
            raise InputError(f"It holds {len(frames)} tables in pandas' fixed format, and one is needed. {REMEDY}")
        [group] = frames
        if "axis0" not in group or "axis1" not in group:
            raise InputError(f"Its rows or columns have several levels. {REMEDY}")

        def values(name: str) -> np.ndarray | pd.DatetimeIndex:
            data = group[name]
            if data.dtype.kind == "O":
                raise InputError(f"Its {name} is pickled, and opening that could run code. {REMEDY}")
            if data.dtype.kind == "S":
                return np.char.decode(data[()], _text(group.attrs.get("encoding")) or "utf-8")
            kind = _text(data.attrs.get("kind", data.attrs.get("value_type")))
            if not kind.startswith("datetime64"):
                return data[()]
            times = pd.to_datetime(data[()].ravel(), unit=next(iter(re.findall(r"\[(\w+)", kind)), "ns"))
            if (zone := _text(data.attrs.get("tz"))) in ("", "N."):
                return times
            # With a zone, pandas stores instants.
            return times.tz_localize("UTC").tz_convert(zone if re.fullmatch(r"\w+/[\w/\-]+", zone) else "UTC")

        index = pd.Index(values("axis1"))
        columns: dict[object, np.ndarray | pd.DatetimeIndex] = {}
        for block in range(int(group.attrs["nblocks"])):
            labels = values(f"block{block}_items")
            found = values(f"block{block}_values")
            if isinstance(found, pd.DatetimeIndex):
                columns |= {label: found[number :: len(labels)] for number, label in enumerate(labels)}
            else:
                columns |= dict(zip(labels, found.reshape(len(index), -1).T))
        return pd.DataFrame(columns, index)[list(values("axis0"))]


def _text(attribute: object) -> str:
    return (
        attribute.decode("latin-1") if isinstance(attribute, bytes) else attribute if isinstance(attribute, str) else ""
    )


def read_layer(
    source: str | bytes, layer: str | None, encoding: str | None, ledger: Ledger, **options: str
) -> "gpd.GeoDataFrame":
    """With no `layer`, the only one, or the only one of lines. Results that were added to the file do not count."""
    import pyogrio

    try:
        with warnings.catch_warnings():
            # GDAL's remarks on measures and field types concern nothing that is used here.
            warnings.simplefilter("ignore")
            if layer is None and len(layers := pyogrio.list_layers(source)) > 1:
                inputs = [(name, kind) for name, kind in layers if not is_a_result(source, name)]
                roads = [name for name, kind in inputs if "Line" in str(kind) or len(inputs) == 1]
                if len(roads) != 1:
                    raise InputError(f"It has the layers {listing(list(layers[:, 0]))}. Choose one with --layer.")
                layer = roads[0]
                ledger.note(f"Read the layer {layer!r}.")
            frame = pyogrio.read_dataframe(source, layer=layer, encoding=encoding, on_invalid="ignore", **options)
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"It is damaged or incomplete ({error}). Export it again, with all its parts.") from None
    if "geometry" in frame and len(frame):
        empty = (frame.geometry.isna() | frame.geometry.is_empty).mean()
        if empty > 0.5 or not (np.abs(shapely.get_coordinates(frame.geometry.to_numpy())) < 1e9).all():
            raise InputError(f"It is damaged: shapes are empty ({empty:.0%}) or impossibly far away. Export it again.")
    return frame
