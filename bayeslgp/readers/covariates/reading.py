"""Reading covariates: open the files, find each row's time and roads, type each column, and give it a course."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayeslgp.arguments import TableSource
from bayeslgp.data.covariates import (
    EVERY_SEGMENT,
    Column,
    CovariateRecipe,
    Covariates,
    CovariatesLike,
    CovariateTable,
    wall_seconds,
)
from bayeslgp.data.network import Network, NetworkLike
from bayeslgp.data.readings import MAX_YEARS, Known, Readings, ReadingsLike
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import COVARIATE_ROLES, listing, plain
from bayeslgp.readers.covariates.courses import course, on_the_steps_of
from bayeslgp.readers.covariates.kinds import Typed, typed
from bayeslgp.readers.covariates.opening import (
    as_sheet,
    find_column,
    header_of,
    keep_one_station,
    open_tables,
    require_columns,
    rows_on_roads,
    with_stations,
)
from bayeslgp.readers.covariates.periods import Clock, Periods, read_periods
from bayeslgp.readers.covariates.units import as_in_the_fit, in_the_unit_of
from bayeslgp.readers.ledger import Ledger, naming
from bayeslgp.readers.network import as_network
from bayeslgp.readers.newer import as_readings
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.sources.weather import preamble_of
from bayeslgp.readers.tables import Table
from bayeslgp.readers.times import DAY, find_zone
from bayeslgp.words import some_of

# The flag of a list of events that has no column of values.
EVENT = "event"
_DESCRIBES_THE_PLACE = re.compile(r"lat(itude)?|lon(gitude)?|lng|elev(ation)?|altitude|(station)?name|timezone")
_IS_NO_VALUE = re.compile(r"(?i)(.*[\W_])?id|\(column \d+\)|unnamed.*")
_SHARED_OPTIONS = re.compile(r"--(column|recorded-in|time-format|day-first|month-first|year-first|decimal)\b")


def read_covariates(
    source: TableSource,
    network: NetworkLike,
    readings: ReadingsLike | None = None,
    *,
    use: Iterable[str] = (),
    categories: Iterable[str] = (),
    ending: Iterable[str] = (),
    columns: Mapping[str, str] | None = None,
    recorded_in: str | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool = False,
    time_format: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> CovariateTable:
    """Read weather or events with options, and show how they are understood. docs/covariates.md lists the forms.

    Give the result as the `covariates` of `fit` or `Fit.predict`. A table that needs no option can go there as it is.

    Args:
        source: A file, a folder, a glob or a DataFrame, or a list of these.
        network: A result of `read_network`. It supplies the ids, for a table that names segments.
        readings: A result of `read_readings`. It supplies the city's clock, and the period whose cover is reported.
        use: The columns that are covariates. By default all that have no other role, or a download's main ones.
        categories: Columns whose numbers are codes.
        ending: Columns whose time ends the period that they describe, as rain's often does. A download that we
            recognise needs none.
        columns: The column of each role that is not recognised: `segment`, `time`, `date` or `end`.
        recorded_in: The zone of times that carry none, if that is not the city's.
        dayfirst: Whether 01/02/2024 is in February, where the dates do not show it.
        yearfirst: Whether 24/02/01 is 1 February 2024.
        time_format: A `strptime` pattern, `epoch`, or the length of the steps that a column counts from midnight.
        encoding: The encoding of a text file, such as `cp1250`, if it is neither Unicode nor Windows-1252.
        decimal: The decimal mark, `.` or `,`, where the file does not show it.

    Examples:
        >>> table = lgp.read_covariates(weather, network, readings, ending=["rain"])
    """
    recipe = CovariateRecipe(
        use=_names(use),
        categories=_names(categories),
        ending=_names(ending),
        columns=dict(columns or {}),
        recorded_in=recorded_in,
        dayfirst=dayfirst,
        yearfirst=yearfirst or None,
        time_format=time_format,
        encoding=encoding,
        decimal=decimal,
    )
    network = as_network(network)
    return described(
        CovariateTable(source, recipe), network, None if readings is None else as_readings(readings, network)
    )


def described(table: CovariateTable, network: Network, like: Readings | None) -> CovariateTable:
    """With its summary, notes and dropped rows."""
    covariates, dropped = _read(table, network, like)
    none = pd.DataFrame(columns=["file", "row", "reason"])
    left_out = pd.concat(dropped or [none], ignore_index=True)
    return replace(table, summary=summarise(covariates, like), notes=covariates.notes, left_out=left_out)


def as_covariates(given: CovariatesLike, network: Network, like: Readings) -> Covariates:
    """On the clock of the readings that they go with. If those have covariates already, these are typed as theirs."""
    table = given if isinstance(given, CovariateTable) else CovariateTable(given, CovariateRecipe())
    covariates = _read(table, network, like)[0]
    columns = tuple(on_the_steps_of(like, each) for each in covariates.columns)
    return replace(covariates, columns=columns, notes=tuple(f"Covariates: {note}" for note in covariates.notes))


def with_newer(earlier: Covariates, newer: Covariates) -> Covariates:
    columns = (each.updated(newer[each.name]) if each.name in newer.names else each for each in earlier.columns)
    return replace(earlier, columns=tuple(columns), notes=newer.notes)


def _names(given: Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given))


def _read(given: CovariateTable, network: Network, like: Readings | None) -> tuple[Covariates, list[pd.DataFrame]]:
    """With the rows that were left out."""
    recipe = given.recipe
    earlier = like.covariates if isinstance(like, Known) else None
    is_recalled = earlier is not None and not recipe.stated
    if unknown := set(recipe.columns) - set(COVARIATE_ROLES):
        raise InputError(f"Covariates have no role {min(unknown)!r}. Choose from: {', '.join(COVARIATE_ROLES)}.")
    opening = earlier.recipe if earlier and is_recalled else recipe
    opening = replace(opening, encoding=opening.encoding or (like.recipe.encoding if like else None))
    source = given.source
    ledgers = [Ledger("the covariates" if isinstance(source, pd.DataFrame | list | tuple) else str(source))]
    with _in_their_own_words(ledgers[0]):
        tables = open_tables(source, opening, ledgers[0])
        require_columns(list(tables.values()), recipe)

    columns: list[Column] = []
    for file, table in tables.items():
        ledger = Ledger(file, describe=partial(_rows_of, file))
        ledgers.append(ledger)
        own = recipe
        if earlier and is_recalled and earlier.recipe.stated and header_of(table) in earlier.headers:
            own = earlier.recipe
            ledger.note(f"Read as the fit's covariates were, with its {', '.join(own.stated)}.")
        with _in_their_own_words(ledger):
            columns += _columns_of(table, own, network, like, ledger)
    if (names := pd.Index([each.name for each in columns])).has_duplicates:
        raise InputError(f"Two tables of covariates both give {names[names.duplicated()][0]!r}. Rename one column.")
    covariates = Covariates(
        columns=tuple(columns),
        notes=tuple(dict.fromkeys(_own_options(note) for each in ledgers for note in each.all_notes())),
        recipe=recipe,
        headers=tuple(map(header_of, tables.values())),
    )
    return covariates, [rows for each in ledgers for rows in each.left_out]


def _rows_of(file: str, at: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"file": file, "row": at + 1})


def _columns_of(
    table: Table, recipe: CovariateRecipe, network: Network, like: Readings | None, ledger: Ledger
) -> list[Column]:
    if table.frame.empty:
        raise InputError("It has a header but no rows. Give a file with values.")
    earlier = like.covariates if isinstance(like, Known) else None
    clock = Clock(
        zone=like.start.tz if like else find_zone(network.timezone), dayfirst=like.recipe.dayfirst if like else None
    )
    sheet = with_stations(as_sheet(table, recipe, clock.zone, ledger), network)
    # A download's own statement of its offset outranks an option that may be meant for other tables.
    periods = read_periods(sheet, clock, replace(recipe, recorded_in=None) if preamble_of(table) else recipe, ledger)
    if like and like.recipe.recorded_in and not recipe.recorded_in and sheet.offered is None:
        ledger.note("Times with no zone are on the city's clock. If they are not, give --recorded-in.")
    names, is_optional = _chosen(sheet, recipe, earlier, ledger)

    keep = _usable_rows(sheet, periods, like, ledger)
    keep_one_station(sheet, names, keep, ledger)
    row = rows_on_roads(sheet, network, keep, ledger)
    if not len(row):
        raise InputError(f"No row is left. {ledger.all_notes()[-1]} Give rows near the readings' time.")
    is_a_bare_list = not names and (periods.end is not None or periods.are_dates)
    if not names and not (is_a_bare_list and (earlier is None or EVENT in earlier.names)):
        wanted = "a column for each covariate" if earlier is None else f"some of {listing(earlier.names)}"
        raise InputError(f"It holds no covariate among: {listing(table.names)}. Give `time`, then {wanted}.")

    def named(option: Iterable[str]) -> set[str | None]:
        return {find_column(each, table.names) for each in option}

    columns = []
    for name in names or [EVENT]:
        before = earlier[as_in_the_fit(name, earlier) or name] if earlier else None
        found = Typed(value=np.ones(len(row)), is_flag=True)
        if names:
            cells = sheet.table.frame[name].iloc[row.index]
            is_a_category = name in named(recipe.categories) or (table.is_typed and cells.dtype == "category")
            found = typed(cells, table.decimal_comma, is_a_category, before, ledger)
        if is_optional and len(names) > 1 and np.isnan(found.value).all():
            ledger.note(f"{name!r} has no value, and is left out.")
            continue
        is_ending = name in named(recipe.ending) or (
            (name in sheet.ending or periods.are_ends) and not periods.are_dates
        )
        column = replace(course(name, row, periods, found, is_ending, before, ledger), unit=found.unit)
        column = in_the_unit_of(before, column, ledger) if before else column
        columns.append(replace(column, is_optional=is_optional))
    return columns


def _chosen(
    sheet: Sheet, recipe: CovariateRecipe, earlier: Covariates | None, ledger: Ledger
) -> tuple[list[str], bool]:
    """The columns that are covariates, and whether they merely came with a download."""
    others = [name for name in sheet.table.names if name not in sheet.found.values()]
    used = [name for each in recipe.use if (name := find_column(each, others))]
    names = used or [name for name in (others if sheet.offered is None else sheet.offered) if _is_a_value(sheet, name)]
    if earlier is not None:
        if unknown := [name for name in names if not as_in_the_fit(name, earlier)]:
            ledger.note(f"The fit has no covariate {some_of(unknown)}, which therefore changes nothing.")
        return [name for name in others if as_in_the_fit(name, earlier)], False
    if not used and (unused := [name for name in others if name not in names and not name.startswith("(column ")]):
        ledger.note(f"The columns {some_of(unused)} are not used. To choose the covariates, give --covariates-use.")
    return list(dict.fromkeys(names)), sheet.offered is not None and not used


def _is_a_value(sheet: Sheet, name: str) -> bool:
    """Not a row's id, nor a fact about the one place where it was measured."""
    if _IS_NO_VALUE.fullmatch(name):
        return name.lower().endswith("id") and not sheet.text(name).is_unique
    return not (
        _DESCRIBES_THE_PLACE.fullmatch(plain(name)) and ("station" in sheet.found or sheet.text(name).nunique() == 1)
    )


def _usable_rows(sheet: Sheet, periods: Periods, like: Readings | None, ledger: Ledger) -> np.ndarray:
    keep = np.ones(len(sheet), dtype=bool)
    for reason, bad in sheet.left_out.items():
        ledger.drop(keep, bad, reason)
    ledger.drop(keep, np.isnan(periods.start), "a time that is blank, unreadable or skipped by the clocks")
    last = periods.start
    if periods.end is not None:
        ledger.drop(keep, ~(periods.end > periods.start), "an end that is unreadable or not after its start")
        last = periods.end
    # Seconds count from 1970.
    is_far = periods.start < 0
    if like is not None:
        first, final = wall_seconds(like.times[[0, -1]])
        reach = MAX_YEARS * 365.25 * DAY
        is_far |= (last < final - reach) | (periods.start > first + reach)
    ledger.drop(keep, is_far, f"a time over {MAX_YEARS} years from the readings")
    return keep


def _own_options(message: str) -> str:
    """The shared machinery names the options for readings."""
    return _SHARED_OPTIONS.sub(r"--covariates-\1", message)


@contextmanager
def _in_their_own_words(ledger: Ledger) -> Iterator[None]:
    try:
        with naming(ledger.source):
            yield
    except InputError as error:
        error.args = (_own_options(str(error)),)
        raise


MOST_ROWS = 200


def summarise(covariates: Covariates, readings: Readings | None) -> pd.DataFrame:
    """As in `CovariateTable.summary`."""
    seconds = None if readings is None else wall_seconds(readings.times)
    return pd.DataFrame([_facts(each, seconds) for each in covariates.columns]).set_index("covariate")


def _facts(column: Column, seconds: np.ndarray | None) -> dict[str, object]:
    known = column.value[~np.isnan(column.value)]
    rows = np.unique(column.row)
    cover = np.nan
    if seconds is not None:
        is_unknown = np.isnan(column.at(rows[:: len(rows) // MOST_ROWS + 1], seconds))
        cover = 1.0 if column.of_events else 1 - is_unknown.mean()
    kind = "category" if column.levels else "flag" if column.is_flag else "number"
    return {
        "covariate": column.name,
        "kind": kind + " of events" * column.of_events,
        "values": some_of(column.levels, 12) if column.levels else f"{known.min():g} to {known.max():g}",
        "segments": int((rows != EVERY_SEGMENT).sum()),
        "first": pd.Timestamp(int(column.second.min()), unit="s"),
        "last": pd.Timestamp(column.last_second, unit="s"),
        "every": column.spacing / 60 or np.nan,
        # Each segment's series ends in one, which does not count.
        "holes": int((np.isnan(column.value[:-1]) & (np.diff(column.row) == 0)).sum()),
        "cover": cover,
    }
