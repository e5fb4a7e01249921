"""RITIS exports. Where no probe passed, INRIX and HERE give a historical or a reference speed, and say so."""

import numpy as np

from bayeslgp.readers.columns import plain
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet

# INRIX scores 30 for real time, 20 for the historical average and 10 for the reference speed; averages lie between.
LEAST_INRIX_SCORE = 25
# HERE's confidence runs up to 1, and is real time above this.
HERE_HISTORICAL = 0.7
_IDS = ("tmc", "tmccode", "xd", "xdid", "xdsegid")


def apply_confidence(sheet: Sheet, ledger: Ledger) -> Sheet:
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
