"""The joint draws against scikit-learn and against cities whose truth is known, and what is computed from them."""

from dataclasses import replace
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from samples import city
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import bayeslgp as lgp
from bayeslgp.data.network import midpoints
from bayeslgp.gp.declaring.design import build_design
from bayeslgp.gp.declaring.process import Process
from bayeslgp.inference.optimize import train
from bayeslgp.models.field import Measured
from bayeslgp.questions.estimating import field
from bayeslgp.questions.estimating.field import HeldOut, reshaping
from bayeslgp.questions.estimating.summaries import slope_draws

DAYS = 112


def smooth(inputs):
    sd, metres = inputs.positive("sd", 5, unit="speed"), inputs.positive("ls", 400, unit="metres")
    return lgp.Covariance([lgp.Term("area", sd**2 * inputs.kernel(pm.gp.cov.Matern32, "midpoint", ls=metres))], 1.0)


def made_up(levels, seed=0, drift=0.0, day_sd=2.0):
    """Six readings a day about the `levels`. All roads share each day's luck, and change by `drift` a year."""
    rng = np.random.default_rng(seed)
    shape = len(levels), DAYS, 6
    daily = day_sd * rng.normal(size=(DAYS, 1)) + drift * np.arange(DAYS)[:, None] / 365.25
    speed = (levels[:, None, None] + daily + rng.normal(size=(*shape[:2], 1)) + 3 * rng.normal(size=shape)).reshape(
        len(levels), -1
    )
    return replace(city()[1], speed=speed.astype(np.float32), interval=pd.Timedelta(hours=4), count=None)


@cache
def levels():
    return 50 + 8 * np.sin(midpoints(city()[0])[:, 0] / 300) + np.random.default_rng(0).normal(0, 2, 48)


@cache
def found():
    return lgp.estimate(city()[0], made_up(levels()), sensors=0.5, groups="road_type", keep_faults=True)


@pytest.mark.parametrize("anchors", [1500, 20])
def test_matherons_rule_gives_the_posterior_of_scikit_learn(anchors, monkeypatch):
    monkeypatch.setattr(field, "outlying_variance", lambda held_out, _: 0 * held_out.noise)
    monkeypatch.setattr(field, "ANCHORS", anchors)
    network, rng = city()[0], np.random.default_rng(0)
    design, places, rows = build_design(network, 5.0), midpoints(network), np.arange(0, 48, 5)
    seen = Measured(rows=rows, value=levels()[rows], variance=rng.uniform(1, 9, 10))
    trained = train(Process(declare=smooth, inputs=design.inputs), seen.cell(design))
    process = field.RobustField(trained, seen, np.ones(10), design)
    prior = process.simulate(20_000, rng)
    draws = prior + process.smooth(seen.value - prior[:, rows] - rng.normal(0, seen.variance**0.5, (20_000, 10)))

    sd, metres = np.exp(trained.mode.theta)
    peer = GaussianProcessRegressor(sd**2 * kernels.Matern(metres, nu=1.5), alpha=seen.variance, optimizer=None)
    mean, covariance = peer.fit(places[rows], seen.value - trained.cell.mean).predict(places, return_cov=True)
    assert_allclose(draws.mean(axis=0), trained.cell.mean + mean, atol=0.03 * covariance.max() ** 0.5)
    assert_allclose(np.cov(draws.T), covariance, atol=0.04 * covariance.max())


def test_unseen_segments_take_the_shape_of_the_held_out_residuals():
    rng = np.random.default_rng(0)
    skewed = rng.exponential(size=2000) - 1
    draws = rng.normal(5, 2, (4000, 1))
    draws += reshaping(draws, HeldOut(residual=3 * skewed, variance=np.full(2000, 8.0), noise=np.ones(2000)))
    assert_allclose(np.quantile(draws, [0.05, 0.5, 0.95]), 5 + 2 * np.quantile(skewed, [0.05, 0.5, 0.95]), atol=0.25)


@pytest.mark.slow
def test_intervals_cover_the_truth_for_segments_and_for_the_whole_city():
    inside, whole = [], []
    weights = city()[0].table["length_m"]
    for seed in range(60):
        given = {"sensors": 0.6, "seed": seed, "end": "2024-03-17", "draws": 300, "keep_faults": True}
        each = lgp.estimate(city()[0], made_up(levels(), seed), **given)
        inside.append(each.table.assign(inside=pd.Series(levels()).between(each.table["lower"], each.table["upper"])))
        whole.append(each.groups["lower"][0] < np.average(levels(), weights=weights) < each.groups["upper"][0])
    assert pd.concat(inside).groupby("sensed")["inside"].mean().between(0.85, 0.95).all()
    assert np.mean(whole) > 0.8


def test_a_groups_error_holds_the_days_that_all_its_roads_share():
    whole = lgp.estimate(city()[0], made_up(levels()), keep_faults=True).groups.iloc[0]
    assert whole["sd"] == pytest.approx(2 / DAYS**0.5, rel=0.2)


def test_groups_ranks_and_chances_follow_from_the_draws():
    draws, table = found().draws.to_pandas(), city()[0].table
    assert list(found().table)[:8] == ["segment", "mean", "sd", "lower", "upper", "direct", "readings", "sensed"]
    assert found().table["direct"].notna().equals(found().table["sensed"])
    kind = table["road_type"].iloc[0]
    length = table["length_m"] * (table["road_type"] == kind)
    expected = draws @ length / length.sum()
    row = found().groups.set_index("group").loc[kind]
    assert_allclose(row, [expected.mean(), expected.std(), *expected.quantile([0.05, 0.95])], rtol=1e-5)
    assert_allclose(found().chance(below=45)["chance"], (draws < 45).mean())
    share = found().share(below=45).set_index("group").loc[kind, "mean"]
    assert share == pytest.approx(((draws < 45) @ length).mean() / length.sum())
    ranks = found().ranks(5).set_index("segment")
    assert_allclose(ranks["p_top"], (draws.rank(axis=1) <= 5).mean()[ranks.index])
    assert list(ranks["rank"]) == list(range(1, 49))
    assert draws.mean()[ranks.index[0]] < draws.mean().quantile(0.1)


def test_groups_may_overlap_and_be_weighed_by_any_column_of_the_file(tmp_path):
    roads = city()[0].to_geodataframe()[["geometry"]].reset_index().assign(aadt=np.arange(48) + 1, Ward=["x", "y"] * 24)
    given = {"readings": made_up(levels()), "keep_faults": True, "draws": 40}
    by_column = lgp.estimate(lgp.read_network(roads), groups="ward", weights="AADT", **given)
    expected = np.average(by_column.table["mean"][1::2], weights=roads["aadt"][1::2])
    assert by_column.groups.set_index("group").loc["y", "mean"] == pytest.approx(expected)
    (tmp_path / "groups.csv").write_text("segment,group\ns0,a\ns1,a\ns1,b\n")
    from_file = lgp.estimate(roads, groups=tmp_path / "groups.csv", **given)
    assert from_file.groups.set_index("group").loc["b", "mean"] == pytest.approx(from_file.table["mean"][1])


def test_a_noisy_bottleneck_with_twelve_readings_stays_on_top():
    readings, rng = made_up(levels()), np.random.default_rng(0)
    readings.speed[7] = np.nan
    readings.speed[7, rng.choice(6 * DAYS, 12, replace=False)] = [8, 9, 10, 11, 12, 14, 15, 18, 22, 50, 55, 60]
    estimate = lgp.estimate(city()[0], readings, keep_faults=True)
    assert estimate.ranks(1).iloc[0]["segment"] == "s7"
    assert estimate.table["mean"][7] < estimate.table["direct"][7] + 0.6 * estimate.table["sd"][7]


@pytest.mark.parametrize("drift", [0, -30])
def test_a_trend_is_found_and_sensors_that_come_and_go_make_none(drift):
    # Nothing but its own readings tells how fast a road is.
    unlike = np.random.default_rng(1).uniform(30, 90, 48)
    readings = made_up(unlike, drift=drift, day_sd=0.5)
    readings.speed[unlike > 70, 3 * DAYS :] = np.nan
    readings.speed[unlike < 50, : 3 * DAYS] = np.nan
    estimate = lgp.estimate(city()[0], readings, by="week", keep_faults=True, draws=300)
    slope = estimate.trend().iloc[0]
    assert slope["lower"] < drift < slope["upper"] < slope["lower"] + 5
    assert estimate.draws.sizes == {"draw": 300, "segment": 48, "period": 16}
    assert lgp.plots.trend(estimate).axes[0].get_title().startswith("all: ")
    with pytest.raises(lgp.InputError, match="by week or by month"):
        found().trend()


@pytest.mark.parametrize(("months", "wave"), [(12, 0), (30, 3)])
def test_the_interval_of_a_slope_allows_for_periods_that_stray_and_for_seasons(months, wave):
    rng, middles = np.random.default_rng(0), pd.date_range("2022-01-15", periods=months, freq="30D")
    years = np.arange(months)[:, None] * 30 / 365.25
    series = 2 * years + wave * np.sin(2 * np.pi * years) + rng.normal(size=(months, 500))
    lower, upper = np.quantile(
        slope_draws(np.broadcast_to(series, (1000, months, 500)), middles, rng), [0.05, 0.95], axis=0
    )
    assert 0.87 < ((lower < 2) & (upper > 2)).mean() < 0.96


@pytest.mark.parametrize("method", ["laplace", pytest.param("nuts", marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore::bayeslgp.FitWarning")
def test_a_users_process_can_be_sampled_and_read_by_arviz(method):
    estimate = lgp.estimate(city()[0], made_up(levels()), sensors=0.5, model=smooth, method=method, keep_faults=True)
    summary = az.summary(estimate.idata, round_to="none")
    assert_allclose(summary.loc["estimate[s3]", "mean"], estimate.table["mean"][3], rtol=1e-5)
    assert summary.loc["ls", "sd"] > 0
    assert summary["r_hat"].max() < 1.1
    assert dict(estimate.idata.sample_stats.sizes) == {"chain": 4, "draw": 250}


def test_a_network_with_no_coordinates_works_with_what_it_has(tmp_path):
    network, readings = city()
    bare = lgp.read_network(network.table[["length_m", "road_type", "speed_limit"]].reset_index())
    estimate = lgp.estimate(bare, readings, sensors=0.5)
    fit = lgp.fit(bare, readings, sensors=0.5, until="2024-03-12 08:00", clusters=2, max_points=60, workers=1)
    fit.save(tmp_path / "fit.nc")
    truth = pd.Series(np.nanmean(readings.speed, axis=1), readings.segments)
    forecast = lgp.load(tmp_path / "fit.nc").predict_profile(["13:00"])
    for table, notes in ((estimate.table, estimate.notes), (forecast, fit.notes)):
        hidden = table[~table["sensed"]].set_index("segment")["mean"]
        assert hidden.corr(truth) > 0.7
        assert "no coordinates" in notes[0]
    with pytest.raises(lgp.InputError, match=r"no coordinates, which a \.gpkg file needs"):
        lgp.write_estimate(estimate, tmp_path / "estimate.gpkg")
    assert lgp.write_report(fit, tmp_path / "report.html") is not None


def test_the_plot_of_ranks_shows_the_worst_first():
    labels = [each.get_text() for each in lgp.plots.ranks(found(), 4).axes[0].get_yticklabels()]
    assert [each.split(", ")[-1] for each in labels] == list(found().ranks(4)["segment"][:6])
