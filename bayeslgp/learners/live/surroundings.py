"""Assembling what a forecast sees around a segment, from the fitted processes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from bayeslgp.compute.threads import in_threads
from bayeslgp.data.flow import next_sensor
from bayeslgp.forecasting.cells import Memberships
from bayeslgp.forecasting.kriging import TimeCovariance
from bayeslgp.forecasting.measured import Measured
from bayeslgp.learners.live.cross_validation import CrossValidation
from bayeslgp.learners.live.data import TrainingData
from bayeslgp.learners.live.deviation import find_neighbours
from bayeslgp.learners.live.usual import OutOfFold, condition_profile, daily_curves
from bayeslgp.posterior.trained import Trained
from bayeslgp.predictors.live.background import AlongTheRoad, Habits, Surroundings, Usual
from bayeslgp.predictors.live.past import Past
from bayeslgp.predictors.live.shifts import day_medians
from bayeslgp.predictors.live.traffic import NEIGHBOURS

# Conditioning the profile is costly and its draws differ little, so only every so many count.
THINNING = 4


def usual_everywhere(
    data: TrainingData, cells: Mapping[str, Trained], spread: Measured, thetas: Sequence[Mapping[str, np.ndarray]]
) -> Usual:
    """Averaged over the hyperparameters `thetas`, by the law of total variance."""
    every, sensed = np.arange(len(data.problem.network)), data.problem.sensed

    def draws_of(label: str, step: int = 1) -> list[np.ndarray]:
        return [each[label] for each in (thetas[::step] if cells[label].draws else thetas[:1])]

    level, variance = _pooled(data.mean_speed.predict(cells["level"], theta, every) for theta in draws_of("level"))
    profile_at = partial(condition_profile, data, cells["profile"], level=level[sensed])
    curves, more = _pooled(in_threads(profile_at, draws_of("profile", THINNING)))
    log_spreads = [
        data.trait(spread).predict(cells["spread"], theta, every)[0] for theta in draws_of("spread", THINNING)
    ]
    speed = (level[:, None] + curves).astype(np.float32)
    free = _free_speed(speed)
    free[sensed] = data.free_speed
    return Usual(speed=speed, variance=variance + more, spread=np.exp(np.mean(log_spreads, axis=0)), free=free)


def survey(
    data: TrainingData,
    cells: Mapping[str, Trained],
    usual: Usual,
    unseen: OutOfFold,
    measured_spread: Measured,
    memberships: Memberships,
    time: TimeCovariance,
) -> tuple[Surroundings, CrossValidation]:
    """The surroundings as forecasts see them, and as cross-validation does."""
    problem, sensed, speed = data.problem, data.problem.sensed, data.problem.history.speed
    folds, spread, city = len(unseen.own), usual.spread[sensed], cells["deviation"]
    expected = data.window.by_fold(unseen.own)
    variability = daily_curves(data, np.abs(speed - expected))
    roughness = daily_curves(data, np.abs(np.diff(speed, axis=1, prepend=np.nan)))
    hidden_error = daily_curves(data, np.abs(speed - data.window.by_fold(unseen.hidden)))[-1]
    medians = day_medians(speed - expected, problem.design.inputs.interval)
    around = Surroundings(
        habits=Habits(speed=usual.speed[sensed], variability=variability[-1], roughness=roughness[-1]),
        free=usual.free[sensed],
        spread=spread,
        resolution=data.resolution,
        activity=data.activity,
        unsensed_error=hidden_error.mean(axis=0, keepdims=True),
        ordinary_shift=_ordinary_shift(medians / spread[:, None], data.free_speed),
        along=_along_the_road(problem.design.roads.flow.metres, sensed),
        neighbours=find_neighbours(problem, city, city.mode.theta, data.tiles, NEIGHBOURS),
        memberships=memberships,
        time=time,
    )

    def stacked(curves: np.ndarray) -> np.ndarray:
        return curves[:folds].reshape(-1, curves.shape[-1])

    habits = Habits(speed=stacked(unseen.own), variability=stacked(variability), roughness=stacked(roughness))
    own = Usual(
        speed=habits.speed,
        variance=np.tile(usual.variance[sensed], folds),
        spread=np.tile(spread, folds),
        free=np.tile(around.free, folds),
    )
    hidden = Usual(
        speed=stacked(unseen.hidden),
        variance=np.tile(unseen.variance, folds),
        spread=np.tile(np.exp(data.trait(measured_spread).leave_one_out(cells["spread"])[0]), folds),
        free=_free_speed(stacked(unseen.hidden)),
    )
    past = Past(speed, expected, data.weight, medians, spread)
    return around, CrossValidation(data=data, around=replace(around, habits=habits), past=past, own=own, hidden=hidden)


def _free_speed(curves: np.ndarray) -> np.ndarray:
    """Of roads that are known only by their usual speed, (segments, knots)."""
    return np.maximum(np.quantile(curves, 0.9, axis=1), 1.0)


def _pooled(draws: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the variance of each row, of an equal mixture of (mean, variance)."""

    def mean_square(values: np.ndarray) -> np.ndarray:
        return (values**2).reshape(len(values), -1).mean(axis=1)

    count, total, squares = 0, np.zeros(1), np.zeros(1)
    for mean, variance in draws:
        count, total, squares = count + 1, total + mean, squares + variance + mean_square(mean)
    return total / count, (squares / count - mean_square(total / count)).clip(0)


def _ordinary_shift(medians: np.ndarray, free: np.ndarray) -> float:
    """A robust standard deviation, and at least a hundredth of a road's speed."""
    known = np.abs(medians[medians != 0])
    return max(1.48 * float(np.median(known)) if len(known) else 0.0, 0.01 * float(free.mean()))


def _along_the_road(metres: sp.csr_array, sensed: np.ndarray) -> AlongTheRoad:
    sensors, distances = [], []
    for direction in (metres, sp.csr_array(metres.T)):
        first, away = next_sensor(direction, sensed)
        second = np.where(first >= 0, first[sensed[first]], -1)
        # Round a block, the sensor after next may be the segment's own.
        second[sensed[second] == np.arange(len(first))] = -1
        sensors += [first, second]
        distances += [away, np.where(second >= 0, away + away[sensed[first]], np.inf)]
    return AlongTheRoad(sensor=np.column_stack(sensors), metres=np.column_stack(distances).astype(np.float32))
