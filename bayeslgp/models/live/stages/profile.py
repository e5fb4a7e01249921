"""The daily profile: its training grid, and its values on sensors without some of their days or without themselves."""

from dataclasses import dataclass

import numpy as np

from bayeslgp.data.tiles import compact_groups, patches
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.inference.posterior import Trained
from bayeslgp.models.live import tuning
from bayeslgp.models.live.knots import KNOTS_PER_DAY
from bayeslgp.models.live.smoother import WHOLE_WINDOW, Smoother, profile_mean
from bayeslgp.models.live.window import Window
from bayeslgp.parallel import for_each


@dataclass(frozen=True, kw_only=True)
class OutOfFold:
    """Level plus profile on the sensors, by fits that have not seen what they are measured against.

    Attributes:
        own: (folds, sensors, knots), each without that fold's days.
        hidden: The same without the sensor too. Where readings are plenty, some folds are not computed and NaN.
        hidden_variance: (sensors,) the posterior variance of `hidden`.
    """

    own: np.ndarray
    hidden: np.ndarray
    hidden_variance: np.ndarray


@dataclass(frozen=True, kw_only=True)
class _Task:
    """Predict the sensors `wanted` from those `given`, once without each of `folds`."""

    given: np.ndarray
    wanted: np.ndarray
    folds: np.ndarray
    hidden: bool


def profile_cell(window: Window, level: np.ndarray) -> Cell:
    """A complete sub-grid of the bin means less `level` (sensors,), on which the likelihood is exact and cheap."""
    problem = window.problem
    most = tuning.PROFILE_SENSORS
    rng = np.random.default_rng(0)
    places = problem.design.places[problem.sensed]
    # Twice as many as are wanted, since some will have gaps.
    sensors = patches(places, 2 * most, rng)
    y, weight = window.binned.means(WHOLE_WINDOW, sensors, level)
    rows, columns = _complete_block(np.isnan(y), _busiest_bins(window, ~np.isnan(y).all(axis=0)))
    rows = rows[patches(places[sensors[rows]], most, rng)]
    row, column = np.indices((len(rows), len(columns))).reshape(2, -1)
    return Cell(
        layout="grid",
        segments=problem.design.rows[problem.sensed[sensors[rows]]],
        times=window.binned.times[columns],
        row=row,
        column=column,
        y=y[np.ix_(rows, columns)].ravel(),
        weight=weight[np.ix_(rows, columns)].mean(axis=0)[column],
        block=np.zeros_like(row),
    )


def out_of_fold(window: Window, level_cell: Trained, profile: Trained, level: np.ndarray) -> OutOfFold:
    """Given the sensors' `level` (sensors,). Hyperparameters stay at their mode."""
    inputs = window.problem.design.rows[window.problem.sensed]
    binned = window.binned
    own = np.zeros((window.folds.count, len(inputs), 2 * KNOTS_PER_DAY), dtype=np.float32)
    hidden = np.full_like(own, np.nan)
    profile_variance = np.zeros(len(inputs))

    def smooth(task: _Task) -> None:
        if not len(task.given):
            hidden[:, task.wanted] = 0.0
            return
        smoother = Smoother(profile, profile.mode.theta, binned.times, inputs[task.given])
        preconditioner = smoother.preconditioner(*binned.means(WHOLE_WINDOW, task.given, level))
        cross = smoother.cross_covariance(inputs[task.wanted])
        for fold in task.folds:
            y, weight = binned.means(fold, task.given, level)
            alpha = smoother.solve(y, weight, preconditioner, tuning.FOLD_TOLERANCE)
            (hidden if task.hidden else own)[fold, task.wanted] = profile_mean(cross, alpha)
        if task.hidden:
            profile_variance[task.wanted] = smoother.variance(inputs[task.wanted], cross, preconditioner)

    for_each(smooth, _tasks(window))
    hidden_level, level_variance = window.field(level_cell).leave_one_out()
    own += level[:, None]
    hidden += hidden_level[:, None]
    return OutOfFold(own=own, hidden=hidden, hidden_variance=level_variance + profile_variance)


def _tasks(window: Window) -> list[_Task]:
    problem = window.problem
    folds = window.folds.count
    # Sensors near each other are hidden at different times, so that each keeps its neighbours.
    order = np.concatenate(compact_groups(problem.design.places[problem.sensed], tuning.SENSOR_FOLDS))
    sensor_fold = np.argsort(order) % tuning.SENSOR_FOLDS
    enough = int(np.ceil(folds * tuning.HIDDEN_READINGS / (~np.isnan(window.speed)).sum()))
    hidden_folds = np.arange(min(enough, folds) if len(problem.tiles) == 1 else 1)
    tasks = []
    for tile in problem.tiles:
        inside = tile.sensors[np.isin(problem.sensed[tile.sensors], tile.rows)]
        tasks.append(_Task(given=tile.sensors, wanted=inside, folds=np.arange(folds), hidden=False))
        for each in np.unique(sensor_fold[inside]):
            given = tile.sensors[sensor_fold[tile.sensors] != each]
            wanted = inside[sensor_fold[inside] == each]
            tasks.append(_Task(given=given, wanted=wanted, folds=(each + hidden_folds) % folds, hidden=True))
    return tasks


def _busiest_bins(window: Window, has_readings: np.ndarray) -> np.ndarray:
    """(columns,) which are kept. Nights and weekends go first, since they have least profile to learn."""
    minute, weekend = window.binned.times[:, window.problem.design.inputs.columns("minute", "weekend")].T
    quietness = np.abs(minute - tuning.BUSIEST_MINUTE) + tuning.WEEKEND_MINUTES * weekend
    rank = np.where(has_readings, quietness, np.inf).argsort(kind="stable").argsort()
    return has_readings & (rank < tuning.PROFILE_BINS)


def _complete_block(is_gap: np.ndarray, keep_column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns with no gap among them, by dropping whichever has the largest share of gaps, in turn."""
    keep_row = np.ones(len(is_gap), dtype=bool)
    keep_column = keep_column.copy()
    while (gaps := is_gap & keep_row[:, None] & keep_column).any():
        by_row = gaps.sum(axis=1) / keep_column.sum()
        by_column = gaps.sum(axis=0) / keep_row.sum()
        if by_row.max() >= by_column.max() and keep_row.sum() > 1:
            keep_row[by_row.argmax()] = False
        else:
            keep_column[by_column.argmax()] = False
    return np.flatnonzero(keep_row), np.flatnonzero(keep_column)
