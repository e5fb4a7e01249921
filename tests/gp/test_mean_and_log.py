"""Mean functions and log speed, against `pm.gp.Marginal` written out by hand."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from samples import ORIGIN, SMALL, UNCOMPILED, city, fitted
from scipy import integrate, stats

import bayeslgp as lgp
from bayeslgp.models.mixture import Exponentiated
from bayeslgp.presets import live
from bayeslgp.presets.paper import link_and_time

COLUMNS = "log_speed_limit", "clock_x"


def with_a_mean(inputs):
    slopes = pm.Normal("slopes", 0, [10, 0.01], shape=2)
    mean = inputs.linear(*COLUMNS, coeffs=slopes) + pm.gp.mean.Constant(pm.Normal("intercept", 0, 50))
    plain = link_and_time(inputs)
    return lgp.Covariance(plain.terms, plain.noise, mean=mean)


@cache
def fit_with(transform):
    return lgp.fit(*city(), lgp.Model(with_a_mean, "none", transform=transform), **SMALL)


def by_hand(fit, transform):
    """The process at the fit's MAP, on the window's mean speeds, with its rows' names and its values."""
    values = {name: each.values.squeeze() for name, each in fit.idata.posterior.data_vars.items()}
    points = fit.idata.observed_data.to_dataset().to_dataframe()
    window = lgp.window_profile(city()[1], until=ORIGIN).stack()
    y = window[list(zip(points["segment"], points["minute"]))].to_numpy()
    X = fit.pymc_model(0)["X"].get_value()
    names = list(fit.inputs(ORIGIN))
    link = pm.gp.cov.ExpQuad(len(names), values["link_ls"], active_dims=[2, 3, 4, 5])
    day = pm.gp.cov.ExpQuad(len(names), values["time_ls"], active_dims=[names.index("clock_x"), names.index("clock_y")])
    coeffs = np.eye(len(names))[:, [names.index(each) for each in COLUMNS]] @ values["slopes"]
    with pm.Model() as model:
        gp = pm.gp.Marginal(
            mean_func=pm.gp.mean.Linear(coeffs, values["intercept"]), cov_func=values["link_sd"] ** 2 * link * day
        )
        gp.marginal_likelihood("y", X, np.log(y) if transform else y, sigma=float(values["noise"]))
    return model, gp


@pytest.mark.parametrize("transform", [None, "log"])
def test_the_likelihood_and_the_forecast_are_plain_pymcs(transform):
    fit = fit_with(transform)
    model, gp = by_hand(fit, transform)
    [trained] = fit.fitted.cells.values()
    likelihood = trained.graphs.log_likelihood(trained.cell, trained.cell.likelihood())
    assert likelihood(trained.mode.theta)[0] == pytest.approx(model.logp().eval(mode=UNCOMPILED), rel=1e-6)

    speed = fit.predict(steps=2, underlying=True, quantiles=[0.5])
    with model:
        moments = gp._predict_at(fit.inputs(speed["time"].unique()).to_numpy(), diag=True)
    mean, variance = (each.eval(mode=UNCOMPILED) for each in moments)
    law = stats.lognorm(np.sqrt(variance), scale=np.exp(mean)) if transform else stats.norm(mean, np.sqrt(variance))
    expected = np.column_stack([law.mean(), law.std(), law.ppf(0.05), law.median()])
    assert_allclose(speed[["mean", "sd", "lower", "q0.5"]], expected, rtol=1e-4)


@pytest.mark.parametrize("transform", [None, "log"])
def test_draws_and_held_out_terms_follow_the_same_law(transform):
    fit = fit_with(transform)
    for underlying in (False, True):
        table, draws = fit.predict(steps=1, underlying=underlying), fit.draw(steps=1, draws=4000, underlying=underlying)
        assert_allclose(draws.mean("draw")[:, 0], table["mean"], atol=0.07 * table["sd"].max())
        assert_allclose(draws.std("draw")[:, 0], table["sd"], rtol=0.07)
    idata, held = fit.extend_idata("log_likelihood", "posterior_predictive"), lgp.checks.residuals(fit)
    assert_allclose(idata.log_likelihood["speed"][0, 0], held["log_density"], atol=1e-6)
    assert_allclose(idata.posterior_predictive["speed"].mean(["chain", "draw"]), held["mean"], rtol=0.1)
    replicas = fit.replicate(20)
    assert replicas["replica"].mean().item() == pytest.approx(replicas["observed"].mean().item(), rel=0.05)


def test_a_readings_scatter_keeps_the_mean_and_has_the_datas_coefficient_of_variation():
    fit = fit_with("log")
    noisy, smooth = (fit.predict(steps=1, underlying=each) for each in (False, True))
    noise_factor = np.exp(fit.idata.posterior["noise"].item() ** 2)
    assert_allclose(noisy["mean"], smooth["mean"] * noise_factor**0.5)
    rows = city()[1].to_frame()
    rows = rows[rows["segment"].isin(fit.sensors) & rows["time"].between("2024-03-05 08:05", ORIGIN)]
    rows = rows[(rows["time"].dt.day_of_week < 5) & rows["time"].dt.hour.isin([7, 8])]
    slots = rows.groupby(["segment", rows["time"].dt.time])["speed"]
    of_reading, of_speed = (1 + (each["sd"] / each["mean"]) ** 2 for each in (noisy, smooth))
    scatter = (of_reading / of_speed / noise_factor - 1).mean()
    assert scatter == pytest.approx((slots.var(ddof=0) / slots.mean() ** 2).mean(), rel=0.25)
    assert lgp.checks.compare({"plain": fit_with(None), "log": fit_with("log")})["elpd"].notna().all()


@pytest.mark.parametrize("value", [0.0, 12.0, 70.0])
def test_the_scores_of_an_exponentiated_mixture_equal_their_integrals(value):
    weights, means, sds = np.array([[0.3, 0.7], [2.5, 3.8], [0.6, 0.2]])
    law, parts = Exponentiated(weights, means, sds), stats.lognorm(sds, scale=np.exp(means))
    below = integrate.quad(lambda x: (weights @ parts.cdf(x)) ** 2, 0, value)[0]
    above = integrate.quad(lambda x: (weights @ parts.sf(x)) ** 2, value, 3000, points=[100])[0]
    assert law.crps(np.array(value)) == pytest.approx(below + above)
    assert np.exp(law.log_density(np.array(value))) == pytest.approx(weights @ parts.pdf(value))
    assert law.cdf(law.quantile(0.2)) == pytest.approx(0.2)
    assert law.sd() ** 2 == pytest.approx(weights @ (parts.var() + parts.mean() ** 2) - law.mean() ** 2)


def test_a_mean_carries_a_features_effect_to_lives_unsensed_roads():
    def level(inputs):
        mean = inputs.linear("log_speed_limit", coeffs=pm.Normal("slope", 0, 20), intercept=pm.Normal("speed", 50, 20))
        own = lgp.Term("own", inputs.positive("own_sd", 5) ** 2 * inputs.same("segment"))
        return lgp.Covariance([own], 1.0, mean=mean)

    fit = lgp.fit(*city(), lgp.LiveModel(level=level, response=None), **SMALL)
    limit = fit.inputs(ORIGIN)["log_speed_limit"].droplevel("time")
    speeds = city()[1].to_frame().query(f"time <= '{ORIGIN}'").groupby("segment")["speed"].mean()
    slope, intercept = np.polyfit(limit[fit.sensors], speeds[fit.sensors], 1)
    unsensed = fit.predict(steps=1, decompose=True).query("~sensed")
    assert_allclose(unsensed["level"], intercept + slope * limit[unsensed["segment"]], rtol=0.04)
    assert lgp.checks.feature_relevance(fit, draws=10).loc["level"].index[0] == "mean"


def test_mistakes_are_named():
    def deviation(inputs):
        whole = live.deviation(inputs)
        return lgp.Covariance(whole.terms, whole.noise, mean=pm.gp.mean.Constant(1.0))

    with pytest.raises(lgp.InputError, match="The deviation is a departure"):
        lgp.fit(*city(), lgp.LiveModel(deviation=deviation), **SMALL)
    with pytest.raises(lgp.InputError, match=r"must be a pm\.gp\.mean function"):
        lgp.fit(*city(), lgp.Model(lambda inputs: lgp.Covariance(link_and_time(inputs).terms, 1.0, 50.0)), **SMALL)
    with pytest.raises(lgp.InputError, match="a coefficient for each of its 2"):
        fitted("gp").problem.design.inputs.linear("clock", coeffs=1.0)
    with pytest.raises(lgp.InputError, match="Unknown transform"):
        lgp.Model(link_and_time, transform="sqrt")
