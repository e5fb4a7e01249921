"""A fit's checks on one self-contained page."""

import base64
import io
from collections.abc import Callable
from functools import partial
from importlib.resources import files

import jinja2
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from bayeslgp import checks
from bayeslgp.arguments import PathLike
from bayeslgp.checks.predictive import errors_by_segment
from bayeslgp.fitting.result import Fit
from bayeslgp.output import atomic_path, check_writable
from bayeslgp.report import verdict
from bayeslgp.report.figures import diagnostics, maps
from bayeslgp.report.figures.style import for_a_phone
from bayeslgp.report.page import title_of
from bayeslgp.report.remedies import Remedies

WORST_SEGMENTS = 5
_HEADINGS = {
    "seconds": "processor seconds",
    "r_hat": "R-hat",
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
    "bfmi": "BFMI",
    "pareto_k": "Pareto k",
}


def write_report(fit: Fit, path: PathLike, *, title: str = "") -> list[str]:
    """Write the page, and return the concerns of its verdict: the checks that were missed by enough to matter.

    Args:
        fit: A fit of any model but a baseline.
        path: The HTML file to write. It needs no network.
        title: The page's heading.

    Examples:
        >>> concerns = lgp.write_report(fit, "report.html")
    """
    check_writable(path)
    held = {"point left out": checks.residuals(fit, "point"), "segment left out": checks.residuals(fit, "segment")}
    unit = held["point left out"].attrs["unit"] or ""
    posterior = checks.predictive_check(fit)
    prior = checks.predictive_check(fit, prior=True, draws=60)
    relevance = checks.feature_relevance(fit)
    summary = fit.summary()
    by_segment = errors_by_segment(held["segment left out"], fit.problem.history)
    convergence = verdict.about_cells(summary)
    remedies = Remedies(fit)
    findings = [
        *convergence,
        *verdict.about_coverage(held, remedies.for_coverage()),
        verdict.about_residuals(held["segment left out"], by_segment["error"], unit),
        *verdict.about_replicas(posterior, remedies.for_statistic),
        *verdict.about_priors(prior, posterior, remedies.for_prior),
    ]
    figures: dict[str, Callable[[], Figure]] = {
        "clusters": partial(maps.clusters, fit),
        "calibration": partial(diagnostics.calibration, held),
        "residuals": partial(diagnostics.residuals, held["segment left out"], fit.network),
        "posterior": partial(diagnostics.predictive_check, posterior),
        "prior": partial(diagnostics.predictive_check, prior),
    }
    if len(relevance):
        figures["relevance"] = partial(diagnostics.feature_relevance, relevance)
    quarters = pd.DataFrame({name: verdict.coverage_by_quarter(table) for name, table in held.items()})
    tables = {
        "cells": summary.round({"seconds": 2}).replace("", None).dropna(axis=1, how="all").rename(columns=_HEADINGS),
        "held": pd.DataFrame({name: _held_out_scores(table, unit) for name, table in held.items()}),
        "quarters": quarters.map(lambda share: "too few values" if pd.isna(share) else f"{share:.0%}"),
        "worst": by_segment.head(WORST_SEGMENTS).rename(partial(title_of, fit.network)).round(1),
    }
    if (summary["method"] != "map").any():
        comparison = checks.compare_methods(fit)
        figures["methods"] = partial(diagnostics.method_comparison, comparison)
        tables["methods"] = comparison.forecasts.dropna()
        described = verdict.Outcome.DESCRIBED
        findings.append(
            verdict.Finding(check="MAP beside the posterior", outcome=described, measured=comparison.verdict)
        )

    by_outcome = {outcome: [each for each in findings if each.outcome is outcome] for outcome in verdict.Outcome}
    template = jinja2.Template(files(__package__).joinpath("report.html").read_text("utf-8"), autoescape=True)
    page = template.render(
        title=title or f"Checks of the model {fit.model}, fitted until {fit.until:%Y-%m-%d %H:%M}",
        fit=fit,
        history=fit.problem.history,
        unit=unit,
        findings=by_outcome,
        convergence=convergence,
        methods=set(summary["method"]),
        cells=verdict.of_cells(fit.cells),
        terms=verdict.of_terms(relevance.index.unique("term"), fit.network.table.columns),
        figures={name: _at_both_sizes(draw) for name, draw in figures.items()},
        hyperparameters={
            cell: _html(each.droplevel(0)) for cell, each in _hyperparameters(fit).groupby("cell", sort=False)
        },
        tables={name: _html(table) for name, table in tables.items()},
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return [str(each) for each in by_outcome[verdict.Outcome.MISSED]]


def _held_out_scores(table: pd.DataFrame, unit: str) -> dict[str, str]:
    error = table["observed"] - table["mean"]
    scores = {"bias": error.mean(), "MAE": error.abs().mean(), "CRPS": table["crps"].mean()}
    in_units = {name: f"{value:.2f} {unit}" for name, value in scores.items()}
    return {"values": f"{len(table):,}", **in_units, "90% coverage": f"{table['pit'].between(0.05, 0.95).mean():.1%}"}


def _hyperparameters(fit: Fit) -> pd.DataFrame:
    return fit.hyperparameters().set_index(["cell", "name"]).dropna(axis=1, how="all")


def _html(table: pd.DataFrame) -> str:
    return table.to_html(
        float_format=lambda x: f"{x:,.0f}" if abs(x) >= 100 else f"{x:.4g}", na_rep="", border=0, index_names=False
    )


def _at_both_sizes(draw: Callable[[], Figure]) -> dict[str, str]:
    with for_a_phone():
        narrow = _embedded(draw())
    return {"narrow": narrow, "wide": _embedded(draw())}


def _embedded(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
