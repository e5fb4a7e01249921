"""Segments that a network lists more than once: copies, contradictions, and versions with dates of their own."""

import numpy as np
import pandas as pd
import shapely

from bayeslgp.data.network import Network, Version, to_metres
from bayeslgp.errors import InputError
from bayeslgp.readers.directions import REVERSE_SUFFIX
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.times import Stamps
from bayeslgp.words import some_of

_OFFSET = r"(?<=\d\d:\d\d)(\.\d+)?(Z|[+-]\d\d(:?\d\d)?)$"


def drop_repeats(
    keep: np.ndarray, given: pd.DataFrame, shapes: np.ndarray, sheet: Sheet, ledger: Ledger
) -> tuple[Version, ...]:
    """Keep each id's latest row, and return all the versions of those whose length has changed."""
    rows = given.rename_axis("id").reset_index()[keep]
    rows = rows[rows["id"].duplicated(keep=False)]
    if rows.empty:
        return ()
    stated = [name for name in rows if name != "id"]
    rows["shape"] = shapely.to_wkt(shapes[rows.index], rounding_precision=5)
    rows["since"] = sheet.text(sheet.found.get("period"))[rows.index]
    never = pd.Timestamp(0, tz="UTC")
    rows["period"] = pd.to_datetime(rows["since"], format="mixed", errors="coerce", utc=True).fillna(never)
    latest = rows[rows["period"] == rows.groupby("id")["period"].transform("max")]
    if (clashes := latest.groupby("id")["shape"].nunique() > 1).any():
        raise InputError(
            f"The id {clashes.idxmax()!r} stands for different roads. Name a column of unique ids with "
            "--column segment=NAME, or two with --column segment=NAME+NAME, a column of dates with "
            "--column period=NAME, or none with --column segment=."
        )
    differ = latest.groupby("id")[stated].nunique() > 1
    if differ.any(axis=None):
        ledger.note(
            f"The rows of {some_of(differ.index[differ.any(axis=1)])} disagree in "
            f"{some_of(sheet.found.get(role, role) for role in differ.columns[differ.any()])}; the last is used. If "
            "they are dated versions, give --column period=NAME."
        )
    stale = rows.index.difference(latest.drop_duplicates("id", keep="last").index)
    ledger.drop(keep, np.isin(np.arange(len(keep)), stale), "an id that a later row or period repeats")

    lines = shapes[rows.index]
    drawn = shapely.length(to_metres(lines, lines)) if shapely.is_geometry(lines).any() else np.nan
    rows["metres"] = np.where(rows.get("length_m", 0) > 0, rows.get("length_m", 0), drawn)
    dated = rows.sort_values("period", kind="stable").drop_duplicates(["id", "period"], keep="last")
    dated = dated[dated.groupby("id")["metres"].transform("nunique") > 1]
    return tuple(Version(segment=row.id, since=row.since, metres=float(row.metres)) for row in dated.itertuples())


def whole_ways(network: Network, way: np.ndarray) -> tuple[Version, ...]:
    """A travel time under the id of a way that was cut is of all its pieces. `way` (segments,) holds each one's way."""
    is_as_drawn = ~network.segments.str.endswith(REVERSE_SUFFIX)
    pieces = network.table["length_m"][is_as_drawn].groupby(way[is_as_drawn])
    totals = pieces.sum()[pieces.size() > 1]
    return tuple(Version(segment=str(name), since="", metres=float(metres)) for name, metres in totals.items())


def lengths_at(
    metres: np.ndarray,
    versions: tuple[Version, ...],
    segments: pd.Index,
    row: np.ndarray,
    stamps: Stamps,
    ledger: Ledger,
) -> np.ndarray:
    """(rows,) `metres`, each replaced by that of the version that was in force at its time."""
    table = pd.DataFrame(versions, columns=["segment", "since", "metres"])
    table["row"] = segments.get_indexer(table["segment"])
    table = table[table["row"] >= 0]
    if table.empty:
        return metres
    clock = table["since"].str.replace(_OFFSET, "", regex=True)
    since = pd.to_datetime(clock, format="mixed", errors="coerce")
    if stamps.zone is not None:
        local = since.dt.tz_localize(stamps.zone, ambiguous="NaT", nonexistent="NaT").dt.tz_convert("UTC")
        since = pd.to_datetime(table["since"], format="mixed", errors="coerce", utc=True).mask(
            clock == table["since"], local
        )
        since = since.dt.tz_localize(None)
    # The first version also serves whatever came before it.
    table["second"] = (since - pd.Timestamp(0)).dt.total_seconds().where(table["row"].duplicated()).fillna(-np.inf)
    at = np.flatnonzero(np.isin(row, table["row"]))
    rows = pd.DataFrame(
        {"at": at, "row": row[at].astype(int), "second": np.append(stamps.values, np.nan)[stamps.codes[at]]}
    )
    served = pd.merge_asof(rows.dropna().sort_values("second"), table.sort_values("second"), on="second", by="row")
    if changed := table["row"][table["row"].duplicated()].nunique():
        ledger.note(f"{changed:,} segments changed their length; each travel time uses that of its own date.")
    metres = metres.copy()
    metres[served["at"]] = served["metres"]
    return metres
