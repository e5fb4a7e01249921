"""Reading a road network from a file, a table or a graph."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from bayeslgp.arguments import CrsLike, NetworkSource
from bayeslgp.data.network import MAX_SEGMENTS, RESERVED, Network, NetworkLike, build_network, is_placed
from bayeslgp.errors import InputError
from bayeslgp.readers import values
from bayeslgp.readers.columns import NETWORK_ROLES, Roles, listing, plain
from bayeslgp.readers.directions import direct, read_flow
from bayeslgp.readers.ids import NUMBERED
from bayeslgp.readers.ledger import Ledger, naming
from bayeslgp.readers.lengths import stated_lengths
from bayeslgp.readers.pieces import join_pieces
from bayeslgp.readers.places import by_position, find_geometry, open_places, to_lon_lat
from bayeslgp.readers.shapes import simplified, swapped
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.sources.catalog import NETWORK_RULES
from bayeslgp.readers.tables import Table, TextOptions
from bayeslgp.readers.versions import drop_repeats, whole_ways

_WAY_IDS = ("id", "roadid", "osmid", "osmwayid", "wayid")
# A GIS numbers the rows under these names.
_ROW_IDS = ("objectid", "fid", "gid")
LEAST_SHARE_WITH_IDS = 1 / 3


def read_network(
    source: NetworkSource,
    *,
    columns: Mapping[str, str] | None = None,
    crs: CrsLike | None = None,
    features: Sequence[str] = (),
    layer: str | None = None,
    swap_axes: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Network:
    """Read roads or point sensors from a file, a (Geo)DataFrame or a networkx graph. docs/inputs.md lists the forms.

    Args:
        source: The file or the object.
        columns: The column of each role that is not recognised, such as `{"segment": "LINK_NO"}`.
        crs: The coordinate system, where the file states none or a wrong one.
        features: Further columns to use as side information.
        layer: Which layer of a GeoPackage.
        swap_axes: Whether to exchange longitude and latitude, where the file does not show that they are swapped.
        encoding: The encoding of a text file, such as `cp1250`, if it is neither Unicode nor Windows-1252.
        decimal: The decimal mark, `.` or `,`, where the file does not show it.

    Examples:
        >>> ends = {"from_lon": [10.10], "from_lat": [56.15], "to_lon": [10.11], "to_lat": [56.15]}
        >>> len(lgp.read_network(pd.DataFrame({"LINK_NO": ["a"], **ends}), columns={"segment": "LINK_NO"}))
        1
    """
    ledger = Ledger(str(source) if isinstance(source, str | os.PathLike) else "the network")
    roles = Roles(NETWORK_ROLES, columns or {})
    with naming(ledger.source):
        table, stated_crs = open_places(source, roles, layer, TextOptions(encoding, decimal), ledger)
        if not 0 < len(table.frame) <= MAX_SEGMENTS:
            raise InputError(f"It has {len(table.frame):,} rows. Give from 1 to {MAX_SEGMENTS:,} segments.")
        sheet = Sheet(
            table=table, found=roles.assign(table.names, ledger.source), chosen=roles.chosen, crs=crs or stated_crs
        )
        for rule in (by_position, *NETWORK_RULES):
            sheet = rule(sheet, ledger)
        table = sheet.table
        found = dict(sheet.found)
        shapes = find_geometry(sheet, ledger)
        if (placed := ~shapely.is_missing(shapes)).any():
            shapes[placed] = to_lon_lat(swapped(shapes[placed]) if swap_axes else shapes[placed], sheet, ledger)
        given = _attributes(table, found, ledger)
        extra = _add_features(given, table, [features] if isinstance(features, str) else features, found)
        ids = given.index = _identify(sheet, found, given, shapes, ledger)
        shapes = simplified(shapes, ids, ledger)
        placed = ~shapely.is_missing(shapes)
        if "length_m" in found:
            given["length_m"], shapes = stated_lengths(sheet, shapes, ledger)

        ledger.describe = lambda at: pd.DataFrame({"file": ledger.source, "row": at + 1, "segment": ids[at]})
        lines = shapely.get_type_id(shapes) == shapely.GeometryType.LINESTRING
        keep = np.ones(len(given), dtype=bool)
        for reason, bad in sheet.left_out.items():
            ledger.drop(keep, bad, reason)
        ledger.drop(keep, ~placed if placed.any() else None, "no usable coordinates")
        ledger.drop(
            keep, ~lines if 2 * lines.sum() >= placed.sum() > 0 else lines, "a point among lines, or the reverse"
        )
        ledger.drop(keep, np.asarray(given.index == ""), "no segment id")
        flow = np.full(len(given), "", dtype=object)
        if "oneway" in found and (lines & keep).any():
            flow[keep] = read_flow(table.frame[found["oneway"]][keep])
            ledger.drop(keep, flow == "closed", "a one-way code for a closed road")
        join_pieces(keep, given, shapes, sheet, ledger)
        versions = drop_repeats(keep, given, shapes, sheet, ledger)
        if not keep.any():
            raise InputError(f"No segment is left. {ledger.all_notes()[-1]} Check the columns with --column.")
        given = given.assign(file_row=np.arange(len(given)))[keep]
        shapes = shapes[keep]
        if flow.any():
            given, shapes = direct(given, shapes, flow[keep], ledger)
        network = build_network(given, shapes, extra)
        if way := found.pop("way", None):
            versions += whole_ways(network, table.frame[way].to_numpy()[given["file_row"]])

    zones = pd.Series(values.to_text(table.frame[found["timezone"]]) if "timezone" in found else [], dtype=str)
    zone = next(iter(zones[zones != ""].mode()), None)
    ledger.facts["columns"] = found
    others = [name for name in table.frame if name not in (found.get("geometry"), way)]
    return replace(
        network,
        timezone=zone,
        notes=(*ledger.all_notes(), *network.notes),
        source=ledger.account(),
        dropped=tuple(ledger.left_out),
        versions=versions,
        other_columns=pd.DataFrame(table.frame)[others].iloc[given["file_row"]].set_axis(network.segments),
    )


def as_network(given: NetworkLike) -> Network:
    """From a network, or from anything that `read_network` accepts."""
    return given if isinstance(given, Network) else read_network(given)


def note_on_places(network: Network) -> list[str]:
    if is_placed(network):
        return []
    known = ", ".join(network.features) or "nothing"
    return [f"The segments have no coordinates, so nearness is unknown. What they share is judged by: {known}."]


def _attributes(table: Table, found: dict[str, str], ledger: Ledger) -> pd.DataFrame:
    given = pd.DataFrame(index=table.frame.index)
    for role, name in found.items():
        column = table.frame.get(name)
        if role in ("lanes", "reverse_lanes"):
            given[role] = values.each_value(column, values.mean_of_numbers, np.nan)
        elif role in ("speed_limit", "reference_speed"):
            given[role], _, note = values.to_limits(column)
            ledger.notes += [note] if note else []
        elif role in ("road", "road_type"):
            given[role] = values.each_value(column, values.first_of_list, "")
        elif role == "direction":
            given[role] = values.each_value(column, values.to_direction, "")
        elif role in ("from_node", "to_node") and {"from_node", "to_node"} <= set(found):
            given[role] = values.to_text(column)
    return given


def _add_features(given: pd.DataFrame, table: Table, wanted: Sequence[str], found: dict[str, str]) -> list[str]:
    added = []
    for name in wanted:
        column = next((each for each in table.names if plain(each) == plain(name)), None)
        if column is None:
            raise InputError(f"It has no column {name!r} for --features. Its columns are: {listing(table.names)}.")
        if any(found.get(role) == column for role in (*given.columns, "length_m", "oneway")):
            continue
        # The name becomes part of hyperparameters' names, which files and PyMC restrict.
        label = "".join(letter if letter.isalnum() else "_" for letter in name)
        label += "_feature" * (label in RESERVED)
        numbers, unreadable, _ = values.to_numbers(table.frame[column], table.decimal_comma)
        given[label] = (
            np.where(np.isfinite(numbers), numbers, np.nan)
            if unreadable is None
            else values.to_text(table.frame[column])
        )
        added.append(label)
    return added


def _identify(sheet: Sheet, found: dict[str, str], given: pd.DataFrame, shapes: np.ndarray, ledger: Ledger) -> pd.Index:
    if "segment" in found:
        ids = pd.Index(values.to_text(sheet.ids()), dtype=str)
        named = ids != ""
        is_a_road = ~shapely.is_missing(shapes) if any(shapes) else np.ones(len(ids), dtype=bool)
        if "segment" not in sheet.chosen and named[is_a_road].mean() < LEAST_SHARE_WITH_IDS:
            raise InputError(
                f"Column {found['segment']!r} is named like the ids, but only {named.sum():,} of {is_a_road.sum():,} "
                "rows have one. Name the ids with --column segment=NAME, or number the rows with --column segment=."
            )
        if "segment" not in sheet.chosen and plain(found["segment"]) in _ROW_IDS:
            ledger.facts[NUMBERED] = True
        pieces = len(set(zip(ids[named], shapely.to_wkb(shapes[named])))) > ids[named].nunique()
        # One way of a street map is often split into many segments, so its id cannot name them.
        if "segment" in sheet.chosen or "period" in found or not pieces or plain(found["segment"]) not in _WAY_IDS:
            return ids
        del found["segment"]
    if "from_node" in given:
        ledger.note("Segments have no ids of their own, so they are named FROM-TO-N after their nodes.")
        pair = given["from_node"].astype(str) + "-" + given["to_node"].astype(str)
        return pd.Index(pair + "-" + pair.groupby(pair).cumcount().astype(str))
    ledger.note(
        "Found no column of segment ids, so rows are numbered from 1. If there is one, give --column segment=NAME."
    )
    ledger.facts[NUMBERED] = "segment" not in sheet.chosen
    return pd.Index((np.cumsum(~shapely.is_missing(shapes)) if any(shapes) else np.arange(len(given)) + 1).astype(str))
