"""From files of covariates to sheets: one for each kind of table, with its columns' roles."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from bayeslgp.arguments import TableSource
from bayeslgp.data.covariates import EVERY_SEGMENT, CovariateRecipe
from bayeslgp.data.network import Network
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import COVARIATE_ROLES, Roles, listing, plain
from bayeslgp.readers.layout import known_among
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.sources import weather
from bayeslgp.readers.sources.catalog import COVARIATE_RULES
from bayeslgp.readers.tables import Table, TextOptions, as_text, find_members, frame_table, read_table
from bayeslgp.readers.time_columns import with_whole_times
from bayeslgp.readers.values import match_ids
from bayeslgp.words import some_of

MAX_VALUES = 50_000_000


def open_tables(source: TableSource, recipe: CovariateRecipe, ledger: Ledger) -> dict[str, Table]:
    """By the names of their files. Files that go on from one another, such as those of each month, are one table."""
    roles = Roles(COVARIATE_ROLES, recipe.columns)
    options = TextOptions(recipe.encoding, recipe.decimal)
    tables = {}
    for number, each in enumerate(source if isinstance(source, list | tuple) else [source]):
        if isinstance(each, pd.DataFrame):
            tables["the covariates" + f" {number + 1}" * (number > 0)] = frame_table(each)
            continue
        for member in find_members(each):
            table = read_table(weather.longest_table(member, ledger), roles, as_text, options, ledger)
            tables[str(member.path)] = weather.with_its_zone(table)
    if (values := sum(table.frame.size for table in tables.values())) > MAX_VALUES:
        raise InputError(f"It has {values:,} values, past the limit of {MAX_VALUES:,}. Keep fewer rows or columns.")

    kinds: dict[str, list[Table]] = {}
    for file, table in tables.items():
        alike = (first for first, kind in kinds.items() if _continues(kind[0], table))
        kinds.setdefault(next(alike, file), []).append(table)
    return {file + " and others" * (len(kind) > 1): _stacked(kind) for file, kind in kinds.items()}


def require_columns(tables: Sequence[Table], recipe: CovariateRecipe) -> None:
    """Each column that an option names must be in some table."""
    names = [name for table in tables for name in table.names]
    for wanted in (*recipe.use, *recipe.categories, *recipe.ending, *recipe.columns.values()):
        if wanted and not find_column(wanted, names):
            raise InputError(f"It has no column {wanted!r}. Choose from: {listing(names)}.")


def find_column(wanted: str, names: Sequence[str]) -> str | None:
    """Whatever its case and punctuation, and with or without a unit in brackets."""
    spellings = (str, plain, lambda name: plain(name.split("(")[0]))
    return next((name for spelt in spellings for name in names if spelt(name) in (wanted, plain(wanted))), None)


def as_sheet(table: Table, recipe: CovariateRecipe, city: tzinfo | None, ledger: Ledger) -> Sheet:
    """An option that names a column applies to the tables that have it."""
    chosen = {role: find_column(name, table.names) if name else "" for role, name in recipe.columns.items()}
    roles = Roles(COVARIATE_ROLES, {role: name for role, name in chosen.items() if name is not None})
    covariates = {find_column(name, table.names) for name in (*recipe.use, *recipe.categories)}
    found = roles.assign([name for name in table.names if name not in covariates], ledger.source)
    sheet = with_whole_times(Sheet(table=table, found=found, chosen=roles.chosen), ledger)
    for rule in COVARIATE_RULES:
        sheet = rule(sheet, city, ledger)
    return sheet


def header_of(table: Table) -> str:
    return ",".join(sorted(map(plain, table.names)))


def _continues(first: Table, second: Table) -> bool:
    """Whether the two share a covariate, or all their columns."""
    roles = Roles(COVARIATE_ROLES, {})
    shared = [name for name in first.names if name in second.names and not roles.score([name])]
    return bool(shared) or set(first.names) == set(second.names)


def _stacked(tables: Sequence[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    frame = pd.concat([table.frame.astype(object) for table in tables], ignore_index=True)
    return replace(tables[0], frame=frame, names=list(frame), load=frame.__getitem__, is_typed=False)


def with_stations(sheet: Sheet, network: Network) -> Sheet:
    """A column that is named like a station's, and holds no id of the network, is one of weather stations."""
    name = sheet.found.get("segment")
    is_named_so = name and plain(name).startswith(("station", "site", "location"))
    if is_named_so and not known_among(sheet.text(name).unique(), network.segments).any():
        return sheet.with_station(name)
    return sheet


def keep_one_station(sheet: Sheet, names: list[str], keep: np.ndarray, ledger: Ledger) -> None:
    """The one with most values in the columns `names`."""
    if "station" not in sheet.found or not keep.any():
        return
    station = sheet.text(sheet.found["station"])
    values = sum((sheet.text(name) != "" for name in names), pd.Series(0, station.index))
    counts = values[keep].groupby(station[keep], sort=False).sum()
    others = f", which has the most values of {len(counts)}," * (len(counts) > 1)
    ledger.note(f"The station {counts.idxmax()!r}{others} is no segment, so its values hold everywhere.")
    ledger.drop(keep, (station != counts.idxmax()).to_numpy(), "another station")


def rows_on_roads(sheet: Sheet, network: Network, keep: np.ndarray, ledger: Ledger) -> pd.Series:
    """The network's row for each kept row of the sheet, by its position there. A cell may list several segments."""
    number, cells = pd.factorize(sheet.text(sheet.found.get("segment")))
    is_one_id = known_among(cells, network.segments)
    lists = [[cell] if is_one else re.split(r"\s*[;,|\s]\s*", cell) for cell, is_one in zip(cells, is_one_id)]
    ids = pd.Series(lists).explode()
    row = network.segments.get_indexer(match_ids(pd.Index(ids, dtype=str), network.segments))
    is_everywhere = (cells == "")[ids.index]
    if (is_unknown := (row < 0) & ~is_everywhere & (ids != "").to_numpy()).any():
        if not (row >= 0).any():
            raise InputError(
                f"None of its segments, such as {cells[ids.index[is_unknown][0]]!r}, is in the network. Use the "
                "network's ids, or give --column segment= for values that hold everywhere."
            )
        ledger.note(f"The segments {some_of(ids[is_unknown].unique())} are not in the network, and are left out.")
    known = pd.Series(np.where(is_everywhere, EVERY_SEGMENT, row), ids.index, name="row")[(row >= 0) | is_everywhere]
    ledger.drop(keep, ~np.isin(number, known.index), "a segment that is not in the network")
    return pd.DataFrame({"cell": number})[keep].join(known, on="cell")["row"].astype(int)
