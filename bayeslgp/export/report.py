"""A fit's checks on one self-contained page."""

import base64
import io
from importlib.resources import files

import jinja2
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from bayeslgp import checks, plots
from bayeslgp.arguments import PathLike
from bayeslgp.export import verdict
from bayeslgp.workflow.result import Fit
from bayeslgp.writing.atomic import atomic_path, check_writable


def write_report(fit: Fit, path: PathLike, *, title: str = "") -> list[str]:
    """Write the page, and return the concerns of its verdict: none if every check passed."""
    check_writable(path)
    held = {"point left out": checks.residuals(fit, "point"), "segment left out": checks.residuals(fit, "segment")}
    held_scores = pd.DataFrame({name: _held_out_scores(table) for name, table in held.items()}).T
    quarters = pd.concat({name: verdict.coverage_by_quarter(table) for name, table in held.items()}, axis=1).T
    posterior = checks.predictive_check(fit)
    summary = fit.summary()
    concerns = [*verdict.about_cells(summary), *verdict.about_coverage(held), *verdict.about_replicas(posterior)]

    figures = {
        "clusters": plots.clusters(fit),
        "calibration": plots.calibration(held),
        "residuals": plots.residuals(held["segment left out"], fit.network),
        "posterior": plots.predictive_check(posterior),
        "prior": plots.predictive_check(checks.predictive_check(fit, prior=True, draws=60)),
    }
    if len(relevance := checks.feature_relevance(fit)):
        figures["relevance"] = plots.feature_relevance(relevance)
    tables = {"cells": summary.dropna(axis=1, how="all"), "held": held_scores, "values": _hyperparameters(fit)}
    tables["quarters"] = quarters
    of_sampling = ""
    if (summary["method"] != "map").any():
        comparison = checks.compare_methods(fit)
        figures["methods"] = plots.method_comparison(comparison)
        tables["methods"] = comparison.forecasts.dropna()
        of_sampling = comparison.verdict

    template = jinja2.Template(files(__package__).joinpath("report.html").read_text("utf-8"), autoescape=True)
    page = template.render(
        title=title or f"Checks of {fit.model}",
        fit=fit,
        concerns=concerns,
        of_sampling=of_sampling,
        figures={name: _embedded(figure) for name, figure in figures.items()},
        tables={name: _html(table) for name, table in tables.items()},
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return [str(concern) for concern in concerns]


def _held_out_scores(table: pd.DataFrame) -> dict[str, float]:
    error = table["observed"] - table["mean"]
    scores = {"values": len(table), "bias": error.mean(), "MAE": error.abs().mean(), "CRPS": table["crps"].mean()}
    return scores | {"90% coverage": table["pit"].between(0.05, 0.95).mean()}


def _hyperparameters(fit: Fit) -> pd.DataFrame:
    return fit.hyperparameters().set_index(["cell", "name"]).dropna(axis=1, how="all")


def _html(table: pd.DataFrame) -> str:
    return table.to_html(
        float_format=lambda x: f"{x:,.0f}" if abs(x) >= 100 else f"{x:.4g}", na_rep="", border=0, index_names=False
    )


def _embedded(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
