"""What is peculiar to the speeds of NPMRDS, Caltrans PeMS and RITIS."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeslgp.readers.columns import plain
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.values import distinct, to_text

EPOCHS_PER_DAY = 288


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
    is_export = plain(sheet.found.get("segment", "")) in _IDS or sheet.named("measurement_tstamp")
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
