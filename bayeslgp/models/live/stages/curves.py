"""Summaries of the window's readings: each sensor's curves through the day, and how the feed behaves."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bayeslgp.data.readings import Readings
from bayeslgp.data.window import DAY_TYPES, MINUTES_PER_DAY, grouped_mean
from bayeslgp.models.live import tuning
from bayeslgp.models.live.changes import city_days, least_in_a_run, some_sensors
from bayeslgp.models.live.knots import KNOT_MINUTES, KNOTS_PER_DAY, at_times
from bayeslgp.models.live.smoother import WHOLE_WINDOW
from bayeslgp.models.live.state import CountNoise, Extremes
from bayeslgp.models.live.window import Window
from bayeslgp.parallel import in_threads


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
    speed = window.history.speed
    held_out = daily_curves(window, np.abs(speed - expected))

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
    width = tuning.SMOOTHING_MINUTES * KNOTS_PER_DAY / MINUTES_PER_DAY
    return gaussian_filter1d(sums, width, mode="wrap").reshape(2, len(sizes), -1)


def _shrunk_means(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """With one reading more at each level: a knot's of its sensor's mean, and a sensor's of the city's."""
    city = max(total[-1].sum() / max(count[-1].sum(), 1e-9), 1e-3)
    sensor = (total.sum(axis=2, keepdims=True) + city) / (count.sum(axis=2, keepdims=True) + 1)
    return ((total + sensor) / (count + 1)).astype(np.float32)


def fit_count_noise(readings: Readings) -> CountNoise:
    """By regressing the squared differences of successive readings on 1 / count. A few hundred sensors are enough."""
    if readings.count is None:
        return CountNoise()
    some = slice(None, None, max(1, len(readings.speed) // 200))
    squares = np.diff(readings.speed[some].astype(float), axis=1) ** 2
    reciprocal = 1 / np.maximum(readings.count[some], 1.0)
    reciprocal = (reciprocal[:, 1:] + reciprocal[:, :-1]) / 2
    is_seen = ~np.isnan(squares + reciprocal)
    x = reciprocal[is_seen].astype(float)
    y = squares[is_seen]
    if len(y) < 100 or x.std() < 1e-6 or not y.any():
        return CountNoise()
    # Some noise must remain however many vehicles there are.
    slope = np.polyfit(x, y / y.mean(), 1)[0].clip(0.0, 0.9 / x.mean())
    return CountNoise(constant=float(1 - slope * x.mean()), per_vehicle=float(slope))


def resolution(window: Window) -> np.ndarray:
    """(sensors,) the gap in speed between a typical reading and the next value that the feed ever gives."""
    as_read = window.speed + window.offset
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
        bins, which = np.unique(folds.minute[steps] // tuning.BIN_MINUTES, return_inverse=True)
        minute, mean = grouped_mean(np.stack([folds.minute, precision])[:, steps], which, len(bins))[0]
        curves.append(np.interp(KNOT_MINUTES, minute, np.log(mean + 0.01), period=MINUTES_PER_DAY))
    return np.concatenate(curves)[None]


# A normal's sd over its median absolute value.
MAD_TO_SD = 1.48
# No city's days are taken to agree more closely than this share of their speed.
LEAST_CITY_SD = 0.01


def extremes_of(window: Window, expected: np.ndarray, scatter: np.ndarray) -> Extremes:
    """`expected` is (sensors, steps), from profiles that lack each step's day, and `scatter` (sensors,) is relative."""
    some = some_sensors(len(scatter))
    days = city_days(window.speed[some], expected[some], window.timing).days
    # Differences between days are blind to a change that has come and stayed.
    changes = np.abs(np.diff(days[~np.isnan(days)]))
    city_sd = MAD_TO_SD * float(np.median(changes)) / np.sqrt(2) if len(changes) else 0.0

    residual = (window.speed[some] - expected[some]) / scatter[some, None]
    runs = np.abs(least_in_a_run(np.stack([residual[:, :-2], residual[:, 1:-1], residual[:, 2:]])))
    sensor, step = np.nonzero(~np.isnan(window.speed[some]))
    # Steps at which the whole feed was down, or that lie outside the window, do not count.
    step = np.cumsum(~np.isnan(window.speed).all(axis=0))[step]
    silences = (np.diff(step) - 1)[np.diff(sensor) == 0]

    def farthest(values: np.ndarray) -> float:
        values = values[~np.isnan(values)]
        return float(np.quantile(values, 1 - tuning.RAREST)) if len(values) else np.inf

    return Extremes(
        city_sd=max(city_sd, LEAST_CITY_SD),
        run=np.clip(farthest(runs), 1e-3, 1e9) * scatter,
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
        curves.append(nearest > max(tuning.BIN_MINUTES, window.timing.interval))
    return np.concatenate(curves)[None].astype(np.float32)
