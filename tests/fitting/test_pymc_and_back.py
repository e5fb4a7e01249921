"""`fast_model` against `pymc_model`, and draws that come back through `with_posterior`."""

import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import ROOT, SMALL, UNCOMPILED, city, fitted, quiet_fit, sampled, two_kinds_of_road

import bayeslgp as lgp

pytestmark = pytest.mark.filterwarnings("ignore::bayeslgp.FitWarning")
QUIETLY = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0}


def density(model, point):
    logp = model.logp()
    outputs = [logp, *pytensor.grad(logp, model.value_vars)]
    value, *slopes = model.compile_fn(outputs, inputs=model.value_vars, mode=UNCOMPILED)(point)
    return value, dict(zip((each.name for each in model.value_vars), slopes))


def some_point(model):
    rng = np.random.default_rng(0)
    with pytensor.config.change_flags(mode=UNCOMPILED):
        return {name: start + rng.normal(0, 0.1, start.shape) for name, start in model.initial_point().items()}


def every_kind_of_prior(inputs):
    upper = pm.Gamma("upper", 20, 20 / inputs.scale)
    noise = pm.Uniform("noise", 0, upper)
    amplitudes = pm.HalfStudentT("amplitudes", nu=4, sigma=inputs.scale, shape=2)
    shares = pm.Dirichlet("shares", np.ones(2))
    pm.Potential("penalty", -((amplitudes[0] - amplitudes[1]) ** 2) / 200)
    total = pm.Deterministic("total", (shares * amplitudes**2).sum())
    return lgp.Covariance([lgp.Term("own", total * inputs.same("segment"))], noise)


@pytest.mark.parametrize("model", ["lgp", ROOT / "models" / "periodic_time.py", lgp.Model(every_kind_of_prior)])
def test_the_density_of_several_cells_is_the_sum_of_their_plain_models(model):
    fit = lgp.fit(*two_kinds_of_road(), model, **SMALL)
    fast = fit.fast_model()
    assert list(fast.coords["cell"]) == fit.cells
    assert {each.name for each in fast.free_RVs + fast.deterministics} == set(fit.idata.posterior)
    point = some_point(fast)
    value, slopes = density(fast, point)
    for number, label in enumerate(fit.cells):
        plain, plain_slopes = density(fit.pymc_model(label), {name: each[number] for name, each in point.items()})
        value -= plain
        for name, expected in plain_slopes.items():
            assert_allclose(slopes[name][number], expected, rtol=1e-5, atol=1e-6)
    assert value == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("label", ["level", "deviation", "far response"])
def test_a_cell_of_live_has_the_density_of_its_plain_model(label):
    fit = fitted()
    fast = pickle.loads(cloudpickle.dumps(fit.fast_model(label)))
    point = some_point(fast)
    assert density(fast, point)[0] == pytest.approx(density(fit.pymc_model(label), point)[0])


def test_by_default_it_is_of_the_cells_that_nuts_samples():
    fit = sampled("live")
    assert {each.name for each in fit.fast_model().free_RVs} <= set(fit.idata.posterior)
    assert list(fit.fast_model().coords["fitted_cell"]) == list(fit.idata.sample_stats["cell"].values)
    at_eight = set(fitted().fast_model().coords["fitted_cell"])
    assert {"level", "profile", "response"} < at_eight < set(fitted().cells)
    with pytest.raises(lgp.InputError, match="No cell is named like 'river'"):
        fit.fast_model(["river"])


@pytest.mark.parametrize("model", ["gp+", "live"])
def test_a_fits_own_draws_give_it_back(model, tmp_path):
    own = sampled(model)
    fitted(model).with_posterior(own.idata).save(tmp_path / "fit.nc")
    back = lgp.load(tmp_path / "fit.nc")
    assert back.method == "nuts"
    assert_frame_equal(back.predict(), own.predict(), rtol=1e-5)
    assert_frame_equal(back.as_map().predict(), fitted(model).predict())
    assert_allclose(back.summary()["ess_bulk"], own.summary()["ess_bulk"])
    sensitivity, expected = (lgp.checks.prior_sensitivity(each).sort_index() for each in (back, own))
    assert_frame_equal(sensitivity, expected)
    assert fitted(model).method == "map"


def altered(idata, change, signed=True):
    groups = {"posterior": change(idata.posterior.to_dataset())}
    return xr.DataTree.from_dict(groups | ({"constant_data": idata.constant_data.to_dataset()} if signed else {}))


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        (lambda: sampled("gp+").idata, "of another model, other priors or other data"),
        (lambda: sampled("lgp").idata, "another model, which has a cell 'weekday road"),
        (lambda: altered(sampled("gp+").idata, lambda same: same, signed=False), "another model, which has '"),
        (lambda: altered(sampled("gp").idata, lambda each: each * 4, signed=False), "lie far from its posterior"),
        (lambda: altered(sampled("gp").idata, lambda each: each.drop_vars("noise")), "lack 'noise'"),
        (lambda: altered(sampled("gp").idata, lambda each: -each), "ruled out by their priors"),
        (lambda: altered(sampled("gp").idata, lambda each: each.expand_dims(more=2)), r"has the shape \(2,\)"),
        (lambda: fitted("gp").idata, "4 or more draws"),
        (lambda: {"noise": 3.0}, "must be ArviZ data"),
    ],
)
def test_other_draws_are_refused(draws, message):
    with pytest.raises(lgp.InputError, match=message):
        fitted("gp").with_posterior(draws())


def test_bare_draws_of_the_same_model_are_taken():
    back = fitted("gp").with_posterior(altered(sampled("gp").idata, lambda same: same, signed=False))
    assert back.method == "imported"
    assert_frame_equal(back.predict(), sampled("gp").predict())


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_pm_sample_gives_the_forecast_of_our_own_sampler(sampler, tmp_path):
    pytest.importorskip(sampler)
    fit = fitted("gp")
    idata = pm.sample(500, tune=300, chains=2, cores=2, model=fit.fast_model(), nuts_sampler=sampler, **QUIETLY)
    back = fit.with_posterior(idata)
    own = quiet_fit(*city(), "gp", **SMALL, method="nuts")
    theirs, ours = (each.hyperparameters() for each in (back, own))
    assert ((theirs["mean"] - ours["mean"]).abs() < 0.1 * (ours["upper"] - ours["lower"])).all()
    # A forecast averages 32 draws, and one unsensed road's depends on the rare draws of a long range.
    theirs, ours = (each.predict()[["mean", "sd"]] for each in (back, own))
    apart = (theirs - ours).abs().div(ours["sd"], axis=0)
    assert (apart.median() < 0.04).all()
    assert (apart.max() < 0.35).all()
    assert back.summary()["divergences"].item() == idata.sample_stats["diverging"].sum()
    lgp.write_report(back, tmp_path / "report.html")


@pytest.mark.slow
def test_find_map_and_advi_run_on_it():
    fit = fitted("gp")
    with fit.fast_model() as model:
        approximation = pm.fit(1500, obj_optimizer=pm.adam(learning_rate=0.02), progressbar=False, random_seed=0)
        draws = approximation.sample(200, random_seed=0)
        # With the Jacobian put back, find_MAP climbs the same hill as `fit`.
        pm.Potential("jacobian", sum(pm.math.log(rv) for rv in model.free_RVs))
        point = pm.find_MAP(progressbar=False, jitter=False, return_inferencedata=False)
    table = fit.with_posterior(draws).hyperparameters().set_index("name")
    assert_allclose([point[name] for name in table.index], table["map"], rtol=0.02)
    assert table["map"].between(table["lower"], table["upper"]).all()
    assert "say nothing of how good it is" in fit.with_posterior(draws).notes[-1]
