from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import ORIGIN, SMALL, city, fitted, sampled, two_kinds_of_road
from scipy import integrate, stats

import bayeslgp as lgp
from bayeslgp.data import tiles
from bayeslgp.gp.compiling.conditional import conditional
from bayeslgp.models.mixture import Censored, Mixture

COLUMNS = ["segment", "time", "horizon", "mean", "sd", "lower", "upper", "sensed"]


def assert_sound(forecast, rows):
    assert list(forecast) == COLUMNS
    assert len(forecast) == rows
    assert np.isfinite(forecast[["mean", "sd", "lower", "upper"]]).all(axis=None)
    assert (forecast["lower"].ge(0) & forecast["lower"].le(forecast["upper"]) & forecast["mean"].ge(0)).all()


@pytest.mark.slow
def test_live_beats_the_paper_and_the_baselines_with_honest_intervals():
    network, readings = city()

    def day_of_forecasts(model):
        fit = fitted() if model == "live" else lgp.fit(network, readings, model, **SMALL | {"max_points": 200})
        origins = pd.date_range(ORIGIN, periods=8, freq="2h")
        scores = lgp.score(pd.concat([fit.predict(readings, at=origin) for origin in origins]), readings)
        return scores[scores["horizon"] == "all"].set_index("group")

    live = day_of_forecasts("live")
    for model in ("lgp+", "window-mean", "last-value"):
        assert (live["rmse"] < day_of_forecasts(model)["rmse"]).all()
    assert live["coverage"].between(0.84, 0.96).all()


def test_a_jam_persists_reaches_its_neighbours_and_fades():
    fit, readings = fitted(), city()[1]
    jammed, at = fit.sensors[0], "2024-03-12 12:00"
    lately = (readings.segments == jammed)[:, None] & (readings.times > "2024-03-12 11:40")
    before = fit.predict(readings, at=at, steps=96)
    after = fit.predict(replace(readings, speed=np.where(lately, 10, readings.speed)), at=at, steps=96)
    drop = before.assign(drop=before["mean"] - after["mean"]).pivot(index="segment", columns="horizon", values="drop")
    assert drop.loc[jammed, 1] > 10
    assert drop.loc[jammed, 1] > drop.loc[jammed, 6] > drop.loc[jammed, 96]
    # A fall beyond any in the window that has lasted 4 steps lasts 96 more with the chance 4 / 100.
    fall = np.nanmedian(readings.speed[lately & (readings.times <= at)]) - 10
    assert abs(drop.loc[jammed, 96]) < 0.045 * fall
    assert drop.drop(fit.sensors)[1].max() > 0.3


def test_live_does_not_jump_where_one_time_cluster_ends():
    def change_per_step(fit):
        far = fit.predict(steps=600, segments=fit.sensors[:5]).query("horizon > 300")
        return far.groupby("segment")["sd"].pct_change()

    assert change_per_step(fitted(lgp.LiveModel(response=None))).abs().max() < 0.02
    # The response makes the width follow the day, so there a jump would be a sudden change of the change.
    assert change_per_step(fitted()).diff().abs().max() < 0.08


def test_a_roads_interval_widens_without_its_sensor():
    fit = fitted()
    without = lgp.fit(*city(), **SMALL | {"sensors": fit.sensors[4:]})
    with_sensor, without_sensor = (each.predict(steps=1, segments=fit.sensors[:4])["sd"] for each in (fit, without))
    assert without_sensor.mean() > with_sensor.mean()


@pytest.mark.slow
def test_tiles_change_the_forecast_little(monkeypatch):
    network, readings = lgp.simulate_city(170, days=4)
    whole = lgp.fit(network, readings, sensors=0.6, until="2024-03-07 08:00").predict()
    monkeypatch.setattr(tiles, "TILE_SENSORS", 60)
    tiled = lgp.fit(network, readings, sensors=0.6, until="2024-03-07 08:00").predict()
    assert 0 < ((whole["mean"] - tiled["mean"]) / whole["sd"]).abs().mean() < 0.2


@pytest.mark.parametrize("model", ["live", "lgp+"])
def test_joint_draws_have_the_forecasts_margins_and_move_together(model):
    fit = fitted(model)
    forecast, draws = fit.predict(steps=3), fit.draw(steps=3, draws=4000)
    flat = draws.values.reshape(4000, -1)
    assert np.median(np.abs(flat.mean(axis=0) - forecast["mean"]) / forecast["sd"]) < 0.03
    assert_allclose((flat > forecast["upper"].to_numpy()).mean(axis=0), 0.05, atol=0.025)
    unsensed = draws.drop_sel(segment=fit.sensors).values
    assert np.mean([np.corrcoef(each[:, 0], each[:, 1])[0, 1] for each in unsensed.swapaxes(0, 1)]) > 0.1


def test_a_sampled_forecast_is_the_mixture_over_draws():
    fit = sampled("gp")
    trained, forecast = fit.fitted.cells["weekday"], fit.predict(steps=1)
    segments, X = fit.problem.design.rows, fit.inputs(forecast["time"][0]).to_numpy()
    given = [conditional(trained.graphs, trained.cell, theta) for theta in trained.thetas(32)]
    mean, variance = np.stack([each.moments(segments, X[:1] - segments[:1]) for each in given], axis=1)[..., 0]
    variance += np.array([each.noise for each in given])[:, None]
    at_mode = conditional(trained.graphs, trained.cell, trained.mode.theta)
    scatter = fit.as_map().predict(steps=1)["sd"] ** 2 - fit.as_map().predict(steps=1, underlying=True)["sd"] ** 2
    variance += scatter.to_numpy() - at_mode.noise
    assert_allclose(forecast["mean"], mean.mean(axis=0))
    assert_allclose(forecast["sd"] ** 2, variance.mean(axis=0) + mean.var(axis=0))
    assert_allclose(stats.norm.cdf(forecast["upper"], mean, np.sqrt(variance)).mean(axis=0), 0.95)


@pytest.mark.parametrize("seed", range(5))
def test_mixtures_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    weights, means, sds, value = rng.dirichlet([1] * 3), rng.normal(0, 5, 3), rng.uniform(0.2, 3, 3), rng.normal(size=1)
    ours = Mixture(weights[None], means[None], sds[None])
    theirs = stats.Mixture([stats.Normal(mu=mu, sigma=sd) for mu, sd in zip(means, sds)], weights=weights)
    assert_allclose(ours.sd(), theirs.standard_deviation())
    assert_allclose(ours.quantile(0.05), theirs.icdf(0.05), atol=1e-6)
    assert_allclose(ours.log_density(value), theirs.logpdf(value))
    below = integrate.quad(lambda x: theirs.cdf(x) ** 2, -40, value[0])[0]
    assert_allclose(ours.crps(value), below + integrate.quad(lambda x: theirs.ccdf(x) ** 2, value[0], 40)[0])


@pytest.mark.parametrize("probability", [0.001, 0.05, 0.5, 0.975])
def test_quantiles_hold_for_components_far_apart_and_of_any_width(probability):
    rng, shape = np.random.default_rng(0), (5000, 3)
    mixture = Mixture(rng.dirichlet([0.3] * 3, shape[0]), rng.normal(50, 20, shape), rng.lognormal(0, 1.5, shape))
    assert_allclose(mixture.cdf(mixture.quantile(probability)), probability, atol=1e-5)


@pytest.mark.parametrize("mean", [-10.0, 0.0, 3.0, 50.0])
def test_a_narrowed_forecast_is_narrower_even_at_a_standstill(mean):
    forecast = Censored(np.array([[0.7, 0.3]]), np.array([[mean, mean - 2]]), np.array([[4.0, 8.0]]))
    narrowed = forecast.narrowed(np.array([0.25]))
    assert 0.45 * forecast.sd() < narrowed.sd() < 0.65 * forecast.sd()
    assert abs(narrowed.mean() - forecast.mean()) < 0.2 * forecast.sd()


def test_the_baselines_are_what_they_are_called():
    rows = city()[1].to_frame()
    last, usual = (fitted(name).predict(steps=1).set_index("segment") for name in ("last-value", "window-mean"))
    sensors = fitted("last-value").sensors
    latest = rows[rows["time"] <= ORIGIN].groupby("segment")["speed"].last()[sensors]
    window = lgp.window_profile(city()[1], until=ORIGIN).loc[sensors, 485]
    for forecast, expected in ((last, latest), (usual, window)):
        assert_allclose(forecast["mean"], expected.reindex(forecast.index, fill_value=expected.mean()), rtol=1e-6)


def test_only_the_cells_that_a_query_needs_are_trained():
    lazy, eager = (
        lgp.fit(*two_kinds_of_road(), "lgp", **SMALL, assignment="argmax", times=times) for times in ((), "all")
    )
    assert (len(lazy.cells), len(eager.cells)) == (2, 4)
    assert_allclose(lazy.predict(steps=200)["mean"], eager.predict(steps=200)["mean"])


THIN = {
    "one sensor": lambda rows: rows[rows["segment"] == "s3"],
    "an hour": lambda rows: rows[rows["time"] > "2024-03-12 07:00"],
    "two readings": lambda rows: rows[rows["segment"] == "s3"].tail(2),
    "a constant speed": lambda rows: rows.assign(speed=50.0),
    "a standstill": lambda rows: rows.assign(speed=0.0),
    "mostly gaps": lambda rows: rows.sample(frac=0.02, random_state=0),
    "hourly": lambda rows: rows[rows["time"].dt.minute == 0],
    "every 35 minutes": lambda rows: rows[rows["time"].astype("int64") % 2100 == 0],
}


@pytest.mark.filterwarnings("ignore::bayeslgp.FitWarning")
@pytest.mark.parametrize("model", ["live", "local", "lgp+", "lgr", "window-mean", "last-value"])
@pytest.mark.parametrize("case", THIN)
def test_thin_or_odd_data_still_gives_a_forecast(case, model):
    rows = city()[1].to_frame()
    rows = THIN[case](rows[rows["time"] <= ORIGIN])
    readings = lgp.read_readings(rows, city()[0], zero_is_gap=False)
    forecast = lgp.fit(city()[0], readings, model, max_points=40).predict()
    assert_sound(forecast, 48 * 6)
    assert rows["speed"].min() - 10 <= forecast["mean"].median() <= rows["speed"].max() + 10


@pytest.mark.parametrize("model", ["live", "lgp+"])
def test_point_sensors(model):
    places = city()[0].to_geodataframe().to_crs(32626).centroid.to_crs(4326)
    points = lgp.read_network(pd.DataFrame({"lon": places.x, "lat": places.y}))
    assert_sound(lgp.fit(points, city()[1], model, **SMALL).predict(steps=0), 48)


def test_a_tiny_cell_borrows_and_says_so():
    rows = city()[1].to_frame()
    fit = lgp.fit(city()[0], rows[rows["segment"].isin(["s0", "s1"])], "lgr", clusters=3, max_points=40)
    assert "borrow a process of the whole city" in " ".join(fit.summary().attrs["notes"])
