"""Writing a result as one layer of a GeoPackage, which may also hold layers that are not ours to replace."""

import sqlite3
import tempfile
import warnings
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from bayeslgp.errors import InputError
from bayeslgp.output import atomic_path, check_writable

if TYPE_CHECKING:
    import geopandas as gpd

MARK = {"WRITTEN_BY": "bayeslgp"}
# Releases 1.0 and 2.0 left no mark, so their results are known by their first columns.
TELLING_COLUMNS = 3


def write_layer(frame: "gpd.GeoDataFrame", path: Path, layer: str) -> None:
    """Add the layer, or replace an earlier result of that name. The file changes all at once or not at all."""
    if not path.is_file() or not path.stat().st_size:
        with atomic_path(path) as scratch:
            _add_layer(frame, scratch, layer)
        return
    check_writable(path)
    try:
        _add_in_one_transaction(frame, path, layer)
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorname.startswith("SQLITE_BUSY"):
            raise InputError(f"{path} is open in another program. Close it there, or write to another file.") from None
        if error.sqlite_errorname in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
            raise _unreadable(path) from None
        raise OSError(f"Cannot write {path} ({error})") from error


def _add_in_one_transaction(frame: "gpd.GeoDataFrame", path: Path, layer: str) -> None:
    """GDAL adds the layer to a copy, and SQLite writes that back under its own lock and journal.

    A GeoPackage is an SQLite database. Renaming another file over it corrupts it for any program that has it open.
    """
    with (
        closing(sqlite3.connect(path, timeout=1, isolation_level=None)) as database,
        tempfile.TemporaryDirectory(prefix=".writing-", dir=path.parent) as folder,
    ):
        # The lock is held until the end, so that no edit can fall between the two copies.
        database.executescript("PRAGMA locking_mode=EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
        scratch = Path(folder, path.name)
        with closing(sqlite3.connect(scratch)) as copy:
            database.backup(copy)
        _require_room(scratch, path, layer, list(frame.columns))
        _add_layer(frame, scratch, layer)
        with closing(sqlite3.connect(scratch)) as copy:
            copy.backup(database)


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


def _require_room(copy: Path, path: Path, layer: str, columns: list[str]) -> None:
    import pyogrio

    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            names = pyogrio.list_layers(copy)[:, 0]
    except RuntimeError:
        raise _unreadable(path) from None
    for name in names:
        if name.lower() != layer or is_a_result(copy, name):
            continue
        theirs = list(pyogrio.read_info(copy, layer=name)["fields"])
        if theirs[:TELLING_COLUMNS] != columns[:TELLING_COLUMNS]:
            raise InputError(f"{path} has a layer {name!r} that is no earlier result. Write to another file.")


def _unreadable(path: Path) -> InputError:
    return InputError(f"{path} exists, and has no layers that can be read. Write to another file.")
