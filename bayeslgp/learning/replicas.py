"""Which readings a model of level, profile, spread and deviation replicates, and its replicas from the priors."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from bayeslgp.data.window import slots_per_day
from bayeslgp.forecasting.knots import at_times
from bayeslgp.forecasting.problem import Problem
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.solvers.scattered import Scattered
from bayeslgp.gp.solvers.simulate import draw_grid, square_root
from bayeslgp.learning.learner import REPLICA_SENSORS, Replicas
from bayeslgp.learning.smoother import Folds, knot_rows
from bayeslgp.learning.tables import time_factors
from bayeslgp.localize.tiles import patches
from bayeslgp.posterior.trained import Trained

MAX_REPLICA_STEPS = 1440
PARTS = "level", "profile", "spread", "deviation"


class WindowLike(Protocol):
    """`speed` and its noise `weight` are (sensors, steps), and `offset_at` gives what was taken out of the speed."""

    @property
    def problem(self) -> Problem: ...
    @property
    def folds(self) -> Folds: ...
    @property
    def speed(self) -> np.ndarray: ...
    @property
    def weight(self) -> np.ndarray: ...
    def offset_at(self, sensor: np.ndarray, step: np.ndarray) -> np.ndarray | float: ...


def last_day(window: WindowLike, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The positions in the window of the sensors and of the steps that are replicated: (sensors,) and (steps,)."""
    problem = window.problem
    sensors = patches(problem.places[problem.sensed], REPLICA_SENSORS, rng)
    end = np.flatnonzero(~np.isnan(window.speed[sensors]).all(axis=0))[-1] + 1
    length = min(slots_per_day(problem.history), MAX_REPLICA_STEPS)
    return sensors, np.arange(max(0, end - length), end)


def from_priors(window: WindowLike, cells: Mapping[str, Trained], count: int, rng: np.random.Generator) -> Replicas:
    """The last day from the priors of the four Gaussian processes. Responses and effects are at their mean of zero."""
    sensors, steps = last_day(window, rng)
    rows = window.problem.sensed[sensors]
    segments = window.problem.design.rows[rows]
    minutes = steps * window.problem.design.inputs.interval
    observed = window.speed[np.ix_(sensors, steps)] + window.offset_at(sensors[:, None], steps)
    thetas = {name: cells[name].graphs.draw_prior(cells[name].cell, count, rng) for name in PARTS}

    simulated = np.zeros((count, *observed.shape))
    for draw in range(count):
        factors = time_factors(cells["deviation"], thetas["deviation"][draw], segments, minutes)
        noise = np.sqrt(factors.noise * window.weight[np.ix_(sensors, steps)]) * rng.standard_normal(observed.shape)
        curves, spread = _usual(cells, {name: thetas[name][draw] for name in PARTS}, segments, rng)
        usual = at_times(curves, np.arange(len(rows))[:, None], window.folds.minute[steps], window.folds.weekend[steps])
        simulated[draw] = usual + spread[:, None] * (draw_grid(factors, observed.shape, 1, rng)[0] + noise)
    simulated = np.where(np.isnan(observed), np.nan, simulated.clip(0))
    return Replicas(rows=rows, times=window.problem.history.times[steps], observed=observed, simulated=simulated)


def points_from_priors(
    window: WindowLike,
    cells: Mapping[str, Trained],
    thetas: Mapping[str, np.ndarray],
    sensor: np.ndarray,
    step: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """(draws, points) from the same law at any `sensor` and `step` (points,), for `thetas` (draws, hyperparameters)."""
    design = window.problem.design
    sensors, row = np.unique(sensor, return_inverse=True)
    steps, column = np.unique(step, return_inverse=True)
    segments = design.rows[window.problem.sensed[sensors]]
    times = time_rows(design.inputs.width, steps * design.inputs.interval)
    deviation = cells["deviation"]
    factors_at = deviation.graphs.factors(deviation.cell, segments, segments, times, times)
    points = Scattered(row, column, np.zeros(len(row)), window.weight[sensor, step])

    simulated = []
    for draw, theta in enumerate(thetas["deviation"]):
        curves, spread = _usual(cells, {name: thetas[name][draw] for name in PARTS}, segments, rng)
        usual = at_times(curves, row, window.folds.minute[step], window.folds.weekend[step])
        departure = square_root(points.covariance(factors_at(theta))) @ rng.standard_normal(len(row))
        simulated.append(usual + spread[row] * departure)
    return np.clip(simulated, 0, None)


def _usual(
    cells: Mapping[str, Trained], theta: Mapping[str, np.ndarray], segments: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One prior draw of the usual speed (segments, knots) and of the spread (segments,)."""
    knots = knot_rows(segments.shape[1])

    def drawn(name: str, times: np.ndarray) -> np.ndarray:
        factors = cells[name].graphs.factors(cells[name].cell, segments, segments, times, times)(theta[name])
        return cells[name].cell.mean + draw_grid(factors, (len(segments), len(times)), 1, rng)[0]

    return drawn("level", knots[:1]) + drawn("profile", knots), np.exp(drawn("spread", knots[:1])[:, 0])
