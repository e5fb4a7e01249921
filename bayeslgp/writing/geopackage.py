"""Writing a result as one layer of a GeoPackage, which may also hold layers that are not ours to replace."""

import shutil
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from bayeslgp.errors import InputError
from bayeslgp.writing.atomic import atomic_path

if TYPE_CHECKING:
    import geopandas as gpd

MARK = {"WRITTEN_BY": "bayeslgp"}
# Releases 1.0 and 2.0 left no mark, so their results are known by their first columns.
TELLING_COLUMNS = 3


def write_layer(frame: "gpd.GeoDataFrame", path: Path, layer: str) -> None:
    """Add the layer, or replace an earlier result of that name. The file changes all at once or not at all."""
    with atomic_path(path) as scratch:
        if path.is_file() and path.stat().st_size:
            _require_room(path, layer, list(frame.columns))
            shutil.copyfile(path, scratch)
        _add_layer(frame, scratch, layer)


def _add_layer(frame: "gpd.GeoDataFrame", path: Path, layer: str) -> None:
    """GDAL has errors of its own for a full disk, and only warns of those that come as it closes the file."""
    import pyogrio

    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            frame.to_file(path, layer=layer, index=False, layer_metadata=MARK)
        is_whole = pyogrio.read_info(path, layer=layer, force_feature_count=True)["features"] == len(frame)
    except RuntimeError as error:
        raise OSError(f"Cannot write {path.name}") from error
    if not is_whole:
        raise OSError(f"Cannot write all of {path.name}")


def is_a_result(source: str | bytes | Path, layer: str) -> bool:
    """Whether this package wrote the layer."""
    import pyogrio

    metadata = pyogrio.read_info(source, layer=layer)["layer_metadata"] or {}
    return MARK.items() <= metadata.items()


def _require_room(path: Path, layer: str, columns: list[str]) -> None:
    import pyogrio

    # SQLite keeps the latest edits in these, and a copy of the file alone would lose them.
    journals = [path.with_name(path.name + ending) for ending in ("-wal", "-journal")]
    if any(each.is_file() and each.stat().st_size for each in journals):
        raise InputError(f"{path} is being edited by another program. Close it there, or write to another file.")
    try:
        names = pyogrio.list_layers(path)[:, 0]
    except RuntimeError:
        raise InputError(f"{path} exists, and has no layers that can be read. Write to another file.") from None
    for name in names:
        if name.lower() != layer or is_a_result(path, name):
            continue
        theirs = list(pyogrio.read_info(path, layer=name)["fields"])
        if theirs[:TELLING_COLUMNS] != columns[:TELLING_COLUMNS]:
            raise InputError(f"{path} has a layer {name!r} that is no earlier result. Write to another file.")
