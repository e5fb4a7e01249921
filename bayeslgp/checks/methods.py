"""MAP against Laplace and NUTS."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayeslgp.checks.comparison import readings_after
from bayeslgp.checks.predictive import residuals
from bayeslgp.data.readings import ReadingsLike, last_moment, step_at
from bayeslgp.errors import InputError
from bayeslgp.fitting.forecasts import forecast_table
from bayeslgp.fitting.hyperparameters import elements
from bayeslgp.fitting.result import Fit, with_draws_of
from bayeslgp.inference.diagnostics import problems
from bayeslgp.inference.sampling import with_draws
from bayeslgp.models.base import FittedModel
from bayeslgp.models.problem import Query, horizons_of
from bayeslgp.parallel import Executor, one_thread


@dataclass(frozen=True)
class MethodComparison:
    """Made by `compare_methods`.

    Attributes:
        hyperparameters: By cell and name: the `map` value, the posterior's `median`, `lower` and `upper` (90%),
            and `map_quantile`, the share of draws below the MAP; the same interval by Laplace, as `laplace_lower`
            and `laplace_upper`, with the cell's `pareto_k`.
        forecasts: For `map`, `laplace` and `nuts`, and the `change` from the first to the last: the forecast's mean
            speed and interval width, held-out CRPS and coverage, and seconds. `mean_shift` is the mean absolute
            distance from the MAP forecast.
        changes: By answer and measure: the `change` from MAP, its Monte Carlo error `mc_error`, and whether it
            `matters`. A `shift` is the root mean square change of the means, in MAP's sds, and a `widening` is the
            intervals' growth as a share of their width.
        verdict: Those changes in a sentence. If the chains have not converged it says so, and no change `matters`.

    Examples:
        >>> sentence = lgp.checks.compare_methods(sampled).verdict
    """

    hyperparameters: pd.DataFrame
    forecasts: pd.DataFrame
    changes: pd.DataFrame | None = None
    verdict: str = ""

    def __str__(self) -> str:
        return self.verdict


def compare_methods(
    fit: Fit, readings: ReadingsLike | None = None, *, steps: int = 6, level: float = 0.9
) -> MethodComparison:
    """Set a fit by NUTS beside its own MAP and Laplace approximation, or one by Laplace beside its MAP.

    Args:
        fit: A fit that has draws of its hyperparameters.
        readings: Readings after the fit's origin, for the held-out scores. Without them the scores are those of
            `residuals(fit, "segment")`, and for `live` they are blank.
        steps: How many steps ahead the forecasts that are compared reach.
        level: The probability of the central intervals.

    Examples:
        >>> changes = lgp.checks.compare_methods(sampled, readings).changes
    """
    sampled = {label: each for label, each in fit.fitted.cells.items() if each.draws}
    if not sampled:
        raise InputError("The fit has no sampled cell. Fit with method='nuts'.")
    fits = {"map": fit.as_map(), "laplace": fit}
    if fit.method != "laplace":
        with one_thread():
            normal = with_draws(sampled, replace(fit.problem.settings, method="laplace"), Executor())
        fits["laplace"] = with_draws_of(fit, {label: each.draws for label, each in normal.items()})
    fits[fit.method] = fit
    query = Query(known=fit.problem.history, horizons=horizons_of(steps), rows=np.arange(len(fit.network)))
    summary = {}
    reference = None
    for method, each in fits.items():
        forecast = each.fitted.predict(query)
        table = forecast_table(fit.problem, query, forecast, level)
        reference = table["mean"] if reference is None else reference
        crps = pit = pd.Series([np.nan])
        if readings is not None:
            later = fit.feed.read(readings)
            truth = readings_after(fit, later, step_at(later, last_moment(query.known)), query.horizons)
            crps, pit = (pd.Series(values.ravel()) for values in (forecast.crps(truth), forecast.cdf(truth)))
        elif not fit.fitted.follows_traffic:
            crps, pit = residuals(each, "segment")[["crps", "pit"]].T.to_numpy()
        pit = pd.Series(pit).dropna()
        summary[method] = {
            "mean": table["mean"].mean(),
            "mean_shift": (table["mean"] - reference).abs().mean(),
            "width": (table["upper"] - table["lower"]).mean(),
            "crps": pd.Series(crps).mean(),
            "coverage": ((pit - 0.5).abs() <= level / 2).mean(),
            "seconds": each.seconds,
        }
    forecasts = pd.DataFrame(summary)
    changes = changes_by_sampling(fit, steps, level)
    troubles = [
        f"{label}: {each}" for label, cell in sampled.items() for each in problems(cell) if fit.method != "laplace"
    ]
    if troubles:
        changes = changes.assign(matters=False)
    return MethodComparison(
        hyperparameters=_hyperparameters(fit.fitted, fits["laplace"].fitted),
        forecasts=forecasts.assign(change=forecasts[fit.method] - forecasts["map"]),
        changes=changes,
        verdict=f"The chains have not converged ({troubles[0]}), so they show nothing yet."
        if troubles
        else verdict_on(changes),
    )


def _hyperparameters(sampled: FittedModel, approximated: FittedModel) -> pd.DataFrame:
    rows = {}
    for exact, normal in zip(elements(sampled), elements(approximated), strict=True):
        laplace = approximated.cells[exact.label].draws
        if exact.draws is None or normal.draws is None or laplace is None:
            continue
        rows[exact.cell, exact.name] = {
            "map": exact.mode,
            "median": np.median(exact.draws),
            "lower": np.quantile(exact.draws, 0.05),
            "upper": np.quantile(exact.draws, 0.95),
            "map_quantile": (exact.draws < exact.mode).mean(),
            "laplace_lower": np.quantile(normal.draws, 0.05),
            "laplace_upper": np.quantile(normal.draws, 0.95),
            "pareto_k": laplace.pareto_k,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["cell", "hyperparameter"])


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


def changes_by_sampling(sampled: Fit, steps: int, level: float) -> pd.DataFrame:
    """As `MethodComparison.changes`."""
    by_map = _answers(sampled.as_map(), steps, level)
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


def _answers(fit: Fit, steps: int, level: float) -> dict[str, Answer]:
    answers = {}
    for sensed, rows in fit.predict(steps=steps, level=level).groupby("sensed"):
        answers[f"the forecasts of {'sensed' if sensed else 'unsensed'} roads"] = Answer(
            mean=rows["mean"].to_numpy(),
            sd=rows["sd"].to_numpy().clip(1e-6),
            width=(rows["upper"] - rows["lower"]).to_numpy(),
        )
    for name, rows in fit.fitted.effects().groupby("effect", sort=False):
        mean, sd = rows[["mean", "sd"]].to_numpy().T
        answers[f"the effect of {name}"] = Answer(mean=mean, sd=sd, width=2 * ndtri((1 + level) / 2) * sd)
    return answers


def _batches(sampled: Fit) -> Iterator[Fit]:
    """The fit with each run of consecutive draws alone: with four chains, each chain."""
    cells = {label: each.draws for label, each in sampled.fitted.cells.items() if each.draws}
    for number in range(BATCHES):
        parts = {}
        for label, draws in cells.items():
            theta = np.array_split(np.concatenate(draws.theta), BATCHES)[number]
            parts[label] = replace(draws, theta=theta[None], statistics={}, kept=0)
        yield with_draws_of(sampled, parts)
