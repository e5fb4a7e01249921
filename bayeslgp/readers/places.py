"""Opening a file of roads or sensors, and finding its geometry in longitude and latitude."""

import os
import warnings
import zipfile
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyproj
import shapely

from bayeslgp.arguments import (
    CrsLike,
    NetworkSource,
    PathLike,
)
from bayeslgp.data.network import ends_of
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import Roles, listing
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.tables import TABLES, Member, Table, TextOptions, find_members, frame_table, read_table
from bayeslgp.readers.text import decode
from bayeslgp.readers.values import to_numbers

if TYPE_CHECKING:
    import networkx as nx

GEOGRAPHIC = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".kml", ".gml")
ENDS = ("from_lon", "from_lat", "to_lon", "to_lat")
LONGEST_TYPICAL_DEGREES = 1.0


def open_places(
    source: NetworkSource, roles: Roles, layer: str | None, options: TextOptions, ledger: Ledger
) -> tuple[Table, CrsLike | None]:
    """The table, and the coordinate system that it states, if any."""
    if hasattr(source, "edges") and hasattr(source, "is_directed"):
        return _from_graph(source)
    if isinstance(source, pd.DataFrame):
        if getattr(source, "active_geometry_name", "geometry") not in ("geometry", None):
            source = source.rename_geometry("geometry")
        return frame_table(source), getattr(source, "crs", None) if "geometry" in source else None
    if isinstance(source, str | os.PathLike) and (inner := _zipped_layers(Path(source))):
        return _from_gis(f"/vsizip/{Path(source).absolute()}/{_only(inner, source)}", layer, options, ledger)

    def everything(names: Sequence[str]) -> dict[str, str]:
        return dict.fromkeys(names, "text")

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
            return _from_graph(nx.read_graphml(member.path, force_multigraph=True))
        except (SyntaxError, nx.NetworkXError) as error:
            raise InputError(f"It is not whole GraphML ({error}). Save it again.") from None
    if suffix in (".parquet", ".geoparquet") and member.data is None:
        import geopandas as gpd

        try:
            return open_places(gpd.read_parquet(member.path), roles, layer, options, ledger)
        except (ValueError, OSError):
            pass  # Plain Parquet is read below, and a damaged file refused there.
    return read_table(member, roles, everything, options, ledger), None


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


def _from_gis(path: str, layer: str | None, options: TextOptions, ledger: Ledger) -> tuple[Table, CrsLike | None]:
    import pyogrio

    source: str | bytes = path
    if path.lower().endswith("json") and Path(path).is_file():
        # GeoJSON should be UTF-8, and GDAL reads nothing else.
        source, options = decode(Path(path).read_bytes(), options.encoding).encode(), TextOptions()
    try:
        with warnings.catch_warnings():
            # GDAL's remarks on measures and field types concern nothing that is used here.
            warnings.simplefilter("ignore")
            layers = pyogrio.list_layers(source)
            lines = [name for name, kind in layers if "Line" in str(kind)]
            if layer is None and len(layers) > 1:
                if len(lines) != 1:
                    raise InputError(f"It has the layers {listing(list(layers[:, 0]))}. Choose one with --layer.")
                layer = lines[0]
                ledger.note(f"Read the layer {layer!r}.")
            frame = pyogrio.read_dataframe(source, layer=layer, encoding=options.encoding, on_invalid="ignore")
    except (RuntimeError, UnicodeError, IndexError) as error:
        raise InputError(f"It is damaged or incomplete ({error}). Export it again, with all its parts.") from None
    if "geometry" in frame and len(frame):
        empty = (frame.geometry.isna() | frame.geometry.is_empty).mean()
        if empty > 0.5 or not (np.abs(shapely.get_coordinates(frame.geometry.to_numpy())) < 1e9).all():
            raise InputError(f"It is damaged: shapes are empty ({empty:.0%}) or impossibly far away. Export it again.")
    return frame_table(frame), getattr(frame, "crs", None)


def _from_graph(graph: "nx.Graph") -> tuple[Table, CrsLike | None]:
    def place(node: Hashable) -> tuple[float, ...]:
        data = graph.nodes[node]
        pairs = [(data[x], data[y]) for x, y in (("x", "y"), ("lon", "lat"), ("longitude", "latitude")) if x in data]
        fallback = data.get("pos", node if isinstance(node, tuple) else (np.nan, np.nan))
        return tuple(float(value) for value in (pairs[0] if pairs else fallback)[:2])

    rows = []
    for tail, head, data in graph.edges(data=True):
        shape, start = data.get("geometry"), place(tail)
        shape = shapely.from_wkt(shape) if isinstance(shape, str) else shape
        if shape is None and np.isfinite([start, place(head)]).all():
            shape = shapely.LineString([start, place(head)])
        elif shape is not None and not np.isnan(start[0]):
            first, last = shapely.distance(shapely.points(np.vstack(ends_of(np.array([shape])))), shapely.Point(start))
            shape = shapely.reverse(shape) if last < first else shape
        # GraphML numbers parallel edges in `id`, and an undirected edge's `from` and `to` need not be its ends.
        kept = {key: value for key, value in data.items() if key not in ("from", "to", "u", "v", "osmid")}
        two_way = {} if graph.is_directed() else {"oneway": "no"}
        rows.append(two_way | kept | {"from_node": str(tail), "to_node": str(head), "geometry": shape})
    return frame_table(pd.DataFrame(rows)), graph.graph.get("crs")


def find_geometry(table: Table, found: dict[str, str]) -> np.ndarray:
    """One 2-D line or point per row, None where a row has none."""
    frame = table.frame

    def coordinates(*roles: str) -> np.ndarray:
        marks = [frame[found[role]].astype(str).str.contains(r"^-?\d+,\d+$").any() for role in roles]
        values = np.column_stack([to_numbers(frame[found[r]], bool(mark))[0] for r, mark in zip(roles, marks)])
        values = values.reshape(len(frame), -1, 2)
        return np.where((values == 0).all(axis=2, keepdims=True), np.nan, values)

    shapes = np.full(len(frame), None, dtype=object)
    if "geometry" in found:
        shapes = _simple_shapes(np.array([_to_shape(value) for value in frame[found["geometry"]]] + [None])[:-1])
    lines = (shapely.get_type_id(shapes) == shapely.GeometryType.LINESTRING).any()
    if set(ENDS) <= set(found) and (not lines or shapely.is_missing(shapes).any()):
        ends = coordinates(*ENDS)
        usable = np.isfinite(ends).all(axis=(1, 2)) & (shapely.is_missing(shapes) | (not lines))
        shapes[usable] = shapely.linestrings(ends[usable])
    elif {"lon", "lat"} <= set(found) and shapely.is_missing(shapes).all():
        points = coordinates("lon", "lat")[:, 0]
        shapes[np.isfinite(points).all(axis=1)] = shapely.points(points[np.isfinite(points).all(axis=1)])
    elif "geometry" not in found and not set(ENDS) <= set(found):
        lacking = next((role for role in ENDS if role not in found), "") if set(ENDS) & set(found) else "geometry"
        raise InputError(
            f"Found no {lacking} column among: {listing(table.names)}. A network needs geometry, or from_lon, "
            "from_lat, to_lon and to_lat, or lon and lat. Name them with --column ROLE=NAME."
        )
    return shapes


def _to_shape(value: object) -> shapely.Geometry | None:
    if isinstance(value, shapely.Geometry):
        return value
    if isinstance(value, str) and value.lstrip().startswith("{"):
        return shapely.from_geojson(value, on_invalid="ignore")
    if isinstance(value, bytes) or (isinstance(value, str) and value[:2] in ("00", "01")):
        return shapely.from_wkb(value, on_invalid="ignore")
    return shapely.from_wkt(value.split(";")[-1].strip(), on_invalid="ignore") if isinstance(value, str) else None


def _simple_shapes(shapes: np.ndarray) -> np.ndarray:
    shapes = shapely.force_2d(shapes)
    shapes[shapely.is_empty(shapes)] = None
    kind, kinds = shapely.get_type_id(shapes), shapely.GeometryType
    for row in np.flatnonzero(kind == kinds.MULTILINESTRING):
        merged = shapely.line_merge(shapes[row], directed=True)
        merged = merged if merged.geom_type == "LineString" else shapely.line_merge(shapes[row])
        if merged.geom_type != "LineString":
            merged = shapely.linestrings(shapely.get_coordinates(shapes[row]))
        # Merging may turn the line round; its first part says which way it runs.
        along = shapely.line_locate_point(merged, shapely.points(shapely.get_coordinates(shapes[row])[:2]))
        shapes[row] = shapely.reverse(merged) if along[1] < along[0] and not merged.is_closed else merged
    shapes[kind == kinds.MULTIPOINT] = shapely.centroid(shapes[kind == kinds.MULTIPOINT])
    shapes[np.isin(kind, [kinds.POLYGON, kinds.MULTIPOLYGON, kinds.GEOMETRYCOLLECTION])] = None
    return shapes


def to_lon_lat(shapes: np.ndarray, crs: CrsLike | None, ledger: Ledger) -> np.ndarray:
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
            raise InputError(
                f"Coordinates up to ({x.max():.7g}, {y.max():.7g}) are not a city's longitudes and latitudes. "
                "Name their system with --crs, like EPSG:25832, or correct stray rows."
            )
    elif x.max() <= 180 and y.max() <= 90 and np.median(shapely.length(shapes)) < 0.1:
        raise InputError(f"Its coordinates look like degrees, not {system.name}. Give --crs EPSG:4326.")
    if system.is_projected or (system.is_geographic and system.to_epsg() != 4326):
        project = pyproj.Transformer.from_crs(system, 4326, always_xy=True).transform
        shapes = shapely.transform(shapes, project, interleaved=False)
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"Its coordinates lie outside {system.name}. Name the right system with --crs.")
    return shapes


def swapped(shapes: np.ndarray) -> np.ndarray:
    return shapely.transform(shapes, lambda points: points[:, ::-1])
