"""What is peculiar to the speeds of NPMRDS, Caltrans PeMS, RITIS and live feeds."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayeslgp.readers.columns import plain
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.values import distinct, each_value, to_text

EPOCHS_PER_DAY = 288
RITIS_TIME = "measurementtstamp"


def apply_epochs(sheet: Sheet, ledger: Ledger) -> Sheet:
    """The older NPMRDS layout: DATE is MMDDYYYY, often with no leading zero, and EPOCH counts steps from midnight."""
    if "date" not in sheet.found or plain(sheet.found["time"]) != "epoch":
        return sheet
    epochs = pd.to_numeric(pd.Series(to_text(distinct(sheet.table.frame[sheet.found["time"]])[1])), errors="coerce")
    if not epochs.max() < EPOCHS_PER_DAY:
        return sheet
    codes, dates = distinct(sheet.table.frame[sheet.found["date"]])
    text = pd.Series(to_text(dates), dtype=str)
    text = text.str.replace(r"^(0?[1-9]|1[0-2])([0-3]\d)((?:19|20)\d\d)$", r"\3-\1-\2", regex=True)
    # Whole days that stop at the last quarter or hour were aggregated.
    whole_days = len(dates) > 1 and epochs.min() == 0
    minutes = {95: 15, 23: 60}.get(int(epochs.max()), 5) if whole_days else 5
    ledger.facts.setdefault("time_format", f"{minutes}min")
    again, days = pd.factorize(text)
    return sheet.with_role("date", sheet.found["date"], pd.Categorical.from_codes(np.append(again, -1)[codes], days))


STAMP = "PeMS timestamp"
# The fields that the five-minute and the hourly files start with. Each lane's own follow.
FIELDS = [STAMP, "Station", "District", "Freeway", "Direction of Travel", "Lane Type", "Station Length", "Samples"]
FIELDS += ["% Observed", "Total Flow", "Avg Occupancy", "Avg Speed (mph)"]


def header(row: Sequence[str]) -> list[str] | None:
    """The names of the columns of a PeMS station file, which has no header."""
    start = r"\d\d?/\d\d?/\d{4} \d\d?:\d\d(:\d\d)?,\d+,\d+,\d+,[NESW],[A-Z]{2}"
    if len(row) >= len(FIELDS) and re.fullmatch(start, ",".join(cell.strip() for cell in row[:6])):
        return FIELDS + [f"field {number + 1}" for number in range(len(FIELDS), len(row))]
    return None


def apply_fields(sheet: Sheet, ledger: Ledger) -> Sheet:
    """PeMS fills in whatever a detector missed."""
    if sheet.found.get("time") == STAMP:
        ledger.note("Read as a PeMS station file: the month comes first, and speeds are in mph.")
        codes, stamps = distinct(sheet.table.frame[STAMP])
        again, times = pd.factorize(pd.to_datetime(to_text(stamps), format="mixed", errors="coerce"))
        sheet = sheet.with_role("time", STAMP, pd.Categorical.from_codes([*again, -1], times)[codes])
    if "observed" not in sheet.found:
        return sheet
    name = sheet.found["observed"]
    share = sheet.numbers(name)
    if (share < share.max(initial=0, where=share == share)).any() or (share == 0).any():
        ledger.note(
            f"Rows whose {name!r} is 0 were filled in by the source and are left out; partly observed ones are kept. "
            "To keep all, give --column observed=."
        )
    return sheet.without(share == 0, "nothing observed")


# INRIX scores 30 for real time, 20 for the historical average and 10 for the reference speed; averages lie between.
LEAST_INRIX_SCORE = 25
# HERE's confidence runs up to 1, and is real time above this.
HERE_HISTORICAL = 0.7
_IDS = ("tmc", "tmccode", "xd", "xdid", "xdsegid")


def apply_confidence(sheet: Sheet, ledger: Ledger) -> Sheet:
    """RITIS. Where no probe passed, INRIX and HERE give a historical or a reference speed, and say so."""
    if "confidence" not in sheet.found:
        return sheet
    name = sheet.found["confidence"]
    score = sheet.numbers(name).astype(float).round(4)
    known = score[score == score]
    is_export = plain(sheet.found.get("segment", "")) in _IDS or sheet.named(RITIS_TIME)
    if not len(known):
        return sheet
    if known.min() >= 10 and known.max() <= 30 and (is_export or np.isin(known, (10, 20, 30)).all()):
        filled = score < LEAST_INRIX_SCORE
        rule = f"under {LEAST_INRIX_SCORE}, on INRIX's scale,"
    elif known.max() <= 1 and (is_export or sheet.chosen.get("confidence")):
        filled = score <= HERE_HISTORICAL
        rule = f"{HERE_HISTORICAL} or less, on HERE's scale,"
    else:
        if np.ptp(known):
            ledger.note(f"The scale of {name!r} is unknown, so every row counts. Remove any that were filled in.")
        return sheet
    if filled.any():
        ledger.note(
            f"Rows whose {name!r} is {rule} are mostly not measured, and are left out. To keep them, give "
            "--column confidence=."
        )
    return sheet.without(filled, "a speed that the source filled in")


def is_a_historical_speed(found: Mapping[str, str]) -> bool:
    """RITIS's `average_speed` is the road's usual one for that hour and day of the week, and no measurement."""
    return plain(found.get("time", "")) == RITIS_TIME and plain(found.get("speed", "")) == "averagespeed"


def apply_local_clock(sheet: Sheet, ledger: Ledger) -> Sheet:
    """NPMRDS marks local times with a Z. An export is of whole local days, so one that is truly in UTC shows it."""
    name = sheet.found["time"]
    if plain(name) != RITIS_TIME:
        return sheet
    codes, values = distinct(sheet.table.frame[name])
    text = pd.Series(to_text(values), dtype=str)
    bare = text.str.replace(r"(Z|\+00:00)$", "", regex=True)
    times = (
        pd.DatetimeIndex(pd.to_datetime(bare[bare != text], format="ISO8601", errors="coerce")).dropna().sort_values()
    )
    if times.empty:
        return sheet
    is_of_whole_days = len(times) > 1 and (times[-1] + times.diff().min()).time() == times[0].time()
    if is_of_whole_days and times[0] != times[0].normalize():
        return sheet
    ledger.note("Its times are marked as UTC, but NPMRDS writes local times so. If they are not, give --recorded-in.")
    again, written = pd.factorize(bare)
    return sheet.with_role("time", name, pd.Categorical.from_codes(np.append(again, -1)[codes], written))


_FAILED = r"(?i)-\d+(\.0+)?|fail(ed|ure)?|err(or)?|fault(y)?|invalid|bad|offline|no ?data"


def apply_status(sheet: Sheet, ledger: Ledger) -> Sheet:
    """A failed reading has a negative status, as New York's −101, or a word for it."""
    if "status" not in sheet.found:
        return sheet
    has_failed = each_value(
        sheet.table.frame[sheet.found["status"]], lambda text: bool(re.fullmatch(_FAILED, text)), False
    )
    return sheet.without(has_failed, "a status that marks a failure")


def apply_through_lanes(sheet: Sheet, ledger: Ledger) -> Sheet:
    """In NPMRDS's file of TMCs, `thrulanes` counts both directions unless `faciltype` is 1, a one-way road."""
    name = sheet.found.get("lanes")
    if not name or plain(name) != "thrulanes" or not (kind := sheet.named("faciltype")):
        return sheet
    lanes = sheet.numbers(name)
    return sheet.with_role("lanes", name, np.where(sheet.numbers(kind) == 1, lanes, np.maximum(lanes / 2, 1)))
