"""Reading a table of covariates: `time`, perhaps `segment`, and then numbers, flags or categories."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeslgp.arguments import TableSource
from bayeslgp.data.covariates import EVERY_SEGMENT, Column, Covariates, wall_seconds
from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings
from bayeslgp.data.recipe import Recipe
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import Roles, listing
from bayeslgp.readers.dates import join_date_and_time
from bayeslgp.readers.ledger import Ledger, naming, some_of
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.tables import Table, TextOptions, as_text, find_members, frame_table, read_table
from bayeslgp.readers.times import read_stamps
from bayeslgp.readers.values import match_ids, to_numbers

MAX_LEVELS = 20
_FLAGS = {"true": 1.0, "yes": 1.0, "y": 1.0, "t": 1.0, "false": 0.0, "no": 0.0, "n": 0.0, "f": 0.0}


def read_covariates(source: TableSource, network: Network, like: Readings) -> Covariates:
    """Times with no zone are on the clock of the readings that they go with. Newer ones are typed as theirs were."""
    ledger = Ledger("the covariates" if isinstance(source, pd.DataFrame | list | tuple) else str(source))
    roles = Roles(("segment", "time", "date"), {})
    with naming(ledger.source):
        table = frame_table(source) if isinstance(source, pd.DataFrame) else _from_files(source, roles, like, ledger)
        sheet = Sheet(table=table, found=roles.assign(table.names, ledger.source), chosen={})
        second = _seconds(sheet, like, ledger)
        row = _rows(sheet, network, ledger)
        names = [
            name
            for name in table.names
            if name not in sheet.found.values() and not name.startswith(("(col", "Unnamed"))
        ]
        usable = (row >= EVERY_SEGMENT) & ~np.isnan(second)
        earlier = like._covariates
        if earlier is not None:
            if unknown := [name for name in names if name not in earlier.names]:
                ledger.note(f"The fit has no covariate {some_of(unknown)}, which therefore changes nothing.")
            names = [name for name in names if name not in unknown]
        if not names or not usable.any():
            wanted = "a column for each covariate" if earlier is None else f"some of {listing(earlier.names)}"
            raise InputError(f"It holds no covariate among: {listing(table.names)}. Give `time`, then {wanted}.")
        columns = [
            _column(sheet, name, row, second, usable, earlier[name] if earlier else None, ledger) for name in names
        ]
    return Covariates(columns=tuple(columns), notes=tuple(f"Covariates: {note}" for note in ledger.notes))


def with_newer(earlier: Covariates, newer: Covariates) -> Covariates:
    columns = (each.updated(newer[each.name]) if each.name in newer.names else each for each in earlier.columns)
    return Covariates(columns=tuple(columns), notes=newer.notes)


def _from_files(source: TableSource, roles: Roles, like: Readings, ledger: Ledger) -> Table:
    options = TextOptions(like._recipe.encoding)
    tables = [read_table(member, roles, as_text, options, ledger) for member in find_members(source)]
    if len(tables) == 1:
        return tables[0]
    frame = pd.concat([table.frame.astype(object) for table in tables], ignore_index=True)
    return Table(frame, list(frame), frame.__getitem__, tables[0].decimal_comma)


def _seconds(sheet: Sheet, like: Readings, ledger: Ledger) -> np.ndarray:
    names: Sequence[str] = [sheet.found[role] for role in ("date", "time") if role in sheet.found]
    if not names:
        raise InputError(f"Found no time column among: {listing(sheet.table.names)}. Name it `time`.")
    columns = [sheet.table.frame[name] for name in names]
    time = columns[0] if len(columns) == 1 else join_date_and_time(columns[0], columns[1], None, ledger)
    recipe = Recipe(dayfirst=like._recipe.dayfirst, yearfirst=None)
    stamps = read_stamps(time, " ".join(names), np.zeros(len(time), dtype=int), like.start.tz, recipe, ledger)
    values = pd.to_datetime(stamps.values, unit="s", utc=True).tz_convert(stamps.zone or "UTC").tz_localize(None)
    second = np.append(np.where(values.isna(), np.nan, wall_seconds(values)), np.nan)[stamps.codes]
    if (lost := np.isnan(second) & (sheet.text(names[0]) != "").to_numpy()).any():
        if lost.mean() > 0.2:
            raise InputError(f"Cannot read times like {str(time[lost].iloc[0])!r}. Write them like 2014-08-28 08:00.")
        ledger.note(f"{lost.sum():,} rows with an unreadable time, such as row {lost.argmax() + 1}, are left out.")
    if like._recipe.recorded_in:
        ledger.note("Times with no zone are on the city's clock. If they are in UTC, name their column time_utc.")
    return second


def _rows(sheet: Sheet, network: Network, ledger: Ledger) -> np.ndarray:
    """A blank id stands for every segment; an unknown one gets a number below that."""
    number, ids = pd.factorize(sheet.text(sheet.found.get("segment")))
    row = network.segments.get_indexer(match_ids(pd.Index(ids, dtype=str), network.segments))
    if (unknown := (row < 0) & (ids != "")).any():
        if unknown.all():
            raise InputError(
                f"None of its segments, such as {ids[0]!r}, is in the network. Use the network's ids, or leave the "
                "column out for values that hold everywhere."
            )
        ledger.note(f"The segments {some_of(ids[unknown])} are not in the network, and are left out.")
    return np.where(unknown, EVERY_SEGMENT - 1, row)[number]


def _column(
    sheet: Sheet,
    name: str,
    row: np.ndarray,
    second: np.ndarray,
    usable: np.ndarray,
    earlier: Column | None,
    ledger: Ledger,
) -> Column:
    text = sheet.text(name)
    levels = tuple[str, ...]()
    value, unreadable, _ = to_numbers(sheet.table.frame[name], sheet.table.decimal_comma, {"%": "%"})
    flags = text.str.lower().map(_FLAGS).to_numpy(dtype=float)
    value = np.where(np.isnan(value), flags, value)
    odd = np.isnan(flags) & (False if unreadable is None else unreadable)
    if earlier.levels if earlier else odd.sum() > (text != "").sum() / 2:
        codes, found = pd.factorize(text.replace("", "(none)"), sort=True)
        value = codes.astype(float)
        levels = tuple(found)
        if len(levels) > MAX_LEVELS:
            raise InputError(
                f"Column {name!r} has {len(levels):,} categories. Group them into {MAX_LEVELS} or fewer, or drop it."
            )
        if earlier and (new := set(levels) - set(earlier.levels)):
            ledger.note(f"The fit never saw {some_of(sorted(new))} in {name!r}, which counts as its commonest value.")
    elif odd.any():
        raise InputError(
            f"Column {name!r} holds numbers, but row {odd.argmax() + 1} has {text[odd].iloc[0]!r}. Correct it."
        )
    elif (blank := usable & ~np.isfinite(value)).any():
        marks = earlier is None and (value[np.isfinite(value)] == 1).all()
        value = np.where(blank, 0.0 if marks else np.nan, value)
        ledger.note(f"{blank.sum():,} blanks in {name!r} {'count as 0' if marks else 'keep the value before them'}.")
    rows = pd.DataFrame({"row": row, "second": second, "value": value})[usable].dropna().drop_duplicates()
    if rows.empty:
        raise InputError(f"Column {name!r} has no value. Fill it in, or leave it out.")
    # The hour that the clocks repeat may come twice.
    if (twice := rows.duplicated(["row", "second"])).mean() > 0.05:
        raise InputError(
            f"Column {name!r} has several values at one time, such as in row {twice.idxmax() + 1}. Give one row per "
            "time, or a `segment` column that tells them apart."
        )
    rows = rows[~twice].astype({"second": np.int64}).sort_values(["row", "second"])
    gaps = rows.groupby("row")["second"].diff().dropna()
    regular = len(gaps) >= 10 and (gaps == gaps.median()).mean() > 0.8
    return Column(
        name=name,
        is_flag=not levels and bool(rows["value"].isin([0, 1]).all()),
        levels=levels,
        spacing=int(gaps.median()) if regular else 0,
        row=rows["row"].to_numpy(),
        second=rows["second"].to_numpy(),
        value=rows["value"].to_numpy(),
    )
