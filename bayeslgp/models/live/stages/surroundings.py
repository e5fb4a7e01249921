"""Assembling what a forecast sees around a segment, and the same as cross-validation may see it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from bayeslgp.data.flow import next_sensor
from bayeslgp.gp.solvers.vecchia import Neighbours
from bayeslgp.models.base import Thetas
from bayeslgp.models.field import Measured
from bayeslgp.models.live import tuning
from bayeslgp.models.live.changes import day_medians
from bayeslgp.models.live.learner import Learner
from bayeslgp.models.live.stages.cross_validation import CrossValidation
from bayeslgp.models.live.stages.curves import (
    MAD_TO_SD,
    activity,
    daily_curves,
    extremes_of,
    resolution,
    variability_curves,
)
from bayeslgp.models.live.stages.days import Days, Weekdays, median_excess
from bayeslgp.models.live.stages.profile import OutOfFold
from bayeslgp.models.live.stages.usual import free_speed_of_curves
from bayeslgp.models.live.state import AlongTheRoad, Memberships, SensorCurves, Surroundings, Usual
from bayeslgp.models.live.tables import find_neighbours
from bayeslgp.models.live.traffic import Past
from bayeslgp.models.live.window import Window

# The places of `AlongTheRoad`, as (direction, how many sensors on): 0 is downstream, and 1 upstream.
PLACES = ((0, 1), (0, 2), (1, 1), (1, 2), (0, 3), (0, 4), (0, 5), (0, 6), (1, 3))


def survey(
    learner: Learner,
    window: Window,
    usual: Usual,
    unseen: OutOfFold,
    expected: np.ndarray,
    days: Days,
    spread: Measured,
    memberships: Memberships,
) -> tuple[Surroundings, CrossValidation]:
    """The surroundings as forecasts see them, and as cross-validation does.

    `expected` is (sensors, steps), from profiles that lack each step's day.
    """
    problem = window.problem
    sensed = problem.sensed
    speed = window.history.speed
    excess = median_excess(days, window, np.concatenate([unseen.own, usual.speed[None, sensed]]))
    variability = variability_curves(window, unseen.own, usual.speed[sensed], expected)
    roughness = daily_curves(window, np.abs(np.diff(speed, axis=1, prepend=np.nan)))
    hidden_error = daily_curves(window, np.abs(speed - window.folds.held_out(unseen.hidden)))
    medians = day_medians(speed - expected, window.timing)
    # What counts as a change depends on how quiet a road is, whether or not the model has a part for that.
    scatter = np.exp(spread.value)
    city = learner.cells["deviation"]
    surroundings = Surroundings(
        curves=SensorCurves(
            speed=usual.speed[sensed], variability=variability[-1], roughness=roughness[-1], median_excess=excess[-1]
        ),
        free=usual.free[sensed],
        spread=usual.spread[sensed],
        resolution=resolution(window),
        activity=activity(window),
        unsensed_error=hidden_error[-1].mean(axis=0, keepdims=True),
        ordinary_shift=_ordinary_shift(medians / scatter[:, None], usual.free[sensed]) * scatter,
        along=_along_the_road(problem.design.roads.flow.metres, sensed),
        neighbours=find_neighbours(problem, city, city.mode.theta, tuning.NEIGHBOURS),
        memberships=memberships,
        time=learner.time_covariance(memberships, *learner.thinned(1)),
        extremes=extremes_of(window, expected, scatter),
    )

    folds = window.folds.count

    def by_fold_and_sensor(curves: np.ndarray) -> np.ndarray:
        return curves[:folds].reshape(-1, curves.shape[-1])

    curves = SensorCurves(
        speed=by_fold_and_sensor(unseen.own),
        variability=by_fold_and_sensor(variability),
        roughness=by_fold_and_sensor(roughness),
        median_excess=by_fold_and_sensor(excess),
    )
    own = Usual(
        speed=curves.speed,
        variance=np.tile(usual.variance[sensed], folds),
        spread=np.tile(surroundings.spread, folds),
        free=np.tile(surroundings.free, folds),
    )
    modelled = learner.cells.get("spread")
    hidden_log_spread = window.field(modelled, spread).leave_one_out()[0] if modelled else np.zeros(len(sensed))
    hidden = Usual(
        speed=by_fold_and_sensor(unseen.hidden),
        variance=np.tile(unseen.hidden_variance, folds),
        spread=np.tile(np.exp(hidden_log_spread), folds),
        free=free_speed_of_curves(by_fold_and_sensor(unseen.hidden)),
    )
    past = Past(
        speed=speed,
        usual=expected,
        weight=window.weight,
        day_median=medians,
        spread=surroundings.spread,
        timing=window.timing,
    )
    held_out = CrossValidation(
        window=window, surroundings=replace(surroundings, curves=curves), past=past, own=own, hidden=hidden
    )
    return surroundings, held_out


def with_weekdays(weekdays: Weekdays, usual: Usual, held_out: CrossValidation) -> tuple[Usual, CrossValidation]:
    """Both with the days of the week. Those of unsensed roads need the neighbours, which the deviation has found."""
    if (of_sensors := weekdays.of_sensors) is None:
        return usual, held_out
    sensed = held_out.window.problem.sensed
    everywhere, hidden = weekdays.of_others(held_out.surroundings.neighbours.members, sensed)
    everywhere *= usual.spread[:, None]
    everywhere[sensed] = of_sensors[-1]
    width = everywhere.shape[1]
    return replace(usual, by_weekday=everywhere), replace(
        held_out,
        own=replace(held_out.own, by_weekday=of_sensors[:-1].reshape(-1, width)),
        hidden=replace(held_out.hidden, by_weekday=hidden.reshape(-1, width) * held_out.hidden.spread[:, None]),
    )


def average_neighbours(learner: Learner, draws: Sequence[Thetas], at_mode: Neighbours) -> Neighbours:
    """The same members, with their covariance averaged over `draws`."""
    city = learner.cells["deviation"]
    if city.draws is None:
        return at_mode
    members = at_mode.members
    total = np.zeros_like(at_mode.covariance)
    for each in draws:
        total += find_neighbours(learner.problem, city, each["deviation"], members.shape[1] - 1, members).covariance
    return Neighbours(members=members, covariance=total / len(draws))


def _ordinary_shift(medians: np.ndarray, free: np.ndarray) -> float:
    """A robust standard deviation, and at least a hundredth of a road's speed."""
    known = np.abs(medians[medians != 0])
    return max(MAD_TO_SD * float(np.median(known)) if len(known) else 0.0, 0.01 * float(free.mean()))


def _along_the_road(metres: sp.csr_array, sensed: np.ndarray) -> AlongTheRoad:
    """From the driving `metres` (segments, segments) between each segment and those that follow it."""
    found = {}
    for direction, graph in enumerate((metres, sp.csr_array(metres.T))):
        first, away = found[direction, 1] = next_sensor(graph, sensed)
        for count in range(2, 1 + max(count for way, count in PLACES if way == direction)):
            before, so_far = found[direction, count - 1]
            sensor = np.where(before >= 0, first[sensed[before]], -1)
            # Round a block, the road may come back to the segment's own sensor.
            sensor[sensed[sensor] == np.arange(len(first))] = -1
            found[direction, count] = sensor, np.where(sensor >= 0, so_far + away[sensed[before]], np.inf)
    sensors, distances = zip(*(found[place] for place in PLACES))
    return AlongTheRoad(sensor=np.column_stack(sensors), metres=np.column_stack(distances).astype(np.float32))
