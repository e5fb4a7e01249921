"""The state of traffic around a forecast: the processes' moments, and what the correction may look at."""

from dataclasses import dataclass

import numpy as np

from bayeslgp.forecasters.live.deviation import LAG, MEMBER, NEIGHBOUR_LAGS, NEIGHBOURS, Kriging, latest

TREND_STEPS = 36


@dataclass(frozen=True)
class Cases:
    """Segments at origins. The first axis is the case; a second of length `horizons` starts with the origin.

    Attributes:
        origin: The step of each case.
        members, covariance, spread, doubt: As in `Background`.
        usual, activity: (cases, horizons). The second is as in `Evidence`.
        day: (cases, 2) the mean and the top of the usual speed through the day.
        minute, weekend: At the origin.
        blend: (cases, cells).
    """

    origin: np.ndarray
    members: np.ndarray
    covariance: np.ndarray
    spread: np.ndarray
    doubt: np.ndarray
    usual: np.ndarray
    activity: np.ndarray
    day: np.ndarray
    minute: np.ndarray
    weekend: np.ndarray
    blend: np.ndarray


@dataclass(frozen=True)
class State:
    """`mean` and `sd` of a new reading are (cases, horizons); `features` is (cases, horizons, features)."""

    mean: np.ndarray
    sd: np.ndarray
    features: np.ndarray


def day_summary(knots: np.ndarray) -> np.ndarray:
    """`Cases.day` from (segments, knots)."""
    return np.column_stack([knots.mean(axis=1), knots.max(axis=1)])


def describe_state(
    cases: Cases, kriging: Kriging, horizons: np.ndarray, residual: np.ndarray, weight: np.ndarray
) -> State:
    """`residual` is (sensors, steps) in units of each sensor's spread, and `weight` its noise weight."""
    values = latest(residual, cases.members, cases.origin)
    noise = np.where(np.isnan(values), np.nan, latest(weight, cases.members, cases.origin))
    weights, variance = kriging.weights(cases.covariance, cases.blend, noise)
    spread = cases.spread[:, None]
    deviation = spread * np.einsum("nv,nvh->nh", np.nan_to_num(values), weights)
    mean, sd = cases.usual + deviation, np.sqrt(spread**2 * variance + cases.doubt[:, None])

    def shrunk(block: np.ndarray) -> np.ndarray:
        return np.nansum(block, axis=-1) / ((~np.isnan(block)).sum(axis=-1) + 0.5)

    near = shrunk(values[:, MEMBER > 0].reshape(len(values), NEIGHBOURS, len(NEIGHBOUR_LAGS))[:, :, :2])
    earlier = shrunk(values[:, (MEMBER > 0) & (NEIGHBOUR_LAGS[-1] == LAG)])
    angle = 2 * np.pi * cases.minute / 1440
    per_case = [cases.usual[:, 0], deviation[:, 0], *cases.day.T, np.log(cases.spread), np.cos(angle), np.sin(angle)]
    per_case += [np.cos(2 * angle), np.sin(2 * angle), cases.weekend]
    per_case += [near.mean(axis=1), near.min(axis=1), near[:, 0], earlier, shrunk(residual.T)[cases.origin]]
    per_horizon = [np.log1p(horizons), mean, cases.usual - cases.usual[:, :1], deviation, np.log(sd), cases.activity]
    if (cases.members[:, 0] >= 0).all():
        own = spread * values[:, MEMBER == 0]
        steps = cases.origin[:, None] - np.arange(TREND_STEPS)
        trend = np.where(steps >= 0, residual[cases.members[:, :1], np.maximum(steps, 0)], np.nan)
        last = np.where(np.isnan(own[:, 0]), deviation[:, 0], own[:, 0])
        per_case += [last, shrunk(own[:, 1:3]), shrunk(own[:, 3:]), cases.spread * shrunk(trend)]
        per_case += [np.sqrt(shrunk(np.abs(np.diff(own, axis=1)))), np.isnan(own).mean(axis=1)]
        per_case += [np.nan_to_num(1 / noise[:, 0])]
        # Queues behave alike at the same share of a road's free speed.
        free = np.maximum(cases.day[:, 1:], 1.0)
        per_case += [(cases.usual[:, 0] + last) / free[:, 0]]
        per_horizon += [mean / free, cases.usual / free]
    columns = np.broadcast_arrays(*per_horizon, *(column[:, None] for column in per_case))
    return State(mean, sd, np.stack(columns, axis=-1, dtype=np.float32))
