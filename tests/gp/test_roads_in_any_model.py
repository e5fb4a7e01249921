"""The roads' kernels, field and cells outside `fit`."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from samples import ORIGIN, SMALL, UNCOMPILED, city
from scipy.stats import multivariate_normal

import bayeslgp as lgp
from bayeslgp.gp.roads import modes


def value(symbol):
    return symbol.eval(mode=UNCOMPILED)


def pieces(*sizes):
    """Straight roads of 100 m segments that never meet."""
    rows = [(9 + n * 0.0016, 55 + piece / 10) for piece, size in enumerate(sizes) for n in range(size)]
    ends = pd.DataFrame(rows, columns=["from_lon", "from_lat"])
    return lgp.read_network(ends.assign(to_lon=ends["from_lon"] + 0.0016, to_lat=ends["from_lat"]).round(6))


def covariance(field):
    phi, sqrt_psd = map(value, field.prior_linearized())
    return phi * sqrt_psd**2 @ phi.T


@pytest.mark.parametrize("network", [city()[0], pieces(9, 1, 5)], ids=["city", "pieces"])
def test_with_all_its_modes_the_field_is_the_dense_one(network):
    inputs = lgp.Inputs.of(network)
    dense = value(inputs.road_field(700)(inputs.X))
    assert_allclose(covariance(lgp.RoadGP(network, modes=99, sd=3, metres=700)), 9 * dense, atol=1e-4)
    assert_allclose(value(inputs.road_field(pm.math.constant(700.0))(inputs.X[:5], inputs.X)), dense[:5], atol=1e-5)


def test_along_one_road_few_modes_give_a_matern_and_sparse_algebra_finds_the_same(monkeypatch):
    network = pieces(300, 2)
    K = covariance(lgp.RoadGP(network, modes=60, sd=1, metres=1000))
    apart = network.table["length_m"].iloc[0] * np.arange(30) / 1000
    assert_allclose(K[150, 150:180], (1 + apart) * np.exp(-apart), atol=0.01)
    assert not K[:300, 300:].any()
    monkeypatch.setattr(modes, "DENSE_SEGMENTS", 10)
    assert_allclose(covariance(lgp.RoadGP(network, modes=60, sd=1, metres=1000)), K, atol=1e-6)


def test_too_few_modes_are_named():
    with pm.Model(), pytest.warns(lgp.FitWarning, match="5 modes suit ranges from 2,[5-7]"):
        lgp.RoadGP(pieces(300), modes=5, sd=1, metres=pm.LogNormal("metres", np.log(500), 0.3))


@pytest.mark.parametrize("form", ["centered", "noncentered"])
def test_draws_of_the_prior_have_that_covariance_alone_and_in_time(form):
    network, basis = pieces(4, 1, 3), np.array([[1.0, 0], [1, 1], [0, 2]])
    with pm.Model() as model:
        field = lgp.RoadGP(network, sd=2, metres=200, parametrization=form)
        alone, timed = pm.draw([field.prior("f"), field.prior("g", time_basis=basis)], 4000, 0, mode=UNCOMPILED)
    assert model.coords["segment"] == tuple(network.segments)
    assert_allclose(np.cov(alone.T), covariance(field), atol=0.4)
    assert_allclose(np.cov(timed.reshape(4000, -1).T), np.kron(covariance(field), basis @ basis.T), atol=1.3)


def test_the_kernels_work_in_pymcs_processes():
    inputs = lgp.Inputs.of(city()[0], scale=0.5)
    X, y = inputs.X[:12], np.linspace(-1, 1, 12)
    with pm.Model() as model:
        kernel = inputs.road_field(pm.LogNormal("metres", np.log(800), 0.5))
        pm.gp.Marginal(cov_func=kernel).marginal_likelihood("y", X, y, sigma=0.3)
        pm.gp.Latent(cov_func=lgp.presets.live.level(inputs).kernel).prior("level", X)
        day = inputs.kernel(pm.gp.cov.Matern32, "clock", ls=120)
        both = pm.gp.LatentKron(cov_funcs=[kernel, day]).prior("both", Xs=[X, inputs.times([0, 60, 120])])
    point = {each.name: 0 * pm.draw(rv, mode=UNCOMPILED) for each, rv in zip(model.value_vars, model.free_RVs)}
    logp = model.compile_fn(model.logp(model["y"]), inputs=model.value_vars, mode=UNCOMPILED, on_unused_input="ignore")
    K = value(inputs.road_field(800)(X)) + 0.09 * np.eye(12)
    assert logp(point | {"metres_log__": np.log(800)}) == pytest.approx(multivariate_normal(cov=K).logpdf(y), abs=0.01)
    assert pm.draw(both, mode=UNCOMPILED).shape == (36,)
    assert np.median(pm.draw(model["level_own_sd"], 500, 0, mode=UNCOMPILED)) == pytest.approx(0.1, rel=0.2)


def test_a_declaration_learns_the_fields_range():
    def declare(inputs):
        field = inputs.road_field(inputs.positive("field_ls", 500, 1, "metres"))
        return lgp.Covariance([lgp.Term("field", inputs.scale**2 * field)], inputs.positive("noise", 3))

    fit = lgp.fit(*city(), lgp.Model(declare), **SMALL)
    trained = fit.fitted.cells[fit.cells[0]]
    density, theta = trained.log_posterior(), trained.mode.theta + 0.3
    assert trained.mode.converged
    assert density(theta)[1][0] == pytest.approx(
        (density(theta + np.array([1e-6, 0]))[0] - density(theta)[0]) / 1e-6, rel=1e-3
    )


def test_localize_gives_the_cells_that_a_fit_has():
    given = {"until": ORIGIN, "sensors": 0.5, "clusters": 2}
    cells, (roads, times) = lgp.localize(*city(), **given), lgp.fit(*city(), "lgp", **given).clusters()
    pd.testing.assert_series_equal(cells.segments, roads - 1)
    pd.testing.assert_series_equal(cells.times, times - 1)


def test_any_draws_are_summarised_ranked_and_mapped(tmp_path):
    network = city()[0]
    values = np.arange(48) + np.random.default_rng(0).normal(0, 0.1, (2, 50, 3, 48))
    draws = xr.DataArray(values, dims=["chain", "draw", "season", "segment"], name="flow")
    labelled = draws.assign_coords(segment=list(network.segments)).isel(segment=slice(None, None, -1), season=0)
    found = lgp.summarize(network, labelled, lower_is_worse=False)
    assert_allclose(found.table["mean"], values[:, :, 0].mean(axis=(0, 1)))
    assert list(found.ranks(2)["segment"][:2]) == list(network.segments[:-3:-1])
    assert_array_equal(found.idata.posterior["estimate"], values[:, :, 0])
    lgp.write_estimate(lgp.summarize(network, draws), tmp_path / "map.html")
    assert "flow" in (tmp_path / "map.html").read_text()
    with pytest.raises(lgp.InputError, match="Give each segment once"):
        lgp.summarize(network, labelled[..., 1:])
