"""Replicas, the statistics of predictive checks, prior predictive draws and the table of hyperparameters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import ORIGIN, ROOT, SMALL, city, fitted, sampled
from scipy import stats

import bayeslgp as lgp
from bayeslgp.checks.predictive import correlation_of_departures, nearest_others


def readings_at(values):
    table = city()[1].to_frame().set_index(["segment", "time"])["speed"]
    return table.reindex(pd.MultiIndex.from_frame(values[["segment", "time"]])).to_numpy()


def test_replicas_lie_beside_the_readings_of_their_segment_and_date():
    replicas = fitted().replicate(5)
    assert replicas["replica"].dims == ("draw", "segment", "time")
    assert replicas["time"][-1] == pd.Timestamp(ORIGIN)
    observed = replicas["observed"].to_dataframe().reset_index()
    assert_allclose(observed["observed"], readings_at(observed))
    assert (replicas["replica"].notnull() == replicas["observed"].notnull()).all()


def test_the_paper_replicates_the_windows_means():
    observed = fitted("gp").replicate(2)["observed"]
    assert_allclose(observed, lgp.window_profile(city()[1], until=ORIGIN).loc[observed["segment"]])


def test_each_point_of_the_arviz_data_names_its_reading():
    points = fitted().idata.observed_data.to_dataset().to_dataframe()
    assert_allclose(points["speed"], readings_at(points))
    assert not points.duplicated(["segment", "time"]).any()


def test_a_users_statistic_is_taken_of_the_data_and_of_each_replica():
    def night_spread(speed):
        return speed.where(speed["time"].dt.hour < 5).std()

    own = {"night spread": night_spread, "readings": lambda speed: speed.count()}
    check, replicas = lgp.checks.predictive_check(fitted(), statistics=own, draws=8), fitted().replicate(8)
    found = check.sel(statistic="night spread")
    expected = np.array([night_spread(each) for each in replicas["replica"]])
    assert_allclose(found["simulated"], expected)
    assert found["p_value"] == (expected > float(night_spread(replicas["observed"]))).mean()
    assert check["p_value"].sel(statistic="readings") == 0.5
    assert "night spread" in [ax.get_xlabel() for ax in lgp.plots.predictive_check(check).axes]
    with pytest.raises(lgp.InputError, match="The statistic 'all' failed"):
        lgp.checks.predictive_check(fitted("gp"), statistics={"all": lambda speed: speed}, draws=2)


def test_the_correlation_of_departures_is_spearmans_for_a_pair():
    departure = np.random.default_rng(0).multivariate_normal([0, 5], [[1, 1.2], [1.2, 4]], 300).T
    found = correlation_of_departures(np.exp(departure), nearest_others(np.zeros((2, 2))))
    assert found == pytest.approx(stats.spearmanr(*departure).statistic)


def test_the_prior_predictive_follows_the_priors():
    fit = lgp.fit(*city(), lgp.LiveModel(response=None), **SMALL, priors={"level_own_sd": "LogNormal(log(500), 0.01)"})
    drawn = fit.extend_idata("prior_predictive").prior_predictive["speed"]
    # A speed is never negative, so this is the sd of the positive part of a normal.
    normal = np.random.default_rng(0).normal(fit.idata.observed_data["speed"].mean(), 500, 100_000)
    assert drawn.std().item() == pytest.approx(normal.clip(0).std(), rel=0.08)
    assert fit.replicate(100, prior=True)["replica"].std().item() == pytest.approx(normal.clip(0).std(), rel=0.08)


def test_a_fit_has_dated_points_and_a_prior_predictive_that_has_not_seen_them():
    fit = fitted()
    drawn = fit.extend_idata("prior_predictive").prior_predictive["speed"].mean(["chain", "draw"])
    assert drawn.std() < 0.2 * fit.idata.observed_data["speed"].std()
    readings = city()[1].to_frame().set_index(["segment", "time"])["speed"]
    found = readings[list(zip(drawn["segment"].values, drawn["time"].values))]
    assert_allclose(found, fit.idata.observed_data["speed"], rtol=1e-6)


def test_underlying_draws_have_the_tables_margins_and_move_together_more():
    fit, some = fitted(), {"segments": fitted().sensors[:6], "steps": 2}
    noisy, smooth = (fit.draw(**some, draws=3000, underlying=each) for each in (False, True))
    table = fit.predict(**some, underlying=True)
    assert_allclose(smooth.std("draw").values.ravel(), table["sd"], rtol=0.12)
    assert (smooth.std("draw") < noisy.std("draw")).all()
    in_time = [stats.spearmanr(each[:, 0, 0], each[:, 0, 1]).statistic for each in (noisy, smooth)]
    assert in_time[1] > in_time[0] + 0.1
    with pytest.raises(lgp.InputError, match="cannot tell noise from speed"):
        fitted("last-value").predict(underlying=True)


def test_the_table_of_hyperparameters_agrees_with_the_arviz_data():
    fit = sampled("live")
    table = fit.hyperparameters(level=0.8)
    assert list(table) == ["name", "cell", "meaning", "unit", "prior", "map", "mean", "lower", "upper"]
    assert table["meaning"].str.len().min() > 10
    row = table.set_index(["name", "cell"]).loc["local_deviation_noise", "road 1, time 2"]
    draws = fit.idata.posterior["local_deviation_noise"].sel(cell="road 1, time 2")
    mode = fitted().idata.posterior["local_deviation_noise"].sel(cell="road 1, time 2").item()
    assert_allclose(row["map":].astype(float), [mode, draws.mean(), *np.quantile(draws, [0.1, 0.9])])
    assert row["unit"] == "km/h"
    assert table.query("cell == 'profile'")["mean"].isna().all()


@pytest.mark.parametrize("model", ["gp", ROOT / "models" / "periodic_time.py"])
def test_the_tables_priors_can_be_given_back(model):
    table = fitted(model).hyperparameters()
    first = table[table["cell"] == fitted(model).cells[0]].set_index("name")
    again = lgp.fit(*city(), model, **SMALL, priors=first["prior"].to_dict()).hyperparameters()
    assert_allclose(again["map"][: len(first)], first["map"], rtol=0.02)
    if model != "gp":
        assert first.loc["link_ls", "meaning"] == "Length scale over segments of the term link"
        assert first.loc["own_sd", "meaning"] == "Amplitude of the term own"
