"""Simulating `live`: joint draws of its forecasts, and replicas of a day."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from bayeslgp.data.readings import between
from bayeslgp.data.tiles import SEGMENTS_PER_DRAW, compact_groups
from bayeslgp.gp.solvers.factors import draw_grid, square_root
from bayeslgp.gp.solvers.vecchia import ConditioningSet, VecchiaConditional
from bayeslgp.inference.posterior import Trained
from bayeslgp.models.base import Replicas
from bayeslgp.models.live.forecast import LivePredictor
from bayeslgp.models.live.replicas import last_day
from bayeslgp.models.live.response.distribution import COMPONENTS
from bayeslgp.models.live.tables import time_factors
from bayeslgp.models.live.window import Window
from bayeslgp.models.mixture import Censored, Mixture
from bayeslgp.models.problem import Query
from bayeslgp.parallel import for_each

# Replicas are rolled forward together, in copies of the city that hold about this many sensors in all.
SENSORS_PER_PASS = 10_000
MOST_COPIES = 50


class KrigingErrors:
    """The errors of kriging some segments' deviations, as linear functions of the city-wide process on a small grid.

    `is_gap` is (sensors, steps up to the origin).

    Attributes:
        variance: (rows, horizons) of the errors.
    """

    def __init__(
        self,
        window: Window,
        city: Trained,
        state: LivePredictor,
        rows: np.ndarray,
        horizons: np.ndarray,
        is_gap: np.ndarray,
    ) -> None:
        problem = window.problem
        surroundings = state.surroundings
        sensed = window.timing.sensed_given
        unsensed = window.timing.unsensed_given
        # Both conditioning sets end to end. Each row has a gap wherever the other kind of road's lies.
        given = ConditioningSet(
            member=np.append(sensed.member, unsensed.member), lag=np.append(sensed.lag, unsensed.lag)
        )
        members = surroundings.neighbours.members[rows]
        noise = given.pick(np.where(is_gap, np.nan, 1.0), members, np.full(len(rows), is_gap.shape[1] - 1))
        serves_the_sensed = np.arange(len(given.lag)) < len(sensed.lag)
        noise[(members[:, :1] >= 0) != serves_the_sensed] = np.nan
        city_wide = surroundings.memberships.weights(np.full(len(rows), -1), np.zeros(1))
        kriging = VecchiaConditional(surroundings.time, given, horizons)
        kriged = kriging.weights(surroundings.neighbours.covariance[rows], city_wide, noise.T)
        self._weights = np.moveaxis(kriged.mean, -1, 0)
        self.variance = kriged.variance.T

        steps, column = np.unique(np.concatenate([-given.lag, horizons]), return_inverse=True)
        segments, row = np.unique(np.column_stack([rows, problem.sensed[members[:, 1:]]]), return_inverse=True)
        minutes = steps * window.timing.interval
        self._factors = time_factors(city, city.mode.theta, problem.design.rows[segments], minutes)
        self._shape = len(segments), len(steps)
        self._given = row[:, given.member], column[: len(given.lag)]
        self._targets = row[:, :1], column[len(given.lag) :]

    def draw(self, count: int, rng: np.random.Generator, noisy: bool = True) -> np.ndarray:
        """(count, rows, horizons): the truth and the readings are simulated together, and one kriged from the other.

        If `noisy`, the errors are those for a new reading.
        """
        field = draw_grid(self._factors, self._shape, count, rng)
        noise_sd = np.sqrt(self._factors.noise)
        readings = (field + noise_sd * rng.standard_normal(field.shape))[:, *self._given]
        error = field[:, *self._targets] - np.einsum("crv,rvh->crh", readings, self._weights)
        return error + noisy * noise_sd * rng.standard_normal(error.shape)

    def first_correlation(self) -> np.ndarray:
        """(rows, rows) of the errors at the first horizon, which must lie after the origin."""
        rows = np.arange(len(self._weights))[:, None]
        contrasts = np.zeros((len(rows), *self._shape))
        np.subtract.at(contrasts, (rows, *self._given), self._weights[..., 0])
        target_row, target_column = self._targets
        contrasts[rows, target_row, target_column[0]] += 1
        times_covariance = self._factors.times(contrasts) + self._factors.noise * contrasts
        covariance = np.tensordot(contrasts, times_covariance, ((1, 2), (1, 2)))
        sd = np.sqrt(covariance.diagonal())
        return covariance / np.outer(sd, sd)


def error_scores(
    window: Window,
    cells: Mapping[str, Trained],
    state: LivePredictor,
    query: Query,
    count: int,
    rng: np.random.Generator,
    noisy: bool,
) -> np.ndarray:
    """(count, rows, horizons) standard normals, correlated as the errors of the Gaussian processes are.

    Those are for new readings if `noisy`, and otherwise for the speed itself.
    """
    rows = query.rows
    is_gap = np.isnan(query.known.speed[:, -window.timing.memory :])
    scores = np.zeros((count, len(rows), len(query.horizons)))
    for part in compact_groups(window.problem.design.places[rows], SEGMENTS_PER_DRAW):
        chosen = rows[part]
        errors = KrigingErrors(window, cells["deviation"], state, chosen, query.horizons, is_gap)
        spread = state.usual.spread[chosen, None]
        usual_variance = state.usual.variance[chosen, None]
        of_usual = np.sqrt(usual_variance) * window.field(cells["level"]).error_scores(chosen, count, rng)[..., None]
        of_deviation = spread * errors.draw(count, rng, noisy)
        variance = errors.variance if noisy else (errors.variance - state.surroundings.time.noise[0]).clip(0)
        scores[:, part] = (of_usual + of_deviation) / np.sqrt(usual_variance + spread**2 * variance)
    return scores


def roll_forward(window: Window, city: Trained, state: LivePredictor, count: int, rng: np.random.Generator) -> Replicas:
    """The window's last day again: draw the next readings from the forecast, take them as read, and go on.

    The data's own gaps are kept. Sensors that are not replicated keep their real readings.
    """
    problem = window.problem
    memory = window.timing.memory
    one_step = np.array([1])
    sensors, steps = last_day(window, rng)
    # A change of the whole city is what it was when the day began.
    factor = np.float32(state.change_of_the_city(problem, between(window.history, -1, steps[0] - 1))[0])
    history = replace(window.history, speed=window.history.speed / factor)
    rows = problem.sensed[sensors]
    observed = window.speed[np.ix_(sensors, steps)]
    real = state.past(problem, between(history, 0, steps[-1]), memory + len(steps))
    # So is a lasting shift.
    real.day_median[:] = state.past(problem, between(history, -1, steps[0] - 1), 1).day_median[-1]
    no_gaps = np.zeros((len(history.speed), memory), dtype=bool)
    root = square_root(KrigingErrors(window, city, state, rows, one_step, no_gaps).first_correlation())

    simulated = np.full((count, *observed.shape), np.nan)
    copies = int(np.clip(SENSORS_PER_PASS // len(history.speed), 1, MOST_COPIES))
    passes = np.array_split(np.arange(count), -(-count // copies))

    def roll(draws: np.ndarray, rng: np.random.Generator) -> None:
        past = real.copied(len(draws))
        traffic = partial(state.traffic, problem=problem, past=past, readings=history)
        for number, step in enumerate(steps):
            origin = memory + number - 1
            speed = np.tile(history.speed[:, step], (len(draws), 1))
            if len(heard := np.flatnonzero(~np.isnan(observed[:, number]))):
                forecast = state.forecast(partial(traffic, rows=rows[heard], origin=origin, step=step - 1), one_step)
                scores = (rng.standard_normal((len(draws), len(rows))) @ root.T)[:, heard].clip(-6, 6)
                latest = past.readings_at(origin)[:, sensors[heard]]
                drawn = next_readings(forecast, scores, latest, state.surroundings.resolution[sensors[heard]], rng)
                speed[:, sensors[heard]] = drawn
                simulated[draws[:, None], heard, number] = drawn
            past.observe(origin + 1, speed.ravel())

    for_each(lambda given: roll(*given), zip(passes, rng.spawn(len(passes))))
    offset = window.offset[sensors[:, None], steps]
    return Replicas(
        rows=rows,
        times=history.times[steps],
        observed=(observed + offset).clip(0),
        simulated=(factor * simulated + offset).clip(0),
    )


def next_readings(
    forecast: Mixture, scores: np.ndarray, latest: np.ndarray, resolution: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(copies, sensors) draws, from normal `scores` and the `latest` readings of that shape.

    As in the feed, a repeat is exact, and so is a new reading that rounds to the latest.
    """

    def of_new_readings(values: np.ndarray) -> np.ndarray:
        return values.reshape(*scores.shape, -1)[..., :COMPONENTS]

    weights = of_new_readings(forecast.weights)
    chance_of_new = weights.sum(axis=-1)
    new = Censored(
        weights=weights / chance_of_new[..., None],
        means=of_new_readings(forecast.means),
        sds=of_new_readings(forecast.sds),
    )
    drawn = new.quantile(ndtr(scores), tolerance=1e-4)
    repeats = (rng.random(scores.shape) > chance_of_new) & ~np.isnan(latest)
    return np.where(repeats | (np.abs(drawn - latest) < resolution / 2), latest, drawn)
