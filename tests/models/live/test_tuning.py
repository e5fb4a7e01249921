"""What some tuned numbers are for, and their durations at other intervals."""

from dataclasses import replace

import numpy as np
import pytest
from samples import SMALL, changed, city, fitted
from scipy.stats import norm

import bayeslgp as lgp
from bayeslgp.models.live import tuning
from bayeslgp.models.live.tuning import Timing


@pytest.mark.parametrize(
    ("interval", "own_lags", "near", "far", "memory"),
    [
        (1, [0, 5, 10, 15, 25, 40], [1, 5, 10, 15, 20, 25, 30, 45, 60], [50, 70, 100, 150, 240, 480, 1440], 41),
        (5, [0, 1, 2, 3, 5, 8], [1, 2, 3, 4, 5, 6, 9, 12], [10, 14, 20, 30, 48, 96, 288], 37),
        (60, [0, 1, 2, 3, 4, 5], [1, 2, 3, 4, 5, 6, 7, 8], [8, 9, 10, 11, 12, 13, 24], 37),
    ],
)
def test_minutes_become_distinct_steps(interval, own_lags, near, far, memory):
    timing = Timing(interval=interval)
    assert list(timing.sensed_given.lag[timing.sensed_given.member == 0]) == own_lags
    assert (list(timing.near_horizons), timing.far_horizons, timing.memory) == (near, far, memory)
    alone, last, past = timing.far_share(np.array([near[-2], near[-1], near[-1] + 1]))
    assert alone == 0 < last < past == 1


def test_a_feed_of_every_minute_forecasts_draws_and_replicates():
    network, readings = city()
    fine = replace(readings, interval=readings.interval / 5)
    fit = lgp.fit(network, fine, sensors=0.25, clusters=1, workers=1)
    forecast, draws = fit.predict(steps=70), fit.draw(steps=2, draws=1000)
    assert forecast.groupby("horizon")["sd"].mean().pct_change().abs().max() < 0.2
    assert np.allclose(draws.std("draw"), forecast.query("horizon <= 2")["sd"].to_numpy().reshape(-1, 2), rtol=0.25)
    assert not lgp.checks.predictive_check(fit, draws=2)["simulated"][:, :4].isnull().any()


def test_a_jam_that_is_still_going_on_stays_out_of_the_usual_speed(monkeypatch):
    sensor = fitted().sensors[0]
    readings = changed([sensor], lambda speed: speed - 30, "2024-03-12 06:00")

    def usual():
        fit = lgp.fit(city()[0], readings, lgp.LiveModel(response=None), **SMALL)
        return fit.predict_profile(["07:00"]).set_index("segment")["mean"][sensor]

    ordinary, ours = fitted().predict_profile(["07:00"]).set_index("segment")["mean"][sensor], usual()
    monkeypatch.setattr(tuning, "RECENT_MINUTES", 0.0)
    assert abs(ordinary - ours) < (ordinary - usual()) / 2


@pytest.mark.slow
def test_the_chance_of_a_standstill_is_right_only_if_a_zero_stands_for_a_value_below_it(monkeypatch):
    speed = np.random.default_rng(0).normal(3, 6, city()[1].speed.shape).clip(0).astype(np.float32)
    readings = replace(city()[1], speed=speed, count=None)

    def chance():
        fit = lgp.fit(city()[0], readings, keep_faults=True, **SMALL | {"clusters": 1})
        return fit.predict(below=0.01).query("sensed")["p_below_0.01"].mean()

    assert chance() == pytest.approx(norm.cdf(0, 3, 6), abs=0.04)
    monkeypatch.setattr(tuning, "STANDSTILL_SDS", 0.0)
    assert chance() < norm.cdf(0, 3, 6) - 0.08


@pytest.mark.slow
def test_a_response_that_five_sensors_taught_is_not_to_be_trusted_on_other_roads(monkeypatch):
    def interval_score(seed):
        forecast = lgp.fit(*city(), **SMALL | {"clusters": 1, "sensors": 5 / 48}, seed=seed).predict(steps=100)
        return lgp.score(forecast, city()[1]).query("group == 'unsensed' and horizon == 'all'")["interval_score"].item()

    ours = sum(map(interval_score, range(3)))
    monkeypatch.setattr(tuning, "FEW_SENSORS", 0.0)
    assert ours < sum(map(interval_score, range(3)))
