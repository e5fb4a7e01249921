"""How large each sensor's errors and changes are through the day, as smooth curves."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bayeslgp.compute.threads import in_threads
from bayeslgp.data.window import DAY_TYPES, MINUTES_PER_DAY, grouped_mean
from bayeslgp.forecasting.knots import KNOTS_PER_DAY, at_times
from bayeslgp.learning.smoother import WHOLE_WINDOW
from bayeslgp.live.window import Window


def daily_curves(window: Window, sizes: np.ndarray) -> np.ndarray:
    """(folds + 1, sensors, knots) smooth means of positive (sensors, steps) `sizes`: without each fold, then of all."""
    folds = window.folds
    by_fold = np.array([_sums(window, sizes[:, folds.fold == each], folds.fold == each) for each in range(folds.count)])
    whole = by_fold.sum(axis=0, keepdims=True)
    total, count = np.concatenate([whole - by_fold, whole]).clip(0).swapaxes(0, 1)
    return _shrunk_means(total, count)


def variability_curves(window: Window, own: np.ndarray, usual: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The mean absolute departure from the usual speed, shaped as by `daily_curves`.

    Args:
        own, usual: That speed without each fold (folds, sensors, knots), and with all (sensors, knots).
        expected: (sensors, steps) from profiles that lack each step's day.
    """
    folds = window.folds
    speed = window.problem.history.speed
    held_out = daily_curves(window, np.abs(speed - expected))
    if not window.tuning.nested_variability:
        return held_out

    # The other days' held-out errors are about profiles that have seen this fold, and so would give it away to a
    # response. Its curve is therefore of departures from its own profile.
    sensors = np.arange(len(speed))[:, None]
    profiles = dict(enumerate(own)) | {WHOLE_WINDOW: usual}

    def without(fold: int) -> np.ndarray:
        steps = (folds.fold >= 0) & (folds.fold != fold)
        departure = speed[:, steps] - at_times(profiles[fold], sensors, folds.minute[steps], folds.weekend[steps])
        return _sums(window, np.abs(departure), steps)

    nested = _shrunk_means(*np.stack(list(in_threads(without, profiles)), axis=1))
    # A profile lies nearer to the days that shaped it than to a new one.
    return nested * (held_out[-1].mean() / nested.mean(axis=(1, 2), keepdims=True))


def _sums(window: Window, sizes: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(2, sensors, knots): the smoothed total and count of `sizes`, whose columns are those where `steps` is true."""
    folds = window.folds
    knot = np.round(folds.minute[steps] * KNOTS_PER_DAY / MINUTES_PER_DAY).astype(int) % KNOTS_PER_DAY
    mean, count = grouped_mean(sizes, folds.weekend[steps] * KNOTS_PER_DAY + knot, len(DAY_TYPES) * KNOTS_PER_DAY)
    sums = np.reshape([np.nan_to_num(mean) * count, count], (2, len(sizes), len(DAY_TYPES), KNOTS_PER_DAY))
    width = window.tuning.smoothing_minutes * KNOTS_PER_DAY / MINUTES_PER_DAY
    return gaussian_filter1d(sums, width, mode="wrap").reshape(2, len(sizes), -1)


def _shrunk_means(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """With one reading more at each level: a knot's of its sensor's mean, and a sensor's of the city's."""
    city = max(total[-1].sum() / max(count[-1].sum(), 1e-9), 1e-3)
    sensor = (total.sum(axis=2, keepdims=True) + city) / (count.sum(axis=2, keepdims=True) + 1)
    return ((total + sensor) / (count + 1)).astype(np.float32)
