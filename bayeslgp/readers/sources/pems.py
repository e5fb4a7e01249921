"""Caltrans PeMS. Its station files have no header, and fill in whatever a detector missed."""

import re
from collections.abc import Sequence

import pandas as pd

from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.values import distinct, to_text

STAMP = "PeMS timestamp"
# The fields that the five-minute and the hourly files start with. Each lane's own follow.
FIELDS = [STAMP, "Station", "District", "Freeway", "Direction of Travel", "Lane Type", "Station Length", "Samples"]
FIELDS += ["% Observed", "Total Flow", "Avg Occupancy", "Avg Speed (mph)"]


def header(row: Sequence[str]) -> list[str] | None:
    start = r"\d\d?/\d\d?/\d{4} \d\d?:\d\d(:\d\d)?,\d+,\d+,\d+,[NESW],[A-Z]{2}"
    if len(row) >= len(FIELDS) and re.fullmatch(start, ",".join(cell.strip() for cell in row[:6])):
        return FIELDS + [f"field {number + 1}" for number in range(len(FIELDS), len(row))]
    return None


def apply_fields(sheet: Sheet, ledger: Ledger) -> Sheet:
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
