"""The state of traffic around a forecast, as named features."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeslgp.forecasting.kriging import ConditioningSet, Kriging, Neighbours, TimeCovariance

TREND_STEPS = 36
NEIGHBOURS = 6
STENCIL = ConditioningSet.of(own_lags=range(10), neighbours=NEIGHBOURS, neighbour_lags=[0, 1, 3])


@dataclass(frozen=True, kw_only=True)
class Cases:
    """Segments at origins. The first axis is the case; a second of length `horizons` starts with the origin.

    Attributes:
        origin, minute, weekend: The origin's step, time of day and type of day.
        usual, activity: (cases, horizons).
        knots: (cases, knots) the usual speed through the day, whose posterior variance is `variance`.
        shares: (cases, cells).
    """

    origin: np.ndarray
    minute: np.ndarray
    weekend: np.ndarray
    neighbours: Neighbours
    spread: np.ndarray
    usual: np.ndarray
    activity: np.ndarray
    knots: np.ndarray
    variance: np.ndarray
    shares: np.ndarray


class Traffic:
    """The Gaussian forecast of some cases. `residual` is (sensors, steps) in spreads, and `weight` its noise weight."""

    def __init__(
        self, cases: Cases, time: TimeCovariance, horizons: np.ndarray, residual: np.ndarray, weight: np.ndarray
    ) -> None:
        self.cases, self.horizons, self.residual = cases, horizons, residual
        members, spread = cases.neighbours.members, cases.spread[:, None]
        self.values = STENCIL.pick(residual, members, cases.origin)
        self.noise = np.where(np.isnan(self.values), np.nan, STENCIL.pick(weight, members, cases.origin))
        kriging = Kriging(time, STENCIL, horizons)
        kriged = kriging.forecast(cases.neighbours.covariance, cases.shares, self.noise.T, self.values.T, np.float64)
        self.deviation, variance = spread * kriged.mean.T, kriged.variance.T
        self.mean, self.sd = cases.usual + self.deviation, np.sqrt(spread**2 * variance + cases.variance[:, None])
        self.own = spread * self.values[:, STENCIL.member == 0]
        self.last = np.where(np.isnan(self.own[:, 0]), self.deviation[:, 0], self.own[:, 0])
        self.angle = 2 * np.pi * cases.minute / 1440
        self.free = np.maximum(cases.knots.max(axis=1, keepdims=True), 1.0)

    @cached_property
    def by_neighbour(self) -> np.ndarray:
        """(cases, neighbours, lags)."""
        return self.values[:, STENCIL.member > 0].reshape(len(self.values), NEIGHBOURS, -1)

    @cached_property
    def near(self) -> np.ndarray:
        return _shrunk_mean(self.by_neighbour[:, :, :2])

    def features(self, names: Sequence[str]) -> np.ndarray:
        """(cases, horizons, features)."""
        columns = (FEATURES[name](self) for name in names)
        whole = np.broadcast_arrays(*(each if each.ndim == 2 else each[:, None] for each in columns))
        return np.stack(whole, axis=-1, dtype=np.float32)


def _shrunk_mean(block: np.ndarray) -> np.ndarray:
    return np.nansum(block, axis=-1) / ((~np.isnan(block)).sum(axis=-1) + 0.5)


def _own_trend(traffic: Traffic) -> np.ndarray:
    cases = traffic.cases
    steps = cases.origin[:, None] - np.arange(TREND_STEPS)
    trend = np.where(steps >= 0, traffic.residual[cases.neighbours.members[:, :1], np.maximum(steps, 0)], np.nan)
    return cases.spread * _shrunk_mean(trend)


# Each gives (cases,) or (cases, horizons). Format 1 knows them only by this order.
FEATURES: dict[str, Callable[[Traffic], np.ndarray]] = {
    "log_horizon": lambda traffic: np.log1p(traffic.horizons)[None],
    "mean": lambda traffic: traffic.mean,
    "usual_change": lambda traffic: traffic.cases.usual - traffic.cases.usual[:, :1],
    "deviation": lambda traffic: traffic.deviation,
    "log_sd": lambda traffic: np.log(traffic.sd),
    "activity": lambda traffic: traffic.cases.activity,
    "mean_over_free": lambda traffic: traffic.mean / traffic.free,
    "usual_over_free": lambda traffic: traffic.cases.usual / traffic.free,
    "usual_now": lambda traffic: traffic.cases.usual[:, 0],
    "deviation_now": lambda traffic: traffic.deviation[:, 0],
    "day_mean": lambda traffic: traffic.cases.knots.mean(axis=1),
    "day_top": lambda traffic: traffic.cases.knots.max(axis=1),
    "log_spread": lambda traffic: np.log(traffic.cases.spread),
    "clock_cos": lambda traffic: np.cos(traffic.angle),
    "clock_sin": lambda traffic: np.sin(traffic.angle),
    "half_day_cos": lambda traffic: np.cos(2 * traffic.angle),
    "half_day_sin": lambda traffic: np.sin(2 * traffic.angle),
    "weekend": lambda traffic: traffic.cases.weekend,
    "neighbours_mean": lambda traffic: traffic.near.mean(axis=1),
    "slowest_neighbour": lambda traffic: traffic.near.min(axis=1),
    "first_neighbour": lambda traffic: traffic.near[:, 0],
    "neighbours_earlier": lambda traffic: _shrunk_mean(traffic.by_neighbour[:, :, -1]),
    "city": lambda traffic: _shrunk_mean(traffic.residual.T)[traffic.cases.origin],
    "own_last": lambda traffic: traffic.last,
    "own_before": lambda traffic: _shrunk_mean(traffic.own[:, 1:3]),
    "own_earlier": lambda traffic: _shrunk_mean(traffic.own[:, 3:]),
    "own_trend": _own_trend,
    "own_roughness": lambda traffic: np.sqrt(_shrunk_mean(np.abs(np.diff(traffic.own, axis=1)))),
    "own_gaps": lambda traffic: np.isnan(traffic.own).mean(axis=1),
    "own_precision": lambda traffic: np.nan_to_num(1 / traffic.noise[:, 0]),
    "own_over_free": lambda traffic: (traffic.cases.usual[:, 0] + traffic.last) / traffic.free[:, 0],
}
SENSED_FEATURES = tuple(FEATURES)
UNSENSED_FEATURES = tuple(name for name in FEATURES if not name.startswith("own_") and not name.endswith("_free"))
