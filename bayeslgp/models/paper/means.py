"""The window's mean speeds by time of day, which the cells learn from, and the scale on which they do."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from bayeslgp.data.readings import Readings, clock
from bayeslgp.data.window import MINUTES_PER_DAY, grouped_mean, interval_minutes, median_of, minute_of_day
from bayeslgp.models.mixture import Exponentiated, Mixture

BIN_MINUTES = 30.0
# A mean with under this share of the readings that are usual at its time has a noise weight of its own.
THIN = 0.25
# A standstill has no logarithm, so no mean speed counts as under this share of the city's.
CRAWL = 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class Means:
    """The paper's matrix D, for one type of day. Arrays are (sensors, bins), with NaN at the gaps.

    Attributes:
        width: Of a bin, in minutes.
        minute: (bins,) the mean time of day of each bin's steps.
        count: Of the readings behind each mean.
        squares: What a new reading's variance has beyond that of the process and its noise.
    """

    width: float
    minute: np.ndarray
    speed: np.ndarray
    count: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, readings: Readings, steps: np.ndarray, width: float, by_day: bool) -> "Means":
        """Of some `steps`, in bins of that `width` or of one step if that is longer."""
        width = max(width, interval_minutes(readings))
        bins = int(np.ceil(MINUTES_PER_DAY / width - 1e-9))
        times = clock(readings, steps)
        minute = minute_of_day(times)
        slot = (minute / width + 1e-9).astype(int)
        values = readings.speed[:, steps]
        speed, count = grouped_mean(values, slot, bins)
        squares, _ = grouped_mean((values - speed[:, slot]) ** 2, slot, bins)
        if by_day:
            # A day's departures are smooth, so the process takes their mean for signal. Its error is added here: once
            # because the squares about it are too small, and once for the mean itself.
            day, dates = pd.factorize(times.normalize())
            of_days, _ = grouped_mean(values - speed[:, slot], day * bins + slot, len(dates) * bins)
            between, days = grouped_mean(of_days**2, np.tile(np.arange(bins), len(dates)), bins)
            squares += 2 * between / np.maximum(days - 1, 1)
        heard = np.unique(minute[~np.isnan(values).all(axis=0)])
        [middle], _ = grouped_mean(heard[None], (heard / width + 1e-9).astype(int), bins)
        return cls(
            width=width,
            minute=np.where(np.isnan(middle), width * np.arange(bins), middle),
            speed=speed,
            count=count,
            squares=squares,
        )

    def bin_of(self, minute: np.ndarray) -> np.ndarray:
        return (minute / self.width + 1e-9).astype(int)

    @cached_property
    def weight(self) -> np.ndarray:
        """Multiples of a typical mean's noise variance, in inverse proportion to the counts.

        The grid's algebra is quick where a column has one weight, so counts near the column's median are taken as that.
        """
        usual = np.nan_to_num(median_of(np.where(self.count > 0, self.count, np.nan).T), nan=1.0)
        return np.median(usual) / np.where(self.count < THIN * usual, self.count.clip(1), usual)

    def smoothed(self, values: np.ndarray, sensors: np.ndarray) -> np.ndarray:
        """(1 + all sensors, bins) means of such `values` over about an hour: those of some `sensors`, then each's own.

        A sensor has few days to go by, so its own are drawn halfway towards the former.
        """
        sums = gaussian_filter1d(
            [np.nan_to_num(values) * self.count, self.count], BIN_MINUTES / self.width, mode="wrap"
        )
        total, count = sums[:, sensors].sum(axis=1)
        common = (total + total.sum() / max(count.sum(), 1)) / (count + 1)
        own = (sums[0] + common) / (sums[1] + 1)
        return np.vstack([common, (common + own) / 2])


class Identity:
    """Arrays have any shape."""

    family: type[Mixture] = Mixture
    least_speed = -np.inf

    def of(self, speed: np.ndarray) -> np.ndarray:
        return speed

    def speed(self, value: np.ndarray) -> np.ndarray:
        return value

    def log_jacobian(self, value: np.ndarray) -> np.ndarray:
        """log |d value / d speed|."""
        return np.zeros_like(value)

    def scatter(self, means: Means, sensors: np.ndarray) -> np.ndarray:
        """(2, 1 + all sensors, bins): the mean and variance of a normal that takes a mean speed to a single reading."""
        variance = means.smoothed(means.squares, sensors)
        return np.array([np.zeros_like(variance), variance])


class Log(Identity):
    family = Exponentiated

    def __init__(self, mean_speed: float) -> None:
        self.least_speed = max(CRAWL * mean_speed, 1e-6)

    def of(self, speed: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(speed, self.least_speed))

    def speed(self, value: np.ndarray) -> np.ndarray:
        return np.exp(value)

    def log_jacobian(self, value: np.ndarray) -> np.ndarray:
        return -value

    def scatter(self, means: Means, sensors: np.ndarray) -> np.ndarray:
        """A log-normal factor with a mean of 1, and the readings' coefficient of variation."""
        of_log = np.log1p(means.smoothed(means.squares / np.maximum(means.speed, self.least_speed) ** 2, sensors))
        return np.array([-of_log / 2, of_log])
