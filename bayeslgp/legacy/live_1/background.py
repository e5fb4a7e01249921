"""The usual speed on every segment, and on the sensors without some of their days."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayeslgp.forecasting.knots import KNOTS_PER_DAY
from bayeslgp.learning.smoother import Smoother, condition_profile, profile_mean
from bayeslgp.legacy.live_1.window import TrainingData
from bayeslgp.posterior.trained import Trained

TOLERANCE = 5e-3
FOLD_TOLERANCE = 2e-2


@dataclass(frozen=True, kw_only=True)
class OutOfFold:
    """Profiles that have not seen what they are measured against.

    Attributes:
        usual: (folds, sensors, knots), each without that fold's days.
        hidden, variance: (sensors, knots) and (sensors,), without the sensor and the days of its `sensor_fold`.
    """

    usual: np.ndarray
    hidden: np.ndarray
    variance: np.ndarray
    sensor_fold: np.ndarray


def usual_speed(
    data: TrainingData, cells: Mapping[str, Trained], thetas: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Level plus profile (segments, knots), and its posterior variance (segments,)."""
    level, variance = data.mean_speed.predict(cells["level"], thetas["level"], np.arange(len(data.problem.network)))
    profile, more = condition_profile(
        data.problem, data.binned, cells["profile"], thetas["profile"], level[data.problem.sensed], TOLERANCE
    )
    return (level[:, None] + profile).astype(np.float32), variance + more


def out_of_fold(
    data: TrainingData, cells: Mapping[str, Trained], level: np.ndarray, rng: np.random.Generator
) -> OutOfFold:
    """Profiles from the window less each fold, given the sensors' `level`."""
    design, sensed = data.problem.design, data.problem.sensed
    folds = len(data.binned.total) - 1
    alone, variance = data.mean_speed.leave_one_out(cells["level"])
    sensor_fold = rng.permutation(len(sensed)) % folds
    usual = np.zeros((folds, len(sensed), 2 * KNOTS_PER_DAY), dtype=np.float32)
    hidden = np.zeros_like(usual[0])
    for tile in data.problem.tiles:
        rows, sensors = tile.rows, tile.sensors
        inside = np.isin(sensed[sensors], rows)
        own, segments = sensors[inside], design.rows[sensed[sensors]]
        smoother = Smoother(cells["profile"], cells["profile"].mode.theta, data.binned.times, segments)
        pieces = smoother.cross_covariance(segments[inside])
        for fold in range(folds):
            y, weight = data.binned.means(fold, sensors, level)
            near = smoother.preconditioner(y, weight)
            usual[fold, own] = level[own, None] + profile_mean(pieces, smoother.solve(y, weight, near, FOLD_TOLERANCE))
            kept, away = sensor_fold[sensors] != fold, own[sensor_fold[own] == fold]
            hidden[away] = alone[away, None]
            if kept.any() and len(away):
                others = Smoother(cells["profile"], cells["profile"].mode.theta, data.binned.times, segments[kept])
                near, across = (
                    others.preconditioner(y[kept], weight[kept]),
                    others.cross_covariance(design.rows[sensed[away]]),
                )
                hidden[away] += profile_mean(across, others.solve(y[kept], weight[kept], near, FOLD_TOLERANCE))
                variance[away] += others.variance(design.rows[sensed[away]], across, near)
    return OutOfFold(usual=usual, hidden=hidden, variance=variance, sensor_fold=sensor_fold)
