"""Reading a road network from a file, a table or a graph."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from bayeslgp.arguments import (
    CrsLike,
    NetworkLike,
    NetworkSource,
)
from bayeslgp.data.network import MAX_SEGMENTS, RESERVED, Network, build_network, to_metres, unplaced_network
from bayeslgp.errors import InputError
from bayeslgp.readers import values
from bayeslgp.readers.columns import METRES, NETWORK_ROLES, Roles, listing, plain, unit_of
from bayeslgp.readers.directions import direct, read_flow
from bayeslgp.readers.ledger import Ledger, naming
from bayeslgp.readers.places import find_geometry, open_places, swapped, to_lon_lat
from bayeslgp.readers.tables import Table, TextOptions

_LENGTH_UNITS = {spelling: min((u for u in METRES if METRES[u] == size), key=len) for spelling, size in METRES.items()}
_WAY_IDS = ("id", "roadid", "osmid", "osmwayid", "wayid")


def read_network(
    source: NetworkSource,
    *,
    columns: Mapping[str, str] | None = None,
    crs: CrsLike | None = None,
    features: Sequence[str] = (),
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Network:
    """Read roads or point sensors from a file, a (Geo)DataFrame or a networkx graph. docs/inputs.md lists the forms.

    Args:
        columns: The column of each role that is not recognised, such as `{"segment": "LINK_NO"}`.
        crs: The coordinate system, where the file states none or a wrong one.
        features: Further columns to use as side information.
        layer: Which layer of a GeoPackage.
    """
    ledger = Ledger(str(source) if isinstance(source, str | os.PathLike) else "the network")
    roles = Roles(NETWORK_ROLES, columns or {})
    with naming(ledger.source):
        table, stated_crs = open_places(source, roles, layer, TextOptions(encoding, decimal), ledger)
        if not 0 < len(table.frame) <= MAX_SEGMENTS:
            raise InputError(f"It has {len(table.frame):,} rows. Give from 1 to {MAX_SEGMENTS:,} segments.")
        found = roles.assign(table.names, ledger.source)
        shapes = find_geometry(table, found)
        placed = ~shapely.is_missing(shapes)
        if placed.any():
            shapes[placed] = to_lon_lat(shapes[placed], crs or stated_crs, ledger)
        given = _attributes(table, found)
        extra = _add_features(given, table, [features] if isinstance(features, str) else features, found)
        if "length_m" in found:
            given["length_m"], shapes = _lengths(table, found["length_m"], shapes, ledger)
        given.index = _identify(table, found, given, shapes, "segment" in roles.chosen, ledger)

        lines = shapely.get_type_id(shapes) == shapely.GeometryType.LINESTRING
        keep = np.ones(len(given), dtype=bool)
        ledger.drop(keep, ~placed if placed.any() else None, "no usable coordinates")
        ledger.drop(
            keep, ~lines if 2 * lines.sum() >= placed.sum() > 0 else lines, "a point among lines, or the reverse"
        )
        ledger.drop(keep, np.asarray(given.index == ""), "no segment id")
        flow = np.full(len(given), "", dtype=object)
        if "oneway" in found and (lines & keep).any():
            flow[keep] = read_flow(table.frame[found["oneway"]][keep])
            ledger.drop(keep, flow == "closed", "a one-way code for a closed road")
        _drop_repeats(keep, given.index, shapes, table, found, ledger)
        if not keep.any():
            raise InputError(f"No segment is left. {ledger.all_notes()[-1]} Check the columns with --column.")
        given, shapes = given[keep], shapes[keep]
        if flow.any():
            given, shapes = direct(given, shapes, flow[keep], ledger)
        network = build_network(given, shapes, extra) if placed.any() else unplaced_network(given)

    zones = pd.Series(values.to_text(table.frame[found["timezone"]]) if "timezone" in found else [], dtype=str)
    zone = next(iter(zones[zones != ""].mode()), None)
    ledger.facts["columns"] = found
    return replace(network, timezone=zone, notes=(*ledger.all_notes(), *network.notes), _source=ledger.account())


def as_network(given: NetworkLike) -> Network:
    """A network that has coordinates, from a network or from anything that `read_network` accepts."""
    network = given if isinstance(given, Network) else read_network(given)
    if shapely.is_missing(network.geometry).any():
        raise InputError(
            f"The segments in {network._source.get('file', 'the network')} have no coordinates, which a forecast "
            "needs. Give a network that has them, such as the agency's shapefile."
        )
    return network


def _attributes(table: Table, found: dict[str, str]) -> pd.DataFrame:
    given = pd.DataFrame(index=table.frame.index)
    for role, name in found.items():
        column = table.frame[name]
        if role in ("lanes", "speed_limit", "reference_speed"):
            given[role] = values.each_value(column, values.mean_of_numbers, np.nan)
            miles = values.each_value(column, lambda text: "mph" in text.lower(), False)
            metric = values.each_value(column, lambda text: "k" in text.lower(), False)
            if miles.any() and metric.any():
                given[role] = np.where(miles, given[role] * 1.609344, given[role])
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


def _lengths(table: Table, name: str, shapes: np.ndarray, ledger: Ledger) -> tuple[np.ndarray, np.ndarray]:
    """Metres, in the unit that the column's name gives or else that the geometry shows; and the checked geometry."""
    stated, unreadable, written = values.to_numbers(table.frame[name], table.decimal_comma, _LENGTH_UNITS)
    unit = written or unit_of("length_m", name)
    stated = np.where(np.isfinite(stated), stated, np.nan)
    if unreadable is not None:
        ledger.note(f"{unreadable.sum():,} values of {name!r} are not numbers, so the lines' own lengths are used.")
    usable = (shapely.length(shapes) > 0) & (stated > 0)

    def ratios(lines: np.ndarray) -> np.ndarray:
        return shapely.length(to_metres(lines[usable], lines[usable])) / stated[usable]

    if usable.any() and unit:
        # No road is shorter than the line between its ends, which can expose swapped coordinates.
        too_short = (ratios(shapes) > 1.15 * METRES[unit]).mean()
        if too_short > 0.2 and usable.sum() >= 10 and np.abs(shapely.get_coordinates(shapes)).max() <= 90:
            other = ratios(swapped(shapes)) / METRES[unit]
            if (other > 1.15).mean() < too_short / 5 and np.median(other) > 0.85:
                ledger.note("The lengths show that longitude and latitude were swapped; they have been put right.")
                shapes = swapped(shapes)
    if usable.any():
        ratio = np.median(ratios(shapes))
        if unit and not 1 / 20 < ratio / METRES[unit] < 20:
            raise InputError(
                f"Column {name!r} is {METRES[unit] / ratio:.3g} times the length of the lines. Check its unit, "
                "--decimal and --crs, or ignore it with --column length_m=."
            )
        unit = unit or next((u for u in ("m", "km", "mi", "ft") if 0.75 < ratio / METRES[u] < 1.1), "")
    if not unit:
        ledger.note(f"Column {name!r} has no clear unit, so lengths come from the geometry. Name it like length_m.")
    if METRES.get(unit) == METRES["mi"]:
        ledger.facts["unit"] = "mph"
    return stated * METRES.get(unit, np.nan), shapes


def _identify(
    table: Table, found: dict[str, str], given: pd.DataFrame, shapes: np.ndarray, chosen: bool, ledger: Ledger
) -> pd.Index:
    if "segment" in found:
        ids = pd.Index(values.to_text(table.frame[found["segment"]]), dtype=str)
        named = ids != ""
        pieces = len(set(zip(ids[named], shapely.to_wkb(shapes[named])))) > ids[named].nunique()
        # One way of a street map is often split into many segments, so its id cannot name them.
        if chosen or "period" in found or not pieces or plain(found["segment"]) not in _WAY_IDS:
            return ids
        del found["segment"]
    if "from_node" in given:
        ledger.note("Segments have no ids of their own, so they are named FROM-TO-N after their nodes.")
        pair = given["from_node"].astype(str) + "-" + given["to_node"].astype(str)
        return pd.Index(pair + "-" + pair.groupby(pair).cumcount().astype(str))
    ledger.note(
        "Found no column of segment ids, so rows are numbered from 1. If there is one, give --column segment=NAME."
    )
    return pd.Index((np.cumsum(~shapely.is_missing(shapes)) if any(shapes) else np.arange(len(given)) + 1).astype(str))


def _drop_repeats(
    keep: np.ndarray, ids: pd.Index, shapes: np.ndarray, table: Table, found: dict[str, str], ledger: Ledger
) -> None:
    rows = pd.DataFrame({"id": ids, "period": ""})[keep]
    rows = rows[rows["id"].duplicated(keep=False)]
    if rows.empty:
        return
    rows["shape"] = shapely.to_wkt(shapes[rows.index], rounding_precision=5)
    if "period" in found:
        text = pd.Series(values.to_text(table.frame[found["period"]][rows.index]), rows.index)
        rows["period"] = pd.to_datetime(text, format="mixed", errors="coerce", utc=True).fillna(
            pd.Timestamp(0, tz="UTC")
        )
    latest = rows[rows["period"] == rows.groupby("id")["period"].transform("max")]
    if (clashes := latest.groupby("id")["shape"].nunique() > 1).any():
        raise InputError(
            f"The id {clashes.idxmax()!r} stands for different roads. Name a column of unique ids with "
            "--column segment=NAME, a column of dates with --column period=NAME, or none with --column segment=."
        )
    stale = rows.index.difference(latest.drop_duplicates("id", keep="last").index)
    ledger.drop(keep, np.isin(np.arange(len(keep)), stale), "an id that a later row or period repeats")
