"""What a statistic would have been on a sensor with gaps, had it reported at every step.

This is the difference estimator of survey sampling, with hot-deck donors. A donor is a complete series, pieced together
from the other sensors. Given the sensor's own gaps, it shows how far those move the statistic, and the scatter between
donors shows how well that is known.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.parallel import in_threads

DONORS = 16
MOST_SOURCES = 300
ROUNDS = 10
# A sensor that has this share of the steps is left as it is.
COMPLETE = 0.98
# Of a sensor with more readings than this, a sample shows what its gaps do.
MOST_READINGS = 4000
VALUES_PER_PASS = 2_000_000

# From speeds (series, steps), with NaN at gaps, to a statistic of each series.
type Measure = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Evened:
    """Estimates with their gaps allowed for, (sensors,) each.

    Attributes:
        gap_variance: Of the error that the gaps leave.
        share: Of the steps, those at which the sensor reports.
    """

    value: np.ndarray
    gap_variance: np.ndarray
    share: np.ndarray

    @classmethod
    def of(cls, by_donor: np.ndarray, share: np.ndarray) -> "Evened":
        """From (donors, sensors) estimates."""
        variance = by_donor.var(axis=0, ddof=1) * (1 + 1 / len(by_donor))
        return cls(value=by_donor.mean(axis=0), gap_variance=variance, share=share)

    def variance(self, sampling_variance: np.ndarray) -> np.ndarray:
        """Of the whole error. The gaps' part includes the sampling error of a thin sample, which must count once."""
        return np.maximum(sampling_variance, self.gap_variance + self.share * sampling_variance)


class Donors:
    """For some `steps` of the readings' `speed` (sensors, all steps), which fall at `times`.

    Attributes:
        speed: (donors, steps), all at the typical sensor's level. It is NaN at times of the week that no sensor has.
        share: (sensors,) of the other steps, those at which each sensor reports.
    """

    def __init__(self, speed: np.ndarray, steps: np.ndarray, times: pd.DatetimeIndex, counts: np.ndarray) -> None:
        """`counts` (sensors,) are of each one's readings at those steps."""
        self._readings = speed
        self._steps = steps
        self._counts = counts
        # Any of the better half of the sensors is a fair donor.
        shuffled = np.random.default_rng(0).permutation(np.flatnonzero(counts))
        sources = shuffled[np.argsort(counts[shuffled] < np.median(counts[shuffled]), kind="stable")][:MOST_SOURCES]
        self.speed = _pieced_together(speed[np.ix_(sources, steps)], times)
        self.share = (counts / np.count_nonzero(self.speed[0] == self.speed[0])).clip(max=1)

    def with_and_without_gaps(self, measure: Measure) -> np.ndarray:
        """(2, donors, sensors): of each donor with each sensor's gaps, and with none. Both are 1 if it has no gaps."""
        found = np.ones((2, DONORS, len(self.share)))
        order = np.random.default_rng(0).permutation(len(self._steps))
        halvings = np.ceil(np.log2(self._counts.clip(1) / MOST_READINGS)).astype(int)
        for each in np.unique(halvings[self.is_uneven]):
            sample = np.sort(order[: len(order) >> max(each, 0)])
            sensors = np.flatnonzero(self.is_uneven & (halvings == each))
            found[0][:, sensors] = np.hstack(list(self._with_gaps(measure, sensors, sample)))
            found[1][:, sensors] = measure(self.speed[:, sample])[:, None]
        return np.where(np.isfinite(found).all(axis=0), found, 1.0)

    @property
    def is_uneven(self) -> np.ndarray:
        return (self.share > 0) & (self.share < COMPLETE)

    def _with_gaps(self, measure: Measure, sensors: np.ndarray, sample: np.ndarray) -> Iterator[np.ndarray]:
        """(donors, sensors) in pieces, at the steps of the `sample`."""

        def of_some(some: np.ndarray) -> np.ndarray:
            is_gap = np.isnan(self._readings[np.ix_(some, self._steps[sample])])
            packed = np.argsort(is_gap, axis=1, kind="stable")[:, : max((~is_gap).sum(axis=1).max(), 1)]
            speed = np.where(np.take_along_axis(is_gap, packed, axis=1), np.nan, self.speed[:, sample[packed]])
            with np.errstate(divide="ignore", invalid="ignore"):
                return measure(speed.reshape(-1, packed.shape[1])).reshape(DONORS, -1)

        passes = min(len(sensors) * DONORS * min(len(sample), MOST_READINGS) // VALUES_PER_PASS + 1, len(sensors))
        return in_threads(of_some, np.array_split(sensors, passes))


def _pieced_together(speed: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
    """(donors, steps). Each takes a step from the first sensor that has it, in an order of its own."""
    is_seen = speed == speed
    known = np.nan_to_num(speed)
    # Levels and the common course are fitted together, so that a level owes nothing to the hours at which it is seen.
    course = np.ones(speed.shape[1], dtype=np.float32)
    for _ in range(ROUNDS):
        level = known.sum(axis=1) / (is_seen @ course + 1e-9) + 1e-9
        course = known.sum(axis=0) / (level @ is_seen + 1e-9)
    relative = speed * (np.median(level) / level)[:, None]
    firsts = [(np.roll(is_seen, -each, axis=0).argmax(axis=0) + each) % len(speed) for each in range(DONORS)]
    donors = np.take_along_axis(relative, np.array(firsts), axis=0)

    # A step that no sensor has is taken from others at that hour, on that day of the week if there are any.
    for kind in (24 * times.day_of_week + times.hour, 24 * (times.day_of_week > 4) + times.hour):
        is_empty = np.isnan(donors[0])
        for each in np.intersect1d(kind[is_empty], kind[~is_empty]):
            empty = np.flatnonzero((kind == each) & is_empty)
            donors[:, empty] = donors[:, np.resize(np.flatnonzero((kind == each) & ~is_empty), len(empty))]
    return donors
