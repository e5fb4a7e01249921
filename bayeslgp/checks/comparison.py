"""One fit against another, and MAP against NUTS."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslgp.checks.predictive import residuals
from bayeslgp.data.readings import between, last_step, on_segments, step_at
from bayeslgp.errors import InputError
from bayeslgp.readers.readings import as_readings
from bayeslgp.workflow.result import Fit, behind


@dataclass(frozen=True)
class MethodComparison:
    """Made by `compare_methods`.

    Attributes:
        hyperparameters: By cell and name: the `map` value, the posterior's `median`, `lower` and `upper` (90%),
            and `map_quantile`, the share of draws below the MAP.
        forecasts: For `map` and `nuts`, and their `change`: the forecast's mean speed and interval width, held-out
            CRPS and coverage, and seconds. `mean_shift` is the mean absolute distance from the MAP forecast.
    """

    hyperparameters: pd.DataFrame
    forecasts: pd.DataFrame


def compare(fits: Mapping[str, Fit], **options: Any) -> pd.DataFrame:
    """`az.compare` on exact leave-one-out terms, for sampled fits that were trained on the same points."""
    import arviz as az

    if len(fits) < 2 or any(fit.method != "nuts" or not fit.cells for fit in fits.values()):
        raise InputError("Comparing takes two or more sampled fits. Fit with method='nuts', or use checks.residuals.")
    first, *others = (fit.idata["observed_data"].to_dataset().drop_vars("in_cell") for fit in fits.values())
    for name, other in zip(list(fits)[1:], others):
        same = first.sizes == other.sizes and all(first[key].equals(other[key]) for key in ("segment", "minute"))
        if not same or not np.allclose(first["speed"], other["speed"]):
            raise InputError(
                f"{next(iter(fits))!r} and {name!r} were trained on different points, so their scores cannot be "
                "compared. Give them the same data, seed and partition, or use evaluate."
            )
    return az.compare({name: fit.extend_idata("log_likelihood") for name, fit in fits.items()}, **options)


def compare_methods(fit: Fit, readings: Any = None, *, steps: int = 6, level: float = 0.9) -> MethodComparison:
    """Set a sampled fit beside its own MAP.

    Held-out scores are on `readings` after the fit's origin. Without them they are those of
    `residuals(fit, "segment")`, which `live` computes at its MAP alone and so leaves blank.
    """
    sampled = {label: cell for label, cell in behind(fit).learner.cells.items() if cell.draws is not None}
    if not sampled:
        raise InputError("The fit has no sampled cell. Fit with method='nuts'.")
    rows = {}
    for label, trained in sampled.items():
        assert trained.draws is not None
        modes, draws = (
            trained.graphs.natural(trained.cell, each) for each in (trained.mode.theta, trained.draws.theta)
        )
        for name, mode in modes.items():
            for index in np.ndindex(mode.shape):
                values = draws[name][..., *index]
                quantiles = np.quantile(values, [0.5, 0.05, 0.95])
                element = name + (str(list(index)) if index else "")
                rows[label, element] = mode[index], *quantiles, (values < mode[index]).mean()
    index = pd.MultiIndex.from_tuples(rows, names=["cell", "hyperparameter"])
    hyperparameters = pd.DataFrame(rows.values(), index, ["map", "median", "lower", "upper", "map_quantile"])

    summary, reference = {}, None
    for method, each in (("map", fit.as_map()), ("nuts", fit)):
        query = behind(each).query(steps)
        (table, forecast), horizons = behind(each).table(query, level), query.horizons
        reference = table["mean"] if reference is None else reference
        crps = pit = pd.Series([np.nan])
        if readings is not None:
            truth = _truth(fit, readings, horizons)
            crps, pit = (pd.Series(values.ravel()) for values in (forecast.crps(truth), forecast.cdf(truth)))
        elif "deviation" not in fit.cells:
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
    return MethodComparison(hyperparameters, forecasts.assign(change=forecasts["nuts"] - forecasts["map"]))


def _truth(fit: Fit, readings: Any, horizons: np.ndarray) -> np.ndarray:
    history = behind(fit).problem.history
    later = as_readings(readings, fit.network, like=history)
    origin = step_at(later, history.start + last_step(history) * history.interval)
    return on_segments(between(later, origin + horizons[0], origin + horizons[-1]), fit.network.segments).speed
