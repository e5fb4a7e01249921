"""Covariates with planted effects, on the simulated city."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytensor
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import ORIGIN, SMALL, UNCOMPILED, WEATHER, city, fitted, python, quiet_fit
from scipy.signal import lfilter

import bayeslgp as lgp
from bayeslgp.cli.main import main
from bayeslgp.data.covariates import wall_seconds
from bayeslgp.models.live.stages import regression
from bayeslgp.models.live.stages.regressors import find_regressors
from bayeslgp.models.live.state import CountNoise
from bayeslgp.models.live.window import Window
from bayeslgp.readers.covariates.reading import as_covariates

HOURS = pd.date_range("2024-03-04", "2024-03-12 23:00", freq="h")
TRUTH = {"rain": -3.0, "sky[fog]": -6.0, "works": -12.0}
QUICK = SMALL | {"clusters": 1}


def spells(seed):
    wave = lfilter([1], [1, -0.8], np.random.default_rng(seed).normal(size=len(HOURS)))
    return wave / wave.std()


@cache
def weather():
    """Rain and fog everywhere, and two days of roadworks on four segments."""
    everywhere = pd.DataFrame({"time": HOURS, "rain": (2 * spells(0) - 1).clip(0).round(1)})
    everywhere["sky"] = np.where(spells(1) > 1, "fog", "clear")
    works = pd.DataFrame({"time": pd.to_datetime(["2024-03-06 06:00", "2024-03-08 06:00"]), "works": [1, 0]})
    return everywhere, works.merge(pd.Series(fitted().sensors[:4], name="segment"), how="cross")


@cache
def covariates():
    everywhere, works = weather()
    table = everywhere.merge(pd.Series(city()[0].segments, name="segment"), how="cross")
    on = table["segment"].isin(works["segment"]) & table["time"].between("2024-03-06 06:00", "2024-03-08 05:00")
    return table.assign(works=on)


@cache
def wet_city():
    (network, readings), table = city(), covariates()
    added = table.assign(added=-3 * table["rain"] - 6 * (table["sky"] == "fog") - 12 * table["works"])
    added = added.pivot(index="segment", columns="time", values="added").loc[
        readings.segments, readings.times.floor("h")
    ]
    return network, replace(readings, speed=(readings.speed + added.to_numpy(dtype=np.float32)).clip(1))


@cache
def with_weather():
    return lgp.fit(*wet_city(), covariates=covariates(), **SMALL)


def test_planted_effects_are_recovered_and_named_in_idata():
    table = lgp.effects(with_weather()).set_index("term")
    for term, truth in TRUTH.items():
        assert abs(table.loc[term, "mean"] - truth) < min(3 * table.loc[term, "sd"], 0.2 * abs(truth)), term
        assert table.loc[term, "upper"] < 0
    assert with_weather().idata.posterior["effect_sky_fog"].item() == pytest.approx(table.loc["sky[fog]", "mean"])


def test_the_cell_is_a_plain_pymc_model():
    trained = with_weather().fitted.cells["effects"]
    model, theta = with_weather().pymc_model("effects"), trained.mode.theta + 0.3
    point = {value.name: each for value, each in zip(model.value_vars, theta)}
    value, gradient = trained.log_posterior()(theta)
    with pytensor.config.change_flags(mode=UNCOMPILED):
        assert value == pytest.approx(model.compile_logp(mode=UNCOMPILED)(point), rel=1e-6)
        assert_allclose(gradient, model.compile_dlogp(mode=UNCOMPILED)(point), rtol=1e-4, atol=1e-6)


def estimates(table, speed=None):
    problem = fitted().problem
    history = replace(problem.history, covariates=as_covariates(table, problem.network, problem.history))
    problem = replace(problem, history=history if speed is None else replace(history, speed=speed))
    data = Window(problem=problem, count_noise=CountNoise())
    return data, regression.estimate(data, find_regressors(problem, ())[0], np.zeros(len(history.speed), dtype=int))


def test_a_hole_or_a_code_for_no_value_does_not_bias_an_effect():
    rain = weather()[0][["time", "rain"]]
    history = fitted().problem.history
    speed = history.speed - 3 * rain.set_index("time")["rain"][history.times.floor("h")].to_numpy()
    wettest = rain["rain"][:100].idxmax()
    holed = rain.drop(index=range(wettest + 1, wettest + 60))
    for table in (holed, rain.assign(rain=rain["rain"].mask(rain.index % 50 == 7, -9999))):
        assert estimates(table, speed)[1].pooled[0] == pytest.approx(estimates(rain, speed)[1].pooled[0], abs=0.25)


def test_beyond_the_range_that_was_seen_an_effect_levels_off_and_intervals_widen():
    most = weather()[0].query("time <= @ORIGIN")["rain"].max()
    dry, wettest, flood = (
        with_weather().predict(covariates=pd.DataFrame({"time": ["2024-03-12 08:05"], "rain": [mm]}))
        for mm in (0, most, 300)
    )
    assert 1.5 < (dry["mean"] - flood["mean"]).median() / (dry["mean"] - wettest["mean"]).median() < 2.01
    assert (flood["upper"] - flood["lower"]).median() > 1.3 * (wettest["upper"] - wettest["lower"]).median()
    assert (flood["upper"] > flood["lower"]).all()
    assert f"'rain' reaches 300, and the fit saw only 0 to {most:g}" in flood.attrs["notes"][0]
    assert not any("reaches" in note for note in wettest.attrs.get("notes", ()))


def test_a_downloads_idle_columns_are_left_out_and_not_refused(tmp_path):
    table = weather()[0][["time", "rain"]].assign(snowfall=0.0, precipitation=lambda each: each["rain"])
    (tmp_path / "w.csv").write_text("latitude,utc_offset_seconds,timezone\n56,0,GMT\n\n" + table.to_csv(index=False))
    fit = lgp.fit(*wet_city(), lgp.LiveModel(response=None), covariates=tmp_path / "w.csv", **QUICK)
    assert list(lgp.effects(fit).query("kind == 'covariate'")["term"]) == ["rain"]
    assert any("'snowfall', 'precipitation' are constant" in note for note in fit.notes)


def test_the_estimate_is_least_squares_with_a_dummy_for_each_road_and_half_hour():
    data, found = estimates(weather()[0][["time", "rain"]])
    rows = replace(data.problem.history, speed=data.speed).to_frame()
    rows["rain"] = rows["time"].dt.floor("h").map(weather()[0].set_index("time")["rain"])
    keys = [rows["segment"], rows["time"].dt.floor("30min").dt.time, rows["time"].dt.day_of_week >= 5]
    x, y = (rows[name] - rows.groupby(keys)[name].transform("mean") for name in ("rain", "speed"))
    assert found.pooled[0] == pytest.approx(x @ y / (x @ x), rel=1e-4)


def test_placebos_are_significant_about_as_often_as_the_level_says_though_roads_move_together():
    history, scores = fitted().problem.history, []
    for seed in range(80):
        shock = pd.Series(5 * spells(seed + 500), HOURS)[history.times.floor("h")].to_numpy()
        found = estimates(pd.DataFrame({"time": HOURS, "x": spells(seed + 100) > 1}), history.speed + shock)[1]
        scores.append(found.pooled[0] / found.covariance[0, 0] ** 0.5)
    assert 0.025 < np.mean(np.abs(scores) > 1.645) < 0.2


def test_two_calls_give_a_what_if_and_a_missing_future_is_noted(tmp_path):
    fit = with_weather()
    dry, wet = (
        fit.predict(covariates=pd.DataFrame({"time": ["2024-03-12 08:05"], "rain": [mm]}), steps=12) for mm in (0, 2)
    )
    rain = lgp.effects(fit).set_index("term").loc["rain", "mean"]
    assert_allclose((wet["mean"] - dry["mean"])[~wet["sensed"]], 2 * rain, atol=0.4)
    assert fit.predict().attrs["notes"] == []
    assert "'rain' has no row after 2024-03-12 23:00:00, so its last value" in fit.predict(steps=288).attrs["notes"][0]
    draws = fit.draw(covariates=pd.DataFrame({"time": ["2024-03-12 08:05"], "rain": [2]}), steps=12, draws=200)
    assert float(draws.mean()) == pytest.approx(wet["mean"].mean(), abs=0.5)

    fit.save(tmp_path / "fit.nc")
    assert_frame_equal(lgp.load(tmp_path / "fit.nc").predict(steps=40), fit.predict(steps=40), check_exact=True)
    assert_frame_equal(lgp.effects(lgp.load(tmp_path / "fit.nc")), lgp.effects(fit))
    code = "import sys, bayeslgp; bayeslgp.load(sys.argv[1]).predict(); print('pymc' in sys.modules)"
    assert python("-c", code, tmp_path / "fit.nc").strip() == "False"


@pytest.mark.slow
def test_knowing_the_weather_helps_far_ahead():
    blind = lgp.fit(*wet_city(), **SMALL)
    errors = [
        lgp.score(fit.predict(steps=180), wet_city()[1]).query("horizon == 'all' and group == 'sensed'")["rmse"].item()
        for fit in (with_weather(), blind)
    ]
    assert errors[0] < 0.97 * errors[1]
    assert not lgp.checks.predictive_check(with_weather(), draws=10)["missed"].sel(statistic="slow tail")


def test_the_parts_add_up_and_the_underlying_speed_is_narrower():
    fit, given = with_weather(), pd.DataFrame({"time": ["2024-03-12 08:05"], "sky": ["fog"]})
    table = fit.predict(covariates=given, decompose=True, steps=30)
    assert_allclose(table[["level", "profile", "covariates", "deviation", "rest"]].sum(axis=1), table["mean"])
    assert table["covariates"].max() < -2
    assert table.loc[~table["sensed"], "rest"].abs().median() < 0.01
    smooth = fit.predict(covariates=given, underlying=True, steps=30)
    assert (smooth["mean"] - table["mean"]).abs().median() < 1e-3
    assert (smooth["sd"] < table["sd"]).all()
    for figure in (
        lgp.plots.decomposition(table, "s0"),
        lgp.plots.effects(lgp.effects(fit)),
        lgp.plots.segment(fit, "s0"),
    ):
        assert figure.axes[0].lines


@pytest.mark.parametrize("model", ["live", "lgp+"])
def test_quantiles_and_chances_agree_with_the_interval(model):
    table = fitted(model).predict(quantiles=[0.05, 0.5], below=40)
    assert_allclose(table["q0.05"], table["lower"])
    assert ((table["p_below_40"] > 0.5) == (table["q0.5"] < 40)).all()
    assert len(lgp.plots.segment(fitted(model), fitted(model).sensors[0]).axes[0].lines) == 4


@pytest.mark.slow
def test_a_declared_step_and_curve_by_nuts_with_a_prior(tmp_path):
    network, readings = city()
    table = pd.DataFrame({"time": HOURS, "precipitation_mm": (spells(0) - 0.3).clip(0), "temperature_c": 6 * spells(3)})
    added = (-5 * (table["precipitation_mm"] >= 0.5) + table["temperature_c"].clip(upper=0)).set_axis(HOURS)
    readings = replace(
        readings, speed=(readings.speed + added[readings.times.floor("h")].to_numpy(dtype=np.float32)).clip(1)
    )
    chains = {"method": "nuts", "cells": "effects", "chains": 2, "draws": 150, "tune": 50}
    fit = quiet_fit(
        network, readings, WEATHER, covariates=table, priors={"effect_wet": "Normal(-8, 0.01)"}, **QUICK, **chains
    )
    fit.save(tmp_path / "fit.nc")
    opened = lgp.load(tmp_path / "fit.nc", WEATHER)
    found = lgp.effects(opened).query("kind == 'covariate'")
    assert fit.idata.posterior["effect_wet"].shape == (2, 150)
    assert_allclose(found["mean"].iloc[[0, 1, -1]], [-8, 1, 0], atol=0.35)
    assert_allclose(found["sd"], lgp.effects(fit.as_map())["sd"][:5], rtol=0.35)
    # Both take the posterior's effects out of the readings, and not the mode's.
    assert_allclose(*(each.fitted.window.offset for each in (fit, opened)), atol=1e-6)


def test_a_features_effect_has_a_sign():
    network, readings = city()
    lanes = np.random.default_rng(0).integers(1, 4, len(network)).astype(float)
    for sign in (1, -1):
        roads = lgp.read_network(network.to_geodataframe()[["road_type", "geometry"]].assign(lanes=lanes))
        changed = replace(readings, speed=readings.speed + np.float32(10 + 5 * sign * (lanes[:, None] - 2)))
        fit = lgp.fit(roads, changed, lgp.LiveModel(response=None), until=ORIGIN, clusters=1)
        row = lgp.effects(fit, level=0.99).set_index("term").loc["lanes"]
        assert 0 < min(sign * row[["lower", "upper"]]) < 5 < max(sign * row[["lower", "upper"]])


def test_a_value_holds_until_the_next_row_whatever_the_form(tmp_path):
    (path := tmp_path / "c.csv").write_text(
        "Date;Segment;Closed;Snow\n13.03.2024;;nej;0,5\n14.03.2024;s1;ja;\n15.03.2024;;nej;2\n"
    )
    found = as_covariates(path, *city())
    seconds = wall_seconds(pd.to_datetime(["2024-03-12 23:55", "2024-03-14 12:00", "2024-03-20 00:00"]))
    assert_allclose(found["Snow"].at(np.arange(2), seconds), [[np.nan, 0.5, 2]])
    assert_allclose(found["Closed"].at(np.arange(2), seconds), [[np.nan, 1, 1], [np.nan, 0, 1]])
    assert found["Closed"].levels == ("ja", "nej")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": HOURS + pd.Timedelta(days=30), "x": spells(0)}, "'x', with rows from 2024-04-03.* does not overlap"),
        ({"time": HOURS - pd.Timedelta(days=30), "x": spells(0)}, "does not overlap"),
        ({"time": HOURS, "x": 3.5}, "'x' is constant"),
        ({"time": HOURS, "night": HOURS.hour < 6}, "'night' is constant in the window, or the same on every day"),
        ({"time": HOURS, "c": spells(0), "f": 1.8 * spells(0) + 32, "z": spells(1)}, "'c' and 'f' are collinear"),
        ({"time": HOURS, "segment": "nowhere", "x": 1}, "None of its segments"),
        ({"time": HOURS.repeat(2), "x": np.arange(2 * len(HOURS))}, "several values at one time"),
        ({"when?": HOURS, "x": 1}, "no time column"),
    ],
)
def test_bad_covariates_are_refused_with_their_cause(columns, message):
    with pytest.raises(lgp.InputError, match=message):
        lgp.fit(*city(), covariates=pd.DataFrame(columns), **QUICK)


def test_a_model_that_cannot_answer_says_so():
    other, when = fitted("lgp+"), {"start": "2024-03-12 09:00", "end": "2024-03-12 10:00"}
    questions = [lambda: lgp.effects(other), lambda: lgp.fill(other, **when), lambda: lgp.alerts(other)]
    questions += [lambda: lgp.place(other, 1)]
    questions += [lambda: other.predict(decompose=True), lambda: lgp.fit(*city(), "gp", covariates=weather()[0])]
    for ask in questions:
        with pytest.raises(lgp.InputError, match=r"The model \S+ cannot"):
            ask()
    with pytest.raises(lgp.InputError, match="has no covariates"):
        fitted().predict(covariates=weather()[0])


def test_from_the_command_line(files, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    weather()[0].to_csv("weather.csv", index=False)
    small = ["--sensors", "0.2", "--clusters", "1", "--covariates", "weather.csv"]
    assert main(["fit", *files, "--until", ORIGIN, *small, "--out", "fit.nc"]) == 0
    assert main(["effects", "fit.nc", "--out", "effects.csv", "--plot", "effects.png"]) == 0
    assert list(pd.read_csv("effects.csv")["term"][:2]) == ["rain", "sky[fog]"]
    assert main(["predict", "fit.nc", *small[-2:], "--quantiles", "0.1,0.5", "--below", "30", "--out", "f.csv"]) == 0
    assert list(pd.read_csv("f.csv"))[-3:] == ["q0.1", "q0.5", "p_below_30"]
    assert (
        main(
            [
                "evaluate",
                *files,
                "--day",
                "2024-03-12",
                "--every",
                "24h",
                "--models",
                "live,last-value",
                *small,
                "--out",
                "e",
            ]
        )
        == 0
    )
    assert "taken as known in advance, and given to live." in capsys.readouterr().err


def test_results_summarise_themselves():
    trip = lgp.route(fitted(), ["s0", "s1"], draws=50)
    result = lgp.evaluate(*city(), "2024-03-12", {"<b>": "last-value"}, every="12h")
    for each, words in (
        (with_weather(), "rain, sky, works"),
        (trip, f"median {trip.median:.1f}"),
        (result, "2 origins"),
    ):
        assert words in repr(each)
        assert words in each._repr_html_()
    assert "<b>" not in result._repr_html_()


def test_no_effect_depends_on_its_covariates_unit():
    def per_mm(size):
        rain = weather()[0][["time"]].assign(rain=weather()[0]["rain"] * size)
        fit = lgp.fit(*wet_city(), lgp.LiveModel(response=None), covariates=rain, **QUICK)
        return size * lgp.effects(fit).set_index("term").loc["rain", ["mean", "sd"]].to_numpy(dtype=float)

    assert per_mm(1e-4) == pytest.approx(per_mm(1e3), rel=0.02)


def test_untouched_roads_are_the_controls_of_a_covariate_on_some():
    network, readings = city()
    start = pd.Timestamp("2024-03-07")
    works = pd.DataFrame(
        {"segment": fitted().sensors[:6], "start": start, "end": pd.Timestamp("2024-06-01"), "works": 1}
    )
    fall = (readings.times >= start) * (4 + 2.0 * readings.segments.isin(works["segment"])[:, None])
    fit = quiet_fit(
        network, replace(readings, speed=readings.speed - fall.astype("float32")), covariates=works, **QUICK
    )
    row = lgp.effects(fit).set_index("term").loc["works"]
    assert row["mean"] == pytest.approx(-2, abs=0.7)
    assert row["days"] == 6


def test_an_effect_may_vary_through_the_day_and_has_joint_draws():
    network, readings = city()
    rain = weather()[0][["time", "rain"]]
    size = -3 - 2 * np.cos(2 * np.pi * (readings.times.hour + readings.times.minute / 60 - 8) / 24)
    added = size.to_numpy() * rain.set_index("time")["rain"][readings.times.floor("h")].to_numpy()
    model = lgp.LiveModel(effects=[lgp.Effect("rain", by="hour")], response=None)
    fit = quiet_fit(
        network, replace(readings, speed=readings.speed + added.astype("float32")), model, covariates=rain, **QUICK
    )
    table = lgp.effects(fit).query("kind == 'covariate'")
    assert list(table["term"])[:2] == ["rain[00:00]", "rain[04:00]"]
    assert_allclose(table["mean"], -3 - 2 * np.cos(2 * np.pi * (np.arange(0, 24, 4) - 8) / 24), atol=1)
    draws = lgp.effect_draws(fit, draws=20_000)
    assert_allclose([draws.mean("draw"), draws.std("draw")], table[["mean", "sd"]].T, rtol=0.03)
