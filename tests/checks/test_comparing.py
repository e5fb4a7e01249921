"""Comparisons on segments that are left out, and the verdict on sampling."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import SMALL, city, fitted, quiet_fit, sampled, two_kinds_of_road

import bayeslgp as lgp
from bayeslgp.checks.methods import verdict_on
from bayeslgp.fitting.result import with_draws_of
from bayeslgp.gp.compiling.conditional import conditional
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.presets import live


@pytest.mark.parametrize("leave_out", ["point", "segment"])
def test_the_window_held_out_equals_conditioning_again_without_it(leave_out):
    learner = fitted("gp+").fitted
    [trained] = learner.cells.values()
    cell, rows = trained.cell, learner.problem.design.rows
    segment, minute = (
        cell.segments[cell.row, 0],
        cell.times[cell.column, learner.problem.design.inputs.columns("minute")[0]],
    )
    held = learner.held_out(leave_out, np.unique(minute[:3] // 5).astype(int))
    for point, (row, at) in enumerate(zip(held.row, held.minute)):
        rest = (segment != row) | ((minute != at) & (leave_out == "point"))
        smaller = replace(cell, **{name: getattr(cell, name)[rest] for name in ("row", "column", "y", "weight")})
        given = conditional(trained.graphs, smaller, trained.mode.theta)
        mean, variance = given.moments(rows[[row]], time_rows(rows.shape[1], np.array([at])))
        found = held.forecast.mean()[point], held.forecast.sd()[point] ** 2
        assert_allclose(found, [mean.item(), variance.item() + given.noise], rtol=1e-5)


def test_local_beats_global_on_two_kinds_of_road_only_where_it_knows_the_kind():
    given = SMALL | {"times": "all", "assignment": "argmax"}
    fits = {name: lgp.fit(*two_kinds_of_road(), name, **given) for name in ("gp", "lgp")}
    by_point, by_segment = (lgp.checks.compare(fits, leave_out=each, round_to="none") for each in ("point", "segment"))
    assert by_point.index[0] == "lgp"
    assert -by_point.loc["gp", "elpd_diff"] > 3 * by_point.loc["gp", "dse"]
    # The kinds alternate along the list of segments, so a road's neighbour says nothing of its kind.
    assert by_segment.index[0] == "gp"


def test_leaving_out_segments_sees_a_level_with_no_spatial_term():
    bare = lgp.LiveModel(level=lambda inputs: live.segment_trait(inputs, "level", "speed", {}))
    fits = {"bare": lgp.fit(*city(), bare, **SMALL), "full": fitted()}
    table = lgp.checks.compare(fits, leave_out="segment", round_to="none")
    terms = {
        name: lgp.checks.residuals(fit, "segment").groupby("segment")["log_density"].sum() for name, fit in fits.items()
    }
    apart = terms["bare"] - terms["full"]
    assert_allclose(table.loc["bare", ["elpd_diff", "dse"]].astype(float), [apart.sum(), apart.std(ddof=0) * 24**0.5])
    assert -apart.sum() > 2 * table.loc["bare", "dse"]
    with pytest.warns(lgp.FitWarning, match="sensed roads alone"):
        lgp.checks.compare(fits)


def test_the_verdict_finds_a_planted_change_and_no_other(monkeypatch):
    fit = sampled("gp")
    assert lgp.checks.compare_methods(fit).verdict.startswith("The chains have not converged")
    monkeypatch.setattr("bayeslgp.checks.methods.problems", lambda cell: [])
    [(label, cell)] = fit.fitted.cells.items()

    def changes_with_noise_times(factor):
        theta = np.broadcast_to(cell.mode.theta + np.log([1, 1, 1, factor]), cell.draws.theta.shape)
        planted = with_draws_of(fit, {label: replace(cell.draws, theta=theta)})
        return planted, lgp.checks.compare_methods(planted)

    assert changes_with_noise_times(1)[1].verdict.startswith("Sampling changed no answer")
    planted, found = changes_with_noise_times(3)
    assert "Sampling changed the answer" in str(found)
    before, after = (each.predict().query("sensed").eval("upper - lower").mean() for each in (fitted("gp"), planted))
    row = found.changes.loc["the forecasts of sensed roads", "widening"]
    assert (row["change"], row["mc_error"]) == pytest.approx((after / before - 1, 0), abs=1e-6)


def test_a_change_within_its_monte_carlo_error_is_not_called_one():
    index = pd.MultiIndex.from_tuples([("the effect of rain", "shift")], names=["answer", "measure"])
    verdict = verdict_on(pd.DataFrame({"change": 0.2, "mc_error": 0.15, "matters": False}, index))
    assert verdict.startswith("Monte Carlo error hides")


@pytest.mark.slow
def test_the_monte_carlo_error_is_the_scatter_between_seeds():
    chains = {"method": "nuts", "draws": 100, "max_points": 20, "sensors": list(city()[0].segments[::12])}
    fit = quiet_fit(*city(), "gp", **SMALL | chains | {"draws": 1200})
    [(label, cell)] = fit.fitted.cells.items()
    rows = []
    for theta in np.split(cell.draws.theta, 12, axis=1):
        part = with_draws_of(fit, {label: replace(cell.draws, theta=theta, statistics={}, kept=0)})
        rows.append(lgp.checks.compare_methods(part).changes.loc["the forecasts of unsensed roads", "widening"])
    rows = pd.DataFrame(rows)
    assert (rows["mc_error"] ** 2).mean() ** 0.5 == pytest.approx(rows["change"].std(), rel=0.5)
