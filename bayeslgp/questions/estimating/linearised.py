"""Statistics of each sensor's readings, with how much each day moves them.

A statistic's error is about a sum over days of their influence, which is how surveys get standard errors for clustered
samples. Values are (sensors, steps) with NaN at gaps, and `starts` (days,) holds each day's first step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

NORMAL_SCORES = ndtri((np.arange(40) + 0.5) / 40)
ENDS_OF_90 = ndtri([0.05, 0.95])
# Roads' speeds differ by about this share, within one city.
BETWEEN_ROADS = 0.3


@dataclass(frozen=True, kw_only=True)
class Linearised:
    """`value` is (sensors,), and its error is about `influence` (sensors, days) times standard normals.

    `own_variance` (sensors,) is that of any further error, which is independent of the days.
    """

    value: np.ndarray
    influence: np.ndarray
    own_variance: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        return (self.influence**2).sum(axis=1) + self.own_variance

    def unbiased(self, counts: np.ndarray) -> "Linearised":
        """Days pull an estimate towards themselves, and so seem to scatter too little: by (n − 1) / n if all are alike.

        `counts` (sensors, days) are their numbers of readings. The correction takes all days as equally variable.
        """
        weight = counts / counts.sum(axis=1, keepdims=True)
        squares, cubes = ((weight**power).sum(axis=1) for power in (2, 3))
        expected = (squares - 2 * cubes + squares**2) / squares
        return replace(self, influence=self.influence * ((squares < 1) / np.sqrt(expected.clip(1e-9)))[:, None])

    def mapped(self, value: np.ndarray, slope: np.ndarray) -> "Linearised":
        """By the delta method, for a function with this `value` and `slope` (sensors,)."""
        return Linearised(
            value=value, influence=self.influence * slope[:, None], own_variance=self.own_variance * slope**2
        )

    def over(self, other: "Linearised") -> "Linearised":
        """Their ratio."""
        ratio = self.value / other.value
        above = self.mapped(ratio, 1 / other.value)
        below = other.mapped(ratio, -ratio / other.value)
        return Linearised(
            value=ratio,
            influence=above.influence + below.influence,
            own_variance=above.own_variance + below.own_variance,
        )

    def times(self, factor: np.ndarray, variance: np.ndarray) -> "Linearised":
        """Its product with an independent `factor` (sensors,) of that `variance`."""
        product = self.mapped(self.value * factor, factor)
        own_variance = product.own_variance + self.value**2 * variance
        return Linearised(value=product.value, influence=product.influence, own_variance=own_variance)

    @classmethod
    def joined(cls, parts: Sequence["Linearised"]) -> "Linearised":
        return cls(**{name: np.concatenate([getattr(each, name) for each in parts]) for name in vars(parts[0])})


def by_day(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """(sensors, days) sums, of values with no gaps."""
    return np.add.reduceat(values, starts, axis=1, dtype=np.int32 if values.dtype == bool else float)


def mean(values: np.ndarray, starts: np.ndarray) -> Linearised:
    is_seen = values == values
    counts = by_day(is_seen, starts)
    sums = by_day(np.where(is_seen, values, 0), starts)
    total = counts.sum(axis=1, keepdims=True)
    value = sums.sum(axis=1, keepdims=True) / total
    return Linearised(value=value[:, 0], influence=(sums - value * counts) / total, own_variance=np.zeros(len(values)))


def quantiles(values: np.ndarray, starts: np.ndarray, shares: Sequence[float]) -> list[Linearised]:
    """Each is the least value with at least that share at or below it.

    Its error is that of the share below it, carried through the sample's quantile function. Woodruff (1952), JASA 47.
    """
    ordered = np.sort(values, axis=1)
    counts = by_day(values == values, starts)
    total = counts.sum(axis=1)

    def at_rank(rank: np.ndarray) -> np.ndarray:
        return ordered[np.arange(len(ordered)), rank.clip(1, total).astype(int) - 1].astype(float)

    found = []
    for share in shares:
        value = at_rank(np.ceil(share * total - 1e-9))
        column = value.astype(values.dtype)[:, None]
        below = by_day(values < column, starts)
        up_to = by_day(values <= column, starts)
        # The error of the share below the quantile, in which ties count by half.
        middle = (below + up_to) / 2
        of_share = (middle - counts * (middle.sum(axis=1) / total)[:, None]) / total[:, None]
        share_sd = np.sqrt((of_share**2).sum(axis=1))
        # Readings that are no more alike within a day than between days would still have a binomial error.
        binomial_sd = np.sqrt(share * (1 - share) / total)
        reach = np.maximum(share_sd, binomial_sd)
        sd = np.std([at_rank(np.ceil((share + score * reach) * total)) for score in NORMAL_SCORES], axis=0)
        # Among few readings, or ties, it moves in jumps. A normal error must still span the binomial's interval.
        for score in ENDS_OF_90:
            sd = np.maximum(sd, (at_rank(np.ceil((share + score * binomial_sd) * total)) - value) / score)
        influence = -of_share * (sd / reach)[:, None]
        # What the days' scatter leaves of that, as it does where readings tie, is the sensor's own.
        own_variance = sd**2 * (1 - (share_sd / reach) ** 2)
        found.append(Linearised(value=value, influence=influence, own_variance=own_variance))
    return found


def by_half_samples(statistic: Callable[[np.ndarray], np.ndarray], halves: np.ndarray) -> Linearised:
    """Of any `statistic`, from a mask of the days (days,) to a value for each sensor.

    `halves` is (replicates, days), each with about half of them. A random half differs from the whole by as much as the
    whole does from the truth, as in McCarthy (1969). The replicates stand in for days in the `influence`.
    """
    value = statistic(np.ones(halves.shape[1], dtype=bool))
    apart = np.column_stack([statistic(half) for half in halves]) - value[:, None]
    usable = np.isfinite(apart)
    influence = np.where(usable, apart, 0.0) / np.sqrt(np.maximum(usable.sum(axis=1, keepdims=True), 1))
    return Linearised(value=value, influence=influence, own_variance=np.zeros(len(value)))


@dataclass(frozen=True, kw_only=True)
class Plain:
    """The statistic itself, which is never under `least`."""

    least: float = -np.inf

    def of(self, direct: Linearised) -> Linearised:
        return direct

    def carried(self, value: np.ndarray, with_gaps: np.ndarray, whole: np.ndarray) -> np.ndarray:
        """On this scale, a `value` moved as a donor's is from `with_gaps` to `whole`."""
        return value * np.divide(whole, with_gaps, out=np.ones_like(whole), where=with_gaps > 0)

    def between_roads(self, values: np.ndarray) -> float:
        """How far roads are expected to differ on this scale, before sensors with these `values` show it."""
        return BETWEEN_ROADS * float(np.abs(values).mean())

    def back(self, draws: np.ndarray, highest: float) -> np.ndarray:
        """From this scale, in place. `highest` is the greatest direct estimate on it."""
        return np.maximum(draws, self.least, out=draws)


@dataclass(frozen=True, kw_only=True)
class Logarithm(Plain):
    """log(x − `least` + `margin`), in which roads differ by about `spread`."""

    least: float = 0.0
    margin: float = 0.0
    spread: float = BETWEEN_ROADS

    def of(self, direct: Linearised) -> Linearised:
        """The error has the variance of a log-normal with the same coefficient of variation."""
        above = direct.value - self.least + self.margin
        relative = np.maximum(direct.variance / above**2, 1e-12)
        return direct.mapped(np.log(above), np.sqrt(np.log1p(relative) / relative) / above)

    def carried(self, value: np.ndarray, with_gaps: np.ndarray, whole: np.ndarray) -> np.ndarray:
        value, with_gaps, whole = (np.log(each - self.least + self.margin) for each in (value, with_gaps, whole))
        return value + whole - with_gaps

    def between_roads(self, values: np.ndarray) -> float:
        return self.spread

    def back(self, draws: np.ndarray, highest: float) -> np.ndarray:
        # The exponential of Student's t has no mean, so no draw may pass e times the worst that was seen.
        np.exp(np.minimum(draws, highest + 1, out=draws), out=draws)
        draws += self.least - self.margin
        return np.maximum(draws, self.least, out=draws)
