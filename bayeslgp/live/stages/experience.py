"""How far things went in the window, so that a forecast can tell when they go further."""

import numpy as np

from bayeslgp.data.window import DAY_TYPES, MINUTES_PER_DAY
from bayeslgp.forecasting.knots import KNOT_MINUTES
from bayeslgp.live.changes import city_days, least_in_a_run, some_sensors
from bayeslgp.live.state import Experience
from bayeslgp.live.window import Window

# A normal's sd over its median absolute value.
MAD_TO_SD = 1.48
# No city's days are taken to agree more closely than this share of their speed.
LEAST_CITY_SD = 0.01


def experience_of(window: Window, expected: np.ndarray, spread: np.ndarray) -> Experience:
    """`expected` is (sensors, steps), from profiles that lack each step's day, and `spread` is (sensors,)."""
    some = some_sensors(len(spread))
    days = city_days(window.speed[some], expected[some], window.timing).days
    # Differences between days are blind to a change that has come and stayed.
    changes = np.abs(np.diff(days[~np.isnan(days)]))
    city_sd = MAD_TO_SD * float(np.median(changes)) / np.sqrt(2) if len(changes) else 0.0

    residual = (window.speed[some] - expected[some]) / spread[some, None]
    runs = np.abs(least_in_a_run(np.stack([residual[:, :-2], residual[:, 1:-1], residual[:, 2:]])))
    sensor, step = np.nonzero(~np.isnan(window.speed[some]))
    # Steps at which the whole feed was down, or that lie outside the window, do not count.
    step = np.cumsum(~np.isnan(window.speed).all(axis=0))[step]
    silences = (np.diff(step) - 1)[np.diff(sensor) == 0]

    def farthest(values: np.ndarray) -> float:
        values = values[~np.isnan(values)]
        return float(np.quantile(values, 1 - window.tuning.rarest)) if len(values) else np.inf

    return Experience(
        city_sd=max(city_sd, LEAST_CITY_SD),
        run=float(np.clip(farthest(runs), 1e-3, 1e9)),
        silence=int(min(farthest(silences), window.timing.memory)),
        unseen=_unseen(window),
    )


def _unseen(window: Window) -> np.ndarray:
    """(1, knots): 1 where no reading of that type of day lies within a bin of the profile."""
    folds = window.folds
    is_heard = ~np.isnan(window.speed).all(axis=0)
    curves = []
    for day_type in range(len(DAY_TYPES)):
        minutes = np.unique(folds.minute[is_heard & (folds.weekend == day_type)])
        apart = np.abs(KNOT_MINUTES[:, None] - minutes)
        nearest = np.minimum(apart, MINUTES_PER_DAY - apart).min(axis=1, initial=np.inf)
        curves.append(nearest > max(window.tuning.bin_minutes, window.timing.interval))
    return np.concatenate(curves)[None].astype(np.float32)
