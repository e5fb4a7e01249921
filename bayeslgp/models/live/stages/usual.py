"""What is usual on every segment: its speed through the day, its spread and its free speed."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from bayeslgp.inference.posterior import Trained
from bayeslgp.models.base import Thetas
from bayeslgp.models.field import Measured
from bayeslgp.models.live import tuning
from bayeslgp.models.live.smoother import condition_profile
from bayeslgp.models.live.state import Usual
from bayeslgp.models.live.window import Window
from bayeslgp.parallel import in_threads

# Conditioning on a draw is costly, and only the level's differ much. Of the others, every so many count.
THINNING = 4


def measure_spread(window: Window, residual: np.ndarray) -> Measured:
    """The log size of each sensor's (sensors, steps) residuals over the typical sensor's."""
    count = (~np.isnan(residual)).sum(axis=1)
    squares = np.nansum(residual.astype(float) ** 2, axis=1)
    typical = max(squares.sum() / count.sum(), 1e-6)
    # Two typical readings more keep a sensor with hardly any from a size of zero.
    log_size = 0.5 * np.log((squares + 2 * typical) / (count + 2))
    return Measured(
        rows=window.problem.sensed, value=log_size - np.median(log_size), variance=1 / window.independent_values
    )


def usual_everywhere(window: Window, cells: Mapping[str, Trained], spread: Measured, draws: Sequence[Thetas]) -> Usual:
    """Averaged over `draws` of the hyperparameters. Unless the model has a cell for the `spread`, every road's is 1."""
    problem = window.problem

    def thetas(label: str, step: int) -> np.ndarray:
        return np.array([each[label] for each in (draws[::step] if cells[label].draws else draws[:1])])

    level, level_variance = _pooled(zip(*window.field(cells["level"]).moments(thetas("level", 1))))

    def profile_at(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tolerance = tuning.SOLVER_TOLERANCE
        return condition_profile(problem, window.binned, cells["profile"], theta, level[problem.sensed], tolerance)

    profile, profile_variance = _pooled(in_threads(profile_at, thetas("profile", THINNING)))
    log_spreads = np.zeros((1, len(level)))
    if "spread" in cells:
        log_spreads, _ = window.field(cells["spread"], spread).moments(thetas("spread", THINNING))
    speed = (level[:, None] + profile).astype(np.float32)
    free = free_speed_of_curves(speed)
    free[problem.sensed] = free_speed(window)
    return Usual(
        speed=speed, variance=level_variance + profile_variance, spread=np.exp(np.mean(log_spreads, axis=0)), free=free
    )


def free_speed(window: Window) -> np.ndarray:
    """(sensors,) the 85th percentile of the readings, as is customary."""
    return np.maximum(np.nanquantile(window.speed, 0.85, axis=1), 1.0)


def free_speed_of_curves(curves: np.ndarray) -> np.ndarray:
    """(segments,) for roads known only by their usual speed (segments, knots), which varies less than readings do."""
    return np.maximum(np.quantile(curves, 0.9, axis=1), 1.0)


def _pooled(draws: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """By the law of total variance, from a mean (rows, ...) and a variance (rows,) for each draw."""

    def mean_square(values: np.ndarray) -> np.ndarray:
        return (values**2).reshape(len(values), -1).mean(axis=1)

    count = 0
    total = np.zeros(1)
    squares = np.zeros(1)
    for mean, variance in draws:
        count += 1
        total = total + mean
        squares = squares + variance + mean_square(mean)
    return total / count, (squares / count - mean_square(total / count)).clip(0)
