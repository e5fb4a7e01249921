"""Lasting changes of a sensor's level, such as roadworks. A crash is over too soon to move a day's median."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayeslgp.data.window import grouped_mean, median_of
from bayeslgp.live.timing import Timing
from bayeslgp.live.tuning import Tuning


def day_medians(residual: np.ndarray, timing: Timing, first: int = 0) -> np.ndarray:
    """(sensors, steps from `first`): the median of the last day's hourly residuals, less the whole city's.

    `residual` is (sensors, steps), in the unit of speed. Hours are counted back from the last step, and a step knows
    only those that are complete. Once the latest hours have returned to normal, so has the result.
    """
    steps = residual.shape[1]
    hours_ago = (np.arange(steps) - steps) // timing.hour
    hourly = grouped_mean(residual, hours_ago - hours_ago[0], -hours_ago[0])[0].astype(np.float32)
    complete_hours = np.append(hours_ago[1:], 0)[first:] - hours_ago[0]
    padded = np.pad(hourly, ((0, 0), (timing.hours_per_day, 0)), constant_values=np.nan)
    days = sliding_window_view(padded, timing.hours_per_day, axis=1)[:, complete_hours[0] :]

    whole = _less_the_city(median_of(days, least=timing.hours_per_day // 2))
    latest = _less_the_city(median_of(days[..., -timing.recovery_hours :], least=2))
    medians = np.nan_to_num(within_the_latest(whole, latest))
    return medians[:, complete_hours - complete_hours[0]]


def within_the_latest(whole: np.ndarray, latest: np.ndarray) -> np.ndarray:
    """A departure over a `whole` period is over unless its `latest` part, where that is known, shows half of it."""
    return np.where(np.isnan(latest), whole, whole.clip(np.minimum(2 * latest, 0), np.maximum(2 * latest, 0)))


def lasting_shift(median: np.ndarray, ordinary_sd: np.ndarray, tuning: Tuning) -> np.ndarray:
    """A smooth threshold on a day's `median` residual: small ones count for nothing, and large ones in full."""
    odds = (median / (tuning.shift_threshold * ordinary_sd)) ** 4
    return median * odds / (1 + odds)


def survival(minutes: np.ndarray, tuning: Tuning) -> np.ndarray:
    """The chance that a shift still holds after so many minutes."""
    return np.exp(-minutes / tuning.shift_lifetime_minutes)


def _less_the_city(medians: np.ndarray) -> np.ndarray:
    """A holiday or a storm moves every road, and does not last. What does is a change of the city, in `changes.py`."""
    return medians - np.nan_to_num(median_of(medians.T, least=3))
