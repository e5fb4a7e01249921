"""From files of covariates to sheets: one for each kind of table, with its columns' roles."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

import pandas as pd

from bayeslgp.arguments import TableSource
from bayeslgp.data.covariates import CovariateRecipe
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import COVARIATE_ROLES, Roles, listing, plain
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.sources import open_meteo
from bayeslgp.readers.sources.catalog import COVARIATE_RULES
from bayeslgp.readers.tables import Table, TextOptions, as_text, find_members, frame_table, read_table
from bayeslgp.readers.time_columns import with_whole_times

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
            table = read_table(open_meteo.longest_table(member, ledger), roles, as_text, options, ledger)
            tables[str(member.path)] = table if recipe.recorded_in else open_meteo.with_its_zone(table)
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
