"""The default model on cities whose truth is known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import ORIGIN, SMALL, city, fitted
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import bayeslgp as lgp
from bayeslgp.checks.predictive import Layout, built_in, nearest_others
from bayeslgp.data.window import minute_of_day
from bayeslgp.inference.optimize import train
from bayeslgp.models.live import features
from bayeslgp.models.live.outlook import Outlook
from bayeslgp.models.live.stages.deviation import lagged_moments, magnitude_adjustment
from bayeslgp.parallel import Executor
from bayeslgp.presets import live


def with_speeds(speed):
    return replace(city()[1], speed=speed.clip(0).astype(np.float32), count=None)


def white(sd):
    return sd * np.random.default_rng(0).standard_normal(city()[1].speed.shape)


def test_white_noise_is_reported_as_noise():
    fit = lgp.fit(city()[0], with_speeds(50 + white(5.0)), lgp.LiveModel(response=None), **SMALL)
    assert fit.idata.posterior["deviation_noise"].item() == pytest.approx(5, abs=0.3)


def test_far_ahead_the_width_follows_the_time_of_day():
    peak = city()[1].times.hour.isin([7, 8, 16, 17])
    readings = with_speeds(50 + white(np.where(peak, 9.0, 3.0)))
    fit = lgp.fit(city()[0], readings, **SMALL | {"until": "2024-03-11 12:00"})
    rows = fit.predict(steps=400, segments=fit.sensors).query("horizon > 100").merge(readings.to_frame())
    inside = rows["speed"].between(rows["lower"], rows["upper"])
    for hours in ([7, 8, 16, 17], [0, 1, 2, 3]):
        assert 0.83 < inside[rows["time"].dt.hour.isin(hours)].mean() < 0.95


def test_at_a_standstill_the_table_and_the_draws_agree():
    fit = lgp.fit(city()[0], with_speeds(white(5.0)), **SMALL)
    forecast, draws = (
        f(steps=2, segments=fit.sensors[:4]) for f in (fit.predict, lambda **k: fit.draw(draws=200_000, **k))
    )
    assert (forecast["lower"] == 0).all()
    assert_allclose(
        [draws.mean("draw"), draws.std("draw")], forecast[["mean", "sd"]].T.to_numpy().reshape(2, 4, 2), rtol=0.04
    )


@pytest.mark.parametrize(("model", "seed"), [("live", 7), ("lgp+", 0)])
def test_neither_the_order_of_rows_nor_lives_seed_moves_a_forecast(model, seed):
    roads = city()[0].to_geodataframe()[["road", "road_type", "lanes", "speed_limit", "geometry"]]
    given = SMALL | {"sensors": fitted().sensors}
    first, second = (
        lgp.fit(table, city()[1], model, **given, seed=each).predict().set_index(["segment", "horizon"])["mean"]
        for table, each in ((roads, 0), (roads.sample(frac=1, random_state=1), seed))
    )
    assert (first - second).abs().mean() < 0.03


def test_the_moments_are_those_of_the_readings():
    data, rng = fitted().fitted.window, np.random.default_rng(0)
    residual = np.where(
        np.isnan(data.speed), np.nan, rng.normal(size=data.speed.shape) + rng.normal(size=len(data.folds.fold))
    )
    cell = lagged_moments(data, residual, np.arange(len(residual)), data.folds.fold >= 0, size=4).cell
    sensors = fitted().problem.sensor_of[cell.segments[cell.row[:32:8], 0].astype(int)]
    lagged = pd.concat(
        [pd.Series(residual[s]).shift(-lag) for s in sensors for lag in (0, 1, 2, 3, 5, 9, 17, 35)], axis=1
    )
    expected = [[(lagged.iloc[:, i] * lagged.iloc[:, j]).mean() for j in range(32)] for i in range(32)]
    assert_allclose(cell.matrices[0], expected, atol=1e-5)
    assert cell.values == (~np.isnan(residual)).sum()


def test_overlapping_replicates_of_a_persistent_process_are_worth_less():
    learner, rng = fitted().fitted, np.random.default_rng(0)
    data, noise = learner.window, rng.normal(size=learner.window.speed.shape)

    def worth(residual):
        summary = lagged_moments(data, residual, np.arange(len(residual)), data.folds.fold >= 0, size=4)
        return magnitude_adjustment(train(learner.cells["deviation"].process, summary.cell), summary)

    by_day = np.exp(rng.normal(0, 0.5, 10))[np.arange(noise.shape[1]) // 288]
    assert worth(noise * by_day) < 0.1 * worth(noise)


def no_memory(inputs):
    nothing = 1e-9 * inputs.kernel(pm.gp.cov.Matern12, "minute", ls=5.0)
    return lgp.Covariance(
        [lgp.Term("own", inputs.same("segment"), nothing)], inputs.positive("deviation_noise", inputs.scale)
    )


@cache
def checked(model="live"):
    return lgp.checks.predictive_check(fitted(model), draws=40)


@pytest.mark.slow
def test_the_default_reproduces_its_city_and_a_model_with_no_memory_does_not():
    # The fit's own last day is the simulator's worst in fifty, so its other working days are the yardstick.
    problem, readings = fitted().problem, lgp.simulate_city(48, days=100)[1]
    minute, nearest = minute_of_day(readings.times), nearest_others(problem.design.places[problem.sensed])
    usual = fitted().fitted.usual_speed(problem.sensed, readings.times)
    mornings = np.flatnonzero((minute == 485) & (readings.times.day_of_week < 4))[:-1]
    days = [
        built_in(
            readings.speed[np.ix_(problem.sensed, day)],
            Layout(minute=minute[day], interval=5.0, nearest=nearest, usual=usual[:, day]),
        )
        for day in mornings[:, None] + np.arange(288)
    ]
    low, lowest_tenth, high = np.nanquantile(days, [0.05, 0.1, 0.95], axis=0)
    forgetful = checked(lgp.LiveModel(spread=live.spread, deviation=no_memory, response=None))
    ours, theirs = (each["simulated"].median("draw") for each in (checked(), forgetful))
    assert ((low < ours) & (ours < high)).all()
    assert ((theirs < lowest_tenth) & forgetful["missed"]).sel(statistic="lag-1 autocorrelation")


@pytest.mark.slow
def test_the_last_digit_of_the_readings_does_not_lead_the_fit_elsewhere():
    network, readings = city()
    rounded = replace(readings, speed=np.nextafter(readings.speed, np.float32(np.inf)))
    first, second = (each.predict(steps=24) for each in (fitted(), lgp.fit(network, rounded, **SMALL)))
    assert_allclose(first["mean"] / first["sd"], second["mean"] / first["sd"], atol=0.02)
    assert_allclose(first["sd"], second["sd"], rtol=0.02)


def each_road_alone(inputs):
    whole = live.deviation(inputs)
    terms = [replace(term, time=1e-9 * term.time) if term.name == "shared" else term for term in whole.terms]
    return lgp.Covariance(terms, whole.noise)


@pytest.mark.slow
def test_where_neighbours_stray_together_a_model_with_no_spatial_term_fails_their_check():
    places = fitted().problem.design.places
    together = np.linalg.cholesky(np.exp(-cdist(places, places) / 1000) + 1e-6 * np.eye(len(places)))
    shared = lfilter([1], [1, -0.85], together @ white(2), axis=1)
    readings = with_speeds(50 + shared + np.random.default_rng(1).normal(0, 2, shared.shape))
    whole, flawed = (
        lgp.checks.predictive_check(lgp.fit(city()[0], readings, model, **SMALL), draws=40).sel(
            statistic="correlation of neighbours"
        )
        for model in ("live", lgp.LiveModel(deviation=each_road_alone, response=None))
    )
    # One day's correlation scatters by 0.03, so the replicas are held to that of all the days.
    sensed = fitted().problem.sensed
    truth = np.corrcoef(readings.speed[sensed])[np.arange(len(sensed)), nearest_others(places[sensed])[:, 0]]
    assert whole["simulated"].median() == pytest.approx(truth.mean(), abs=0.03)
    assert flawed["missed"] and flawed["simulated"].max() < 0.2 < 0.6 < flawed["observed"]


def test_the_response_reaches_forecasts_replicas_and_log_likelihoods_alike():
    plain = lgp.LiveModel(correct_mean=False)
    assert (fitted().predict()["mean"] - fitted(plain).predict()["mean"]).abs().max() > 1
    assert not np.allclose(checked()["simulated"], checked(plain)["simulated"])
    with_shift, without = (
        fitted(each).extend_idata("log_likelihood").log_likelihood["speed"] for each in ("live", plain)
    )
    assert with_shift.mean() > without.mean()


def test_a_replicas_first_step_is_a_draw_from_the_forecast():
    fit = fitted()
    replicas = fit.fitted.replicate(60, False, np.random.default_rng(0))
    history, steps = fit.problem.history, replicas.observed.shape[1]
    before = replace(history, speed=history.speed[:, :-steps], count=history.count[:, :-steps])
    forecast = Outlook(fit.fitted.state, fit.problem, before).predict(np.array([1]), replicas.rows)
    pit = np.ravel([forecast.cdf(each[:, :1]) for each in replicas.simulated])
    assert_allclose(np.nanquantile(pit, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.06)


def test_a_response_looks_only_at_the_features_that_it_declares():
    def response(inputs):
        names = [name for name in inputs.numbers if name in ("last_speed", "gaussian_mean", "freshness")]
        kernel = inputs.kernel(pm.gp.cov.Matern52, *names, ls=inputs.positive("reach", 1.0))
        return lgp.Covariance([lgp.Term("state", pm.HalfNormal("size", 1.0) ** 2 * kernel)], 1.0)

    fit = lgp.fit(*city(), lgp.LiveModel(response=response), **SMALL, priors={"far_size": "LogNormal(-7, 0.001)"})
    assert fit.fitted.state.near.basis.features == ("last_speed",)
    assert {"size", "own_size", "unsensed_reach"} < set(fit.idata.posterior.data_vars)
    assert fit.idata.posterior["far_size"].item() < 0.01 < fit.idata.posterior["size"].item()

    nowhere = lgp.LiveModel(response=lambda i: lgp.Covariance([lgp.Term("a", i.same("segment"))], i.positive("n", 1)))
    with pytest.raises(lgp.InputError, match="on some of: last_speed"):
        lgp.fit(*city(), nowhere, **SMALL)


def test_a_rush_hour_of_the_whole_city_stretches_no_range():
    times = city()[1].times
    readings = with_speeds(50 - 15 * np.exp(-((times.hour + times.minute / 60 - 8).to_numpy() ** 2)) + white(3.0))
    fit = lgp.fit(city()[0], readings, lgp.LiveModel(response=None), **SMALL)
    assert fit.idata.posterior["profile_city_weight"].item() > 10
    assert fit.idata.posterior["profile_area_ls"].item() < 2 * fit.problem.design.inputs.extent


def test_ordered_ranges_cannot_swap():
    prior = fitted().extend_idata("prior").prior
    assert (prior["profile_area_ls"] > prior["profile_link_ls"]).all()
    assert (prior["deviation_slow_ls"] > prior["deviation_fast_ls"]).all()
    assert (prior["deviation_fast_ls"] > 3.5).all()


def test_a_file_with_a_later_releases_feature_is_refused_by_name(tmp_path, monkeypatch):
    fitted().save(tmp_path / "fit.nc")
    assert_frame_equal(lgp.load(tmp_path / "fit.nc").predict(at=ORIGIN), fitted().predict())
    monkeypatch.delitem(features.FEATURES, "recent_gaps")
    with pytest.raises(lgp.InputError, match=r"what this version lacks.*recent_gaps"):
        lgp.load(tmp_path / "fit.nc")


def test_threads_change_no_digit_and_the_stages_are_counted(monkeypatch):
    bars, bar = [], Executor.bar
    monkeypatch.setattr(Executor, "bar", lambda *given: bars.append(found := bar(*given)) or found)
    shared = lgp.fit(*city(), **SMALL | {"workers": None}, progress=True)
    assert shared.predict(steps=30).equals(fitted().predict(steps=30))
    assert (bars[0].desc, bars[0].n) == ("stages", bars[0].total)
