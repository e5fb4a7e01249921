"""When each row of covariates begins and ends, in seconds on the city's clock."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from bayeslgp.data.covariates import CovariateRecipe, wall_seconds
from bayeslgp.data.readings import Recipe
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import listing
from bayeslgp.readers.dates import AmbiguousDates, join_date_and_time
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.rows import NAME_THE_TIME
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.times import DAY, Stamps, read_stamps, unreadable_times
from bayeslgp.readers.values import BLANKS, to_text

MAX_UNREADABLE_SHARE = 0.2
STILL_GOING = [*BLANKS, "ongoing", "open", "present", "tbd"]
_STATES_A_ZONE = re.compile(r"(?i)(time ?zone|times?( are| is)? in)\W+(utc|gmt|\w+/\w+)\b")


@dataclass(frozen=True, kw_only=True)
class Periods:
    """`start` and `end` are (rows,), NaN where unreadable. An `end` is infinite for an event that goes on.

    Attributes:
        are_dates: Whether every start is a midnight.
        is_a_calendar: Whether their column is also named as one of dates, and not as the time from which a row holds.
        are_ends: Whether the table's only times are named as ends, and so stand in for the starts.
    """

    start: np.ndarray
    end: np.ndarray | None
    are_dates: bool
    is_a_calendar: bool
    are_ends: bool


@dataclass(frozen=True, kw_only=True)
class Clock:
    """That of the readings: their `zone`, and the order of their dates, which serves where the covariates show none."""

    zone: tzinfo | None
    dayfirst: bool | None


def read_periods(sheet: Sheet, clock: Clock, recipe: CovariateRecipe, ledger: Ledger) -> Periods:
    found = sheet.found
    starts = [name for roles in (("start_date", "date"), ("start", "time")) for name in _first_of(sheet, roles)]
    ends = [found[role] for role in ("end_date", "end") if role in found]
    are_ends = bool(not starts and ends and not {"end", "end_date"} & set(sheet.chosen))
    if are_ends:
        starts, ends = ends, []
    if not (starts := starts or ends):
        raise InputError(f"Found no time column among: {listing(sheet.table.names)}. {NAME_THE_TIME}")
    # Where an end has only a time of day, its date is the start's.
    is_the_same_day = len(ends) == 1 and len(starts) == 2 and "end" in found
    written = [_written(sheet, names, recipe, ledger) for names in (starts, starts[:is_the_same_day] + ends) if names]
    start, *end = np.split(_seconds(written, _heading(sheet, starts), clock, recipe, ledger), len(written))

    for seconds, cells in zip([start, *end], written):
        is_given = ~pd.Series(to_text(cells), dtype=str).str.lower().isin(STILL_GOING).to_numpy()
        if (lost := is_given & np.isnan(seconds)).sum() > MAX_UNREADABLE_SHARE * is_given.sum():
            raise unreadable_times(str(cells.iloc[lost.argmax()]))
        if seconds is not start:
            seconds[~is_given] = np.inf
    are_dates = bool(np.all(start[~np.isnan(start)] % DAY == 0))
    return Periods(
        start=start,
        end=_ends(start, end[0], written[1], is_the_same_day, ledger) if end else None,
        are_dates=are_dates,
        are_ends=are_ends,
        is_a_calendar=are_dates and starts == [found.get("date")],
    )


def _first_of(sheet: Sheet, roles: tuple[str, ...]) -> list[str]:
    """The column of the first of these roles that has one. The user's choice comes before the others."""
    ordered = sorted(roles, key=lambda role: role not in sheet.chosen)
    return [sheet.found[role] for role in ordered if role in sheet.found][:1]


def _written(sheet: Sheet, names: list[str], recipe: CovariateRecipe, ledger: Ledger) -> pd.Series:
    columns = [sheet.table.frame[name] for name in names]
    return columns[0] if len(columns) == 1 else join_date_and_time(columns[0], columns[1], recipe.time_format, ledger)


def _heading(sheet: Sheet, names: list[str]) -> str:
    """With any line above the header that states the zone."""
    lines = (" ".join(row).strip() for row in sheet.table.preamble)
    return " ".join([*names, *filter(_STATES_A_ZONE.search, lines)])


def _seconds(
    written: list[pd.Series], heading: str, clock: Clock, recipe: CovariateRecipe, ledger: Ledger
) -> np.ndarray:
    """Of the starts and then any ends. They are read as one, so that their dates have one order."""
    is_alike = len({str(each.dtype) for each in written}) == 1
    column = pd.concat([each if is_alike else pd.Series(to_text(each)) for each in written], ignore_index=True)
    stated = {name: getattr(recipe, name) for name in ("recorded_in", "yearfirst", "time_format")}

    def read(dayfirst: bool | None) -> Stamps:
        rows = np.zeros(len(column), dtype=int)
        return read_stamps(column, heading, rows, clock.zone, Recipe(dayfirst=dayfirst, **stated), ledger)

    try:
        stamps = read(recipe.dayfirst)
    except AmbiguousDates:
        if clock.dayfirst is None:
            raise
        ledger.note("Its dates could be read two ways, and are taken to be in the order of the readings'.")
        stamps = read(clock.dayfirst)
    if clock.zone is None and stamps.zone is not None:
        ledger.notes[:] = [note for note in ledger.notes if not note.startswith("Times are in UTC")]
        ledger.note(f"The readings have no zone, and are taken to be in {stamps.zone} too. If not, give --timezone.")
    times = pd.to_datetime(stamps.values, unit="s", utc=True).tz_convert(stamps.zone or "UTC").tz_localize(None)
    return np.append(np.where(times.isna(), np.nan, wall_seconds(times)), np.nan)[stamps.codes]


def _ends(start: np.ndarray, end: np.ndarray, written: pd.Series, is_the_same_day: bool, ledger: Ledger) -> np.ndarray:
    is_known = np.isfinite(end)
    text = pd.Series(to_text(written), dtype=str)
    # A spreadsheet's or pandas' dates have a midnight that nobody wrote.
    has_no_clock = written.dtype.kind == "M" or not text.str.contains(r"\d:\d\d").any()
    if is_known.any() and has_no_clock and (end[is_known] % DAY == 0).all():
        ledger.note("Its ends are dates, so each event lasts to the end of that day.")
        end = end + DAY
    elif is_the_same_day:
        end = np.where((end <= start) & (start - end < DAY), end + DAY, end)
    if (going_on := np.isinf(end) & ~np.isnan(start)).any():
        ledger.note(f"{going_on.sum():,} events have no end, such as row {going_on.argmax() + 1}, and never stop.")
    return end
