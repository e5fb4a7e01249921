"""Reading timestamps, and putting them on the city's clock."""

import re
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from bayeslgp.errors import InputError
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.values import distinct, to_text

_SHORT_DATE = r"^(?:[A-Za-z]{3,9},? )?(\d{1,2})[/.\-] ?(\d{1,2})[/.\-] ?(\d{4}|\d{2})\b[,.]?(.*)$"
_OFFSET = (
    r"(?i)^(.*\d:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?|\d{8}T\d{4,6}) ?(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)$"
)


@dataclass(frozen=True)
class Stamps:
    """Row i has the time `values[codes[i]]`, or none if its code is −1. Seconds count from 1970.

    `values` are instants where there is a `zone`, and otherwise readings of the wall clock.
    """

    codes: np.ndarray
    values: np.ndarray
    zone: tzinfo | None


def find_zone(name: str | None) -> tzinfo | None:
    try:
        return None if name is None else ZoneInfo("UTC" if name.upper() == "UTC" else name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"Unknown time zone {name!r}. Write it like Europe/Copenhagen or UTC.") from None


def join_date_and_time(date: pd.Series, time: pd.Series) -> pd.Series:
    """One column of text from two. A time that is a whole number is an hour, or HHMM; a fraction is of a day."""
    (date_codes, dates), (time_codes, times) = distinct(date), distinct(time)
    days = pd.Series(to_text(dates)).str.replace(r"[ T]00:00:00$", "", regex=True)
    clock = pd.Series(to_text(times)).str.replace(r"^(1899|1900)-\d\d-\d\d[ T]|^0 days ", "", regex=True)
    if not days.str.contains(r"\d{4}|\d[/.\-]\d").any() or days.str.contains(":").any():
        return date if days.str.contains(":").any() and not clock.str.contains(r"\d{4}.*:").any() else time
    if clock.str.contains(r"\d[/\-]\d+[/\-]\d|\d\.\d+\.\d{4}|^\d{9}").any():
        return time
    numbers = pd.to_numeric(clock, errors="coerce")
    if numbers[clock != ""].notna().all():
        if numbers.max() > 24 and ((numbers % 100 >= 60).any() or numbers.max() > 2400):
            raise InputError(f"Cannot read column {time.name!r} as times of day. Write them like 08:15.")
        minutes = numbers * (1440 if numbers.max() < 1 else 60)
        minutes = (numbers // 100 * 60 + numbers % 100 if numbers.max() > 24 else minutes).round()
        clock = minutes.map(lambda value: "" if pd.isna(value) else f"{value // 60:02.0f}:{value % 60:02.0f}")
    pair = np.where((date_codes < 0) | (time_codes < 0), -1, date_codes.astype(np.int64) * len(clock) + time_codes)
    codes, pairs = pd.factorize(pair)
    joined = [
        f"{days[k // len(clock)]} {clock[k % len(clock)]}" if k >= 0 and clock[k % len(clock)] else "" for k in pairs
    ]
    again, texts = pd.factorize(np.array(joined, dtype=object))
    return pd.Series(pd.Categorical.from_codes(again[codes], texts), name=time.name)


def read_stamps(
    column: pd.Series,
    segment: np.ndarray,
    city: tzinfo | None,
    recorded_in: tzinfo | None,
    dayfirst: bool | None,
    ledger: Ledger,
) -> Stamps:
    """`segment` (rows,) tells apart the two passes of an hour that the clocks repeat."""
    codes, values = distinct(column)
    wall, offset, stated = _parse(values, dayfirst)
    seconds = np.where(wall.isna(), np.nan, wall.dt.round("s").to_numpy("datetime64[s]").astype(np.int64))
    city = city or stated
    marked = ~np.isnan(offset + seconds)
    if marked.any() and city is None and recorded_in is None:
        offsets = np.unique(offset[marked])
        if len(offsets) > 1 and 0 in offsets and np.ptp(offsets) > 3600:
            raise InputError("Its times mix UTC with other offsets. Name the city's clock with --timezone.")
        if len(offsets) > 1 or not marked[~np.isnan(seconds)].all():
            ledger.note(
                "Times were read as the local clock, less their offsets. Give --timezone to keep a repeated hour."
            )
            return Stamps(codes, seconds, None)
        city = timezone(timedelta(seconds=offsets[0])) if offsets[0] else UTC
        if not offsets[0]:
            ledger.note("Times are in UTC, and so are days and forecasts. Give --timezone for the city's clock.")
    if city is None:
        if recorded_in is not None:
            raise InputError("--recorded-in needs the city's clock too. Give --timezone.")
        return Stamps(codes, seconds, None)

    def instants(summer: bool) -> np.ndarray:
        naive = pd.DatetimeIndex(wall.dt.round("s")).as_unit("s")
        local = naive.tz_localize(recorded_in or city, ambiguous=np.full(len(naive), summer), nonexistent="NaT")
        return np.where(marked, seconds - offset, np.where(local.isna(), np.nan, local.asi8))

    first, second = instants(True), instants(False)
    if (twice := np.append(second > first, False)).any():
        rows = np.flatnonzero(twice[codes])
        earlier = pd.DataFrame({"segment": segment[rows], "time": first[codes[rows]]}).duplicated().to_numpy()
        codes = codes.astype(np.int64)
        codes[rows[earlier]] += len(first)
        ledger.note("The clocks went back: a segment's first reading of a repeated time is taken as the earlier one.")
        return Stamps(codes, np.concatenate([first, second]), city)
    return Stamps(codes, first, city)


def _parse(values: pd.Series, dayfirst: bool | None) -> tuple[pd.Series, np.ndarray, tzinfo | None]:
    """Wall-clock times, their offsets from UTC in seconds (NaN if unstated), and a named zone that they carry."""
    unstated = np.full(len(values), np.nan)
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        wall = values.dt.tz_localize(None)
        zone = values.dt.tz if getattr(values.dt.tz, "key", "UTC") != "UTC" else None
        return wall, (wall - values.dt.tz_convert(None)).dt.total_seconds().to_numpy(), zone
    if pd.api.types.is_datetime64_dtype(values):
        return values, unstated, None
    text = pd.Series(to_text(values), dtype=str).str.replace("[\\s\u00a0\u202f]+", " ", regex=True)
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    if numbers.notna().sum() > (text != "").sum() / 2:
        return *_from_numbers(numbers), None

    zoned = text.str.extract(_OFFSET)
    offset = np.array([np.nan if pd.isna(mark) else _offset_seconds(mark) for mark in zoned[1]], dtype=float)
    text = _year_first(zoned[0].fillna(text), dayfirst)
    text = text.str.replace(r"( \d\d?)[.h](\d\d)(?:\.(\d\d))?$", lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}", regex=True)
    midnight = text.str.contains(r"[ T]24:00")
    text = text.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    if (named := text.str.extract(r":\d\d(?: ?[AP]M)? (?![AP]M$)([A-Z]{2,5})$")[0].dropna()).size:
        raise InputError(f"The zone {named.iloc[0]!r} has several meanings. Remove it and give --timezone.")
    # Without a full date, the parser would fill in today's.
    text = text.where(text.str.contains(r"\d{4}|\d[ \-][A-Za-z]{3}[ \-]\d\d"))
    wall = pd.to_datetime(text, format="ISO8601", errors="coerce").dt.as_unit("us")
    if (left := wall.isna() & text.notna()).any():
        wall[left] = pd.to_datetime(text[left], format="mixed", errors="coerce").dt.as_unit("us")
    return wall + pd.to_timedelta(midnight.astype(int), unit="D"), offset, None


def _offset_seconds(mark: str) -> float:
    found = re.search(r"([+-])(\d\d?):?(\d\d)?$", mark)
    return 0.0 if found is None else int(found[1] + "1") * (3600.0 * int(found[2]) + 60 * int(found[3] or 0))


def _from_numbers(numbers: pd.Series) -> tuple[pd.Series, np.ndarray]:
    typical, unstated = numbers.median(), np.full(len(numbers), np.nan)
    for digits, pattern in ((12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
        if 1.99 <= typical / 10 ** (digits - 1) < 2.1:
            return pd.to_datetime(numbers.map("{:.0f}".format), format=pattern, errors="coerce"), unstated
    if 20_000 < typical < 80_000:
        days = numbers.where(numbers.between(0, 100_000))
        return pd.to_datetime(days, unit="D", origin="1899-12-30").dt.round("s"), unstated
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 < typical / per_second < 5e9:
            seconds = (numbers / per_second).round()
            return pd.to_datetime(seconds.where(seconds.abs() < 9e9), unit="s"), np.zeros(len(numbers))
    raise InputError(
        f"Times like {typical:g} are not dates. Name the column with --column time=NAME, or use read_profile."
    )


def _year_first(text: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Rewrite dates like 28/08/2014, judging their order from the whole column."""
    parts = text.str.extract(_SHORT_DATE).dropna()
    if parts.empty:
        return text
    first, second = parts[0].astype(int), parts[1].astype(int)
    if (first > 12).any() and (second > 12).any():
        raise InputError("Some dates have the day first and others the month. Write them all like 2014-08-28.")
    if dayfirst is None:
        if not (first > 12).any() and not (second > 12).any() and (first != second).any():
            example = text[parts.index[first != second][0]]
            raise InputError(f"Dates like {example!r} can be read two ways. Give --day-first or --month-first.")
        dayfirst = bool((first > 12).any())
    day, month = (parts[0], parts[1]) if dayfirst else (parts[1], parts[0])
    if (month.astype(int) > 12).any():
        raise InputError("The dates contradict --day-first or --month-first. Leave that option out.")
    year = parts[2].where(parts[2].str.len() == 4, "20" + parts[2])
    return (year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + parts[3]).reindex(text.index).fillna(text)
