"""Lasting changes of a sensor's level, such as roadworks. A crash is over too soon to move a day's median."""

import numpy as np

from bayeslgp.data.window import MINUTES_PER_DAY, grouped_mean, median_of

# A shift of this many ordinary standard deviations is believed by half.
BELIEVED_FROM = 4.0
LIFETIME_MINUTES = 7 * MINUTES_PER_DAY
LATEST_HOURS = 3


def hours_in_steps(interval: float) -> tuple[int, int]:
    """Steps in a block of about an hour, and blocks in a day, for an `interval` in minutes."""
    steps = max(1, round(60 / interval))
    return steps, max(4, round(MINUTES_PER_DAY / interval / steps))


def day_medians(residual: np.ndarray, interval: float, first: int = 0) -> np.ndarray:
    """(sensors, steps from `first`): the median of the last day's hourly residuals, less the whole city's.

    Hours are counted back from the last step, and a step knows only those that are complete. Once the latest hours
    have returned to normal, so has the result.
    """
    steps, blocks = hours_in_steps(interval)
    hour = (np.arange(residual.shape[1]) - residual.shape[1]) // steps
    hourly = grouped_mean(residual, hour - hour[0], -hour[0])[0].astype(np.float32)
    known = np.append(hour[1:], 0)[first:] - hour[0]
    padded = np.pad(hourly, ((0, 0), (blocks, 0)), constant_values=np.nan)
    days = np.lib.stride_tricks.sliding_window_view(padded, blocks, axis=1)[:, known[0] :]
    medians = median_of(days, least=blocks // 2), median_of(days[..., -LATEST_HOURS:], least=2)
    # A holiday or a storm moves every road, and does not last.
    whole, latest = (each - np.nan_to_num(median_of(each.T, least=3)) for each in medians)
    whole = np.where(np.isnan(latest), whole, whole.clip(np.minimum(2 * latest, 0), np.maximum(2 * latest, 0)))
    return np.nan_to_num(whole)[:, known - known[0]]


def believed(median: np.ndarray, ordinary: np.ndarray) -> np.ndarray:
    """The lasting shift behind a day's `median` residual, whose standard deviation is otherwise `ordinary`."""
    odds = (median / (BELIEVED_FROM * ordinary)) ** 4
    return median * odds / (1 + odds)


def survival(minutes: np.ndarray) -> np.ndarray:
    """The chance that a shift still holds."""
    return np.exp(-minutes / LIFETIME_MINUTES)
