"""Which readings a model of level, profile, spread and deviation replicates, and its replicas from the priors."""

from collections.abc import Callable, Mapping

import numpy as np

from bayeslgp.data.tiles import patches
from bayeslgp.data.window import slots_per_day
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.solvers.factors import draw_grid, square_root
from bayeslgp.inference.posterior import Trained, draw_priors
from bayeslgp.models.base import REPLICA_SENSORS, Replicas
from bayeslgp.models.live.knots import at_times
from bayeslgp.models.live.smoother import knot_rows
from bayeslgp.models.live.state import GAUSSIAN_PARTS
from bayeslgp.models.live.tables import time_factors
from bayeslgp.models.live.window import Window
from bayeslgp.parallel import in_threads

MAX_REPLICA_STEPS = 1440


def last_day(window: Window, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The positions in the window of the sensors and of the steps that are replicated: (sensors,) and (steps,)."""
    problem = window.problem
    sensors = patches(problem.design.places[problem.sensed], REPLICA_SENSORS, rng)
    end = np.flatnonzero(~np.isnan(window.speed[sensors]).all(axis=0))[-1] + 1
    length = min(slots_per_day(problem.history), MAX_REPLICA_STEPS)
    return sensors, np.arange(max(0, end - length), end)


def from_priors(window: Window, cells: Mapping[str, Trained], count: int, rng: np.random.Generator) -> Replicas:
    """The last day from the priors of the Gaussian processes. Responses and effects are at their mean of zero."""
    sensors, steps = last_day(window, rng)
    rows = window.problem.sensed[sensors]
    segments = window.problem.design.rows[rows]
    minutes = steps * window.problem.design.inputs.interval
    observed = window.speed[np.ix_(sensors, steps)] + window.offset[sensors[:, None], steps]
    thetas = draw_priors({name: cells[name] for name in GAUSSIAN_PARTS if name in cells}, count, rng)

    simulated = np.zeros((count, *observed.shape))
    draw_usual = _prior_of_the_usual(cells, segments)
    for draw in range(count):
        factors = time_factors(cells["deviation"], thetas["deviation"][draw], segments, minutes)
        noise = np.sqrt(factors.noise * window.weight[np.ix_(sensors, steps)]) * rng.standard_normal(observed.shape)
        curves, spread = draw_usual(thetas, draw, rng)
        usual = at_times(curves, np.arange(len(rows))[:, None], window.folds.minute[steps], window.folds.weekend[steps])
        simulated[draw] = usual + spread[:, None] * (draw_grid(factors, observed.shape, 1, rng)[0] + noise)
    simulated = np.where(np.isnan(observed), np.nan, simulated.clip(0))
    return Replicas(rows=rows, times=window.problem.history.times[steps], observed=observed, simulated=simulated)


def points_from_priors(
    window: Window,
    cells: Mapping[str, Trained],
    thetas: Mapping[str, np.ndarray],
    sensor: np.ndarray,
    step: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """(draws, points) likewise at any `sensor` and `step` (points,), for `thetas` (draws, hyperparameters)."""
    design = window.problem.design
    sensors, row = np.unique(sensor, return_inverse=True)
    # The deviation is stationary, so its time kernels are needed only at each lag.
    lags, lag = np.unique(np.abs(step[:, None] - step), return_inverse=True)
    segments = design.rows[window.problem.sensed[sensors]]
    times = time_rows(design.inputs.width, lags * design.inputs.interval)
    deviation = cells["deviation"]
    factors_at = deviation.graphs.factors(deviation.cell, segments, segments, times[:1], times)
    pair = row[:, None] * len(sensors) + row

    normals = rng.standard_normal((len(thetas["deviation"]), len(row)))

    def departure(draw: int) -> np.ndarray:
        factors = factors_at(thetas["deviation"][draw])
        K = np.diag(factors.noise * window.weight[sensor, step])
        for in_space, in_time in factors.products(np.eye(len(sensors)), (1, len(lags))):
            K += in_space.take(pair) * in_time.take(lag)
        return square_root(K) @ normals[draw]

    draw_usual = _prior_of_the_usual(cells, segments)
    simulated = []
    for draw, deviations in enumerate(in_threads(departure, range(len(normals)))):
        curves, spread = draw_usual(thetas, draw, rng)
        usual = at_times(curves, row, window.folds.minute[step], window.folds.weekend[step])
        simulated.append(usual + spread[row] * deviations)
    return np.clip(simulated, 0, None)


def _prior_of_the_usual(
    cells: Mapping[str, Trained], segments: np.ndarray
) -> Callable[[Mapping[str, np.ndarray], int, np.random.Generator], tuple[np.ndarray, np.ndarray]]:
    """At one draw of some `thetas`, it draws the usual speed (segments, knots) and the spread (segments,)."""
    knots = knot_rows(segments.shape[1])
    times = {
        name: each
        for name, each in {"level": knots[:1], "profile": knots, "spread": knots[:1]}.items()
        if name in cells
    }
    factors_at = {
        name: cells[name].graphs.factors(cells[name].cell, segments, segments, each, each)
        for name, each in times.items()
    }

    def usual(thetas: Mapping[str, np.ndarray], draw: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        def drawn(name: str) -> np.ndarray:
            factors = factors_at[name](thetas[name][draw])
            return cells[name].cell.mean + draw_grid(factors, (len(segments), len(times[name])), 1, rng)[0]

        log_spread = drawn("spread")[:, 0] if "spread" in cells else np.zeros(len(segments))
        return drawn("level") + drawn("profile"), np.exp(log_spread)

    return usual
