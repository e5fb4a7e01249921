"""Simulating the default model: joint forecast errors, and replicas of a day for predictive checks."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from bayeslgp.data.readings import Readings, last_step
from bayeslgp.forecasting.cells import Memberships, cell_label
from bayeslgp.forecasting.knots import at_times
from bayeslgp.forecasting.kriging import Kriging
from bayeslgp.forecasting.mixture import Mixture
from bayeslgp.gp.solvers.factors import Factors
from bayeslgp.gp.solvers.simulate import draw_grid
from bayeslgp.learning.learner import Replicas
from bayeslgp.learning.replicas import last_day
from bayeslgp.learning.tables import tabulate, time_factors
from bayeslgp.legacy.live_1.features import STENCIL
from bayeslgp.legacy.live_1.predictor import Background
from bayeslgp.legacy.live_1.window import TrainingData
from bayeslgp.localize.tiles import SEGMENTS_PER_DRAW, compact_groups
from bayeslgp.posterior.trained import Trained


def error_scores(
    data: TrainingData,
    cells: dict[str, Trained],
    background: Background,
    recent: Readings,
    horizons: np.ndarray,
    rows: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """(count, rows, horizons) standard normals, correlated as the errors of the city-wide processes are."""
    problem, city, level = data.problem, cells["deviation"], cells["level"]
    design = problem.design
    kriging = Kriging(tabulate(problem, [(city, city.mode.theta)]), STENCIL, horizons)
    offsets, column = np.unique(np.concatenate([-STENCIL.lag, horizons]), return_inverse=True)
    weight = np.where(np.isnan(recent.speed), np.nan, data.count_law.noise_weights(recent))
    scores = np.zeros((count, len(rows), len(horizons)))
    for part in compact_groups(problem.places[rows], SEGMENTS_PER_DRAW):
        chosen, members = rows[part], background.neighbours.members[rows[part]]
        noise = STENCIL.pick(weight, members, np.full(len(part), last_step(recent)))
        kriged = kriging.weights(background.neighbours.covariance[chosen], np.ones((len(part), 1)), noise.T)
        weights, variance = np.moveaxis(kriged.mean, -1, 0), kriged.variance.T

        # Simulate the truth and the readings together, and krige the one from the other.
        involved, place = np.unique(np.column_stack([chosen, problem.sensed[members[:, 1:]]]), return_inverse=True)
        factors = time_factors(city, city.mode.theta, design.rows[involved], offsets * design.inputs.interval)
        field = draw_grid(factors, (len(involved), len(offsets)), count, rng)
        white = np.sqrt(factors.noise) * rng.standard_normal(field.shape)
        points = place[:, STENCIL.member], column[: len(STENCIL.lag)]
        seen = field[:, *points] + white[:, *points] * np.sqrt(np.nan_to_num(noise))
        error = field[:, place[:, :1], column[len(STENCIL.lag) :]] - np.einsum("cnv,nvh->cnh", seen, weights)
        error += np.sqrt(factors.noise) * rng.standard_normal(error.shape)

        spread, usual_variance = background.spread[chosen, None], background.variance[chosen, None]
        lasting = data.mean_speed.error_draws(level, chosen, usual_variance, count, rng)
        scores[:, part] = (spread * error + lasting) / np.sqrt(spread**2 * variance + usual_variance)
    return scores


def to_speeds(scores: np.ndarray, mean: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Give normal `scores` (count, rows, horizons) the forecast's own marginal distributions."""
    shapes, which = np.unique(shape.reshape(mean.size, -1), axis=0, return_inverse=True)
    errors = np.empty_like(scores)
    for number, (weights, centres, sds) in enumerate(shapes.reshape(-1, *shape.shape[-2:])):
        grid = np.sort((centres + sds * np.linspace(-6, 6, 400)[:, None]).ravel())
        normal = ndtri(np.clip(Mixture(weights, centres, sds).cdf(grid), ndtr(-7), ndtr(7)))
        here = which.reshape(mean.shape) == number
        errors[:, here] = np.interp(scores[:, here], normal, grid)
    return mean + scale * errors


def replicate(
    data: TrainingData,
    cells: dict[str, Trained],
    background: Background,
    memberships: Memberships,
    count: int,
    rng: np.random.Generator,
) -> Replicas:
    """The window's last day again, from the Gaussian processes alone, with deviations drawn afresh."""
    problem, window = data.problem, data.folds
    design = problem.design
    sensors, steps = last_day(data, rng)
    rows, minute, weekend = problem.sensed[sensors], window.minute[steps], window.weekend[steps]
    segments, shape = design.rows[rows], (len(rows), len(steps))
    observed = data.speed[np.ix_(sensors, steps)]
    thetas = {label: trained.thetas(count) for label, trained in cells.items()}

    @lru_cache(len(cells))
    def deviation_factors(label: str, theta: tuple[float, ...]) -> Factors:
        return time_factors(cells[label], np.array(theta), segments, steps * design.inputs.interval)

    road, time = memberships.road.argmax(axis=1)[sensors], memberships.time_label(minute)
    simulated = np.zeros((count, *shape))
    for draw in range(count):
        usual, spread = background.usual[rows], background.spread[rows, None]
        seed = rng.integers(2**32)
        for pair in np.ndindex((memberships.clusters,) * 2):
            inside = (road == pair[0])[:, None] & (time == pair[1])
            if inside.any():
                label = cell_label(*pair) if cell_label(*pair) in thetas else "deviation"
                factors = deviation_factors(label, tuple(thetas[label][draw]))
                # Every cell shapes the same random numbers, so that the field is continuous across cells.
                same = np.random.default_rng(seed)
                noise = np.sqrt(factors.noise * data.weight[np.ix_(sensors, steps)]) * same.standard_normal(shape)
                simulated[draw][inside] = (draw_grid(factors, shape, 1, same)[0] + noise)[inside]
        simulated[draw] = at_times(usual, np.arange(len(rows))[:, None], minute, weekend) + spread * simulated[draw]
    return Replicas(
        rows=rows,
        times=problem.history.times[steps],
        observed=observed,
        simulated=np.where(np.isnan(observed), np.nan, simulated),
    )
