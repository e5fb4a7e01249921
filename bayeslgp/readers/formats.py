"""Telling a file's format from its first bytes, and the two formats that hold tables without being text."""

import json
import re
from typing import IO

import numpy as np
import pandas as pd

from bayeslgp.errors import InputError
from bayeslgp.readers.text import codec_of, detect_encoding, unique_names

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
    text = start.decode(codec_of(detect_encoding(start)), errors="ignore").lstrip("\ufeff").rstrip("\x00").strip()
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


def geojson_properties(text: str) -> pd.DataFrame:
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
