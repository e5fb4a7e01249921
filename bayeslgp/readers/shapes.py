"""From whatever a cell holds to one line or point."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely
from shapely import GeometryType

from bayeslgp.data.graph import SNAP_METRES
from bayeslgp.data.network import ends_of, to_metres
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import plain
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.values import distinct
from bayeslgp.words import some_of

# A polygon up to this many metres across is a detector's loop or zone.
LARGEST_SENSOR = 150
# Databases cut text at about this many characters.
CUT_LENGTHS = (250, 254, 255, 256)
# In a list of points, one this many degrees from the rest is a slip.
STRAY_DEGREES = 1.0
_PAIR = r"(-?\d+(?:\.\d*)?)\s*[, ]\s*(-?\d+(?:\.\d*)?)"


def to_shapes(column: pd.Series, ledger: Ledger) -> np.ndarray:
    """Two-dimensional geometries, None where there is none, from shapes, WKT, WKB, GeoJSON or lists of points."""
    cells = column.to_numpy(dtype=object)
    shapes = np.array([*map(_to_shape, cells), None])[:-1]
    listed = [row for row, cell in enumerate(cells) if shapes[row] is None and _is_list(cell)]
    if listed:
        codes, texts = distinct(pd.Series(cells[listed]))
        shapes[listed] = _from_lists(list(texts), plain(column.name), ledger)[codes]
    elif shapely.is_missing(shapes).all() and (text := [c for c in cells if isinstance(c, str) and len(c.strip()) > 5]):
        raise InputError(
            f"Cannot read {text[0][:40]!r} in column {column.name!r} as geometry. Give WKT, GeoJSON or a list of "
            "points, or ignore the column with --column geometry=."
        )
    shapes = shapely.force_2d(shapes)
    shapes[shapely.is_empty(shapes)] = None
    return shapes


def simplified(shapes: np.ndarray, ids: pd.Index, ledger: Ledger) -> np.ndarray:
    """Only lines and points, from shapes in longitude and latitude. `ids` name them in notes."""
    shapes, kind = shapes.copy(), shapely.get_type_id(shapes)
    shapes[kind == GeometryType.MULTIPOINT] = shapely.centroid(shapes[kind == GeometryType.MULTIPOINT])
    shapes[kind == GeometryType.GEOMETRYCOLLECTION] = None
    if (areas := np.isin(kind, [GeometryType.POLYGON, GeometryType.MULTIPOLYGON])).any():
        across = 2 * shapely.minimum_bounding_radius(to_metres(shapes[areas], shapes[areas]))
        if (across > LARGEST_SENSOR).sum() > (kind >= 0).sum() / 2:
            raise InputError(
                f"Its shapes are polygons about {np.median(across):,.0f} m across, too large to be sensors. Give "
                "roads as lines, and sensors as points or lines."
            )
        ledger.note(
            f"Polygons up to {LARGEST_SENSOR} m across are taken as sensors at their centres; larger are not used."
        )
        shapes[areas] = np.where(across > LARGEST_SENSOR, None, shapely.centroid(shapes[areas]))
    if len(several := np.flatnonzero(kind == GeometryType.MULTILINESTRING)):
        broken = []
        for row, projected in zip(several, to_metres(shapes[several], shapes[several])):
            shapes[row], whole = joined(shapes[row], projected)
            broken += [] if whole else [ids[row]]
        if broken:
            ledger.note(
                f"The parts of {some_of(broken)} do not join into one line, so each keeps only its longest run. "
                "Give every part a row of its own to keep them all."
            )
    return shapes


def swapped(shapes: np.ndarray) -> np.ndarray:
    return shapely.transform(shapes, lambda points: points[:, ::-1])


def _to_shape(value: object) -> shapely.Geometry | None:
    if isinstance(value, shapely.Geometry):
        return value
    if isinstance(value, str) and value.lstrip().startswith("{"):
        return shapely.from_geojson(value, on_invalid="ignore")
    if isinstance(value, bytes) or (isinstance(value, str) and value[:2] in ("00", "01")):
        return shapely.from_wkb(value, on_invalid="ignore")
    return shapely.from_wkt(value.split(";")[-1].strip(), on_invalid="ignore") if isinstance(value, str) else None


def _is_list(cell: object) -> bool:
    return isinstance(cell, str) and bool(re.match(rf"[\s\[(]*{_PAIR}[\d\s.,;|\-()\[\]]*$", cell))


def _from_lists(texts: Sequence[str], name: str, ledger: Ledger) -> np.ndarray:
    lines = []
    cut = 0
    stray = 0
    for text in texts:
        pairs = re.findall(_PAIR, text)
        decimals = [len(second.partition(".")[2]) for _, second in pairs]
        if len(pairs) > 2 and text.rstrip().endswith(pairs[-1][1]) and len(text) in CUT_LENGTHS:
            # What is left of a number that was cut still parses.
            short = int(decimals[-1] < np.median(decimals[:-1]))
            pairs = pairs[: len(pairs) - short]
            cut = cut + short
        points = np.array(pairs, dtype=float)
        near = np.abs(points - np.median(points, axis=0)).max(axis=1) < STRAY_DEGREES
        if len(points) > 2 and near.sum() > 1 and np.abs(np.median(points, axis=0)).max() <= 180:
            points = points[near]
            stray = stray + int((~near).sum())
        lines.append(shapely.LineString(points) if len(points) > 1 else shapely.Point(points[0]))
    if cut or stray:
        ledger.note(
            f"In the lists of points, {cut + stray:,} that were cut short or lie far from the rest are left out."
        )
    shapes = np.array([*lines, None])[:-1]
    first, second = np.median(np.abs(shapely.get_coordinates(shapes)), axis=0)
    if max(first, second) > 180:
        return shapes
    if max(first, second) > 90:
        return swapped(shapes) if second > 90 else shapes
    # Bracketed lists come from GeoJSON, which puts longitude first.
    latitude_first = bool(re.search("latl[on]", name)) or not (re.search("l(on|ng)g?lat", name) or "[[" in texts[0])
    order = "latitude, longitude" if latitude_first else "longitude, latitude"
    ledger.note(f"The lists of points are read as {order}. If that is wrong, give --swap-axes.")
    return swapped(shapes) if latitude_first else shapes


def joined(shape: shapely.Geometry, projected: shapely.Geometry) -> tuple[shapely.Geometry, bool]:
    """The longest chain of parts whose ends meet, and whether that is all of them. It runs as its first part does."""
    parts = shapely.get_parts(shape)
    in_metres = shapely.get_parts(projected)
    if len(parts) == 1:
        return parts[0], True
    ends = np.stack(ends_of(in_metres), axis=1)
    lengths = shapely.length(in_metres)
    # Some files list a part twice.
    left = sorted(np.unique(shapely.to_wkb(shapely.normalize(parts)), return_index=True)[1])
    chains = []
    while left:
        chain = [(left.pop(0), 0)]
        for side in (1, 0):
            while left:
                part, turned = chain[-side]
                gap = np.linalg.norm(ends[left] - ends[part, side ^ turned], axis=2)
                # A part that already runs the right way wins a tie.
                number, end = np.unravel_index((gap + 0.01 * (np.arange(2) == side)).argmin(), gap.shape)
                if gap[number, end] > SNAP_METRES:
                    break
                chain.insert(len(chain) * side, (left.pop(number), int(end == side)))
        chains.append(chain)
    longest = max(chains, key=lambda chain: sum(lengths[part] for part, _ in chain))
    points = np.vstack([shapely.get_coordinates(parts[part])[:: 1 - 2 * turned] for part, turned in longest])
    return shapely.remove_repeated_points(shapely.LineString(points)), len(chains) == 1
