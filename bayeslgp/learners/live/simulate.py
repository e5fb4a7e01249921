"""Simulating the default model: joint draws of its forecasts, and replicas of a day."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy.special import ndtr

from bayeslgp.data.readings import between
from bayeslgp.data.window import slots_per_day
from bayeslgp.forecasting.knots import at_times
from bayeslgp.forecasting.kriging import Kriging, Stencil
from bayeslgp.forecasting.mixture import Censored, Mixture
from bayeslgp.gp.solvers.factors import Factors
from bayeslgp.gp.solvers.simulate import draw_grid, square_root
from bayeslgp.learners.live.data import TrainingData
from bayeslgp.learners.live.deviation import time_factors
from bayeslgp.learners.live.profile import knot_rows
from bayeslgp.learning.learner import Replicas
from bayeslgp.localize.tiles import SEGMENTS_PER_DRAW, compact_groups, patches
from bayeslgp.posterior.trained import Trained
from bayeslgp.predictors.live.past import LONGEST_LAG
from bayeslgp.predictors.live.predictor import LivePredictor
from bayeslgp.predictors.live.response import NEW_COMPONENTS
from bayeslgp.predictors.live.traffic import SENSED_STENCIL, UNSENSED_STENCIL

REPLICA_SENSORS = 150
MAX_REPLICA_STEPS = 1440
COPIES_PER_PASS = 50
NORMAL_SCORES = np.linspace(-5.5, 5.5, 89)


class ErrorField:
    """The errors of kriging some segments' deviations, as linear functions of the city-wide process.

    `gaps` is (sensors, steps up to the origin).
    """

    def __init__(
        self,
        data: TrainingData,
        city: Trained,
        state: LivePredictor,
        rows: np.ndarray,
        horizons: np.ndarray,
        gaps: np.ndarray,
    ) -> None:
        problem, around = data.problem, state.around
        stencil = Stencil(
            member=np.concatenate([SENSED_STENCIL.member, UNSENSED_STENCIL.member]),
            lag=np.concatenate([SENSED_STENCIL.lag, UNSENSED_STENCIL.lag]),
        )
        members = around.neighbours.members[rows]
        noise = stencil.pick(np.where(gaps, np.nan, 1.0), members, np.full(len(rows), gaps.shape[1] - 1))
        noise[(members[:, :1] >= 0) != (np.arange(len(stencil.lag)) < len(SENSED_STENCIL.lag))] = np.nan
        shares = around.memberships.weights(np.full(len(rows), -1), np.zeros(1))
        kriging = Kriging(around.time, stencil, horizons)
        self.weights, self.variance = kriging.weights(around.neighbours.covariance[rows], shares, noise)
        offsets, column = np.unique(np.concatenate([-stencil.lag, horizons]), return_inverse=True)
        involved, place = np.unique(np.column_stack([rows, problem.sensed[members[:, 1:]]]), return_inverse=True)
        minutes = offsets * problem.design.inputs.interval
        self.factors: Factors = time_factors(city, city.mode.theta, problem.design.rows[involved], minutes)
        self.shape, values = (len(involved), len(offsets)), len(stencil.lag)
        self.seen, self.targets = (place[:, stencil.member], column[:values]), (place[:, :1], column[values:])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, rows, horizons): the truth and the readings are simulated together, and one kriged from the other."""
        field, noise = draw_grid(self.factors, self.shape, count, rng), np.sqrt(self.factors.noise)
        readings = (field + noise * rng.standard_normal(field.shape))[:, *self.seen]
        error = field[:, *self.targets] - np.einsum("cnv,nvh->cnh", readings, self.weights)
        return error + noise * rng.standard_normal(error.shape)

    def first_correlation(self) -> np.ndarray:
        """(rows, rows) of the errors at the first horizon, which must lie after the origin."""
        rows = np.arange(len(self.weights))[:, None]
        contrasts = np.zeros((len(rows), *self.shape))
        np.subtract.at(contrasts, (rows, *self.seen), self.weights[..., 0])
        contrasts[rows, self.targets[0], self.targets[1][0]] += 1
        covariance = np.tensordot(
            contrasts, self.factors.times(contrasts) + self.factors.noise * contrasts, ((1, 2), (1, 2))
        )
        return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def error_scores(
    data: TrainingData,
    cells: Mapping[str, Trained],
    state: LivePredictor,
    gaps: np.ndarray,
    horizons: np.ndarray,
    rows: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """(count, rows, horizons) standard normals, correlated as the errors of the Gaussian processes are."""
    problem, scores = data.problem, np.zeros((count, len(rows), len(horizons)))
    for part in compact_groups(problem.places[rows], SEGMENTS_PER_DRAW):
        chosen = rows[part]
        field = ErrorField(data, cells["deviation"], state, chosen, horizons, gaps)
        spread, variance = state.usual.spread[chosen, None], state.usual.variance[chosen, None]
        lasting = data.mean_speed.error_draws(cells["level"], chosen, variance, count, rng)
        scores[:, part] = (spread * field.draw(count, rng) + lasting) / np.sqrt(spread**2 * field.variance + variance)
    return scores


def with_margins(scores: np.ndarray, forecast: Mixture) -> np.ndarray:
    """Give normal `scores` (count, rows, horizons) the forecast's own distributions: a Gaussian copula."""
    if len(scores) <= len(NORMAL_SCORES):
        return np.array([forecast.quantile(ndtr(each.clip(-7, 7))) for each in scores])
    table = np.array([forecast.quantile(ndtr(score)) for score in NORMAL_SCORES])
    position = np.interp(scores, NORMAL_SCORES, np.arange(len(table))).clip(max=len(table) - 1 - 1e-9)
    low, high = (np.take_along_axis(table, position.astype(int) + step, axis=0) for step in (0, 1))
    return low + position % 1 * (high - low)


def last_day(data: TrainingData, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The sensors and the steps that are replicated."""
    problem = data.problem
    sensors = patches(problem.places[problem.sensed], REPLICA_SENSORS, rng)
    last = np.flatnonzero(~np.isnan(data.speed[sensors]).all(axis=0))[-1]
    return sensors, np.arange(max(0, last + 1 - slots_per_day(problem.history)), last + 1)[-MAX_REPLICA_STEPS:]


def roll_forward(
    data: TrainingData, city: Trained, state: LivePredictor, count: int, rng: np.random.Generator
) -> Replicas:
    """The window's last day again: draw the next readings from the forecast, take them as read, and go on.

    The data's own gaps are kept. Sensors that are not replicated keep their real readings.
    """
    problem, window, (sensors, steps) = data.problem, data.window, last_day(data, rng)
    rows, observed, history = problem.sensed[sensors], data.speed[np.ix_(sensors, steps)], problem.history
    real = state.past(problem, between(history, 0, steps[-1]), len(steps) + LONGEST_LAG)
    # A lasting shift is what it was when the day began.
    real.day_median[:] = state.past(problem, between(history, -1, steps[0] - 1), 1).day_median[-1]
    no_gaps = np.zeros((len(history.speed), LONGEST_LAG), dtype=bool)
    root = square_root(ErrorField(data, city, state, rows, np.array([1]), no_gaps).first_correlation())
    simulated = np.full((count, *observed.shape), np.nan)
    per_pass = max(1, COPIES_PER_PASS * 200 // max(len(history.speed), 200))
    for draws in np.array_split(np.arange(count), -(-count // per_pass)):
        past = real.copied(len(draws))
        for number, step in enumerate(steps):
            speed = np.tile(history.speed[:, step], (len(draws), 1))
            before = past.latest(LONGEST_LAG + number - 1)
            if len(heard := np.flatnonzero(~np.isnan(observed[:, number]))):
                traffic_at = partial(
                    state.traffic, problem, history, step - 1, past, LONGEST_LAG + number - 1, rows[heard]
                )
                forecast = state.forecast(traffic_at, np.array([1]))
                scores = (rng.standard_normal((len(draws), len(rows))) @ root.T)[:, heard].clip(-6, 6)
                latest, resolution = before[:, sensors[heard]], data.resolution[sensors[heard]]
                drawn = next_readings(forecast, scores, latest, resolution, rng)
                speed[:, sensors[heard]] = simulated[draws[:, None], heard, number] = drawn
            past.observe(LONGEST_LAG + number, speed.ravel())
    offset = data.offset_at(sensors[:, None], steps)
    observed, simulated = ((each + offset).clip(0) for each in (observed, simulated))
    return Replicas(rows=rows, minute=window.minute[steps], observed=observed, simulated=simulated)


def next_readings(
    forecast: Mixture, scores: np.ndarray, latest: np.ndarray, resolution: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draws like `scores` and `latest`, (copies, sensors). As in the feed, a repeat is exact, and so is a new reading
    that rounds to the latest."""
    weights, means, sds = (
        each.reshape(*scores.shape, -1)[..., :NEW_COMPONENTS]
        for each in (forecast.weights, forecast.means, forecast.sds)
    )
    is_new = weights.sum(axis=-1)
    drawn = Censored(weights / is_new[..., None], means, sds).quantile(ndtr(scores), tolerance=1e-4)
    repeated = (rng.random(scores.shape) > is_new) & ~np.isnan(latest)
    return np.where(repeated | (np.abs(drawn - latest) < resolution / 2), latest, drawn)


def from_priors(data: TrainingData, cells: Mapping[str, Trained], count: int, rng: np.random.Generator) -> Replicas:
    """The same day from the priors of the four Gaussian processes, with the response at its prior mean of zero."""
    problem, window, (sensors, steps) = data.problem, data.window, last_day(data, rng)
    rows, observed = (
        problem.sensed[sensors],
        data.speed[np.ix_(sensors, steps)] + data.offset_at(sensors[:, None], steps),
    )
    segments, knots = problem.design.rows[rows], knot_rows(problem.design.inputs.width)
    names = "level", "profile", "spread", "deviation"
    thetas = {name: cells[name].graphs.draw_prior(cells[name].cell, count, rng) for name in names}

    def drawn(name: str, draw: int, times: np.ndarray) -> np.ndarray:
        factors = cells[name].graphs.factors(cells[name].cell, segments, segments, times, times)(thetas[name][draw])
        return cells[name].cell.mean + draw_grid(factors, (len(rows), len(times)), 1, rng)[0]

    simulated = np.zeros((count, *observed.shape))
    for draw, speed in enumerate(simulated):
        factors = time_factors(
            cells["deviation"], thetas["deviation"][draw], segments, steps * problem.design.inputs.interval
        )
        noise = np.sqrt(factors.noise * data.weight[np.ix_(sensors, steps)]) * rng.standard_normal(speed.shape)
        usual = drawn("level", draw, knots[:1]) + drawn("profile", draw, knots)
        speed += at_times(usual, np.arange(len(rows))[:, None], window.minute[steps], window.weekend[steps])
        speed += np.exp(drawn("spread", draw, knots[:1])) * (draw_grid(factors, speed.shape, 1, rng)[0] + noise)
    simulated = np.where(np.isnan(observed), np.nan, simulated.clip(0))
    return Replicas(rows=rows, minute=window.minute[steps], observed=observed, simulated=simulated)
