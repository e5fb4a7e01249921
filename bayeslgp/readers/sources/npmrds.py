"""The older NPMRDS layout: DATE is MMDDYYYY, often without its leading zero, and EPOCH counts steps from midnight."""

import numpy as np
import pandas as pd

from bayeslgp.readers.columns import plain
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.values import distinct, to_text

EPOCHS_PER_DAY = 288


def apply_epochs(sheet: Sheet, ledger: Ledger) -> Sheet:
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
