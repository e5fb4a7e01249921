"""Curves through the day, held at quarter-hour knots for weekdays and then for weekend days."""

import numpy as np

from bayeslgp.data.window import MINUTES_PER_DAY

KNOTS_PER_DAY = 96
KNOT_MINUTES = np.arange(KNOTS_PER_DAY) * MINUTES_PER_DAY / KNOTS_PER_DAY


def at_times(knots: np.ndarray, rows: np.ndarray, minute: np.ndarray, weekend: np.ndarray) -> np.ndarray:
    """Interpolate (curves, knots) at `rows`, `minute` and `weekend`, which broadcast together."""
    position = minute * KNOTS_PER_DAY / MINUTES_PER_DAY
    before = position.astype(int)
    start = rows * knots.shape[1]
    flat = knots.ravel()
    first, second = (
        flat.take(start + (weekend * KNOTS_PER_DAY + knot % KNOTS_PER_DAY)) for knot in (before, before + 1)
    )
    return first + (position - before) * (second - first)
