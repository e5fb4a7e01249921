"""OpenStreetMap: its own files, and the rules of its tags wherever they occur."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from bayeslgp.arguments import CrsLike
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import plain
from bayeslgp.readers.formats import read_layer
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.pieces import cut_at, is_inner
from bayeslgp.readers.shapes import to_shapes
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.tables import Member, Table, TextOptions, frame_table
from bayeslgp.readers.values import each_value, items_of, mean_of_numbers

_ROADS = "motorway trunk primary secondary tertiary unclassified residential living_street service road track"
_PATHS = """footway cycleway path steps pedestrian bridleway corridor elevator escalator platform bus_stop via_ferrata
    construction proposed planned abandoned disused razed raceway no"""
ROADS = {*_ROADS.split(), *(f"{kind}_link" for kind in _ROADS.split())}
PATHS = set(_PATHS.split())
TAGS = ("oneway", "junction", "lanes", "lanes:forward", "lanes:backward", "lanes:both_ways", "maxspeed", "area")


def open_extract(path: Path, options: TextOptions, ledger: Ledger) -> tuple[Table, CrsLike | None] | None:
    """The ways of an .osm or .pbf file, cut wherever roads meet."""
    if not path.is_file() or not re.search(r"\.(osm|pbf)(\.gz|\.bz2|\.xz)?$", path.name.lower()):
        return None
    source: str | bytes = str(path)
    if path.suffix.lower() not in (".osm", ".pbf"):
        source = Member(path).whole()
    # GDAL's own index needs the nodes in order of id, which the format does not promise.
    ways = read_layer(source, "lines", None, ledger, where="highway IS NOT NULL", USE_CUSTOM_INDEXING="NO")
    if ways.empty:
        raise InputError("It holds no way with a highway tag and its nodes. Give an extract that has roads.")
    vertices, way = shapely.get_coordinates(ways.geometry.to_numpy(), return_index=True)
    node = np.unique(vertices, axis=0, return_inverse=True)[1]
    on_road = ~ways["highway"].isin(PATHS).to_numpy()[way]
    cut = is_inner(way) & on_road & (np.bincount(node, on_road)[node] > 1)
    lines, first, last = cut_at(vertices, way, cut)
    pieces = pd.DataFrame(ways).iloc[way[first]].reset_index(drop=True).assign(geometry=lines)
    ids = pieces["osm_id"].astype(str)
    number = "-" + (ids.groupby(ids).cumcount() + 1).astype(str)
    if cut.any():
        ledger.note(f"{len(set(way[cut])):,} ways were cut at their junctions; the pieces are named WAY-1, WAY-2, ...")
    pieces = pieces.assign(segment=ids.where(~ids.duplicated(keep=False), ids + number))
    return frame_table(pieces.assign(from_node=node[first], to_node=node[last])), 4326


def apply_tags(sheet: Sheet, ledger: Ledger) -> Sheet:
    kinds = sheet.text(highway := sheet.named("highway"))
    known = each_value(kinds, lambda text: not (ROADS | PATHS).isdisjoint(items_of(text)), False)
    if not highway or known.sum() <= (kinds != "").sum() / 2:
        return sheet
    sheet = without_paths(_unpacked(sheet), highway, ledger)
    if sheet.named("other_tags", "waterway", "railway") and sheet.is_open("road_type"):
        sheet = sheet.without(kinds == "", "no highway tag")
    sheet = sheet.without(sheet.text(sheet.named("area")) == "yes", "an area, not a road")
    if name := sheet.found.get("speed_limit"):
        # A bare limit is in km/h.
        limits = sheet.text(name).str.replace(r"(\d)(?=$|;|'|\")", r"\1 km/h", regex=True)
        sheet = sheet.with_role("speed_limit", name, limits) if plain(name) == "maxspeed" else sheet

    # Overpass leaves a tag's column out if no way has it; elsewhere it may just have been dropped.
    name = sheet.found.get("oneway") or ("oneway" if "@id" in sheet.table.names else None)
    if name is None:
        if sheet.is_open("oneway") and "from_node" not in sheet.found:
            ledger.note("These look like OpenStreetMap's ways, but have no oneway tag, so each runs only as drawn.")
        return sheet
    stated = sheet.text(sheet.found.get("oneway"))
    implied = (kinds == "motorway") | sheet.text(sheet.named("junction")).isin(["roundabout", "circular"])
    if (implied := implied & (stated == "")).any():
        ledger.note(f"{implied.sum():,} motorways and roundabouts have no oneway tag, and are one-way by OSM's rule.")
    codes = stated.mask(implied, "yes")
    two_way = codes.str.lower().isin(["", "no", "false", "0", "none"]).to_numpy()
    return _lanes_each_way(sheet.with_role("oneway", name, codes), two_way, ledger)


def without_paths(sheet: Sheet, name: str, ledger: Ledger) -> Sheet:
    paths = each_value(sheet.text(name), lambda text: PATHS.issuperset(items_of(text)), False)
    if not paths.any() or not sheet.is_open("road_type"):
        return sheet
    kinds = ", ".join(sheet.text(name)[paths].value_counts().index[:5])
    ledger.note(f"Ways that are no roads for cars ({kinds}) are left out. To keep them, give --column road_type=.")
    return sheet.without(paths, "a kind of way that is closed to cars")


def _unpacked(sheet: Sheet) -> Sheet:
    """GDAL packs all but a few tags into one column."""
    if not (packed := sheet.named("other_tags")):
        return sheet
    text = sheet.text(packed)
    tags = {tag: text.str.extract(f'"{tag}"=>"([^"]*)"')[0] for tag in TAGS if not sheet.named(tag)}
    table = replace(sheet.table, frame=sheet.table.frame.assign(**tags), names=[*sheet.table.names, *tags])
    sheet = replace(sheet, table=table)
    for role, tag in (("oneway", "oneway"), ("lanes", "lanes"), ("speed_limit", "maxspeed")):
        sheet = sheet.with_role(role, tag) if tag in tags else sheet
    return sheet


def _lanes_each_way(sheet: Sheet, two_way: np.ndarray, ledger: Ledger) -> Sheet:
    """The tag `lanes` counts both directions together."""

    def lanes(*names: str) -> np.ndarray:
        return each_value(sheet.text(sheet.named(*names)), mean_of_numbers, np.nan)

    total = lanes("lanes")
    forward = lanes("lanes:forward", "lanes_forw")
    backward = lanes("lanes:backward", "lanes_back")
    if not (two_way & ~np.isnan(np.fmax(total, np.fmax(forward, backward)))).any() or not sheet.is_open("lanes"):
        return sheet
    ledger.note("OSM's lanes count both directions, so each direction of a two-way street takes its share.")
    through = total - np.nan_to_num(lanes("lanes:both_ways"))
    forward, backward = (
        np.maximum(np.where(np.isnan(own), np.where(np.isnan(other), through / 2, through - other), own), 1.0)
        for own, other in ((forward, backward), (backward, forward))
    )
    # OSMnx lists each direction as an edge, with the tags of the way.
    against = (sheet.text(sheet.named("reversed")).str.lower() == "true").to_numpy()
    along = np.where(against, backward, forward)
    opposite = np.where(against, forward, backward)
    sheet = sheet.with_role("lanes", sheet.named("lanes") or "lanes", np.where(two_way, along, total))
    return sheet.with_role("reverse_lanes", "lanes the other way", opposite)


# Along the line, against it, and both ways.
ONE_WAY = {"F": "yes", "T": "-1", "B": "no", "": "no"}


def apply_codes(sheet: Sheet, ledger: Ledger) -> Sheet:
    """Geofabrik's road layers recode the tags."""
    if not (kind := sheet.named("fclass")) or not sheet.named("osm_id", "code"):
        return sheet
    codes = sheet.text(name := sheet.named("oneway")).str.upper()
    if name and codes.isin(ONE_WAY).all():
        sheet = sheet.with_role("oneway", name, codes.map(ONE_WAY))
    if {"segment", "geometry"} <= set(sheet.found) and "segment" not in sheet.chosen:
        sheet = cut_at_junctions(sheet, ~sheet.text(kind).isin(PATHS).to_numpy(), ledger)
    return without_paths(sheet, kind, ledger)


def cut_at_junctions(sheet: Sheet, is_road: np.ndarray, ledger: Ledger) -> Sheet:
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
