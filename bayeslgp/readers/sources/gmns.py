"""The General Modeling Network Specification: links that point into tables of nodes and of geometry."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from bayeslgp.arguments import CrsLike
from bayeslgp.data.network import ends_of
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import NETWORK_ROLES, Roles
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.shapes import to_shapes
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.tables import Member, Table, TextOptions, as_text, find_members, frame_table, read_table
from bayeslgp.readers.values import to_numbers, to_text

LENGTH_UNITS = {"mi": "miles", "k": "km", "me": "m", "m$": "m", "f": "feet"}
_NO_MOTOR = r"(?i)((walk|bike|ped\w*|bicycle)\W*)+"


def open_folder(path: Path, options: TextOptions, ledger: Ledger) -> tuple[Table, CrsLike | None] | None:
    """From a folder, a zip, or the link table within one."""
    is_links = path.is_file() and re.fullmatch(r"links?\.csv", path.name.lower())
    if not (is_links or path.is_dir() or (path.is_file() and path.suffix.lower() == ".zip")):
        return None
    try:
        members = [Member(each) for each in path.parent.iterdir()] if is_links else find_members(path, (".csv",))
    except InputError:
        return None
    named = [(each.path.name.lower().replace("s.csv", ".csv"), each) for each in members]
    files = dict(named)
    if [name for name, _ in named].count("link.csv") != 1:
        return None

    def read(name: str, *needed: str) -> pd.DataFrame | None:
        if name not in files:
            return None
        # The values in config.csv, such as `wkt`, look more like columns' names than its header does.
        roles = Roles(() if name == "config.csv" else NETWORK_ROLES, {})
        frame = read_table(files[name], roles, as_text, options, ledger).frame
        frame = pd.DataFrame({column.lower(): to_text(frame[column]) for column in frame}, dtype=str)
        return frame if {*needed} <= {*frame} and len(frame) else None

    if (links := read("link.csv", "link_id", "from_node_id", "to_node_id")) is None:
        return None
    nodes = read("node.csv", "node_id", "x_coord", "y_coord")
    drawn = read("geometry.csv", "geometry_id", "geometry")
    if nodes is None and drawn is None:
        return None
    text = links.get("geometry", pd.Series("", links.index))
    if drawn is not None and "geometry_id" in links:
        text = text.where(text != "", links["geometry_id"].map(dict(zip(drawn["geometry_id"], drawn["geometry"]))))
    shapes = to_shapes(text, ledger)
    if nodes is not None:
        shapes = _between_nodes(links, nodes, shapes)
        links = links.drop(columns="dir_flag", errors="ignore")
    links["geometry"] = shapes

    config = {} if (found := read("config.csv")) is None else found.iloc[0].to_dict()
    for start, unit in LENGTH_UNITS.items():
        if re.match(start, config.get("long_length", "").lower()):
            links = links.rename(columns={"length": f"length_{unit}"})
    table = frame_table(links.rename(columns={"facility_type": "road_type"}))
    crs = config.get("crs") or None
    return replace(table, decimal_comma=None), int(crs) if crs and crs.isdigit() else crs


def apply_links(sheet: Sheet, ledger: Ledger) -> Sheet:
    if not all(sheet.named(name) for name in ("link_id", "from_node_id", "to_node_id")):
        return sheet
    if (flag := sheet.named("dir_flag")) and (name := sheet.found.get("geometry")):
        shapes = to_shapes(sheet.table.frame[name], ledger)
        sheet = sheet.with_role("geometry", name, np.where(sheet.text(flag) == "-1", shapely.reverse(shapes), shapes))
    if name := sheet.named("directed"):
        both = sheet.text(name).str.lower().isin(["false", "f", "0", "no"])
        sheet = sheet.with_role("oneway", name, np.where(both, "no", "yes")) if both.any() else sheet
    if sheet.is_open("road_type"):
        sheet = sheet.without(sheet.text(sheet.named("allowed_uses")).str.fullmatch(_NO_MOTOR), "no use by cars")
    return sheet


def _between_nodes(links: pd.DataFrame, nodes: pd.DataFrame, shapes: np.ndarray) -> np.ndarray:
    """Each link's line from its from-node to its to-node. The nodes' places say more surely than `dir_flag` does."""
    places = pd.DataFrame({axis: to_numbers(nodes[axis], None)[0] for axis in ("x_coord", "y_coord")}, nodes["node_id"])
    places = places[~places.index.duplicated()]
    tail, head = (places.reindex(links[name]).to_numpy() for name in ("from_node_id", "to_node_id"))
    placed = np.isfinite(tail + head).all(axis=1)
    drawn = ~shapely.is_missing(shapes)
    shapes[placed & ~drawn] = shapely.linestrings(np.stack([tail, head], axis=1)[placed & ~drawn])
    backward = drawn & (links.get("dir_flag", pd.Series("", links.index)) == "-1").to_numpy()
    if (both := placed & drawn & (tail != head).any(axis=1)).any():
        first, last = ends_of(shapes[both])
        backward[both] = np.einsum("ij,ij->i", last - first, (head - tail)[both]) < 0
    return np.where(backward, shapely.reverse(shapes), shapes)
