"""Today's deviation on a segment, given its own latest readings and those of its most correlated sensors."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from bayeslgp.gp.solvers.factors import JITTER

CASES_PER_PASS = 500
# As many entries as stay in the processor's cache.
ENTRIES_PER_PASS = 500_000


@dataclass(frozen=True, kw_only=True)
class Stencil:
    """Each conditioning value belongs to a `member`, where 0 is the segment itself, `lag` steps before the origin."""

    member: Annotated[np.ndarray, "value"]
    lag: Annotated[np.ndarray, "value"]

    @classmethod
    def of(cls, own_lags: list[int], neighbours: int, neighbour_lags: list[int]) -> "Stencil":
        member = np.repeat(np.arange(1 + neighbours), [len(own_lags)] + neighbours * [len(neighbour_lags)])
        return cls(member=member, lag=np.array(own_lags + neighbours * neighbour_lags, dtype=int))

    def pick(self, values: np.ndarray, members: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """(cases, values) from (sensors, steps), for each case's members and origin; NaN where there is none."""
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


class Kriging:
    """The linear predictor of some `horizons` from a stencil's values."""

    def __init__(self, time: TimeCovariance, stencil: Stencil, horizons: np.ndarray) -> None:
        steps = np.concatenate([-stencil.lag, horizons])
        self.member = np.concatenate([stencil.member, 0 * horizons])
        lags = stencil.lag[:, None] + steps
        same = stencil.member[:, None] == self.member
        self.time = time
        self.stencil = stencil
        self.horizons = horizons
        self._shared = time.look_up(time.shared, lags)
        self._own = same * time.look_up(time.own, lags)

    def forecast(
        self, covariance: np.ndarray, shares: np.ndarray, values: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance of a new reading, (horizons, cases), from `values` (values, cases) with gaps.

        The rest is as in `weights`, but `noise` is shaped like `values`. One elimination runs over many cases at
        once, in single precision, which is ten times as quick as solving them one by one.
        """
        time = self.time
        size = len(values)
        width = len(self.member)
        own, *shared = (each.reshape(len(each), -1).T.astype(np.float32) for each in (self._own, *self._shared))
        flat = (self.stencil.member[:, None] * covariance.shape[-1] + self.member).ravel()
        mean, variance = np.zeros((2, len(self.horizons), values.shape[1]), dtype=np.float32)
        cases = max(ENTRIES_PER_PASS // (size * width), 16)
        for part in (slice(first, first + cases) for first in range(0, values.shape[1], cases)):
            mix = np.ascontiguousarray(shares[part].T, dtype=np.float32)
            white = (time.noise @ mix).astype(np.float32)
            K = own @ mix
            prior = time.own[:, 0] @ mix + white
            for A, B, table in zip(covariance[part].transpose(1, 2, 3, 0), shared, time.shared):
                K += np.ascontiguousarray(A).reshape(-1, A.shape[-1])[flat] * (B @ mix)
                prior += A[0, 0] * (table[:, 0] @ mix)
            K = K.reshape(size, width, -1)
            gap = np.isnan(values[:, part])
            left = np.where(gap, 0, values[:, part]).astype(np.float32)
            extra = white * noise[:, part] + (JITTER + 1e-5 * prior).astype(np.float32)
            variance[:, part] = prior
            for value in range(size):
                row = K[value, value + 1 :]
                gain = row * (~gap[value] / (K[value, value] + extra[value]))
                later = size - value - 1
                K[value + 1 :, value + 1 :] -= gain[:later, None] * row
                left[value + 1 :] -= gain[:later] * left[value]
                mean[:, part] += gain[later:] * left[value]
                variance[:, part] -= gain[later:] * row[later:]
        return mean, np.maximum(variance, 1e-12)

    def weights(self, covariance: np.ndarray, shares: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Kriging weights (cases, values, horizons) and the variance of a new reading (cases, horizons).

        `covariance` is (cases, kernels, members, members); `shares` (cases, cells) mixes the cells' covariances;
        `noise` (cases, values) is each value's noise weight, NaN for a gap.
        """
        time = self.time
        values = noise.shape[1]
        weights = np.zeros((len(noise), values, len(self.horizons)))
        variance = np.zeros((len(noise), len(self.horizons)))
        for first in range(0, len(noise), CASES_PER_PASS):
            part = slice(first, first + CASES_PER_PASS)
            used = np.flatnonzero(~np.isnan(noise[part]).all(axis=0))
            points = np.concatenate([used, np.arange(values, len(self.member))])
            pairs = np.ix_(used, points)
            white = shares[part] @ time.noise
            K = np.tensordot(shares[part], self._own[:, *pairs], 1)
            prior = shares[part] @ time.own[:, 0] + white
            for A, B, table in zip(covariance[part].swapaxes(0, 1), self._shared, time.shared):
                flat = (self.member[used, None] * A.shape[-1] + self.member[points]).ravel()
                K += A.reshape(len(A), -1)[:, flat].reshape(K.shape) * np.tensordot(shares[part], B[:, *pairs], 1)
                prior += A[:, 0, 0] * (shares[part] @ table[:, 0])
            among = K[:, :, : len(used)]
            cross = K[:, :, len(used) :]
            # A gap is a value with so much noise that it carries no weight.
            np.einsum("nii->ni", among)[:] += np.nan_to_num(white[:, None] * noise[part][:, used] + JITTER, nan=1e30)
            solved = np.linalg.solve(among, cross)
            weights[part, used] = solved
            variance[part] = prior[:, None] - np.einsum("nvh,nvh->nh", solved, cross)
        return weights, np.maximum(variance, 1e-12)
