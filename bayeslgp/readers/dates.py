"""From times as people write them to readings of a clock, with any offsets that they state."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from bayeslgp.data.readings import Recipe
from bayeslgp.errors import InputError
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.values import distinct, to_text

_SHORT_DATE = r"^(?:[A-Za-z]{3,9},? )?(\d{1,2})[/.\-] ?(\d{1,2})[/.\-] ?(\d{4}|\d{2})(?:\b|(?=T))[,.]?(.*)$"
_OFFSET = (
    r"(?i)^(.*\d:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?|\d{8}T\d{4,6}) ?(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)$"
)
_CLOCK = r"(\d\d?)[:.h](\d\d)(?::\d\d)?( ?[AP]M)?"
_RANGE = (
    rf"(?i)^(.*?[ T]{_CLOCK}(?:Z|[+-]\d\d:\d\d(?= ?/| -))?)( ?(?:[-–—~/]|to|bis) ?)"
    rf"([\d/.\-]{{8,10}}[ T])?{_CLOCK}(?:Z|[+-]\d\d:\d\d)?$"
)
_DIGITS = {
    10: ("%Y%m%d%H", "%y%m%d%H%M"),
    12: ("%Y%m%d%H%M", "%y%m%d%H%M%S", "%d%m%Y%H%M", "%m%d%Y%H%M"),
    14: ("%Y%m%d%H%M%S", "%d%m%Y%H%M%S", "%m%d%Y%H%M%S"),
}
RANGE_NOTE = "Times are ranges, such as {!r}; each reading is stamped with the start of its range."


class AmbiguousDates(InputError):
    """Nothing in a column shows whether the day or the month comes first."""


@dataclass(frozen=True, kw_only=True)
class Written:
    """`offset` is from UTC in seconds, NaN if unstated; `zone` is a named one that the values carry."""

    wall: pd.Series
    offset: np.ndarray
    zone: tzinfo | None = None


def join_date_and_time(date: pd.Series, time: pd.Series, time_format: str | None, ledger: Ledger) -> pd.Series:
    """One column of text from two."""
    date_codes, dates = distinct(date)
    time_codes, times = distinct(time)
    days = pd.Series(to_text(dates)).str.replace(r"[ T]00:00(:00)?$|(?<=^\d{8})0000(00)?$", "", regex=True)
    clock = pd.Series(to_text(times)).str.replace(r"^(1899|1900)-\d\d-\d\d[ T]|^0 days ", "", regex=True)
    has_its_clock = days.str.contains(r":|^\d{10}").any()
    if not days.str.contains(r"\d{4}|\d[/.\-]\d").any() or has_its_clock:
        return date if has_its_clock and not clock.str.contains(r"\d{4}.*:").any() else time
    if clock.str.contains(r"\d[/\-]\d+[/\-]\d|\d\.\d+\.\d{4}|^\d{9}").any():
        return time
    if not (time_format and "%" in time_format):
        if (starts := clock.str.extract(r"^(\d{1,4}) ?[-–] ?\d{1,4}$")[0]).notna().any():
            ledger.note(RANGE_NOTE.format(clock[starts.first_valid_index()]))
            clock = starts.fillna(clock)
        if (numbers := pd.to_numeric(clock.str.replace(",", "."), errors="coerce"))[clock != ""].notna().all():
            seconds = _seconds_of_day(numbers, str(time.name), time_format, ledger).round()
            clock = seconds.map(
                lambda s: "" if pd.isna(s) else f"{s // 3600:02.0f}:{s // 60 % 60:02.0f}:{s % 60:02.0f}"
            )
    pair = np.where((date_codes < 0) | (time_codes < 0), -1, date_codes.astype(np.int64) * len(clock) + time_codes)
    codes, pairs = pd.factorize(pair)
    day = days.tolist()
    moment = clock.tolist()
    joined = [
        f"{day[k // len(clock)]} {moment[k % len(clock)]}" if k >= 0 and moment[k % len(clock)] else "" for k in pairs
    ]
    again, texts = pd.factorize(np.array(joined, dtype=object))
    return pd.Series(pd.Categorical.from_codes(again[codes], texts), name=time.name)


def _seconds_of_day(numbers: pd.Series, name: str, step: str | None, ledger: Ledger) -> pd.Series:
    remedy = "If it counts steps from midnight, give their length, like --time-format 15min."
    if step:
        try:
            seconds = numbers * pd.Timedelta(step).total_seconds()
        except ValueError:
            raise InputError(f"Cannot read --time-format {step!r}. Write it like 15min, or '%d.%m.%y %H%M'.") from None
        if seconds.max() > 86400:
            raise InputError(f"In steps of {step}, column {name!r} runs past midnight. {remedy}")
        ledger.note(f"Column {name!r} counts steps of {step} from midnight, starting at 0; --time-format sets another.")
        return seconds
    if numbers.max() < 1:
        return numbers * 86400
    if numbers.max() <= 24:
        if not re.search("(?i)hour|^hr", name):
            ledger.note(f"Column {name!r} is read as hours. {remedy}")
        return numbers * 3600
    full = numbers if numbers.max() > 2400 else 100 * numbers
    if (full % 100 >= 60).any() or (full // 100 % 100 >= 60).any() or full.max() > 240_000:
        if full is numbers and numbers.max() <= 86400 and (numbers.dropna() % 10 == 0).all():
            ledger.note(f"Column {name!r} is read as seconds after midnight. {remedy}")
            return numbers
        raise InputError(f"Cannot read column {name!r} as times of day. Write them like 08:15. {remedy}")
    ledger.note(f"Column {name!r} is read as {'HHMMSS' if full is numbers else 'HHMM'}. {remedy}")
    return full // 10_000 * 3600 + full // 100 % 100 * 60 + full % 100


def parse_times(values: pd.Series, recipe: Recipe, ledger: Ledger) -> Written:
    """Of distinct `values`. What the data settle, such as the order of dates, goes into the ledger's facts."""
    unstated = np.full(len(values), np.nan)
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        wall = values.dt.tz_localize(None)
        zone = values.dt.tz if getattr(values.dt.tz, "key", "UTC") != "UTC" else None
        return Written(wall=wall, offset=(wall - values.dt.tz_convert(None)).dt.total_seconds().to_numpy(), zone=zone)
    if pd.api.types.is_datetime64_dtype(values):
        return Written(wall=values, offset=unstated)
    text = pd.Series(to_text(values), dtype=str).str.replace("[\\s\u00a0\u202f]+", " ", regex=True)
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    pattern = recipe.time_format or ""
    if "%" in pattern and (found := _by_pattern(text, pattern)):
        return found
    if numbers.notna().sum() > (text != "").sum() / 2:
        return _from_numbers(numbers, pattern == "epoch", ledger)

    text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)[ _\-](?=\d)", r"\1-\2-\3 ", regex=True)
    text = text.str.replace(r"(?<=[\-/.]\d\d) (\d\d)(\d\d) ?([-–]) ?(\d\d)(\d\d)$", r" \1:\2 \3 \4:\5", regex=True)
    text = _starts_of_ranges(text, ledger)
    zoned = text.str.extract(_OFFSET)
    offset = np.array([np.nan if pd.isna(mark) else offset_seconds(mark) for mark in zoned[1]], dtype=float)
    if (odd := (offset % 900 > 0) | (np.abs(offset) > 14 * 3600)).any():
        raise InputError(
            f"{text[odd].iloc[0]!r} ends in no offset from UTC that exists. Write it like 2014-08-28 08:00."
        )
    text = _year_first(zoned[0].fillna(text), recipe, ledger)
    text = text.str.replace(r"( \d\d?)[.h](\d\d)(?:\.(\d\d))?$", lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}", regex=True)
    midnight = text.str.contains(r"[ T]24:00")
    text = text.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    if (named := text.str.extract(r":\d\d(?: ?[AP]M)? (?![AP]M$)([A-Z]{2,5})$")[0].dropna()).size:
        if not recipe.recorded_in:
            raise InputError(
                f"The zone {named.iloc[0]!r} has several meanings. Name the zone that it stands for with "
                "--recorded-in, and the city's with --timezone."
            )
        text = text.str.replace(r" (?![AP]M$)[A-Z]{2,5}$", "", regex=True)
    # Without a full date, the parser would fill in today's.
    text = text.where(text.str.contains(r"\d{4}|\d[ \-][A-Za-z]{3}[ \-]\d\d") & ~text.str.match(r"\d{5,7} "))
    wall = pd.to_datetime(text, format="ISO8601", errors="coerce").dt.as_unit("us")
    if (left := wall.isna() & text.notna() & ~text.str.match(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d$")).any():
        wall[left] = pd.to_datetime(text[left], format="mixed", errors="coerce").dt.as_unit("us")
    return Written(wall=wall + pd.to_timedelta(midnight.astype(int), unit="D"), offset=offset)


def offset_seconds(mark: str) -> float:
    found = re.search(r"([+-])(\d\d?):?(\d\d)?$", mark)
    return 0.0 if found is None else int(found[1] + "1") * (3600.0 * int(found[2]) + 60 * int(found[3] or 0))


def _by_pattern(text: pd.Series, pattern: str) -> Written | None:
    """None for times in ISO's form, which need no pattern."""
    try:
        if text.str.fullmatch(r"\d*").all():
            text = text.str.zfill(len(pd.Timestamp("2000-10-10").strftime(pattern)))
        wall = pd.to_datetime(text, format=pattern, errors="coerce", utc=True).dt.tz_localize(None)
    except ValueError as error:
        raise InputError(f"Cannot use --time-format {pattern!r} ({error}). Write it like '%d.%m.%y %H%M'.") from None
    if wall.notna().any():
        return Written(wall=wall, offset=np.full(len(wall), 0.0 if "%z" in pattern else np.nan))
    if text.str.match(r"\d{4}-\d\d-\d\d").any():
        return None
    raise InputError(f"Times like {text.max()!r} do not fit --time-format {pattern!r}. Correct it.")


def _starts_of_ranges(text: pd.Series, ledger: Ledger) -> pd.Series:
    """`08:00-08:05` is a range, and `08:00-05:00` a time with an offset: only a range's end moves with its start."""
    if text.head(200).str.extract(_RANGE)[0].isna().all():
        return text
    parts = text.str.extract(_RANGE).dropna(subset=0)
    start, end = (parts[hour].astype(int) * 60 + parts[hour + 1].astype(int) for hour in (1, 6))
    lasts = (end - start) % 720
    moves = end.nunique() > 2 or (end.nunique() == 2 and lasts.nunique() == 1)
    unlike_offset = ~parts[4].isin(["-", " -"]) | parts[5].notna() | (end % 15 > 0) | (end > 12 * 60)
    if not (moves and (lasts == lasts.mode()[0]).mean() > 0.5) and not unlike_offset.any():
        return text
    ledger.note(RANGE_NOTE.format(text[parts.index[0]]))
    # In `8:00-8:05 PM` the start shares the end's half of the day, unless the range crosses twelve.
    half = parts[8].str.strip().str.upper()
    half = half.mask((start % 720 > end % 720), half.map({"AM": "PM", "PM": "AM"}))
    return (parts[0] + (" " + half).where(parts[3].isna()).fillna("")).reindex(text.index).fillna(text)


def _from_numbers(numbers: pd.Series, is_epoch: bool, ledger: Ledger) -> Written:
    """Of the readings that are valid dates, the one with the most regular steps; then the one in the past."""
    typical = numbers.median()
    unstated = np.full(len(numbers), np.nan)
    if 20_000 < typical < 80_000:
        days = numbers.where(numbers.between(0, 100_000))
        return Written(wall=pd.to_datetime(days, unit="D", origin="1899-12-30").dt.round("s"), offset=unstated)
    ways = {}
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 < typical / per_second < 5e9:
            seconds = (numbers / per_second).round()
            ways["epoch"] = pd.to_datetime(seconds.where(seconds.abs() < 9e9), unit="s")
    width = (len(f"{typical:.0f}") + 1) // 2 * 2
    digits = numbers.map(f"{{:0{width}.0f}}".format)
    for pattern in () if is_epoch else _DIGITS.get(width, ()):
        if pd.to_datetime(digits.head(50), format=pattern, errors="coerce").notna().any():
            wall = pd.to_datetime(digits, format=pattern, errors="coerce")
            if wall.between("1970", "2100").sum() >= 0.95 * numbers.count():
                ways[pattern] = wall
    if not ways:
        raise InputError(
            f"Times like {typical:.15g} are not dates. Name the column with --column time=NAME, give --time-format, "
            "or use read_profile."
        )

    def merit(way: str) -> tuple[bool, float]:
        steps = ways[way].dropna().sort_values().diff().dropna()
        plausible = pd.Timestamp("1990") < ways[way].median() < pd.Timestamp.now() + pd.Timedelta(days=366)
        return plausible, round(float((steps == steps.mode()[0]).mean()), 2) if len(steps) else 0.0

    best, *others = sorted(ways, key=merit, reverse=True)
    ledger.facts["time_format"] = best
    if rivals := [way for way in others if merit(way)[1] >= merit(best)[1]]:
        first = ways[best].first_valid_index()
        ledger.note(
            f"Times like {digits[first]} are read as {ways[best][first]:%Y-%m-%d %H:%M}. To read that as "
            f"{ways[rivals[0]][first]}, give --time-format {rivals[0]}."
        )
    return Written(wall=ways[best], offset=np.zeros(len(numbers)) if best == "epoch" else unstated)


def _year_first(text: pd.Series, recipe: Recipe, ledger: Ledger) -> pd.Series:
    """Rewrite dates like 28/08/2014 or 14/08/28, judging their order from the whole column."""
    text = text.str.replace(r"^(\d\d)(\d\d)(\d\d) (?=\d\d?:)", r"\1/\2/\3 ", regex=True)
    parts = text.str.extract(_SHORT_DATE).dropna()
    if parts.empty:
        return text
    first, second, third = (parts[n].astype(int) for n in range(3))

    def dates(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
        # As POSIX has it, 69 to 99 are in the last century.
        year = year + np.where(year >= 100, 0, np.where(year >= 69, 1900, 2000))
        return pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")

    def rewritten(days: pd.Series) -> pd.Series:
        return (days.dt.strftime("%Y-%m-%d") + parts[3]).fillna("").reindex(text.index).fillna(text)

    by_day = dates(third, second, first)
    by_month = dates(third, first, second)
    by_year = dates(first, second, third)
    could_lead = by_year.notna().all() and (parts[0].str.len() == 2).all()
    if recipe.yearfirst and not could_lead:
        raise InputError("The dates contradict --year-first. Leave that option out.")
    if could_lead and (recipe.yearfirst or recipe.dayfirst is None):
        # Readings lie days apart, not years.
        spans = [each.max() - each.min() for each in (by_day, by_month) if each.notna().all()]
        if recipe.yearfirst or all(span > by_year.max() - by_year.min() + pd.Timedelta(days=300) for span in spans):
            ledger.facts["yearfirst"] = True
            return rewritten(by_year)
    if (first > 12).any() and (second > 12).any():
        raise InputError("Some dates have the day first and others the month. Write them all like 2014-08-28.")
    dayfirst = recipe.dayfirst
    example = text[parts.index[(first != second).argmax()]]
    if dayfirst is None:
        if not (first > 12).any() and not (second > 12).any() and (first != second).any():
            also = " If the year leads, give --year-first." * bool(could_lead)
            raise AmbiguousDates(
                f"Dates like {example!r} can be read two ways. Give --day-first or --month-first.{also}"
            )
        dayfirst = bool((first > 12).any())
        if could_lead and by_year.nunique() == 1 and (first != third).any():
            ledger.note(
                f"{example!r} is read as {(by_day if dayfirst else by_month).iloc[0]:%Y-%m-%d}. If it means "
                f"{by_year.iloc[0]:%Y-%m-%d}, give --year-first."
            )
        elif (first != second).any():
            ledger.facts["dayfirst"] = dayfirst
    if ((second if dayfirst else first) > 12).any():
        raise InputError("The dates contradict --day-first or --month-first. Leave that option out.")
    return rewritten(by_day if dayfirst else by_month)
