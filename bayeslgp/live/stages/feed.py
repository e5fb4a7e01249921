"""How the feed itself behaves: its noise by the count of vehicles, its resolution, and its quiet hours."""

import numpy as np

from bayeslgp.data.readings import Readings
from bayeslgp.data.window import DAY_TYPES, MINUTES_PER_DAY, grouped_mean
from bayeslgp.forecasting.knots import KNOT_MINUTES
from bayeslgp.forecasting.noise import CountLaw
from bayeslgp.live.window import Window


def fit_count_law(readings: Readings) -> CountLaw:
    """By regressing the squared differences of successive readings on 1 / count. A few hundred sensors are enough."""
    if readings.count is None:
        return CountLaw()
    some = slice(None, None, max(1, len(readings.speed) // 200))
    squares = np.diff(readings.speed[some].astype(float), axis=1) ** 2
    reciprocal = 1 / np.maximum(readings.count[some], 1.0)
    reciprocal = (reciprocal[:, 1:] + reciprocal[:, :-1]) / 2
    is_seen = ~np.isnan(squares + reciprocal)
    x = reciprocal[is_seen].astype(float)
    y = squares[is_seen]
    if len(y) < 100 or x.std() < 1e-6 or not y.any():
        return CountLaw()
    # Some noise must remain however many vehicles there are.
    slope = np.polyfit(x, y / y.mean(), 1)[0].clip(0.0, 0.9 / x.mean())
    return CountLaw(constant=float(1 - slope * x.mean()), per_vehicle=float(slope))


def resolution(window: Window) -> np.ndarray:
    """(sensors,) the gap in speed between a typical reading and the next value that the feed ever gives."""
    as_read = window.speed + (0.0 if window.offset is None else window.offset)
    found = np.zeros(len(as_read), dtype=np.float32)
    for sensor, speed in enumerate(as_read):
        values, counts = np.unique(speed[~np.isnan(speed)].round(3), return_counts=True)
        if len(values) > 1:
            found[sensor] = np.median(np.gradient(values).repeat(counts))
    return found


def activity(window: Window) -> np.ndarray:
    """(1, knots): the log of the average sensor's precision per step, where a gap has none."""
    folds = window.folds
    inside = folds.fold >= 0
    precision = np.where(np.isnan(window.speed), 0.0, 1 / window.weight).mean(axis=0)
    curves = []
    for day_type in range(len(DAY_TYPES)):
        of_this_type = inside & (folds.weekend == day_type)
        steps = of_this_type if of_this_type.any() else inside
        bins, which = np.unique(folds.minute[steps] // window.tuning.bin_minutes, return_inverse=True)
        minute, mean = grouped_mean(np.stack([folds.minute, precision])[:, steps], which, len(bins))[0]
        curves.append(np.interp(KNOT_MINUTES, minute, np.log(mean + 0.01), period=MINUTES_PER_DAY))
    return np.concatenate(curves)[None]
