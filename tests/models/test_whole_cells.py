"""Cells on all their points, against plain PyMC and brute force; and the stack of `local`. The city is simulated."""

from dataclasses import replace
from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import DECLARATIONS, ORIGIN, SHORT_CHAINS, UNCOMPILED, city, quiet_fit, two_kinds_of_road
from scipy.stats import chisquare

import bayeslgp as lgp
from bayeslgp.gp.compiling import conditional as conditioning
from bayeslgp.gp.compiling.conditional import conditional
from bayeslgp.gp.solvers.scattered import Scattered
from bayeslgp.inference.optimize import train
from bayeslgp.inference.sampling import sample_cells
from bayeslgp.inference.settings import Settings
from bayeslgp.models.paper import blocks
from bayeslgp.models.paper.stacking import stack_of
from bayeslgp.parallel import Executor

WHOLE = {"until": ORIGIN, "sensors": list(city()[0].segments[::4]), "clusters": 2, "workers": 1}


@cache
def gappy():
    """Some sensors lack whole half hours, and one has few readings."""
    network, readings = city()
    speed = readings.speed.copy()
    speed[:20:4, readings.times.hour < 3] = np.nan
    speed[8, np.random.default_rng(0).random(speed.shape[1]) < 0.9] = np.nan
    return network, replace(readings, speed=speed)


@cache
def whole(model):
    return lgp.fit(*gappy(), model, **WHOLE)


def assert_as_in_pymc(fit):
    trained = fit.fitted.cells[fit.cells[0]]
    model = fit.pymc_model(0)
    point = dict(zip((each.name for each in model.value_vars), trained.mode.theta + 0.1))
    logp = model.logp()
    plain = model.compile_fn([logp, *pytensor.grad(logp, model.value_vars)], inputs=model.value_vars, mode=UNCOMPILED)(
        point
    )
    assert_allclose(
        np.hstack(trained.log_posterior()(trained.mode.theta + 0.1)), np.hstack(plain), rtol=1e-6, atol=1e-5
    )

    forecast = fit.predict(steps=2, underlying=True)
    point = dict(zip(point, trained.mode.theta))
    with model:
        moments = model.gp._predict_at(fit.inputs(forecast["time"].unique()).to_numpy(), diag=True)
    predict = model.compile_fn(
        model.replace_rvs_by_values(moments), inputs=model.value_vars, mode=UNCOMPILED, on_unused_input="ignore"
    )
    assert_allclose([forecast["mean"], forecast["sd"] ** 2], predict(point), rtol=1e-4)
    return trained.cell


def test_a_cell_has_every_half_hour_mean_and_is_pymcs_process():
    cell = assert_as_in_pymc(whole("gp+"))
    rows = gappy()[1].to_frame()
    rows = rows[rows["segment"].isin(WHOLE["sensors"]) & rows["time"].between("2024-03-05 08:05", ORIGIN)]
    rows = rows[rows["time"].dt.day_of_week < 5]
    means = rows.groupby(["segment", rows["time"].dt.floor("30min").dt.time])["speed"].mean()
    assert_allclose(np.sort(cell.y), np.sort(means), rtol=1e-6)
    assert cell.layout == "grid"
    assert len(cell.y) < 12 * 48
    assert cell.weight.max() > 4


def test_a_cell_that_is_too_large_is_split_and_keeps_every_point(monkeypatch):
    monkeypatch.setattr(blocks, "GAP_WORK", 2e4)
    cell = assert_as_in_pymc(lgp.fit(*gappy(), "gp", **WHOLE))
    assert len(cell.parts()) > 2
    assert sum(len(each.y) for each in cell.parts()) == whole("gp+").summary()["points"].item()


def two_products(inputs):
    base = lgp.presets.paper.link_and_time(inputs)
    slow = inputs.positive("city_sd", 3) ** 2 * inputs.kernel(pm.gp.cov.Matern32, "clock", ls=300)
    return lgp.Covariance([*base.terms, lgp.Term("city", inputs.same("block"), slow)], base.noise)


@pytest.mark.parametrize(
    "model", [lgp.Model(two_products, "none"), *(each for each in DECLARATIONS if "log" in each.name)]
)
def test_any_declaration_learns_from_every_point(model):
    fit = lgp.fit(*gappy(), model, **WHOLE)
    assert fit.summary()["points"].item() == whole("gp+").summary()["points"].item()
    assert not fit.summary()["problems"].item()
    assert (fit.predict()["mean"] - whole("gp+").predict()["mean"])[lambda _: fit.predict()["sensed"]].abs().mean() < 3


@pytest.mark.parametrize("what", ["point", "segment"])
def test_leaving_out_on_a_grid_is_as_on_scattered_points(what):
    trained = whole("local").fitted.cells["weekday"]
    cells = trained.cell, replace(trained.cell, layout="scattered")
    grid, points = (conditional(trained.graphs, each, trained.mode.theta) for each in cells)
    assert_allclose(grid.leave_out(what), points.leave_out(what), rtol=1e-6)
    asked = what, trained.cell.segments[-3:], trained.cell.times[20:30]
    assert_allclose(grid.moments_without(*asked), points.moments_without(*asked), atol=1e-4)


def test_with_very_many_gaps_means_stay_exact_and_variances_close(monkeypatch):
    exact = whole("gp+").predict()
    monkeypatch.setattr(conditioning, "EXACT_WORK", 0)
    evened = whole("gp+").predict()
    assert_allclose(evened["mean"], exact["mean"], rtol=1e-5)
    assert 0 < np.abs(evened["sd"] / exact["sd"] - 1).max() < 0.1


@pytest.mark.parametrize("model", ["lgp+", "local"])
def test_the_seed_moves_no_forecast_and_the_labels_find_the_kinds_of_road(model):
    settings = WHOLE | {"sensors": None, "clusters": None}
    first, second = (lgp.fit(*two_kinds_of_road(), model, **settings, seed=seed) for seed in (0, 1))
    assert_frame_equal(first.predict(), second.predict())
    road, time = first.clusters()
    assert not set(road[::2]) & set(road[1::2])
    assert not set(time[:715]) & set(time[720:])


def test_local_has_no_jump_where_cells_meet_and_draws_from_its_forecast():
    fit = whole("local")
    forecast = fit.predict(steps=280)
    for name in ("mean", "sd"):
        bend = np.abs(np.diff(forecast[name].to_numpy().reshape(48, -1), 2)).max(axis=0)
        assert bend.max() < 1
    table, draws = fit.predict(steps=1, quantiles=[0.02, 0.5]), fit.draw(steps=1, draws=2000)[..., 0]
    assert_allclose([(draws < table[name].to_numpy()).mean() for name in ("q0.02", "q0.5")], [0.02, 0.5], atol=0.005)


def test_the_stack_recovers_a_weight_and_heavy_tails():
    rng = np.random.default_rng(0)
    local, city_wide = rng.normal(0, 0.3, (2, 40_000))
    observed = 0.3 * local + 0.7 * city_wide + rng.normal(0, np.where(rng.random(40_000) < 0.1, 3, 0.5))
    found = stack_of([np.array([observed, local, local**2 + 1, city_wide, city_wide**2 + 1])])
    assert [found.weight, found.shares[1], *found.scales] == pytest.approx([0.3, 0.1, 0.5, 3], rel=0.12)


def test_a_sampled_stack_has_cells_as_a_dimension_and_is_saved_whole(tmp_path):
    fit = quiet_fit(*gappy(), "local", **WHOLE, **SHORT_CHAINS | {"draws": 8, "tune": 10})
    assert fit.extend_idata("log_likelihood").posterior["noise"].dims == ("chain", "draw", "cell")
    fit.save(tmp_path / "fit.nc")
    assert_frame_equal(lgp.load(tmp_path / "fit.nc").predict(), fit.predict())
    comparison = lgp.checks.compare_methods(fit, gappy()[1])
    assert "have not converged" in comparison.verdict
    assert not comparison.changes["matters"].any()


@pytest.mark.slow
def test_simulation_based_calibration_of_a_cell_with_gaps():
    """When the data come from the prior, the truth's rank among the draws is uniform (Talts and others, 2018)."""
    template = whole("gp").fitted.cells["weekday"]
    graphs, rng = template.graphs, np.random.default_rng(0)
    cell = template.cell.some((template.cell.row < 6) & (template.cell.column % 4 == 0))
    assert len(cell.y) < len(cell.segments) * len(cell.times)
    ranks = []
    for truth in graphs.draw_prior(cell, 60, rng):
        covariance = Scattered(cell.row, cell.column, cell.y, cell.weight).covariance(graphs.factors(cell)(truth))
        simulated = replace(cell, y=rng.multivariate_normal(np.full(len(cell.y), cell.mean), covariance))
        settings = Settings(seed=len(ranks), chains=1, draws=57, tune=40)
        draws = sample_cells({"": train(template.process, simulated)}, settings, Executor())[""].draws.theta[0]
        ranks.append((draws[::3] < truth).sum(axis=0))
    assert min(chisquare(np.bincount(each // 4, minlength=5)).pvalue for each in np.transpose(ranks)) > 0.005
