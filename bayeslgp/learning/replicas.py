"""Which readings a model of level, profile, spread and deviation replicates, and its replicas from the priors."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from bayeslgp.data.window import slots_per_day
from bayeslgp.forecasting.knots import at_times
from bayeslgp.forecasting.problem import Problem
from bayeslgp.gp.solvers.simulate import draw_grid
from bayeslgp.learning.learner import REPLICA_SENSORS, Replicas
from bayeslgp.learning.smoother import Folds, knot_rows
from bayeslgp.learning.tables import time_factors
from bayeslgp.localize.tiles import patches
from bayeslgp.posterior.trained import Trained

MAX_REPLICA_STEPS = 1440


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
    """The last day from the priors of the four Gaussian processes, with any response at its prior mean of zero."""
    design = window.problem.design
    sensors, steps = last_day(window, rng)
    rows = window.problem.sensed[sensors]
    segments = design.rows[rows]
    knots = knot_rows(design.inputs.width)
    minute = window.folds.minute[steps]
    observed = window.speed[np.ix_(sensors, steps)] + window.offset_at(sensors[:, None], steps)
    names = "level", "profile", "spread", "deviation"
    thetas = {name: cells[name].graphs.draw_prior(cells[name].cell, count, rng) for name in names}

    def drawn(name: str, draw: int, times: np.ndarray) -> np.ndarray:
        factors = cells[name].graphs.factors(cells[name].cell, segments, segments, times, times)(thetas[name][draw])
        return cells[name].cell.mean + draw_grid(factors, (len(rows), len(times)), 1, rng)[0]

    simulated = np.zeros((count, *observed.shape))
    for draw in range(count):
        factors = time_factors(cells["deviation"], thetas["deviation"][draw], segments, steps * design.inputs.interval)
        noise = np.sqrt(factors.noise * window.weight[np.ix_(sensors, steps)]) * rng.standard_normal(observed.shape)
        curves = drawn("level", draw, knots[:1]) + drawn("profile", draw, knots)
        usual = at_times(curves, np.arange(len(rows))[:, None], minute, window.folds.weekend[steps])
        spread = np.exp(drawn("spread", draw, knots[:1]))
        deviation = draw_grid(factors, observed.shape, 1, rng)[0]
        simulated[draw] = usual + spread * (deviation + noise)
    simulated = np.where(np.isnan(observed), np.nan, simulated.clip(0))
    return Replicas(rows=rows, minute=minute, observed=observed, simulated=simulated)
