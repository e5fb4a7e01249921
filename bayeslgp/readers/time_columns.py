"""A time whose year, month, day, hour and minute have columns of their own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslgp.readers.columns import CALENDAR, plain
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.values import distinct, to_text


def with_whole_times(sheet: Sheet, ledger: Ledger) -> Sheet:
    """With the day's column rewritten as dates, and the hour's as times of day. An idle part loses its role."""
    found = sheet.found
    used = []
    day = "date" if "date" in found else "time"
    if {"year", "month", day} <= set(found) and _are_whole(sheet, found[day], most=31):
        sheet = _joined(sheet, day, [found["year"], found["month"], found[day]], _date, ledger)
        used += ["year", "month"]
    if {"date", "time", "minute"} <= set(found) and _are_whole(sheet, found["time"], most=24):
        # `min` could also be the lowest speed.
        grain = 5 if plain(found["minute"]) == "min" and "minute" not in sheet.chosen else 1
        if _are_whole(sheet, found["minute"], most=59, grain=grain):
            sheet = _joined(sheet, "time", [found["time"], found["minute"]], "{:0>2}:{:0>2}".format, ledger)
            used += ["minute"]
    return replace(sheet, found={role: name for role, name in found.items() if role not in CALENDAR or role in used})


def _are_whole(sheet: Sheet, name: str, most: int, grain: int = 1) -> bool:
    values = distinct(sheet.table.frame[name])[1]
    if len(values) > 200:
        return False
    numbers = pd.to_numeric(pd.Series(to_text(values)), errors="coerce").dropna()
    return 2 * len(numbers) > len(values) and bool((numbers.between(0, most) & (numbers % grain == 0)).all())


def _date(year: str, month: str, day: str) -> str:
    year = f"20{year}" if len(year) == 2 else year
    return f"{year}-{month:0>2}-{day:0>2}" if month.isdigit() else f"{day} {month} {year}"


def _joined(sheet: Sheet, role: str, names: list[str], write: Callable[..., str], ledger: Ledger) -> Sheet:
    """Each distinct combination is written once."""
    parts = [distinct(sheet.table.frame[name]) for name in names]
    texts = [np.append(to_text(values), "") for _, values in parts]
    shape = tuple(map(len, texts))
    codes, combinations = pd.factorize(np.ravel_multi_index([each for each, _ in parts], shape, mode="wrap"))
    cells = zip(*(text[place] for text, place in zip(texts, np.unravel_index(combinations, shape))))
    again, written = pd.factorize(np.array([write(*each) if all(each) else "" for each in cells], dtype=object))
    ledger.note(f"The columns {', '.join(map(repr, names))} together give the {role}.")
    return sheet.with_role(role, sheet.found[role], pd.Categorical.from_codes(again[codes], written))


def with_full_timestamps(sheet: Sheet, ledger: Ledger) -> Sheet:
    """A column of hours yields to any other that has the same hours with their minutes, whatever its name."""
    hours = sheet.found["time"]
    if "time" in sheet.chosen or "minute" in sheet.found or plain(hours) not in ("hour", "hr", "hh"):
        return sheet
    others = sheet.table.load([name for name in sheet.table.names if name not in sheet.found.values()])
    some = slice(None, None, len(sheet) // 1000 + 1)
    for name, column in others.items():
        hour = pd.Series(to_text(column[some]), dtype=str).str.extract(r"(?:^|[ T])(\d\d?):\d\d")[0].astype(float)
        # A step's end lies in the next hour now and then, and the clock may have twelve hours.
        if ((hour - sheet.numbers(hours)[some]) % 12 == 0).mean() > 0.7:
            ledger.note(f"The times are those of {name!r}, which has the hours of {hours!r} and their minutes too.")
            return sheet.with_role("time", str(name), column)
    return sheet
