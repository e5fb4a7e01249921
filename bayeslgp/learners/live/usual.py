"""The usual speed: on every segment, and on the sensors without some of their days or without themselves."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bayeslgp.compute.threads import for_each
from bayeslgp.data.window import MINUTES_PER_DAY, grouped_mean
from bayeslgp.forecasting.knots import KNOTS_PER_DAY
from bayeslgp.gp.compiling.conditional import SEGMENTS_PER_PASS
from bayeslgp.learners.live.data import TrainingData
from bayeslgp.learners.live.profile import TOLERANCE, Smoother, profile_mean
from bayeslgp.localize.tiles import compact_groups
from bayeslgp.posterior.trained import Trained

SENSOR_FOLDS = 6
# Sensors are hidden on enough folds of days to give this many readings. The response learns from fewer.
HIDDEN_READINGS = 150_000
SMOOTHING_KNOTS = 2.5
# A sensor's curve counts as this many more readings at each knot that follow the city's shape.
BORROWED_READINGS = 4.0


@dataclass(frozen=True, kw_only=True)
class OutOfFold:
    """Profiles that have not seen what they are measured against, each with its level.

    Attributes:
        own: (folds, sensors, knots), each without that fold's days.
        hidden: The same without the sensor too. Where readings are plenty, some folds are not computed and NaN.
        variance: (sensors,) the posterior variance of `hidden`.
    """

    own: np.ndarray
    hidden: np.ndarray
    variance: np.ndarray


def condition_profile(
    data: TrainingData, profile: Trained, theta: np.ndarray, level: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The profile (segments, knots) about the sensors' `level`, and its posterior variance (segments,)."""
    design, sensed = data.problem.design, data.problem.sensed
    mean, variance = np.zeros((len(design.rows), 2 * KNOTS_PER_DAY)), np.zeros(len(design.rows))

    def condition(tile: tuple[np.ndarray, np.ndarray]) -> None:
        tile_rows, sensors = tile
        smoother = Smoother(profile, theta, data.binned.times, design.rows[sensed[sensors]])
        y, weight = data.binned.means(-1, sensors, level)
        near = smoother.preconditioner(y, weight)
        alpha = smoother.solve(y, weight, near, TOLERANCE)
        for rows in np.array_split(tile_rows, -(-len(tile_rows) // SEGMENTS_PER_PASS)):
            pieces = smoother.pieces(design.rows[rows])
            mean[rows], variance[rows] = profile_mean(pieces, alpha), smoother.variance(design.rows[rows], pieces, near)

    for_each(condition, data.tiles)
    return mean, variance


def out_of_fold(data: TrainingData, cells: Mapping[str, Trained], level: np.ndarray) -> OutOfFold:
    """Given the sensors' `level`."""
    profile = cells["profile"]
    design, sensed, binned = data.problem.design, data.problem.sensed, data.binned
    folds = len(binned.total) - 1
    # Sensors near each other are hidden at different times, so that each keeps its neighbours.
    order = np.concatenate(compact_groups(data.problem.places[sensed], SENSOR_FOLDS))
    sensor_fold = np.argsort(order) % SENSOR_FOLDS
    own = np.zeros((folds, len(sensed), 2 * KNOTS_PER_DAY), dtype=np.float32)
    hidden, variance = np.full_like(own, np.nan), np.zeros(len(sensed))

    def smooth(task: tuple[np.ndarray, np.ndarray, list[int], np.ndarray]) -> None:
        given, wanted, without, out = task
        smoother = Smoother(profile, profile.mode.theta, binned.times, design.rows[sensed[given]])
        near = smoother.preconditioner(*binned.means(-1, given, level))
        pieces = smoother.pieces(design.rows[sensed[wanted]])
        for fold in without:
            out[fold, wanted] = profile_mean(pieces, smoother.solve(*binned.means(fold, given, level), near))
        if out is hidden:
            variance[wanted] = smoother.variance(design.rows[sensed[wanted]], pieces, near)

    enough = int(np.ceil(folds * HIDDEN_READINGS / (~np.isnan(data.speed)).sum()))
    tasks, hidden_folds = [], min(enough, folds) if len(data.tiles) == 1 else 1
    for rows, sensors in data.tiles:
        inside = sensors[np.isin(sensed[sensors], rows)]
        tasks.append((sensors, inside, list(range(folds)), own))
        for hidden_fold in np.unique(sensor_fold[inside]):
            kept, away = sensors[sensor_fold[sensors] != hidden_fold], inside[sensor_fold[inside] == hidden_fold]
            without = ((hidden_fold + np.arange(hidden_folds)) % folds).tolist()
            if len(kept):
                tasks.append((kept, away, without, hidden))
            else:
                hidden[:, away] = 0.0
    for_each(smooth, tasks)
    alone, level_variance = data.mean_speed.leave_one_out(cells["level"])
    own += level[:, None]
    hidden += alone[:, None]
    return OutOfFold(own=own, hidden=hidden, variance=level_variance + variance)


def daily_curves(data: TrainingData, sizes: np.ndarray) -> np.ndarray:
    """(folds + 1, sensors, knots) smooth means of positive (sensors, steps) `sizes`: without each fold, then of all."""
    window, folds = data.window, len(data.binned.total) - 1
    knot = np.round(window.minute * KNOTS_PER_DAY / MINUTES_PER_DAY).astype(int) % KNOTS_PER_DAY
    group = (np.maximum(window.fold, 0) * 2 + window.weekend) * KNOTS_PER_DAY + knot
    mean, count = grouped_mean(np.where(window.fold >= 0, sizes, np.nan), group, folds * 2 * KNOTS_PER_DAY)
    sums = np.stack([np.nan_to_num(mean) * count, count]).reshape(2, len(sizes), folds, 2, KNOTS_PER_DAY)
    sums = gaussian_filter1d(sums, SMOOTHING_KNOTS, mode="wrap").reshape(2, len(sizes), folds, -1).swapaxes(1, 2)
    whole = sums.sum(axis=1, keepdims=True)
    total, count = np.concatenate([whole - sums, whole], axis=1).clip(0)
    typical = max(whole[0].sum() / max(whole[1].sum(), 1e-9), 1e-3)
    own = (total.sum(axis=2, keepdims=True) + typical) / (count.sum(axis=2, keepdims=True) + 1)
    shape = (total.sum(axis=1, keepdims=True) + typical) / ((count * own).sum(axis=1, keepdims=True) + typical)
    return ((total + BORROWED_READINGS * own * shape) / (count + BORROWED_READINGS)).astype(np.float32)
