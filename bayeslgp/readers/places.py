"""Opening a file of roads or sensors, and finding its geometry in longitude and latitude."""

import os
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from bayeslgp.arguments import CrsLike, NetworkSource, PathLike
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import Roles, listing
from bayeslgp.readers.formats import GEOJSON, format_of, not_read, read_layer
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.shapes import swapped, to_shapes
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.sources.catalog import NETWORK_FILES
from bayeslgp.readers.sources.osmnx import graph_table
from bayeslgp.readers.tables import TABLES, Member, Table, TextOptions, as_text, find_members, frame_table, read_table
from bayeslgp.readers.text import as_utf_8
from bayeslgp.readers.values import to_numbers
from bayeslgp.words import some_of

GEOGRAPHIC = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".kml", ".gml")
ENDS = ("from_lon", "from_lat", "to_lon", "to_lat")
LONGEST_TYPICAL_DEGREES = 1.0

type Opened = tuple[Table, CrsLike | None]


def open_places(source: NetworkSource, roles: Roles, layer: str | None, options: TextOptions, ledger: Ledger) -> Opened:
    """The table, and the coordinate system that it states, if any."""
    if hasattr(source, "edges") and hasattr(source, "is_directed"):
        return graph_table(source, ledger)
    if isinstance(source, pd.DataFrame):
        if getattr(source, "active_geometry_name", "geometry") not in ("geometry", None):
            source = source.rename_geometry("geometry")
        return frame_table(source), getattr(source, "crs", None) if "geometry" in source else None
    if isinstance(source, str | os.PathLike):
        for opener in NETWORK_FILES:
            if opened := opener(Path(source).expanduser(), options, ledger):
                return opened
        if inner := _zipped_layers(Path(source)):
            return _from_gis(
                f"/vsizip/{Path(source).absolute().as_posix()}/{_only(inner, source)}", layer, options, ledger
            )

    def has_places(member: Member) -> bool:
        if member.path.suffix.lower() in (*GEOGRAPHIC, ".graphml"):
            return True
        names = read_table(member, roles, lambda _: {}, options, Ledger("")).names
        return bool({"geometry", "from_lon", "lon"} & set(roles.assign(names, str(member.path))))

    members = find_members(source, (*TABLES, *GEOGRAPHIC, ".graphml", ".geoparquet"))
    member = members[0] if len(members) == 1 else _only([each for each in members if has_places(each)], source)
    suffix = member.path.suffix.lower()
    if suffix in GEOGRAPHIC:
        return _from_gis(str(member.path), layer, options, ledger)
    if suffix == ".graphml":
        import networkx as nx

        try:
            return graph_table(nx.read_graphml(member.path, force_multigraph=True), ledger)
        except (SyntaxError, nx.NetworkXError) as error:
            raise InputError(f"It is not whole GraphML ({error}). Save it again.") from None
    if suffix in (".parquet", ".geoparquet") and member.data is None:
        import geopandas as gpd

        try:
            return open_places(gpd.read_parquet(member.path), roles, layer, options, ledger)
        except (ValueError, OSError):
            pass  # Plain Parquet is read below, and a damaged file refused there.
    return read_table(member, roles, as_text, options, ledger), None


def _only[Found](candidates: list[Found], source: PathLike) -> Found:
    if len(candidates) != 1:
        names = listing([getattr(each, "path", Path(str(each))).name for each in candidates])
        raise InputError(f"{source} holds {len(candidates)} files of roads ({names}). Name one.")
    return candidates[0]


def _zipped_layers(path: Path) -> list[str]:
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        return [name for name in archive.namelist() if name.lower().endswith(GEOGRAPHIC[:3]) and "__MACOSX" not in name]


def _from_gis(path: str, layer: str | None, options: TextOptions, ledger: Ledger) -> Opened:
    source: str | bytes = path
    encoding = options.encoding
    if path.lower().endswith("json") and Path(path).is_file():
        # GeoJSON should be UTF-8, and GDAL reads nothing else.
        data = Path(path).read_bytes()
        # GDAL also reads a lone feature, and the JSON of Esri and of TopoJSON.
        if (kind := format_of(data)) != GEOJSON and not re.search(rb'"(coordinates|paths|arcs|features)"', data):
            raise not_read(kind)
        source = as_utf_8(data, options.encoding, ledger)
        encoding = None
    frame = read_layer(source, layer, encoding, ledger)
    return frame_table(frame), getattr(frame, "crs", None)


def by_position(sheet: Sheet, ledger: Ledger) -> Sheet:
    """For a table with no header: an id, then one or two places, if their ranges tell latitude from longitude."""
    if not sheet.table.headless or {"geometry", "lon", "from_lon"} & set(sheet.found):
        return sheet
    first, *others = sheet.table.names
    sizes = np.array([np.median(np.nan_to_num(np.abs(sheet.numbers(name)))) for name in others])
    beyond = (sizes > 90).tolist()
    if len(others) not in (2, 4) or not (
        0 < sizes.min() <= sizes.max() <= 180 and beyond == beyond[:2] * (len(others) // 2) and beyond[0] != beyond[1]
    ):
        raise InputError(
            "It has no header, and its values do not show which column is which. Add a header, or name them by "
            "position, like --column segment=column1 --column lat=column2 --column lon=column3."
        )
    axes = ("lon", "lat") if beyond[0] else ("lat", "lon")
    roles = ["segment", *(axes if len(others) == 2 else [f"{end}_{axis}" for end in ("from", "to") for axis in axes])]
    ledger.note(f"It has no header, so by their ranges the columns are taken as {', '.join(roles)}.")
    for role, name in zip(roles, (first, *others)):
        sheet = sheet.with_role(role, name)
    return sheet


def find_geometry(sheet: Sheet, ledger: Ledger) -> np.ndarray:
    """One geometry per row, None where a row has none."""
    frame = sheet.table.frame
    found = sheet.found

    def coordinates(*roles: str) -> np.ndarray:
        marks = [frame[found[role]].astype(str).str.contains(r"^-?\d+,\d+$").any() for role in roles]
        values = np.column_stack([to_numbers(frame[found[r]], bool(mark))[0] for r, mark in zip(roles, marks)])
        values = values.reshape(len(frame), -1, 2)
        return np.where((values == 0).all(axis=2, keepdims=True), np.nan, values)

    shapes = np.full(len(frame), None, dtype=object)
    if "geometry" in found:
        try:
            shapes = to_shapes(frame[found["geometry"]], ledger)
        except InputError:
            if not (set(ENDS) <= set(found) or {"lon", "lat"} <= set(found)):
                raise
    lines = (shapely.get_dimensions(shapes) == 1).any()
    if set(ENDS) <= set(found) and (not lines or shapely.is_missing(shapes).any()):
        ends = coordinates(*ENDS)
        usable = np.isfinite(ends).all(axis=(1, 2)) & (shapely.is_missing(shapes) | (not lines))
        shapes[usable] = shapely.linestrings(ends[usable])
    elif {"lon", "lat"} <= set(found) and shapely.is_missing(shapes).all():
        points = coordinates("lon", "lat")[:, 0]
        shapes[np.isfinite(points).all(axis=1)] = shapely.points(points[np.isfinite(points).all(axis=1)])
    elif "geometry" not in found and not set(ENDS) <= set(found) and not _has_no_places(sheet):
        lacking = next((role for role in ENDS if role not in found), "") if set(ENDS) & set(found) else "geometry"
        raise InputError(
            f"Found no {lacking} column among: {listing(sheet.table.names)}. A network needs geometry, or from_lon, "
            "from_lat, to_lon and to_lat, or lon and lat. Name them with --column ROLE=NAME, and give --crs if they "
            "are projected. If it has none, give --column geometry=."
        )
    return shapes


def _has_no_places(sheet: Sheet) -> bool:
    """The user says so, or every column is known to be something else."""
    if not sheet.is_open("geometry"):
        return True
    is_all_known = set(sheet.table.names) <= set(sheet.found.values())
    return is_all_known and "segment" in sheet.found and not {"lon", "lat", *ENDS} & set(sheet.found)


def to_lon_lat(shapes: np.ndarray, sheet: Sheet, ledger: Ledger) -> np.ndarray:
    import pyproj

    crs = sheet.crs
    try:
        system = pyproj.CRS.from_user_input(4326 if crs is None else crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"Unknown coordinate system {crs!r}. Write --crs like EPSG:25832.") from None
    ledger.facts["crs"] = "EPSG:4326 (assumed)" if crs is None else ":".join(system.to_authority() or [system.name])
    x, y = np.abs(shapely.get_coordinates(shapes)).T
    if not system.is_projected:
        if (y > 90).all() and y.max() <= 180 and x.max() <= 90:
            ledger.note("Longitude and latitude were swapped, and have been put right.")
            shapes, x, y = swapped(shapes), y, x
        if x.max() > 360 or y.max() > 90 or np.median(shapely.length(shapes)) > LONGEST_TYPICAL_DEGREES:
            columns = some_of(name for role, name in sheet.found.items() if role in ("geometry", "lon", "lat", *ENDS))
            raise InputError(
                f"Coordinates up to ({x.max():.7g}, {y.max():.7g}) in {columns} look projected, not like a city's "
                "longitudes and latitudes. Name their system with --crs, like EPSG:25832, or correct stray rows."
            )
    elif x.max() <= 180 and y.max() <= 90 and np.median(shapely.length(shapes)) < 0.1:
        raise InputError(f"Its coordinates look like degrees, not {system.name}. Give --crs EPSG:4326.")
    if system.is_projected or (system.is_geographic and system.to_epsg() != 4326):
        try:
            project = pyproj.Transformer.from_crs(system, 4326, always_xy=True).transform
        except pyproj.exceptions.ProjError:
            raise InputError(f"{system.name} is no system on Earth. Name the right system with --crs.") from None
        shapes = shapely.transform(shapes, project, interleaved=False)
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"Its coordinates lie outside {system.name}. Name the right system with --crs.")
    return shapes
