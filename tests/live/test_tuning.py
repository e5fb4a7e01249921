"""The record of tuned numbers, and its durations at other intervals."""

from dataclasses import fields, replace

import numpy as np
import pytest
from samples import SMALL, changed, city, fitted
from scipy.stats import norm

import bayeslgp as lgp
from bayeslgp.live.timing import Timing
from bayeslgp.live.tuning import KernelTuning, ObjectiveTuning, ResponsePlan, Tuning
from bayeslgp.presets.catalog import find_model
from bayeslgp.workflow.result import fitted_of


@pytest.mark.parametrize("record", [Tuning, KernelTuning, ObjectiveTuning, ResponsePlan])
def test_every_number_has_a_reason_and_a_unit_that_is_not_steps(record):
    for field in fields(record):
        if field.type in (int, float, tuple[float, ...]):
            assert field.metadata["reason"].endswith("."), field.name
            assert "step" not in field.metadata["unit"], field.name


@pytest.mark.parametrize(
    ("interval", "own_lags", "near", "far", "memory"),
    [
        (1, [0, 5, 10, 15, 25, 40], [1, 5, 10, 15, 20, 25, 30, 45, 60], [50, 70, 100, 150, 240, 480, 1440], 41),
        (5, [0, 1, 2, 3, 5, 8], [1, 2, 3, 4, 5, 6, 9, 12], [10, 14, 20, 30, 48, 96, 288], 37),
        (60, [0, 1, 2, 3, 4, 5], [1, 2, 3, 4, 5, 6, 7, 8], [8, 9, 10, 11, 12, 13, 24], 37),
    ],
)
def test_minutes_become_distinct_steps(interval, own_lags, near, far, memory):
    timing = Timing(tuning=Tuning(), interval=interval)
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


def test_a_jam_that_is_still_going_on_stays_out_of_the_usual_speed():
    sensor = fitted().sensors[0]
    readings = changed([sensor], lambda speed: speed - 30, "2024-03-12 06:00")

    def usual(tuning):
        model = replace(find_model(lgp.LiveModel(response=None)), tuning=tuning)
        fit = lgp.fit(city()[0], readings, model, **SMALL)
        assert fitted_of(fit).contents.state.tuning == tuning
        return fit.predict_profile(["07:00"]).set_index("segment")["mean"][sensor]

    ordinary = fitted().predict_profile(["07:00"]).set_index("segment")["mean"][sensor]
    assert abs(ordinary - usual(Tuning())) < (ordinary - usual(Tuning(recent_minutes=0.0))) / 2


def tuned_fit(readings, tuning, **more):
    return lgp.fit(city()[0], readings, replace(find_model("live"), tuning=tuning), **SMALL | {"clusters": 1} | more)


@pytest.mark.slow
def test_the_chance_of_a_standstill_is_right_only_if_a_zero_stands_for_a_value_below_it():
    speed = np.random.default_rng(0).normal(3, 6, city()[1].speed.shape).clip(0).astype(np.float32)
    readings = replace(city()[1], speed=speed, count=None)
    ours, without = (
        tuned_fit(readings, tuning, keep_faults=True).predict(below=0.01).query("sensed")["p_below_0.01"].mean()
        for tuning in (Tuning(), Tuning(objective=ObjectiveTuning(standstill_sds=0.0)))
    )
    assert ours == pytest.approx(norm.cdf(0, 3, 6), abs=0.04)
    assert without < norm.cdf(0, 3, 6) - 0.08


@pytest.mark.slow
def test_a_response_that_five_sensors_taught_is_not_to_be_trusted_on_other_roads():
    def interval_score(tuning, seed):
        forecast = tuned_fit(city()[1], tuning, sensors=5 / 48, seed=seed).predict(steps=100)
        return lgp.score(forecast, city()[1]).query("group == 'unsensed' and horizon == 'all'")["interval_score"].item()

    ours, trusting = (
        sum(interval_score(each, seed) for seed in range(3)) for each in (Tuning(), Tuning(few_sensors=0))
    )
    assert ours < trusting
