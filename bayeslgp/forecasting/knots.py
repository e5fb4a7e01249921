"""Curves through the day, held at quarter-hour knots for weekdays and then for weekend days."""

import numpy as np

from bayeslgp.data.window import MINUTES_PER_DAY

KNOTS_PER_DAY = 96
KNOT_MINUTES = np.arange(KNOTS_PER_DAY) * MINUTES_PER_DAY / KNOTS_PER_DAY


def at_times(knots: np.ndarray, rows: np.ndarray, minute: np.ndarray, weekend: np.ndarray) -> np.ndarray:
    """Interpolate (curves, knots) at `rows`, `minute` of the day and `weekend`, which broadcast together."""
    position = minute * KNOTS_PER_DAY / MINUTES_PER_DAY
    before = position.astype(int)
    first_knot = rows * knots.shape[1] + weekend * KNOTS_PER_DAY
    earlier = knots.take(first_knot + before % KNOTS_PER_DAY)
    later = knots.take(first_knot + (before + 1) % KNOTS_PER_DAY)
    return earlier + (position - before) * (later - earlier)
