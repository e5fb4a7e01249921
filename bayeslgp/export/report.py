"""A fit's checks on one self-contained page."""

import base64
import io
from importlib.resources import files
from pathlib import Path

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayeslgp import checks, plots
from bayeslgp.atomic import atomic_path, check_writable
from bayeslgp.workflow.result import Fit

COVERAGE_SLACK = 0.05
QUARTER_SLACK = 0.07
MIN_QUARTER_VALUES = 200
EXTREME_P = 0.025
# With thousands of values any model is rejected, so a misfit must also be this large to be named.
MATERIAL = {"speed": 0.1, "correlation": 0.05}


def write_report(fit: Fit, path: str | Path, *, title: str = "") -> list[str]:
    """Write the page, and return the concerns of its verdict: none if every check passed."""
    check_writable(path)
    held = {"point left out": checks.residuals(fit, "point"), "segment left out": checks.residuals(fit, "segment")}
    held_scores = pd.DataFrame({name: _held_out_scores(table) for name, table in held.items()}).T
    quarters = pd.concat({name: _coverage_by_quarter(table) for name, table in held.items()}, axis=1).T
    posterior, summary = checks.predictive_check(fit), fit.summary()
    concerns = [f"Cell “{label}”: {text}." for label, text in summary["problems"].items() if text]
    concerns += _coverage_concerns(held_scores["90% coverage"], quarters) + _misfits(posterior)

    figures = {
        "clusters": plots.clusters(fit),
        "calibration": plots.calibration(held),
        "residuals": plots.residuals(held["segment left out"], fit.network),
        "posterior": plots.predictive_check(posterior),
        "prior": plots.predictive_check(checks.predictive_check(fit, prior=True, draws=60)),
        "relevance": plots.feature_relevance(checks.feature_relevance(fit)),
    }
    tables = {"cells": summary.dropna(axis=1, how="all"), "held": held_scores, "values": _hyperparameters(fit)}
    tables["quarters"] = quarters
    if (summary["method"] == "nuts").any():
        comparison = checks.compare_methods(fit)
        figures["methods"], tables["methods"] = plots.method_comparison(comparison), comparison.forecasts.dropna()

    template = jinja2.Template(files(__package__).joinpath("report.html").read_text("utf-8"), autoescape=True)
    page = template.render(
        title=title or f"Checks of {fit.model}",
        fit=fit,
        concerns=concerns,
        figures={name: _embedded(figure) for name, figure in figures.items()},
        tables={name: _html(table) for name, table in tables.items()},
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return concerns


def _held_out_scores(table: pd.DataFrame) -> dict[str, float]:
    error = table["observed"] - table["mean"]
    scores = {"values": len(table), "bias": error.mean(), "MAE": error.abs().mean(), "CRPS": table["crps"].mean()}
    return scores | {"90% coverage": table["pit"].between(0.05, 0.95).mean()}


def _coverage_by_quarter(table: pd.DataFrame) -> pd.Series:
    quarter = table["pit"].between(0.05, 0.95).groupby(table["minute"] // 360 * 6)
    coverage = quarter.mean().where(quarter.size() >= MIN_QUARTER_VALUES)
    return coverage.rename(lambda hour: f"{hour:02.0f}:00 to {hour + 6:02.0f}:00")


def _coverage_concerns(overall: pd.Series, quarters: pd.DataFrame) -> list[str]:
    """A quarter of the day is named only if the whole day passes."""
    found = []
    for name, whole in overall.dropna().items():
        parts = {f" from {period}": value for period, value in quarters.loc[name].dropna().items()}
        failing = {"": whole} if abs(whole - 0.9) > COVERAGE_SLACK else {}
        failing = failing or {when: value for when, value in parts.items() if abs(value - 0.9) > QUARTER_SLACK}
        found += [
            f"With a {name}, 90% intervals cover {value:.0%} of values{when}, so they are too "
            f"{'narrow' if value < 0.9 else 'wide'}. Confirm it with evaluate before relying on them."
            for when, value in failing.items()
        ]
    return found


def _misfits(result: xr.Dataset) -> list[str]:
    found = []
    for name in result["statistic"].values:
        one = result.sel(statistic=name)
        data, model = float(one["observed"]), float(np.median(one["simulated"]))
        allowed = MATERIAL["correlation"] if "correlation" in name else MATERIAL["speed"] * abs(data)
        if abs(float(one["p_value"]) - 0.5) > 0.5 - EXTREME_P and abs(data - model) > allowed:
            found.append(f"The Gaussian processes miss the {name}: {data:.3g} in the data, {model:.3g} in replicas.")
    return found


def _hyperparameters(fit: Fit) -> pd.DataFrame:
    rows = {}
    for name, values in fit.idata["posterior"].data_vars.items():
        medians = values.median(["chain", "draw"])
        for key, value in (medians.to_series() if medians.ndim else {"": float(medians)}).items():
            rows[name, str(key)] = value, values.attrs.get("units", "")
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows), ["median", "unit"])


def _html(table: pd.DataFrame) -> str:
    return table.to_html(
        float_format=lambda x: f"{x:,.0f}" if abs(x) >= 100 else f"{x:.4g}", na_rep="", border=0, index_names=False
    )


def _embedded(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
