"""Curves through the day, held at quarter-hour knots for weekdays and then for weekend days."""

import numpy as np

from bayeslgp.data.window import MINUTES_PER_DAY

KNOTS_PER_DAY = 96
KNOT_MINUTES = np.arange(KNOTS_PER_DAY) * MINUTES_PER_DAY / KNOTS_PER_DAY


def at_times(knots: np.ndarray, rows: np.ndarray, minute: np.ndarray, day: np.ndarray, days: int = 2) -> np.ndarray:
    """Interpolate (curves, knots) at `rows`, `minute` of the day and `day`, which broadcast together.

    Each curve runs through so many `days`: by default the two types of day.
    """
    per_day = knots.shape[1] // days
    position = minute * per_day / MINUTES_PER_DAY
    before = position.astype(int)
    around = day * per_day + before % per_day, day * per_day + (before + 1) % per_day
    if rows.shape[1:] == (1,) and around[0].ndim == 1:
        # Rows by times need no index for each entry, and whole rows are quickest to copy.
        by_knot = np.ascontiguousarray(knots[rows[:, 0]].T)
        earlier, later = (by_knot[each].T for each in around)
    else:
        earlier, later = (knots.take(rows * knots.shape[1] + each) for each in around)
    return earlier + (position - before) * (later - earlier)
