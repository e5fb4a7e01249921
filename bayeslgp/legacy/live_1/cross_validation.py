"""Forecasts of the window's own readings, made as if their day, or their sensor too, had not been seen."""

import numpy as np

from bayeslgp.forecasting.cells import Memberships
from bayeslgp.forecasting.knots import at_times
from bayeslgp.legacy.live_1.background import OutOfFold
from bayeslgp.legacy.live_1.correction import CrossValidated
from bayeslgp.legacy.live_1.features import SENSED_FEATURES, UNSENSED_FEATURES, Cases, Traffic
from bayeslgp.legacy.live_1.predictor import LAST_CORRECTED_HORIZON, Background
from bayeslgp.legacy.live_1.window import TrainingData

HORIZONS = np.array([0, 1, 2, 3, 5, 8, 12, LAST_CORRECTED_HORIZON])
SENSED_CASES = 12_000
HIDDEN_CASES = 5_000


def cross_validate(
    data: TrainingData,
    unseen: OutOfFold,
    background: Background,
    hidden_spread: np.ndarray | None,
    memberships: Memberships,
    residual: np.ndarray,
    rng: np.random.Generator,
) -> CrossValidated:
    """With `hidden_spread`, each sensor's spread as the others predict it, the sensors play unsensed segments."""
    window, sensed, hide = data.folds, data.problem.sensed, hidden_spread is not None
    verifiable = ~np.isnan(data.speed)
    if hide:
        verifiable &= window.fold == unseen.sensor_fold[:, None]
    # Origins are drawn a few steps before readings, so that they fall where forecasts are scored.
    found = np.flatnonzero(verifiable)
    chosen = rng.choice(found, min(len(found), HIDDEN_CASES if hide else SENSED_CASES), replace=False)
    chosen = chosen[np.lexsort((chosen, window.fold[chosen % len(window.fold)]))]
    sensor, step = np.unravel_index(chosen, verifiable.shape)
    origin = np.maximum(step - rng.integers(0, 4, len(step)), 0)
    steps = np.minimum(origin[:, None] + HORIZONS, len(window.fold) - 1)
    fold, rows = window.fold[step], sensed[sensor]

    knots = unseen.hidden[sensor] if hide else unseen.usual[fold, sensor]
    neighbours = background.neighbours_of(rows)
    if hide:
        neighbours.members[:, 0] = -1
    cases = Cases(
        origin=origin,
        minute=window.minute[origin],
        weekend=window.weekend[origin],
        neighbours=neighbours,
        spread=background.spread[rows] if hidden_spread is None else hidden_spread[sensor],
        usual=at_times(knots, np.arange(len(knots))[:, None], window.minute[steps], window.weekend[steps]),
        activity=at_times(data.activity, 0 * steps, window.minute[steps], window.weekend[steps]),
        knots=knots,
        variance=unseen.variance[sensor] if hide else background.variance[rows],
        shares=memberships.weights(-np.ones_like(sensor) if hide else sensor, window.minute[origin]),
    )
    traffic = Traffic(cases, background.time, HORIZONS, residual, data.weight)
    observed, names = data.speed[sensor[:, None], steps], UNSENSED_FEATURES if hide else SENSED_FEATURES
    valid = ~np.isnan(observed) & (window.fold[steps] == fold[:, None]) & (steps == origin[:, None] + HORIZONS)
    case, column = np.nonzero(valid & (hide | (HORIZONS > 0)))
    return CrossValidated(
        sensor=sensor[case],
        step=steps[case, column],
        horizon=HORIZONS[column],
        fold=fold[case],
        observed=observed[case, column],
        mean=traffic.mean[case, column],
        sd=traffic.sd[case, column],
        names=names,
        features=traffic.features(names)[case, column],
    )
