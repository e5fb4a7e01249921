"""NOAA's downloads: Local Climatological Data (LCD), and the daily summaries GHCN-Daily and GSOD."""

from dataclasses import replace
from datetime import timedelta, timezone, tzinfo

import pandas as pd

from bayeslgp.readers.columns import plain
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet

# Of some hundred columns, those that bear on traffic, each in its present and its earlier spellings.
HOURLY = (
    ("HourlyPrecipitation", "HOURLYPrecip"),
    ("HourlyVisibility",),
    ("HourlyDryBulbTemperature", "HOURLYDRYBULBTEMPF"),
    ("HourlyWindSpeed",),
)
DAILY = (("PRCP",), ("SNOW",), ("TAVG", "TEMP", "TMAX", "TMIN"))
SUMMARY_OF_THE_DAY = "SOD"
# The routine report of each hour, and those that a station with none may make instead.
ROUTINE = ("FM-15", "FM-12", "CRN05", "AUTO", "SAO")


def apply_hourly(sheet: Sheet, city: tzinfo | None, ledger: Ledger) -> Sheet:
    """LCD mixes routine, special and daily reports. It writes the standard time all year, and letters after values."""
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
    if rain := sheet.named(*HOURLY[0]):
        ledger.note(
            f"NOAA sums {rain!r} over the hour before each time. To read it so, and not as of the hour after it, name "
            "it in --covariates-ending."
        )
    return replace(sheet.with_station(sheet.named("STATION")), offered=offered)


def apply_daily(sheet: Sheet, city: tzinfo | None, ledger: Ledger) -> Sheet:
    if not (sheet.named("STATION") and sheet.named("DATE") and (offered := _offered(sheet, DAILY))):
        return sheet
    if not all(name.isupper() for name in sheet.table.names):
        return sheet
    return replace(sheet.with_station(sheet.named("STATION")), offered=offered)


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
