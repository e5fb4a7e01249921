import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import UNCOMPILED, fitted, sampled
from scipy.stats import lognorm, norm

import bayeslgp as lgp

GROUPS = ("prior", "prior_predictive", "posterior_predictive", "log_likelihood")


def test_map_and_nuts_have_the_same_named_shape_in_real_units():
    by_map, by_nuts = fitted("lgp").idata, sampled("lgp").idata
    assert set(by_map.children) >= {"posterior", "sample_stats", "observed_data"}
    assert dict(by_map.posterior.sizes) == {"chain": 1, "draw": 1, "cell": len(fitted("lgp").cells)}
    assert by_nuts.posterior["link_ls"].dims == by_map.posterior["link_ls"].dims
    assert list(by_nuts.posterior["cell"].values) == fitted("lgp").cells
    units = {name: values.attrs["units"] for name, values in by_map.posterior.data_vars.items()}
    assert units == {"link_sd": "km/h", "link_ls": "metres", "time_ls": "minutes", "noise": "km/h"}


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize(
    ("model", "names"), [("lgp", ["noise", "link_sd"]), ("live", ["level_own_sd", "level_link_ls"])]
)
def test_arviz_works_unchanged(model, names):
    idata = sampled(model).extend_idata(*GROUPS)
    assert set(GROUPS) < set(idata.children)
    assert az.summary(idata)["ess_bulk"].astype(float).gt(1).all()
    for plot in (az.plot_trace, az.plot_pair, az.plot_prior_posterior):
        assert plot(idata, var_names=names).viz["figure"].item().axes
    assert az.plot_ppc_dist(idata, num_samples=5).viz["figure"].item().axes
    assert np.isfinite(az.loo(idata).elpd)
    replicas, data = idata.posterior_predictive["speed"], idata.observed_data["speed"]
    assert (np.abs((replicas > data).mean(["chain", "draw"]) - 0.5) <= 0.45).mean() > 0.8
    assert idata.prior_predictive["speed"].std("draw").mean() > replicas.std("draw").mean()


def test_leave_one_out_terms_equal_brute_force():
    fit = fitted("gp+")
    trained, plain = fit.fitted.cells["weekday"], fit.pymc_model("weekday")
    cell, X = trained.cell, plain["X"].get_value()
    point = dict(zip(plain.free_RVs, np.exp(trained.mode.theta)))
    noise = point[plain["noise"]]
    K = plain.gp.cov_func(X).eval(point, mode=UNCOMPILED, on_unused_input="ignore")
    K += np.diag(noise**2 * cell.weight + 1e-6)
    y, expected = cell.y - cell.mean, []
    for left_out in range(len(y)):
        rest = np.arange(len(y)) != left_out
        weights = np.linalg.solve(K[np.ix_(rest, rest)], K[rest, left_out])
        sd = np.sqrt(K[left_out, left_out] - weights @ K[rest, left_out])
        expected.append(norm.logpdf(y[left_out], weights @ y[rest], sd))
    terms = fit.extend_idata("log_likelihood").log_likelihood["speed"].values[0, 0]
    assert_allclose(terms, expected, rtol=1e-6)


def test_an_unknown_group_is_refused():
    with pytest.raises(lgp.InputError, match="Choose from: prior"):
        fitted("gp").extend_idata("posteriors")


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("fit", [lambda: fitted("gp+"), lambda: sampled("gp"), fitted], ids=["map", "nuts", "live"])
def test_arvizs_leave_one_out_errors_are_held_out(fit):
    idata, held = fit().extend_idata("log_likelihood", "posterior_predictive"), lgp.checks.residuals(fit())
    held = held.merge(idata.observed_data.to_dataset().to_dataframe().rename(columns={"speed": "observed"}))
    assert az.loo(idata).elpd / idata.observed_data.sizes["point"] == pytest.approx(
        held["log_density"].mean(), abs=0.07
    )
    rmse = np.sqrt(((held["mean"] - held["observed"]) ** 2).mean())
    assert float(az.loo_metrics(idata, kind="rmse", round_to=4).mean) == pytest.approx(rmse, rel=0.08)
    assert float(az.loo_pit(idata)["speed"].std()) == pytest.approx(held["pit"].std(), abs=0.03)


@pytest.mark.filterwarnings("ignore::bayeslgp.FitWarning")
def test_the_log_prior_is_scipys():
    idata = sampled("gp").extend_idata("log_prior")
    assert_allclose(idata.log_prior["time_ls"], lognorm.logpdf(idata.posterior["time_ls"], 1, scale=240))
