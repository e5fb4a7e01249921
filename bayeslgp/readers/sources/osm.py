"""OpenStreetMap: its own files, and the rules of its tags wherever they occur."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from bayeslgp.arguments import CrsLike
from bayeslgp.errors import InputError
from bayeslgp.readers.layers import read_layer
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.pieces import cut_at, is_inner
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
    ways = read_layer(source, "lines", None, ledger, where="highway IS NOT NULL")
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
        limits = sheet.text(name)
        if limits.str.contains("mph").any():
            sheet = sheet.with_role(
                "speed_limit", name, limits.str.replace(r"(\d)(?=$|;|'|\")", r"\1 km/h", regex=True)
            )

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
