"""Rows whose times lie far from all the rest, as after a mistyped year or a clock's reset."""

from itertools import pairwise

import numpy as np

from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.times import DAY, Stamps

# Times this far apart belong to different stretches.
APART = 2 * DAY
# A silence this long is worth a note, and a few rows beyond it are stray whatever their place in the file.
FAR = 28 * DAY
MOST_STRAY_TIMES = 3
MOST_STRAY_SHARE = 0.15


def drop_strays(keep: np.ndarray, row: np.ndarray, stamps: Stamps, ledger: Ledger) -> None:
    """Leave out the stretches at either end that hold next to nothing, and name any other long silence."""
    seconds = stamps.values
    if np.diff(np.sort(seconds[seconds == seconds])).max(initial=0) <= APART:
        return
    counts = np.bincount(stamps.codes[keep], minlength=len(seconds))
    used = np.flatnonzero(counts)[np.argsort(seconds[counts > 0])]
    stretches = np.split(used, np.flatnonzero(np.diff(seconds[used]) > APART) + 1)
    body = max(stretches, key=len)
    sensors = np.count_nonzero(np.bincount(row[keep]))

    def is_stray(codes: np.ndarray) -> bool:
        away = np.abs(seconds[body] - seconds[codes[0]]).min()
        share = counts[codes].sum() / counts.sum()
        if len(codes) > MOST_STRAY_TIMES:
            return bool(share < 0.001 and away > 365 * DAY)
        if share > MOST_STRAY_SHARE or len(used) < 3 * len(stretches):
            return False
        # A new snapshot of the whole network is no slip, unless it sits among the rest.
        at = np.flatnonzero(keep & np.isin(stamps.codes, codes))
        others = np.setdiff1d(np.flatnonzero(keep & (row == row[at[0]])), at)
        return bool(away > FAR or 2 * len(set(row[at])) < sensors or 0 < np.searchsorted(others, at[0]) < len(others))

    strays = []
    for end in (0, -1):
        while stretches[end] is not body and is_stray(stretches[end]):
            strays.append(stretches.pop(end))
    if strays:
        bad = keep & np.isin(stamps.codes, np.concatenate(strays))
        first = np.flatnonzero(bad)[:3]
        times = map(stamps.on_clock, seconds[stamps.codes[first]])
        rows = ", ".join(f"row {number} ({time})" for number, time in zip(ledger.describe(first)["row"], times))
        ledger.note(f"Times far from all the others are left out, such as {rows}. Correct them if they are slips.")
        ledger.drop(keep, bad, "a time far from all the others")
    for earlier, later in list(pairwise(stretches))[::-1]:
        before = seconds[earlier[-1]]
        after = seconds[later[0]]
        if after - before > FAR or len(later) <= MOST_STRAY_TIMES:
            ledger.note(
                f"There is no reading between {stamps.on_clock(before)} and {stamps.on_clock(after)}. If the times on "
                "one side are slips, correct them."
            )
            break
