"""One fit against another, and MAP against Laplace and NUTS."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.checks.later import readings_after
from bayeslgp.checks.predictive import residuals
from bayeslgp.data.readings import ReadingsLike, last_step, step_at
from bayeslgp.errors import InputError
from bayeslgp.paper.state import PaperState
from bayeslgp.posterior.estimate import Estimate
from bayeslgp.posterior.trained import Trained
from bayeslgp.readers.newer import as_readings
from bayeslgp.workflow.build import by_laplace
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
    """

    hyperparameters: pd.DataFrame
    forecasts: pd.DataFrame


def compare(fits: Mapping[str, Fit], **options: object) -> pd.DataFrame:
    """`az.compare` on exact leave-one-out terms, for sampled fits that were trained on the same points."""
    import arviz as az

    if len(fits) < 2 or any(fit.method != "nuts" or not fit.cells for fit in fits.values()):
        raise InputError("Comparing takes two or more sampled fits. Fit with method='nuts', or use compare_held_out.")
    first, *others = (fit.idata["observed_data"].to_dataset().drop_vars("in_cell") for fit in fits.values())
    for name, other in zip(list(fits)[1:], others):
        same = first.sizes == other.sizes and all(first[key].equals(other[key]) for key in ("segment", "minute"))
        if not same or not np.allclose(first["speed"], other["speed"]):
            raise InputError(
                f"{next(iter(fits))!r} and {name!r} were trained on different points, so their scores cannot be "
                "compared. Give them the same data, seed and partition, or use compare_held_out."
            )
    return az.compare({name: fit.extend_idata("log_likelihood") for name, fit in fits.items()}, **options)


def compare_methods(
    fit: Fit, readings: ReadingsLike | None = None, *, steps: int = 6, level: float = 0.9
) -> MethodComparison:
    """Set a fit by NUTS beside its own MAP and Laplace approximation, or one by Laplace beside its MAP.

    Held-out scores are on `readings` after the fit's origin. Without them they are those of
    `residuals(fit, "segment")`, which `live` computes at its MAP alone and so leaves blank.
    """
    sampled = {label: cell for label, cell in fitted_of(fit).learner.cells.items() if cell.draws is not None}
    if not sampled:
        raise InputError("The fit has no sampled cell. Fit with method='nuts'.")
    fits = {"map": fit.as_map(), "laplace": fit if fit.method == "laplace" else Fit(by_laplace(fitted_of(fit)))}
    fits[fit.method] = fit
    approximated = fitted_of(fits["laplace"]).contents.cells
    tables = {label: _hyperparameters(trained, approximated[label]) for label, trained in sampled.items()}

    summary = {}
    reference = None
    for method, each in fits.items():
        fitted = fitted_of(each)
        query = fitted_of(each).query(steps)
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
    return MethodComparison(
        hyperparameters=pd.concat(tables, names=["cell", "hyperparameter"]),
        forecasts=forecasts.assign(change=forecasts[fit.method] - forecasts["map"]),
    )


def _hyperparameters(trained: Trained, approximated: Estimate) -> pd.DataFrame:
    assert trained.draws and approximated.draws
    graphs = trained.graphs
    cell = trained.cell
    rows = {}
    thetas = trained.mode.theta, trained.draws.theta, approximated.draws.theta
    modes, draws, normal = (graphs.natural(cell, each) | graphs.derived(cell, each) for each in thetas)
    for name, mode in modes.items():
        for index in np.ndindex(mode.shape):
            values = draws[name][..., *index]
            exact = np.quantile(values, [0.5, 0.05, 0.95])
            laplace = np.quantile(normal[name][..., *index], [0.05, 0.95])
            rows[name + (str(list(index)) if index else "")] = (
                mode[index],
                *exact,
                (values < mode[index]).mean(),
                *laplace,
            )
    columns = ["map", "median", "lower", "upper", "map_quantile", "laplace_lower", "laplace_upper"]
    return pd.DataFrame(rows.values(), list(rows), columns).assign(pareto_k=approximated.draws.pareto_k)
