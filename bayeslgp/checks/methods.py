"""MAP against Laplace and NUTS."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.checks.later import readings_after
from bayeslgp.checks.predictive import residuals
from bayeslgp.checks.sampling_changes import changes_by_sampling, verdict_on
from bayeslgp.data.readings import ReadingsLike, last_step, step_at
from bayeslgp.errors import InputError
from bayeslgp.paper.state import PaperState
from bayeslgp.readers.newer import as_readings
from bayeslgp.workflow.drawing import by_laplace
from bayeslgp.workflow.fitted import Fitted
from bayeslgp.workflow.hyperparameters import elements
from bayeslgp.workflow.result import Fit, fitted_of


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
        verdict: Those changes in a sentence.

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

    Held-out scores are on `readings` after the fit's origin. Without them they are those of
    `residuals(fit, "segment")`, which `live` computes at its MAP alone and so leaves blank.

    Args:
        fit: One with draws.
        steps, level: Of the forecasts that are compared, as in `Fit.predict`.

    Examples:
        >>> changes = lgp.checks.compare_methods(sampled, readings).changes
    """
    sampled = fitted_of(fit)
    if not any(each.draws for each in sampled.contents.cells.values()):
        raise InputError("The fit has no sampled cell. Fit with method='nuts'.")
    fits = {"map": fit.as_map(), "laplace": fit if fit.method == "laplace" else Fit(by_laplace(sampled))}
    fits[fit.method] = fit

    summary = {}
    reference = None
    for method, each in fits.items():
        fitted = fitted_of(each)
        query = fitted.query(steps)
        table, forecast = fitted.table(query, level)
        reference = table["mean"] if reference is None else reference
        crps = pit = pd.Series([np.nan])
        if readings is not None:
            history = query.known
            later = as_readings(readings, fit.network, like=history)
            origin = step_at(later, history.start + last_step(history) * history.interval)
            truth = readings_after(fitted, later, origin, query.horizons)
            crps, pit = (pd.Series(values.ravel()) for values in (forecast.crps(truth), forecast.cdf(truth)))
        elif isinstance(fitted.contents.state, PaperState):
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
    changes = changes_by_sampling(sampled, steps, level)
    return MethodComparison(
        hyperparameters=_hyperparameters(sampled, fitted_of(fits["laplace"])),
        forecasts=forecasts.assign(change=forecasts[fit.method] - forecasts["map"]),
        changes=changes,
        verdict=verdict_on(changes),
    )


def _hyperparameters(sampled: Fitted, approximated: Fitted) -> pd.DataFrame:
    rows = {}
    for exact, normal in zip(elements(sampled.learner), elements(approximated.learner), strict=True):
        laplace = approximated.contents.cells[exact.label].draws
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
