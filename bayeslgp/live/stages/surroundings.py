"""Assembling what a forecast sees around a segment, and the same as cross-validation may see it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from bayeslgp.data.flow import next_sensor
from bayeslgp.forecasting.cells import Memberships
from bayeslgp.forecasting.kriging import Neighbours
from bayeslgp.learning.parts import Thetas
from bayeslgp.learning.segment_field import SegmentField
from bayeslgp.learning.tables import find_neighbours
from bayeslgp.live.parts import LiveParts
from bayeslgp.live.past import Past
from bayeslgp.live.shifts import day_medians
from bayeslgp.live.stages import feed
from bayeslgp.live.stages.cross_validation import CrossValidation
from bayeslgp.live.stages.curves import daily_curves, variability_curves
from bayeslgp.live.stages.days import Days, Weekdays, median_excess
from bayeslgp.live.stages.experience import MAD_TO_SD, experience_of
from bayeslgp.live.stages.profile import OutOfFold
from bayeslgp.live.stages.usual import free_speed_of_curves
from bayeslgp.live.state import AlongTheRoad, SensorCurves, Surroundings, Usual
from bayeslgp.live.window import Window

# The places of `AlongTheRoad`, as (direction, how many sensors on): 0 is downstream, and 1 upstream.
PLACES = ((0, 1), (0, 2), (1, 1), (1, 2), (0, 3), (0, 4), (0, 5), (0, 6), (1, 3))


def survey(
    parts: LiveParts,
    window: Window,
    usual: Usual,
    unseen: OutOfFold,
    expected: np.ndarray,
    days: Days,
    spread: SegmentField,
    memberships: Memberships,
) -> tuple[Surroundings, CrossValidation]:
    """The surroundings as forecasts see them, and as cross-validation does.

    `expected` is (sensors, steps), from profiles that lack each step's day.
    """
    problem = window.problem
    sensed = problem.sensed
    speed = problem.history.speed
    excess = median_excess(days, window, np.concatenate([unseen.own, usual.speed[None, sensed]]))
    variability = variability_curves(window, unseen.own, usual.speed[sensed], expected)
    roughness = daily_curves(window, np.abs(np.diff(speed, axis=1, prepend=np.nan)))
    hidden_error = daily_curves(window, np.abs(speed - window.folds.held_out(unseen.hidden)))
    medians = day_medians(speed - expected, window.timing)
    city = parts.cells["deviation"]
    surroundings = Surroundings(
        curves=SensorCurves(
            speed=usual.speed[sensed], variability=variability[-1], roughness=roughness[-1], median_excess=excess[-1]
        ),
        free=usual.free[sensed],
        spread=usual.spread[sensed],
        resolution=feed.resolution(window),
        activity=feed.activity(window),
        unsensed_error=hidden_error[-1].mean(axis=0, keepdims=True),
        ordinary_shift=_ordinary_shift(medians / usual.spread[sensed, None], usual.free[sensed]),
        along=_along_the_road(problem.design.roads.flow.metres, sensed),
        neighbours=find_neighbours(problem, city, city.mode.theta, window.tuning.neighbours),
        memberships=memberships,
        time=parts.time_covariance(memberships, parts.modes),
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
    hidden_log_spread, _ = spread.leave_one_out(parts.cells["spread"])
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
    if window.tuning.follows_changes:
        surroundings = replace(surroundings, experience=experience_of(window, expected, surroundings.spread))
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


def average_neighbours(parts: LiveParts, draws: Sequence[Thetas], at_mode: Neighbours) -> Neighbours:
    """The same members, with their covariance averaged over `draws`."""
    city = parts.cells["deviation"]
    if city.draws is None:
        return at_mode
    members = at_mode.members
    total = np.zeros_like(at_mode.covariance)
    for each in draws:
        total += find_neighbours(parts.problem, city, each["deviation"], members.shape[1] - 1, members).covariance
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
