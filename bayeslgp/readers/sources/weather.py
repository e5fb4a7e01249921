"""What is peculiar to the downloads of weather services."""

import re
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo
from itertools import pairwise

import pandas as pd

from bayeslgp.errors import InputError
from bayeslgp.readers.columns import plain
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.tables import Member, Table
from bayeslgp.readers.text import as_utf_8
from bayeslgp.readers.times import find_zone
from bayeslgp.readers.values import to_text

# Of some hundred columns, those that bear on traffic, each in its present and its earlier spellings.
HOURLY = (
    ("HourlyPrecipitation", "HOURLYPrecip"),
    ("HourlyVisibility",),
    ("HourlyDryBulbTemperature", "HOURLYDRYBULBTEMPF"),
    ("HourlyWindSpeed",),
)
DAILY = (("PRCP",), ("SNOW",), ("TAVG", "TEMP", "TMAX", "TMIN"))
METEOSTAT = (("prcp",), ("snow", "snwd"), ("temp",), ("wspd",))
SUMMARY_OF_THE_DAY = "SOD"
# The routine report of each hour, and those that a station with none may make instead.
ROUTINE = ("FM-15", "FM-12", "CRN05", "AUTO", "SAO")


def apply_hourly(sheet: Sheet, city: tzinfo | None, ledger: Ledger) -> Sheet:
    """NOAA's Local Climatological Data (LCD) mix routine, special and daily reports, all in standard time."""
    kind = sheet.named("REPORT_TYPE", "REPORTTPYE")
    measured = [name for name in sheet.table.names if plain(name).startswith(("hourly", "daily"))]
    if not (kind and measured and sheet.named("STATION") and sheet.found.get("date")):
        return sheet
    reports = sheet.text(kind)
    is_daily = reports == SUMMARY_OF_THE_DAY
    is_routine = reports == next((each for each in ROUTINE if (reports == each).any()), "")
    columns = {}
    for name in measured:
        is_wanted = is_daily if plain(name).startswith("daily") else is_routine
        # `s` marks a suspect value, and `V` a visibility that varies.
        columns[name] = sheet.text(name).str.replace(r"(?<=[\dT])[sV]+$", "", regex=True).where(is_wanted, "")
    sheet = replace(sheet, table=replace(sheet.table, frame=sheet.table.frame.assign(**columns)))
    sheet = sheet.without(~(is_daily | is_routine), "a report that is neither the routine one nor the day's")
    sheet = sheet.with_role(
        "date", sheet.found["date"], _times(sheet.text(sheet.found["date"]), is_daily, city, ledger)
    )
    offered = _offered(sheet, HOURLY)
    ending = []
    if rain := sheet.named(*HOURLY[0]):
        # A blank means that none fell, and `M` that the value is missing.
        amounts = columns[rain].mask(is_routine & (columns[rain] == ""), "0")
        sheet = replace(sheet, table=replace(sheet.table, frame=sheet.table.frame.assign(**{rain: amounts})))
        ending.append(rain)
    return replace(sheet.with_station(sheet.named("STATION")), offered=offered, ending=ending)


def apply_daily(sheet: Sheet, city: tzinfo | None, ledger: Ledger) -> Sheet:
    """NOAA's daily summaries, GHCN-Daily and GSOD."""
    if not (sheet.named("STATION") and sheet.named("DATE") and (offered := _offered(sheet, DAILY))):
        return sheet
    if not all(name.isupper() for name in sheet.table.names):
        return sheet
    return replace(sheet.with_station(sheet.named("STATION")), offered=offered)


def apply_meteostat(sheet: Sheet, city: tzinfo | None, ledger: Ledger) -> Sheet:
    """Its hourly data are in UTC, unless their times carry an offset. Rain, gusts and sunshine are of the past hour."""
    if not (all(map(sheet.named, ("temp", "rhum", "prcp", "wspd"))) and (time := sheet.found.get("time"))):
        return sheet
    sheet = sheet.with_station(sheet.named("station")).with_role("time", f"{time} (UTC)", sheet.table.frame[time])
    return replace(sheet, offered=_offered(sheet, METEOSTAT), ending=("prcp", "wpgt", "tsun"))


def _offered(sheet: Sheet, wanted: tuple[tuple[str, ...], ...]) -> list[str]:
    """The first spelling of each that has any value."""
    offered = []
    for spellings in wanted:
        names = [name for each in spellings if (name := sheet.named(each)) and (sheet.text(name) != "").any()]
        offered += names[:1]
    return offered


def _times(text: pd.Series, is_daily: pd.Series, city: tzinfo | None, ledger: Ledger) -> pd.Series:
    """A day's summary is stamped at its end, and is moved to its start. The others are given their offset."""
    mark = ""
    if city is None:
        ledger.note("Its times are standard time all year. In summer, give --timezone to put them on the city's clock.")
    else:
        winter = pd.Timestamp("2020-01-15", tz=city)
        standard = winter.utcoffset() - (winter.dst() or timedelta())
        mark = pd.Timestamp(0, tz=timezone(standard)).strftime("%z")
    dates = text.str.replace(r"[ T]\d\d?:.*$", "", regex=True)
    return (text + mark).where(~is_daily, dates).where(text != "", "")


_OFFSET = "utc_offset_seconds"
# Open-Meteo's documentation gives these as sums, means or maxima over the step before their time.
_OF_THE_STEP_BEFORE = (
    r"(precipitation(_probability)?|rain|showers|snowfall|wind_?gusts_10m|sunshine_duration|\w*evapotranspiration"
    r"|\w+_radiation|\w+_irradiance)\b"
)


def longest_table(member: Member, ledger: Ledger) -> Member:
    """An Open-Meteo file with its preamble and its longest table, where it has current, hourly and daily values."""
    if member.path.suffix.lower() != ".csv" or _OFFSET.encode() not in member.sample()[:200]:
        return member
    preamble, *tables = re.split(
        r'\n(?="?(?:location_id\W+)?time\W)', as_utf_8(member.whole()).decode(errors="replace")
    )
    if len(tables) < 2:
        return member
    ledger.note(f"Of its {len(tables)} tables, the one with most rows is read.")
    longest = max(tables, key=lambda each: each.count("\n"))
    return Member(member.path, f"{preamble}\n{longest}".encode())


def with_its_zone(table: Table) -> Table:
    """Open-Meteo's one offset holds for every row, whatever the season. Dates are local, and Unix times need none."""
    if not (stated := preamble_of(table)) or "time" not in table.names:
        return table
    text = pd.Series(to_text(table.frame["time"]), dtype=str)
    if not text.str.contains(":").any():
        return table
    try:
        offset = pd.Timedelta(seconds=float(stated[_OFFSET]))
    except ValueError:
        raise InputError(f"Its {_OFFSET} is {stated[_OFFSET]!r}, which is no number. Download it again.") from None
    wall = pd.to_datetime(text, format="ISO8601", errors="coerce")
    if wall.count() < (text != "").sum() / 2:
        # A spreadsheet has rewritten them, and the general reader must settle the order of their dates.
        marked = text + pd.Timestamp(0, tz=timezone(offset)).strftime("%z")
        return replace(table, frame=table.frame.assign(time=marked.where(text != "", "")))
    zone = stated.get("timezone", "")
    times = (wall - offset).dt.tz_localize("UTC").dt.tz_convert(find_zone(zone if "/" in zone else "UTC"))
    return replace(table, frame=table.frame.assign(time=times))


def apply_layout(sheet: Sheet, city: tzinfo | None, ledger: Ledger) -> Sheet:
    """Open-Meteo: a preamble that states one offset from UTC, and then a table for each interval."""
    if not preamble_of(sheet.table):
        return sheet
    sheet = sheet.with_station(sheet.named("location_id"))
    names = [name for name in sheet.table.names if name not in sheet.found.values()]
    offered = [name for name in names if not plain(name).startswith(("sunrise", "sunset", "isday"))]
    return replace(sheet, offered=offered, ending=[name for name in names if re.match(_OF_THE_STEP_BEFORE, name)])


def preamble_of(table: Table) -> dict[str, str]:
    """Of Open-Meteo's first place. It is empty for any other source's table."""
    rows = [row for row in table.preamble if any(row)]
    for names, values in pairwise(rows):
        if _OFFSET in (names := [each.strip().lower() for each in names]):
            return dict(zip(names, map(str.strip, values)))
    return {}
