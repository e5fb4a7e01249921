"""Citywide variables, against a hierarchy written out in SciPy and integrated by brute force."""

from functools import cache

import arviz as az
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import ROOT, SHORT_CHAINS, SMALL, UNCOMPILED, city, quiet_fit, two_kinds_of_road
from scipy import stats
from scipy.special import logsumexp

import bayeslgp as lgp
from bayeslgp.inference.pooling import Pool
from bayeslgp.presets import live


def pooled_noise(inputs):
    with inputs.citywide():
        centre, scatter = pm.Normal("centre", 2, 1), pm.HalfNormal("scatter", 0.5)
    own = 100.0 * inputs.same("segment")
    return lgp.Covariance([lgp.Term("own", own)], pm.LogNormal("noise", centre, scatter))


MODEL = lgp.Model(pooled_noise, "grid")


@cache
def by_map():
    return lgp.fit(*city(), MODEL, **SMALL)


def log_likelihoods(log_noise):
    """(cells, values of the log noise)."""
    rows = []
    for _, points in by_map().idata.observed_data.to_dataset().to_dataframe().groupby("in_cell", sort=False):
        y, same = points["speed"].to_numpy(), np.equal.outer(*[points["segment"].to_numpy()] * 2)
        covariances = (100.0 * same + (np.exp(2 * each) + 1e-6) * np.eye(len(y)) for each in log_noise)
        rows.append([stats.multivariate_normal.logpdf(y - y.mean(), cov=K) for K in covariances])
    return np.array(rows)


def log_hyperprior(centre, log_scatter):
    return stats.norm.logpdf(centre, 2, 1) + stats.halfnorm.logpdf(np.exp(log_scatter), scale=0.5) + log_scatter


@cache
def marginal_posterior():
    """The centre, the log scatter and their probability, on a grid."""
    log_noise = np.linspace(0.5, 3.2, 400)
    centre, log_scatter = np.meshgrid(np.linspace(0.5, 3.5, 151), np.linspace(-5, 1, 121))
    prior = stats.norm.logpdf(log_noise, centre[..., None], np.exp(log_scatter[..., None]))
    total = log_hyperprior(centre, log_scatter) + sum(
        logsumexp(prior + each, -1) for each in log_likelihoods(log_noise)
    )
    return centre, log_scatter, np.exp(total - logsumexp(total))


def test_the_joint_density_counts_the_hyperprior_once():
    fit, rng = by_map(), np.random.default_rng(0)
    density = Pool.of(fit.fitted.cells).log_posterior()

    def expected(joint):
        centre, log_scatter, *log_noise = joint
        own = stats.norm.logpdf(log_noise, centre, np.exp(log_scatter)) + log_likelihoods(log_noise).diagonal()
        return log_hyperprior(centre, log_scatter) + own.sum()

    joint = np.array([2, -1, 2, 2, 2, 2]) + rng.normal(0, 0.2, 6)
    slopes = [(expected(joint + step) - expected(joint - step)) / 2e-5 for step in 1e-5 * np.eye(6)]
    assert_allclose([density(joint)[0], *density(joint)[1]], [expected(joint), *slopes], rtol=1e-5)
    point = {"centre": joint[0], "scatter_log__": joint[1], "noise_log__": joint[2:]}
    assert fit.fast_model().compile_logp(mode=UNCOMPILED)(point) == pytest.approx(expected(joint))


def test_the_map_is_the_mode_of_the_citywide_variables_with_the_cells_integrated_out():
    centre, log_scatter, probability = marginal_posterior()
    posterior = by_map().idata.posterior
    assert posterior["scatter"].dims == ("chain", "draw")
    assert posterior["noise"].sizes["cell"] == 4
    assert posterior["centre"].item() == pytest.approx(centre.flat[probability.argmax()], abs=0.03)
    assert np.log(posterior["scatter"].item()) == pytest.approx(log_scatter.flat[probability.argmax()], abs=0.1)


@pytest.mark.slow
def test_nuts_draws_from_the_marginal_posterior():
    centre, log_scatter, probability = marginal_posterior()
    fit = quiet_fit(*city(), MODEL, **SMALL, method="nuts", draws=1000, target_accept=0.95)
    posterior = fit.idata.posterior
    for draws, grid in ((posterior["centre"], centre), (np.log(posterior["scatter"]), log_scatter)):
        mean = (probability * grid).sum()
        assert draws.mean().item() == pytest.approx(mean, abs=4 * az.mcse(draws.values))
        assert draws.std().item() == pytest.approx(np.sqrt((probability * (grid - mean) ** 2).sum()), rel=0.2)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::bayeslgp.FitWarning")
def test_the_worked_file_converges():
    given = SMALL | {"max_points": 40, "times": "all", "method": "nuts"}
    fit = lgp.fit(*two_kinds_of_road(), ROOT / "models" / "pooled_cells.py", **given)
    assert len(fit.cells) > 1
    assert az.summary(fit.idata, round_to="none")["r_hat"].max() < 1.015


@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_a_pooled_fit_is_saved_and_checked_like_any_other(method, tmp_path):
    fit = quiet_fit(*city(), MODEL, **SMALL, **SHORT_CHAINS | {"method": method}, cells=by_map().cells[:1])
    assert set(fit.summary()["method"]) == {method}
    assert fit.idata.posterior["centre"].std() > 0
    assert fit.summary()["divergences"].sum() == fit.idata.sample_stats["diverging"].sum()
    fit.save(tmp_path / "fit.nc")
    again = lgp.load(tmp_path / "fit.nc", MODEL)
    assert_frame_equal(again.predict(), fit.predict())
    assert list(again.hyperparameters()["cell"]) == ["citywide"] * 2 + fit.cells
    assert len(lgp.checks.compare_methods(again).hyperparameters) == 6


def test_prior_draws_share_their_citywide_values():
    prior = by_map().extend_idata("prior").prior
    standard = ((np.log(prior["noise"]) - prior["centre"]) / prior["scatter"]).values[0]
    assert stats.kstest(standard.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(standard.T)[0, 1]) < 0.25


def test_a_cell_that_is_needed_later_keeps_the_citywide_values():
    fit = lgp.fit(*city(), MODEL, **SMALL)
    assert np.isfinite(fit.predict_profile(["08:00"], weekend=True)["mean"]).all()
    learner = fit.fitted
    for later in learner._later_cells.values():
        assert_allclose(later.mode.theta[:2], learner.cells[fit.cells[0]].mode.theta[:2])
        assert abs(later.log_posterior()(later.mode.theta)[1][2]) < 0.5
    assert len(learner._later_cells) == 4


def test_a_hyperprior_that_is_not_citywide_gets_a_note():
    def copied(inputs):
        noise = pm.LogNormal("noise", pm.Normal("centre", 2, 1), 0.3)
        return lgp.Covariance([lgp.Term("own", 100.0 * inputs.same("segment"))], noise)

    assert any("nothing is pooled" in note for note in lgp.fit(*city(), lgp.Model(copied, "grid"), **SMALL).notes)
    assert not any("pooled" in note for note in by_map().notes)


def test_lives_local_cells_keep_a_citywide_value():
    def deviation(inputs):
        with inputs.citywide():
            factor = inputs.positive("noise_factor", 1.0, 0.1)
        whole = live.deviation(inputs)
        return lgp.Covariance(whole.terms, factor * whole.noise)

    names = set(lgp.fit(*city(), lgp.LiveModel(deviation=deviation, response=None), **SMALL).idata.posterior)
    assert {"noise_factor", "local_deviation_noise"} <= names
    assert "local_noise_factor" not in names


def test_what_cannot_be_shared_is_refused():
    def upside_down(inputs):
        own = pm.Normal("own", 0, 1)
        with inputs.citywide():
            noise = pm.LogNormal("noise", own, 1)
        return lgp.Covariance([lgp.Term("own", inputs.same("segment"))], noise)

    with pytest.raises(lgp.InputError, match="'noise' is citywide, but its prior depends on 'own'"):
        lgp.fit(*city(), lgp.Model(upside_down), **SMALL)
    with pytest.raises(lgp.InputError, match="would count again"):
        lgp.fit(*city(), MODEL, **SMALL, clusterings=2)
