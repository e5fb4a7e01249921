"""The built-in statistics of a predictive check."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import rankdata

from bayeslgp.data.window import grouped_mean

# A jam is a run of readings under this share of the speed that 15% of a sensor's readings exceed.
JAM_SHARE = 0.6
LEAST_JAMS = 10
NEARBY_SENSORS = 4

# Each statistic's unit, where `speed` stands for that of the readings. A correlation has none.
UNITS = {
    "slow tail": "speed",
    "depth of the peak": "speed",
    "lag-1 autocorrelation": "",
    "correlation of neighbours": "",
    "length of jams": "minutes",
    "correlation of departures": "",
}


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What the data and all replicas have in common.

    Attributes:
        minute: (times,) of the day.
        interval: In minutes.
        nearest: (sensors, neighbours) the positions of the closest others, in order.
        usual: (sensors, times) the fit's speed on an ordinary day.
    """

    minute: np.ndarray
    interval: float
    nearest: np.ndarray
    usual: np.ndarray


def nearest_others(places: np.ndarray) -> np.ndarray:
    """For `Layout`, from (sensors, 2) in metres. A lone sensor is its own neighbour."""
    count = min(NEARBY_SENSORS, len(places) - 1)
    found = KDTree(places).query(places, np.arange(count + 1) + 1)[1]
    # Where sensors share a place, a sensor need not come first in its own list.
    itself_last = np.argsort(found == np.arange(len(places))[:, None], axis=1, kind="stable")
    return np.take_along_axis(found, itself_last, axis=1)[:, : max(count, 1)]


def built_in(speed: np.ndarray, layout: Layout) -> list[float]:
    """In the order of `UNITS`, for (sensors, times) speeds with gaps."""
    if np.isnan(speed).all():
        return [np.nan] * len(UNITS)
    hourly = grouped_mean(speed, (layout.minute // 60).astype(int), 24)[0]
    hourly = hourly[~np.isnan(hourly).all(axis=1)]
    centred = speed - _mean(speed, axis=1)[:, None]
    return [
        np.nanquantile(speed, 0.05),
        np.mean(np.nanmedian(hourly, axis=1) - np.nanmin(hourly, axis=1)),
        _correlation(centred[:, 1:], centred[:, :-1]),
        _correlation(centred, centred[layout.nearest[:, 0]]),
        layout.interval * steps_in_a_jam(speed),
        correlation_of_departures(speed - layout.usual, layout.nearest),
    ]


def correlation_of_departures(departure: np.ndarray, nearest: np.ndarray) -> float:
    """Of each sensor's (sensors, times) departures with its neighbours' mean. By ranks, so that no one jam rules."""
    share = rankdata(departure, axis=1, nan_policy="omit") / (1 + (~np.isnan(departure)).sum(axis=1, keepdims=True))
    return _correlation(share - 0.5, _mean(share[nearest], axis=1) - 0.5)


def steps_in_a_jam(speed: np.ndarray) -> float:
    """One over the chance that a jam ends in the next step, which gaps do not bias as they would a count of runs."""
    speed = speed[~np.isnan(speed).all(axis=1)]
    slow = speed < JAM_SHARE * np.nanquantile(speed, 0.85, axis=1, keepdims=True)
    followed = slow[:, :-1] & ~np.isnan(speed[:, 1:])
    ended = (followed & ~slow[:, 1:]).sum()
    return float(followed.sum() / ended) if ended >= LEAST_JAMS else np.nan


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    """Skipping gaps, and NaN with no warning where there is nothing else."""
    count = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis, dtype=float) / np.where(count > 0, count, np.nan)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Of values that are centred already."""
    both = ~np.isnan(first + second)
    norm = np.linalg.norm(first[both]) * np.linalg.norm(second[both])
    return float(first[both] @ second[both] / norm) if norm > 0 else np.nan
