"""What untouched roads did together in each period: their mean course, and a few factors of the rest."""

from dataclasses import dataclass

import numpy as np

from bayeslgp.data.window import grouped_mean, median_of

FACTORS = 3
ROUNDS = 4
# In median absolute departures. A road that strays further pulls no harder, as in Huber's mean.
MOST_PULL = 5.0
# The slope on the roads' levels shrinks to none as if by so many roads.
PRIOR_ROADS = 3.0


@dataclass(frozen=True, kw_only=True)
class SharedDays:
    """Arrays are (periods,).

    Attributes:
        mean: Of the roads, each less its level. It is NaN where none reports.
        slope: What that gains for each unit of a road's level, as when snow slows fast roads most.
        levels: The lowest, the mean and the highest of those.
        excess_sd: Of the `mean`'s error, beyond that in a period with the usual number of roads.
        columns: The inputs `city` and `factor_N`, on which each road has loadings of its own.
    """

    mean: np.ndarray
    slope: np.ndarray
    levels: tuple[float, float, float]
    excess_sd: np.ndarray
    columns: dict[str, np.ndarray]

    @classmethod
    def none(cls, periods: int) -> "SharedDays":
        zeros = np.zeros(periods)
        return cls(mean=zeros, slope=zeros, levels=(0.0, 0.0, 0.0), excess_sd=zeros, columns={})

    def left_of(self, values: np.ndarray, is_known: np.ndarray | slice = slice(None)) -> np.ndarray:
        """One road's `values` (periods,) less the shared course. Its level is judged where it `is_known`."""
        left = values - self.mean
        lowest, typical, highest = self.levels
        return left - self.slope * (np.clip(median_of(left[is_known]), lowest, highest) - typical)


def shared_days(values: np.ndarray, weight: np.ndarray, slot: np.ndarray) -> SharedDays:
    """From `values` (roads, periods) with NaN at gaps, and their noise's `weight`.

    Each road is compared with its own mean in that `slot` (periods,), so one that comes or goes moves nothing.
    """
    is_seen = values == values
    trust = np.where(is_seen, 1 / np.fmax(weight, 1), 0.0)
    roads = trust.sum(axis=0)
    mean = np.nan_to_num(median_of((values - median_of(values)[:, None]).T))
    for _ in range(ROUNDS):
        usual = grouped_mean(values - mean, slot, slot.max() + 1, trust)[0][:, slot]
        left = values - usual - mean
        reach = MOST_PULL * median_of(np.abs(left).T)
        left = np.nan_to_num(left.clip(-reach, reach))
        mean = mean + (trust * left).sum(axis=0) / roads.clip(1e-9)

    levels = median_of(values - mean)
    typical = float(np.nanmean(levels))
    apart = np.nan_to_num(levels - typical)
    slope = apart @ (trust * left) / (apart**2 @ trust + PRIOR_ROADS * apart.var() + 1e-12)

    left = values - usual - mean - np.outer(apart, slope)
    scatter = median_of(np.abs(left))[:, None]
    standard = np.nan_to_num(left / (scatter + 1e-9)).clip(-MOST_PULL, MOST_PULL)
    _, sizes, factors = np.linalg.svd(standard, full_matrices=False)
    factors = np.pad(factors * sizes[:, None] / (sizes[0] + 1e-9), ((0, FACTORS), (0, 0))) * np.sqrt(len(mean))
    columns = {"city": (mean - mean.mean()) / (mean.std() + 1e-9)}
    columns |= {f"factor_{number + 1}": factors[number] for number in range(FACTORS)}
    thinning = 1 / roads.clip(1) - 1 / max(np.median(roads[roads > 0]), 1)
    return SharedDays(
        mean=np.where(roads > 0, mean, np.nan),
        slope=slope,
        levels=(float(np.nanmin(levels)), typical, float(np.nanmax(levels))),
        excess_sd=np.nanstd(left) * np.sqrt(thinning.clip(0)),
        columns=columns,
    )
