"""How long each value holds: to the next row of a list of changes, for one step of a series, or to an event's end.

A table of `entries` has the columns `row`, `second` and `value` of a `Column`, and is indexed by the rows of the file.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslgp.data.covariates import EVERY_SEGMENT, NO_CATEGORY, Column, wall_seconds
from bayeslgp.data.readings import Readings, clock
from bayeslgp.errors import InputError
from bayeslgp.readers.covariates.kinds import Typed
from bayeslgp.readers.covariates.periods import Periods
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.times import DAY

HOUR = 3600
# Weather persists, so the last value of a series holds for this long, or for one step if that is longer.
LAST_VALUE_HOLDS = 3 * HOUR
LEAST_STEPS = 10
_AMOUNTS = r"(?i)rain|precip|prcp|snow|shower"
LEAST_REGULAR_SHARE = 0.6


def course(
    name: str,
    row: pd.Series,
    periods: Periods,
    found: Typed,
    is_ending: bool,
    earlier: Column | None,
    ledger: Ledger,
) -> Column:
    """`row` holds the network's row for each of the `found` values, and is indexed by the rows of the `periods`."""
    entries = pd.DataFrame({"row": row, "second": periods.start[row.index].astype(np.int64), "value": found.value})
    is_blank = entries["value"].isna()
    # A column of ones and blanks marks the rows at which something happened.
    are_marks = found.is_flag and (entries["value"][~is_blank] == 1).all()
    # So does an amount of rain that is never 0, unless it is a day's total among hourly rows.
    are_amounts = re.search(_AMOUNTS, name) and not found.levels and (entries["value"][~is_blank] > 0).all()
    is_of_days = not periods.are_dates and set(entries["second"][~is_blank] % DAY) == {0}
    are_zeros = (are_marks and not earlier) or (are_amounts and is_blank.mean() > 0.5 and not is_of_days)
    every_row = entries
    if are_zeros and is_blank.any() and (earlier or not is_blank.all()) and periods.end is None:
        ledger.note(f"{is_blank.sum():,} blanks in {name!r} count as 0.")
        entries = entries.fillna(0.0)
        are_marks = False
    if (entries := entries.dropna()).empty:
        raise InputError(f"Column {name!r} has no value. Fill it in, or choose others with --covariates-use.")

    end = None if periods.end is None else periods.end[entries.index]
    if end is None and are_marks and (not earlier or earlier.of_events) and (length := _length(entries, periods)):
        words = "date" if length == DAY else f"{length / 60:g} minutes"
        ledger.note(f"Every row of {name!r} marks an event, which is taken to last for its {words} alone.")
        end = entries["second"].to_numpy() + length
    if end is not None and (found.is_flag or not _tile_the_time(entries, end)):
        return _of_events(name, entries.assign(end=end), found)

    entries = _one_at_a_time(name, entries)
    # Blanks are holes in a series, however few values they leave.
    spacing = _spacing(entries, found) or (
        0 if found.is_flag or found.levels or is_of_days else _spacing(every_row, found)
    )
    if is_ending:
        if not (length := spacing or _usual_gap(entries) or (earlier.spacing if earlier else 0)):
            raise InputError(f"{name!r} has one time, so its period is unknown. Leave it out of --covariates-ending.")
        entries["second"] -= length
    if spacing:
        entries = _with_holes(entries, spacing)
    elif not earlier:
        _note_on_changes(name, entries, found, int(is_blank.sum()), ledger)
    return _column(name, entries, found, spacing=spacing)


def on_the_steps_of(readings: Readings, column: Column) -> Column:
    """A series of numbers that is finer than the readings, as its mean over each of their steps."""
    step = int(readings.interval.total_seconds())
    if column.levels or not 0 < column.spacing < step:
        return column
    first = wall_seconds(clock(readings, np.zeros(1)))[0]
    second = column.second - (column.second - first) % step
    entries = pd.DataFrame({"row": column.row, "second": second, "value": column.value}).dropna()
    means = _with_holes(entries.groupby(["row", "second"], as_index=False).mean(), step).sort_values(["row", "second"])
    return replace(column, spacing=step, **{name: means[name].to_numpy() for name in means})


def _column(name: str, entries: pd.DataFrame, found: Typed, spacing: int = 0, of_events: bool = False) -> Column:
    entries = entries.sort_values(["row", "second"])
    return Column(
        name=name,
        is_flag=found.is_flag,
        levels=found.levels,
        spacing=spacing,
        row=entries["row"].to_numpy(dtype=np.int64),
        second=entries["second"].to_numpy(dtype=np.int64),
        value=entries["value"].to_numpy(dtype=float),
        of_events=of_events,
    )


def _gaps(entries: pd.DataFrame) -> pd.Series:
    """The seconds since the row before, on the same segment."""
    return entries.sort_values(["row", "second"]).groupby("row")["second"].diff().loc[lambda gap: gap > 0]


def _usual_gap(entries: pd.DataFrame) -> int:
    return int(gaps.quantile(0.5, interpolation="lower")) if len(gaps := _gaps(entries)) else 0


def _length(entries: pd.DataFrame, periods: Periods) -> int:
    """Of each event in a list of dates or hours; 0 if a row may as well mark a change that lasts."""
    gaps = _gaps(entries)
    if periods.is_a_calendar or (periods.are_dates and len(gaps)):
        return DAY
    return int(gaps.min()) if len(gaps) and gaps.min() <= HOUR else 0


def _tile_the_time(entries: pd.DataFrame, end: np.ndarray) -> bool:
    """Whether nearly every row begins as another ends, as in a series that states both ends of each step."""
    starts = pd.MultiIndex.from_arrays([entries["row"], entries["second"].astype(float)])
    return len(entries) > LEAST_STEPS and pd.MultiIndex.from_arrays([entries["row"], end]).isin(starts).mean() > 0.8


def _one_at_a_time(name: str, entries: pd.DataFrame) -> pd.DataFrame:
    entries = entries.drop_duplicates()
    # The hour that the clocks repeat may come twice.
    if (twice := entries.duplicated(["row", "second"])).mean() > 0.05:
        raise InputError(
            f"Column {name!r} has several values at one time, such as in row {twice.idxmax() + 1}. Give one row per "
            "time, or name the column that tells them apart with --column segment=NAME or --column time=NAME."
        )
    return entries[~twice].sort_values(["row", "second"])


def _spacing(entries: pd.DataFrame, found: Typed) -> int:
    """The step of a series, in seconds; 0 for a list of changes."""
    gaps = _gaps(entries)
    usual = _usual_gap(entries)
    only_changes = (found.is_flag or found.levels) and entries.groupby("row")["value"].diff().ne(0).all()
    if len(gaps) < LEAST_STEPS or only_changes or np.isclose(gaps, usual, rtol=0.1).mean() < LEAST_REGULAR_SHARE:
        return 0
    return usual


def _with_holes(entries: pd.DataFrame, spacing: int) -> pd.DataFrame:
    """With an entry of NaN wherever the next row is overdue."""
    wait = entries.groupby("row")["second"].shift(-1).to_numpy() - entries["second"].to_numpy()
    holds = np.where(np.isnan(wait), max(spacing, LAST_VALUE_HOLDS), spacing)
    holes = entries.assign(second=entries["second"] + holds, value=np.nan)
    return pd.concat([entries, holes[~(wait <= 1.5 * spacing)]])


def _note_on_changes(name: str, entries: pd.DataFrame, found: Typed, blanks: int, ledger: Ledger) -> None:
    if blanks:
        ledger.note(f"{blanks:,} blanks in {name!r} keep the value before them.")
    returns = (entries["value"] == 0).any() if not found.levels else entries["value"].duplicated().mean() > 0.5
    if not returns:
        ledger.note(
            f"Each value of {name!r} holds until the next row's, and the last never ends. If they are events, name "
            "their ends with --column end=NAME, which for events of one day is their own column of dates."
        )


def _of_events(name: str, events: pd.DataFrame, found: Typed) -> Column:
    """Where events overlap, the one that began later holds."""
    levels = tuple(dict.fromkeys([*found.levels, NO_CATEGORY])) if found.levels else ()
    nothing = levels.index(NO_CATEGORY) if levels else 0.0
    # A row that states that nothing happens yields to all the others.
    events = events.assign(happens=events["value"] != nothing).sort_values(["happens", "second"], kind="stable")
    pieces = []
    for row in events["row"].unique():
        own = events[events["row"].isin([row, EVERY_SEGMENT])]
        bounds = own[["second", "end"]].to_numpy(dtype=float)
        second = np.unique(bounds[np.isfinite(bounds)])
        value = np.full(len(second), float(nothing))
        for (first, last), each in zip(np.searchsorted(second, bounds), own["value"]):
            value[first:last] = each
        pieces.append(pd.DataFrame({"row": row, "second": second, "value": value}))
    kind = Typed(value=found.value, levels=levels, is_flag=found.is_flag)
    return _column(name, pd.concat(pieces), kind, of_events=True)
