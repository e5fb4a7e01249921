"""The record of tuned numbers, and its durations at other intervals."""

from dataclasses import fields, replace

import numpy as np
import pytest
from samples import SMALL, changed, city, fitted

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
