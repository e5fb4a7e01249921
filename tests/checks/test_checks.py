from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import SMALL, city, fitted, quiet_fit, sampled

import bayeslgp as lgp
from bayeslgp.checks.predictive import steps_in_a_jam
from bayeslgp.gp.compiling.conditional import conditional


@pytest.mark.parametrize("leave_out", ["point", "segment"])
def test_held_out_forecasts_equal_conditioning_again_without_them(leave_out):
    fit = fitted("gp+")
    trained, table = fit.fitted.cells["weekday"], lgp.checks.residuals(fit, leave_out)
    cell = trained.cell
    for point in range(0, len(cell.y), 7):
        rest = cell.row != cell.row[point] if leave_out == "segment" else np.arange(len(cell.y)) != point
        smaller = replace(cell, **{name: getattr(cell, name)[rest] for name in ("row", "column", "y", "weight")})
        given = conditional(trained.graphs, smaller, trained.mode.theta)
        mean, variance = given.moments(cell.segments[cell.row[[point]]], cell.times[cell.column[[point]]])
        expected = [mean.item(), np.sqrt(variance.item() + given.noise)]
        assert_allclose(table.loc[point, ["mean", "sd"]].astype(float), expected, rtol=1e-5)


def test_live_does_worse_with_a_whole_segment_left_out():
    point, segment = (lgp.checks.residuals(fitted(), each) for each in ("point", "segment"))
    assert segment["crps"].mean() > 1.2 * point["crps"].mean()


@pytest.mark.parametrize("model", ["live", "lgp+"])
def test_replicas_from_the_posterior_are_tighter_than_from_the_prior(model):
    posterior, prior = (lgp.checks.predictive_check(fitted(model), prior=each, draws=30) for each in (False, True))
    tail = {"statistic": "slow tail"}
    assert posterior["simulated"].sel(tail).std() < 0.5 * prior["simulated"].sel(tail).std()
    assert posterior["simulated"].sel(tail).mean() == pytest.approx(posterior["observed"].sel(tail), rel=0.25)
    assert np.isfinite(posterior["p_value"][: 5 if model == "live" else 4]).all()


def test_a_model_with_no_time_kernel_fails_the_check_of_autocorrelation():
    def timeless(inputs):
        own = inputs.positive("own_sd", inputs.scale) ** 2 * inputs.same("segment")
        return lgp.Covariance([lgp.Term("own", own)], inputs.positive("noise", inputs.scale))

    check = lgp.checks.predictive_check(lgp.fit(*city(), lgp.Model(timeless, "none"), **SMALL), draws=30)
    assert check["p_value"].sel(statistic="lag-1 autocorrelation") == 0


def test_relevance_finds_the_feature_that_sets_the_speed():
    network, readings = city()
    faster = 150 * (network.table["direction"] == "N").to_numpy(dtype=np.float32)[:, None]
    fit = lgp.fit(network, replace(readings, speed=readings.speed + faster), keep_faults=True, **SMALL)
    shares = lgp.checks.feature_relevance(fit).loc["level"]
    assert shares.index[0] == "direction"
    assert 0.7 < shares["lower"].iloc[0] < shares["share"].iloc[0] < shares["upper"].iloc[0]
    assert shares["share"].sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("model", ["lgp", "live"])
def test_map_beside_nuts(model):
    fit = sampled(model)
    result = lgp.checks.compare_methods(fit, city()[1])
    assert result.hyperparameters["map_quantile"].between(0.02, 0.98).all()
    for method, each in (("map", fitted(model)), ("nuts", fit)):
        forecast = each.predict()
        assert result.forecasts.loc["width", method] == pytest.approx((forecast["upper"] - forecast["lower"]).mean())
        coverage = lgp.score(forecast, city()[1]).query("group == 'all' and horizon == 'all'")["coverage"].item()
        assert result.forecasts.loc["coverage", method] == pytest.approx(coverage)
    assert result.forecasts.loc["mean_shift", "nuts"] > 0
    titles = [ax.get_title() for ax in lgp.plots.method_comparison(result).axes if ax.get_title()]
    assert titles[:3] == ["Held-out CRPS", "Held-out coverage", "Seconds to fit"]
    assert set(titles[3:]) == set(fit.idata.sample_stats["cell"].values)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_only_fits_of_the_same_values_are_compared():
    assert lgp.checks.compare({"plain": sampled("gp"), "side": sampled("gp+")}).index[0] == "side"
    with pytest.raises(lgp.InputError, match="trained on different points"):
        lgp.checks.compare({"paper": fitted("gp"), "live": fitted()})
    with pytest.raises(lgp.InputError, match="trained on different points"):
        lgp.checks.compare({"five": fitted("gp"), "two": lgp.fit(*city(), "gp", **SMALL, weekdays=2)})
    with pytest.raises(lgp.InputError, match="no sampled cell"):
        lgp.checks.compare_methods(fitted("gp"))


def test_any_two_models_are_scored_on_the_same_later_readings():
    network, readings = city()
    fits = {
        name: lgp.fit(network, readings, name, **SMALL | {"until": "2024-03-10"}) for name in ("window-mean", "gp+")
    }
    table = lgp.checks.compare_held_out(fits, readings, steps=2, every="6h").loc["sensed"]
    origins = pd.date_range("2024-03-10", periods=12, freq="6h")
    errors = {}
    for name, fit in fits.items():
        rows = (
            pd.concat(fit.predict(readings, at=at, steps=2) for at in origins)
            .query("sensed")
            .merge(readings.to_frame())
        )
        errors[name] = (rows["mean"] - rows["speed"]) ** 2
    best, other = table.index
    difference = errors[other] - errors[best]
    by_day = (difference - difference.mean()).groupby(rows["time"].dt.date).sum()
    expected = errors[other].mean(), difference.mean(), np.sqrt(1.5 * (by_day**2).sum()) / len(rows), 3
    assert_allclose(
        table.loc[other, ["squared_error", "squared_error_difference", "squared_error_se", "days"]], expected, rtol=1e-5
    )
    assert lgp.checks.compare_held_out({"lgp+": fitted("lgp+"), "live": fitted()}, readings, every="4h").index[0] == (
        "all",
        "live",
    )
    with pytest.raises(lgp.InputError, match="differ in their network, sensors"):
        lgp.checks.compare_held_out({"all": lgp.fit(*city(), "last-value"), "half": fitted()}, readings)


def test_a_tight_prior_shows_in_its_hyperparameters_sensitivity():
    chains = {"method": "nuts", "chains": 2, "draws": 400, "tune": 100}
    fit = quiet_fit(*city(), "gp", **SMALL, **chains, priors={"time_ls": "LogNormal(5.5, 0.01)"})
    table = lgp.checks.prior_sensitivity(fit).loc["weekday", ["prior", "likelihood"]].astype(float)
    assert table.loc["time_ls", "prior"] > 0.05 > table.loc["time_ls", "likelihood"]
    assert (table["prior"] / table["likelihood"]).idxmax() == "time_ls"
    assert table.loc["noise", "likelihood"] > 2 * table.loc["noise", "prior"]
    assert np.isfinite(az.psense(fit.extend_idata("log_prior"), group="prior").to_dataarray()).all()
    with pytest.warns(lgp.FitWarning, match="use checks.prior_sensitivity"):
        fit.extend_idata("log_likelihood")


def test_the_length_of_jams_is_their_mean_duration_with_or_without_gaps():
    speed = np.tile([20.0] * 4 + [60.0] * 9 + [20.0] * 2 + [60.0] * 9, (40, 30))
    assert steps_in_a_jam(speed) == 3
    gappy = np.where(np.random.default_rng(0).random(speed.shape) < 0.4, np.nan, speed)
    assert steps_in_a_jam(gappy) == pytest.approx(3, rel=0.05)


def test_prior_sensitivity_is_ranked_and_in_the_words_of_the_table():
    fit = sampled("live")
    ranked, table = lgp.checks.prior_sensitivity(fit), fit.hyperparameters().set_index(["cell", "name"])
    assert ranked["prior"].is_monotonic_decreasing
    assert ranked.loc[("level", "level_own_sd"), "meaning"] == table.loc[("level", "level_own_sd"), "meaning"]
    idata = fit.extend_idata("log_prior")
    of_level = [name for name in idata.log_prior if name.startswith("level")]
    expected = az.psense(idata, group="prior", var_names=of_level, group_var_names=of_level).to_dataarray().to_series()
    assert_allclose(ranked.loc["level", "prior"][of_level], expected[of_level], atol=2e-3)
