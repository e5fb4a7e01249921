"""Geofabrik's road layers, which recode OpenStreetMap's tags."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.pieces import cut_at, is_inner
from bayeslgp.readers.shapes import to_shapes
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.sources.osm import PATHS, without_paths

# Along the line, against it, and both ways.
ONE_WAY = {"F": "yes", "T": "-1", "B": "no", "": "no"}


def apply_codes(sheet: Sheet, ledger: Ledger) -> Sheet:
    if not (kind := sheet.named("fclass")) or not sheet.named("osm_id", "code"):
        return sheet
    codes = sheet.text(name := sheet.named("oneway")).str.upper()
    if name and codes.isin(ONE_WAY).all():
        sheet = sheet.with_role("oneway", name, codes.map(ONE_WAY))
    if {"segment", "geometry"} <= set(sheet.found) and "segment" not in sheet.chosen:
        sheet = _cut_at_junctions(sheet, ~sheet.text(kind).isin(PATHS).to_numpy(), ledger)
    return without_paths(sheet, kind, ledger)


def _cut_at_junctions(sheet: Sheet, is_road: np.ndarray, ledger: Ledger) -> Sheet:
    """Its rows are whole ways, which meet at inner vertices. A way's longest piece keeps its id."""
    id_name, shape_name = (sheet.found[role] for role in ("segment", "geometry"))
    ids = sheet.text(id_name).to_numpy(dtype=object)
    shapes = to_shapes(sheet.table.frame[shape_name], ledger)
    is_a_way = is_road & (shapely.get_num_geometries(shapes) == 1) & (shapely.get_dimensions(shapes) == 1)
    is_a_way &= ~pd.Index(ids).duplicated(keep=False)
    vertices, way = shapely.get_coordinates(np.where(is_a_way, shapes, np.array(None)), return_index=True)
    if not (is_cut := _junctions(vertices, way, _levels(sheet)[way])).any():
        return sheet

    lines, first, _ = cut_at(vertices, way, is_cut)
    pieces = pd.DataFrame({"row": way[first], "shape": lines, "length": shapely.length(lines)})
    by_way = pieces.groupby("row")["length"]
    is_longest = by_way.rank(method="first", ascending=False) == 1
    pieces["suffix"] = ("-" + (by_way.cumcount() + 1).astype(str)).mask(is_longest, "")
    others = pd.DataFrame({"row": np.flatnonzero(~is_a_way), "shape": shapes[~is_a_way], "suffix": ""})
    pieces = pd.concat([pieces, others]).sort_values("row", kind="stable")
    row = pieces["row"].to_numpy()
    columns = {id_name: ids[row] + pieces["suffix"].to_numpy(dtype=object), shape_name: pieces["shape"].to_numpy()}
    frame = pd.DataFrame(sheet.table.frame).iloc[row].reset_index(drop=True).assign(**columns)
    ledger.note(
        f"{len(set(way[is_cut])):,} ways were cut at their junctions. The longest piece keeps the way's id, and the "
        f"others are named WAY-1, WAY-2, ... To keep whole ways, give --column segment={id_name}."
    )
    # A stated length or node is the whole way's.
    found = {role: name for role, name in sheet.found.items() if role not in ("length_m", "from_node", "to_node")}
    return replace(sheet, table=replace(sheet.table, frame=frame), found=found).with_role("way", "(way)", ids[row])


def _levels(sheet: Sheet) -> np.ndarray:
    """(ways,) 0 on the ground, and otherwise the layer of the bridge or tunnel."""
    bridge, tunnel = (sheet.text(sheet.named(name)).str.upper().eq("T").to_numpy() for name in ("bridge", "tunnel"))
    layer = np.nan_to_num(sheet.numbers(name)) if (name := sheet.named("layer")) else np.zeros(len(sheet))
    return np.where(bridge | tunnel, np.where(layer != 0, layer, np.where(bridge, 1, -1)), 0)


def _junctions(vertices: np.ndarray, way: np.ndarray, level: np.ndarray) -> np.ndarray:
    """(vertices,): the inner ones that another way shares at the same level, or where a bridge or tunnel lands."""
    places = pd.DataFrame({"x": vertices[:, 0], "y": vertices[:, 1], "level": level, "is_end": ~is_inner(way)})
    is_shared = places.duplicated(["x", "y", "level"], keep=False)
    is_a_landing = places.groupby(["x", "y"])["is_end"].transform("any") & (level == 0)
    return (~places["is_end"] & (is_shared | is_a_landing)).to_numpy()
