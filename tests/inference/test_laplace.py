from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import SMALL, city, fitted, quiet_fit
from scipy import stats

import bayeslgp as lgp
from bayeslgp.inference.diagnostics import problems
from bayeslgp.inference.laplace import pareto_k
from bayeslgp.inference.posterior import Draws


def test_its_covariance_inverts_the_hessian_of_the_log_posterior():
    fit = quiet_fit(*city(), "gp", **SMALL, method="laplace")
    trained = fit.fitted.cells["weekday"]
    value, theta, steps = trained.graphs.log_posterior_value(trained.cell), trained.mode.theta, 1e-3 * np.eye(4)
    hessian = [
        [value(theta + a + b) - value(theta + a - b) - value(theta - a + b) + value(theta - a - b) for b in steps]
        for a in steps
    ]
    expected = np.linalg.inv(-np.array(hessian) / 4e-6)
    draws = np.log(fit.idata.posterior.to_dataset().to_dataarray().values.reshape(4, -1))
    assert_allclose(draws.std(axis=1), np.sqrt(expected.diagonal()), rtol=0.05)
    assert_allclose(draws.mean(axis=1), theta, atol=0.05)
    assert fit.summary()["pareto_k"].item() == fit.idata.sample_stats["pareto_k"].item()


def test_pareto_k_tells_a_good_proposal_from_one_that_misses_the_tails():
    scores = np.random.default_rng(0).standard_normal(4000)
    narrower, wider = (pareto_k(stats.norm.logpdf(scores, 0, sd) - stats.norm.logpdf(scores)) for sd in (0.9, 8))
    assert narrower < 0.3 < 0.7 < wider


def with_draws(**given):
    return replace(fitted("gp").fitted.estimates["weekday"], draws=Draws(seconds=0.0, **given))


def test_an_approximation_that_is_not_to_be_trusted_is_named():
    [found] = problems(with_draws(method="laplace", theta=np.zeros((1, 4, 4)), pareto_k=0.9))
    assert found.endswith("is not to be trusted: use method='nuts'")


def test_chains_in_separate_modes_are_not_told_to_go_on():
    theta = np.random.default_rng(0).standard_normal((4, 500, 4))
    theta[:2, :, 1] += 6
    [found] = problems(with_draws(method="nuts", theta=theta, statistics={"diverging": np.zeros((4, 500))}))
    assert "separate modes of link_ls" in found
    assert "raise" not in found


@pytest.mark.slow
def test_a_fit_by_laplace_is_as_wide_as_maps_allowance_and_survives_saving(tmp_path):
    fit = quiet_fit(*city(), **SMALL, method="laplace")
    fit.save(tmp_path / "fit.nc")
    again = lgp.load(tmp_path / "fit.nc")
    assert again.predict().equals(fit.predict())
    assert again.as_map().predict().equals(fitted().predict())
    # MAP widens unsensed roads for what few sensors leave unknown of the level. Draws take the place of that.
    drawn, at_the_mode = (each.predict().query("~sensed")["sd"].mean() for each in (fit, fitted()))
    assert 0 < abs(drawn / at_the_mode - 1) < 0.03
    with pytest.raises(lgp.InputError, match="no cell that NUTS sampled"):
        lgp.checks.prior_sensitivity(fit)
