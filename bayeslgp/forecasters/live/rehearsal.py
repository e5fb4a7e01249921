"""Forecasts of the window's own readings, made as if their day, or their sensor too, had not been seen."""

from dataclasses import dataclass

import numpy as np

from bayeslgp.forecasters.live.background import Background, Evidence, OutOfFold
from bayeslgp.forecasters.live.cells import Blend
from bayeslgp.forecasters.live.deviation import Kriging
from bayeslgp.forecasters.live.profile import at_times
from bayeslgp.forecasters.live.state import Cases, day_summary, describe_state

HORIZONS = np.array([0, 1, 2, 3, 5, 8, 12, 24])
SENSED_CASES = 12_000
HIDDEN_CASES = 5_000


@dataclass(frozen=True)
class Rehearsal:
    """One row per forecast that a reading verifies. Rows are sorted by `fold`, of days and hidden sensors."""

    sensor: np.ndarray
    step: np.ndarray
    horizon: np.ndarray
    fold: np.ndarray
    observed: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    features: np.ndarray


def rehearse(
    evidence: Evidence,
    unseen: OutOfFold,
    background: Background,
    hidden_spread: np.ndarray | None,
    blend: Blend,
    kriging: Kriging,
    residual: np.ndarray,
    rng: np.random.Generator,
) -> Rehearsal:
    """With `hidden_spread`, each sensor's spread as the others predict it, the sensors play unsensed segments."""
    history, sensed, hide = evidence.history, evidence.problem.sensed, hidden_spread is not None
    verifiable = ~np.isnan(evidence.speed)
    if hide:
        verifiable &= history.fold == unseen.turn[:, None]
    # Origins are drawn a few steps before readings, so that they fall where forecasts are scored.
    found = np.flatnonzero(verifiable)
    chosen = rng.choice(found, min(len(found), HIDDEN_CASES if hide else SENSED_CASES), replace=False)
    chosen = chosen[np.lexsort((chosen, history.fold[chosen % len(history.fold)]))]
    sensor, step = np.unravel_index(chosen, verifiable.shape)
    origin = np.maximum(step - rng.integers(0, 4, len(step)), 0)
    steps = np.minimum(origin[:, None] + HORIZONS, len(history.fold) - 1)
    fold, rows = history.fold[step], sensed[sensor]

    knots = unseen.hidden if hide else unseen.usual.reshape(-1, unseen.usual.shape[-1])
    knot_row = sensor if hide else fold * len(sensed) + sensor
    members = background.members[rows]
    if hide:
        members[:, 0] = -1
    cases = Cases(
        origin,
        members,
        background.covariance[rows],
        background.spread[rows] if hidden_spread is None else hidden_spread[sensor],
        unseen.doubt[sensor] if hide else background.doubt[rows],
        at_times(knots, knot_row[:, None], history.minute[steps], history.weekend[steps]),
        at_times(evidence.activity, 0 * steps, history.minute[steps], history.weekend[steps]),
        day_summary(knots)[knot_row],
        history.minute[origin],
        history.weekend[origin],
        blend.weights(-np.ones_like(sensor) if hide else sensor, history.minute[origin]),
    )
    state = describe_state(cases, kriging, HORIZONS, residual, evidence.weight)
    observed = evidence.speed[sensor[:, None], steps]
    valid = ~np.isnan(observed) & (history.fold[steps] == fold[:, None]) & (steps == origin[:, None] + HORIZONS)
    case, column = np.nonzero(valid & (hide | (HORIZONS > 0)))
    picked = (values[case, column] for values in (observed, state.mean, state.sd, state.features))
    return Rehearsal(sensor[case], steps[case, column], HORIZONS[column], fold[case], *picked)
