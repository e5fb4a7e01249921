"""Simple kriging of a segment's deviation from a few recent readings: its own, and its most correlated sensors'.

Conditioning on a small fixed set is the approximation of Vecchia (1988), JRSS B 50. Its cost does not grow with the
city. A *case* is one segment at one origin. Deviations are in the unit of speed, over the segment's spread.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from bayeslgp.gp.solvers.factors import JITTER

# As many entries as stay in the processor's cache.
ENTRIES_PER_PASS = 500_000


@dataclass(frozen=True, kw_only=True)
class Kriged:
    """The conditional `mean` (..., targets, cases) and `variance` (targets, cases)."""

    mean: np.ndarray
    variance: np.ndarray


def krige(covariance: np.ndarray, prior: np.ndarray, noise: np.ndarray, values: np.ndarray) -> Kriged:
    """Condition on one value after another, in all cases at once. That is ten times as quick as a solve for each.

    Args:
        covariance: (values, values + targets, cases) without noise. It is overwritten, and sets the precision.
        prior: (cases,) each target's variance.
        noise: (values, cases) variances, NaN for a value that is missing.
        values: (..., values, cases), finite. The leading axes hold several sets of data.
    """
    count, width, cases = covariance.shape
    dtype = covariance.dtype
    is_seen = ~np.isnan(noise)
    # Rounding must not leave a pivot at or below zero.
    diagonal = (np.where(is_seen, noise, 0) + JITTER + 100 * np.finfo(dtype).eps * prior).astype(dtype)
    innovations = values.astype(dtype)
    mean = np.zeros((*values.shape[:-2], width - count, cases), dtype)
    variance = np.tile(prior.astype(dtype), (width - count, 1))
    for now in range(count):
        later = count - now - 1
        row = covariance[now, now + 1 :]
        gain = row * (is_seen[now] / (covariance[now, now] + diagonal[now]))
        innovation = innovations[..., now : now + 1, :]
        covariance[now + 1 :, now + 1 :] -= gain[:later, None] * row
        innovations[..., now + 1 :, :] -= gain[:later] * innovation
        mean += gain[later:] * innovation
        variance -= gain[later:] * row[later:]
    return Kriged(mean=mean, variance=np.maximum(variance, 1e-12))


def unit_vectors(values: int, cases: int) -> np.ndarray:
    """(values, values, cases) sets of data whose kriged means are the kriging weights."""
    return np.broadcast_to(np.eye(values)[..., None], (values, values, cases))


@dataclass(frozen=True, kw_only=True)
class ConditioningSet:
    """Each value is a reading of a `member`, `lag` steps before the origin. Both are (values,).

    Member 0 is the segment itself, and the others are its `Neighbours` in order.
    """

    member: np.ndarray
    lag: np.ndarray

    @classmethod
    def of(cls, *, own_lags: Sequence[int] = (), neighbours: int = 0, neighbour_lags: Sequence[int] = ()) -> Self:
        member = np.repeat(np.arange(1 + neighbours), [len(own_lags)] + neighbours * [len(neighbour_lags)])
        return cls(member=member, lag=np.array([*own_lags] + neighbours * [*neighbour_lags], dtype=int))

    def pick(self, values: np.ndarray, members: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """(cases, values) of `values` (sensors, steps), for `members` (cases, members) and `origin` (cases,).

        NaN where there is no such sensor or step.
        """
        sensor = members[:, self.member]
        step = origin[:, None] - self.lag
        return np.where((sensor >= 0) & (step >= 0), values[sensor, np.maximum(step, 0)], np.nan)


@dataclass(frozen=True, kw_only=True)
class Neighbours:
    """Each segment's members as sensor numbers, its own first and −1 for none, and their covariance by kernel."""

    members: Annotated[np.ndarray, "segment", "member"]
    covariance: Annotated[np.ndarray, "segment", "kernel", "member", "other_member"]


@dataclass(frozen=True, kw_only=True)
class TimeCovariance:
    """The deviation's time kernels as tables, for the city-wide cell and then the local ones.

    Attributes:
        lag: In steps. Between these the tables are interpolated, and past the last they are constant.
        shared: To be multiplied by the members' covariance.
        own: Within one segment.
        noise: The variance of white noise.
    """

    lag: Annotated[np.ndarray, "lag"]
    shared: Annotated[np.ndarray, "kernel", "cell", "lag"]
    own: Annotated[np.ndarray, "cell", "lag"]
    noise: Annotated[np.ndarray, "cell"]

    def look_up(self, table: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """`shared` or `own` at `lags`, whose axes replace the last."""
        position = np.interp(np.abs(lags), self.lag, np.arange(len(self.lag)))
        before = position.astype(int)
        low = table[..., before]
        high = table[..., np.minimum(before + 1, len(self.lag) - 1)]
        return low + (position - before) * (high - low)


class VecchiaConditional:
    """Predicts new readings at `horizons` (targets,), in steps, from a conditioning set.

    Its methods take `space`, the members' covariance (cases, kernels, members, members); `shares` (cases, cells),
    which mix the cells' time kernels; and `noise` (values, cases), each value's multiple of the noise variance.
    """

    def __init__(self, time: TimeCovariance, given: ConditioningSet, horizons: np.ndarray) -> None:
        self._time = time
        self._given = given
        self._member = np.concatenate([given.member, np.zeros_like(horizons)])
        lags = given.lag[:, None] + np.concatenate([-given.lag, horizons])
        self._shared = time.look_up(time.shared, lags)
        self._own = (given.member[:, None] == self._member) * time.look_up(time.own, lags)

    def forecast(
        self, space: np.ndarray, shares: np.ndarray, noise: np.ndarray, values: np.ndarray, dtype: type = np.float32
    ) -> Kriged:
        """From `values` (values, cases), NaN at gaps."""
        is_gap = np.isnan(values)
        return self._kriged(space, shares, np.where(is_gap, np.nan, noise), np.where(is_gap, 0, values), dtype)

    def weights(self, space: np.ndarray, shares: np.ndarray, noise: np.ndarray) -> Kriged:
        """Its `mean` holds the kriging weights, (values, targets, cases). NaN in `noise` marks a gap."""
        return self._kriged(space, shares, noise, unit_vectors(*noise.shape), np.float64)

    def _kriged(
        self, space: np.ndarray, shares: np.ndarray, noise: np.ndarray, values: np.ndarray, dtype: type
    ) -> Kriged:
        found = []
        for part in self._passes(len(shares)):
            mix: np.ndarray = np.ascontiguousarray(shares[part].T, dtype=dtype)
            white = self._time.noise @ mix
            prior = self._variance(space[part], mix) + white
            found.append(krige(self._covariance(space[part], mix), prior, white * noise[:, part], values[..., part]))
        return Kriged(
            mean=np.concatenate([each.mean for each in found], axis=-1),
            variance=np.concatenate([each.variance for each in found], axis=-1),
        )

    def _passes(self, cases: int) -> Iterator[slice]:
        size = max(ENTRIES_PER_PASS // self._own[0].size, 16)
        return (slice(first, first + size) for first in range(0, max(cases, 1), size))

    def _covariance(self, space: np.ndarray, mix: np.ndarray) -> np.ndarray:
        """(values, values + targets, cases) without noise, for `mix` (cells, cases)."""

        def mixed(table: np.ndarray) -> np.ndarray:
            return np.tensordot(table.astype(mix.dtype), mix, (0, 0))

        total = mixed(self._own)
        for between_members, in_time in zip(np.moveaxis(space, 0, -1), self._shared):
            total += np.ascontiguousarray(between_members)[self._given.member[:, None], self._member] * mixed(in_time)
        return total

    def _variance(self, space: np.ndarray, mix: np.ndarray) -> np.ndarray:
        """(cases,) of a segment's own deviation, without noise."""
        shared = space[:, :, 0, 0].T * (self._time.shared[..., 0] @ mix)
        return self._time.own[:, 0] @ mix + shared.sum(axis=0)
