"""Whether sampling changed any of a fit's answers by enough to matter, and by more than Monte Carlo error."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayeslgp.live.forecast import LivePredictor
from bayeslgp.workflow.drawing import given_draws
from bayeslgp.workflow.fitted import Fitted

# The answers are found again from so many separate parts of the draws, whose scatter is the Monte Carlo error.
BATCHES = 4
# A tenth of an sd, or a twentieth of the width, moves a 90% interval's chance of missing by about two points.
MATERIAL = {"shift": 0.1, "widening": 0.05}


@dataclass(frozen=True, kw_only=True)
class Answer:
    """Some estimates, (estimates,) each, with the `width` of their intervals."""

    mean: np.ndarray
    sd: np.ndarray
    width: np.ndarray


def changes_by_sampling(sampled: Fitted, steps: int, level: float) -> pd.DataFrame:
    """As `MethodComparison.changes`."""
    by_map = _answers(sampled.at_mode(), steps, level)
    by_draws = _answers(sampled, steps, level)
    batches = [_answers(each, steps, level) for each in _batches(sampled)]
    rows = {}
    for name, before in by_map.items():
        after = by_draws[name]
        shift = (after.mean - before.mean) / before.sd
        scatter = np.std([each[name].mean for each in batches], axis=0, ddof=1) / before.sd
        rows[name, "shift"] = np.sqrt(np.mean(shift**2)), np.sqrt(np.mean(scatter**2))
        widths = [each[name].width.mean() / before.width.mean() for each in batches]
        rows[name, "widening"] = after.width.mean() / before.width.mean() - 1, np.std(widths, ddof=1)
    table = pd.DataFrame(
        rows.values(), pd.MultiIndex.from_tuples(rows, names=["answer", "measure"]), ["change", "mc_error"]
    )
    return table.assign(matters=(_size(table) > 1) & (table["change"].abs() > 2 * table["mc_error"]))


def verdict_on(changes: pd.DataFrame) -> str:
    if changes["matters"].any():
        found = "; and ".join(_in_words(key, row) for key, row in changes[changes["matters"]].iterrows())
        return f"Sampling changed the answer: {found}."
    largest = _size(changes).idxmax()
    found = _in_words(largest, changes.loc[largest])
    if _size(changes).max() > 1:
        return f"Monte Carlo error hides whether sampling changed the answer: {found}."
    return f"Sampling changed no answer by enough to matter: at most, {found}."


def _size(changes: pd.DataFrame) -> pd.Series:
    """In multiples of the least that matters."""
    return changes["change"].abs() / changes.index.get_level_values("measure").map(MATERIAL).to_numpy()


def _in_words(key: tuple[str, str], row: pd.Series) -> str:
    answer, measure = key
    if measure == "shift":
        return f"it moved {answer} by {row['change']:.2f} sd (Monte Carlo error {row['mc_error']:.2f})"
    verb = "widened" if row["change"] > 0 else "narrowed"
    return f"it {verb} the intervals of {answer} by {abs(row['change']):.1%} (Monte Carlo error {row['mc_error']:.1%})"


def _answers(fitted: Fitted, steps: int, level: float) -> dict[str, Answer]:
    answers = {}
    for sensed, rows in fitted.table(fitted.query(steps), level)[0].groupby("sensed"):
        answers[f"the forecasts of {'sensed' if sensed else 'unsensed'} roads"] = Answer(
            mean=rows["mean"].to_numpy(),
            sd=rows["sd"].to_numpy().clip(1e-6),
            width=(rows["upper"] - rows["lower"]).to_numpy(),
        )
    state = fitted.contents.state
    if isinstance(state, LivePredictor) and state.effects:
        of_effect = np.array([each.effect for each in state.effects.regressors])
        for name in dict.fromkeys(of_effect):
            sd = np.sqrt(state.effects.covariance.diagonal()[of_effect == name])
            mean = state.effects.coefficients[0, of_effect == name]
            answers[f"the effect of {name}"] = Answer(mean=mean, sd=sd, width=2 * ndtri((1 + level) / 2) * sd)
    return answers


def _batches(sampled: Fitted) -> Iterator[Fitted]:
    """The fit with each run of consecutive draws alone: with four chains, each chain."""
    cells = {label: each.draws for label, each in sampled.contents.cells.items() if each.draws}
    for number in range(BATCHES):
        parts = {}
        for label, draws in cells.items():
            theta = np.array_split(np.concatenate(draws.theta), BATCHES)[number]
            parts[label] = replace(draws, theta=theta[None], statistics={}, kept=0)
        yield given_draws(sampled, sampled.problem.settings.method, parts)
