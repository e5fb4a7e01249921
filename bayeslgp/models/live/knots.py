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
    first_knot = rows * knots.shape[1] + day * per_day
    earlier = knots.take(first_knot + before % per_day)
    later = knots.take(first_knot + (before + 1) % per_day)
    return earlier + (position - before) * (later - earlier)
