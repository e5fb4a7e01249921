"""A sensor that begins after the fit. Its road keeps what was usual on it as an unsensed one, but for its level."""

from dataclasses import replace

import numpy as np

from bayeslgp.data.window import median_of
from bayeslgp.models.live import tuning
from bayeslgp.models.live.state import SensorCurves, Surroundings, Usual
from bayeslgp.models.live.tuning import Timing


def with_new_sensors(
    usual: Usual, surroundings: Surroundings, rows: np.ndarray, residual: np.ndarray, timing: Timing
) -> tuple[Usual, Surroundings]:
    """With sensors on the network's `rows`, numbered after the others. `residual` is (rows, steps), with gaps."""
    usual = _with_their_levels(usual, surroundings, rows, residual, timing)
    spread = usual.spread[rows]
    sensors = len(surroundings.spread)

    def like_the_others(values: np.ndarray) -> np.ndarray:
        """(sensors + rows, ...) from (sensors, ...): the mean sensor's, in proportion to each new road's spread."""
        typical = (values.T / surroundings.spread).T.mean(axis=0)
        return np.concatenate([values, np.multiply.outer(spread, typical)])

    curves = surroundings.curves
    members = surroundings.neighbours.members.copy()
    members[rows, 0] = sensors + np.arange(len(rows))
    kinds = surroundings.memberships.road
    return usual, replace(
        surroundings,
        curves=SensorCurves(
            speed=np.concatenate([curves.speed, usual.speed[rows]]),
            variability=like_the_others(curves.variability),
            roughness=like_the_others(curves.roughness),
            median_excess=like_the_others(curves.median_excess),
        ),
        free=np.append(surroundings.free, usual.free[rows]),
        spread=np.append(surroundings.spread, spread),
        resolution=np.append(surroundings.resolution, np.full(len(rows), np.median(surroundings.resolution))),
        ordinary_shift=like_the_others(surroundings.ordinary_shift),
        extremes=replace(surroundings.extremes, run=like_the_others(surroundings.extremes.run)),
        neighbours=replace(surroundings.neighbours, members=members),
        memberships=replace(surroundings.memberships, road=np.vstack([kinds, *len(rows) * [kinds.mean(axis=0)]])),
    )


def _with_their_levels(
    usual: Usual, surroundings: Surroundings, rows: np.ndarray, residual: np.ndarray, timing: Timing
) -> Usual:
    """By the conjugate normal update, with the median residual as the reading, since a jam is no level."""
    values = np.maximum((residual == residual).sum(axis=1) / timing.steps(tuning.INDEPENDENT_MINUTES), 1)
    typical_error = (surroundings.curves.variability.mean(axis=1) / surroundings.spread).mean()
    # A normal's variance is π/2 times its squared mean absolute value, and a median's is π/2 times a mean's.
    error_variance = (np.pi / 2 * typical_error * usual.spread[rows]) ** 2 / values
    gain = usual.variance[rows] / (usual.variance[rows] + error_variance)
    speed, variance, free = (each.copy() for each in (usual.speed, usual.variance, usual.free))
    shift = gain * median_of(residual)
    speed[rows] += shift[:, None]
    free[rows] = np.maximum(free[rows] + shift, 1.0)
    variance[rows] *= 1 - gain
    return replace(usual, speed=speed, variance=variance, free=free)
