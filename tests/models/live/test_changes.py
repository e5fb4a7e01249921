"""A simulated city whose truth is known exactly, and what its forecasts make of each kind of change."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayeslgp as lgp

NOISE = 3.0
UNTIL = pd.Timestamp("2024-03-25 06:00")
TIMES = pd.date_range("2024-03-04", "2024-04-01 23:45", freq="15min")
NETWORK = lgp.simulate_city(24, days=1)[0]
SENSORS = list(NETWORK.segments[::2])
HOUR = pd.Timedelta(hours=1)


def usual(rest=(5, 6)):
    """(segments, times): free speeds that differ by road, with a morning rush on working days."""
    rush = np.exp(-0.5 * (TIMES.hour + TIMES.minute / 60 - 8) ** 2) * ~TIMES.day_of_week.isin(rest)
    return np.outer(np.random.default_rng(0).uniform(45, 75, len(NETWORK)), 1 - 0.4 * rush)


def observed(truth=None):
    speed = (usual() if truth is None else truth) + np.random.default_rng(1).normal(0, NOISE, usual().shape)
    return lgp.Readings(
        segments=NETWORK.segments, speed=speed.astype(np.float32), start=TIMES[0], interval=HOUR / 4, unit="km/h"
    )


def changed(readings, change, roads=NETWORK.segments, times=UNTIL < TIMES):
    where = np.outer(readings.segments.isin(roads), times)
    return replace(readings, speed=np.where(where, change(readings.speed), readings.speed).astype(np.float32))


def gone(speed):
    return np.nan


def fit_of(readings, until=UNTIL, sensors=SENSORS, **more):
    return lgp.fit(NETWORK, readings, until=until, sensors=sensors, clusters=1, workers=1, **more)


@cache
def ordinary():
    return fit_of(observed())


def bias_and_coverage(forecast, readings):
    rows = forecast.merge(readings.to_frame())
    assert len(rows)
    return (rows["mean"] - rows["speed"]).mean(), rows["speed"].between(rows["lower"], rows["upper"]).mean()


def notes(answer):
    return " ".join(note for note in answer.attrs["notes"] if note not in observed().notes)


@pytest.mark.parametrize("factor", [0.75, 1.2])
def test_the_whole_city_is_followed_and_the_fit_is_called_stale(factor):
    readings = changed(observed(), lambda speed: factor * speed)
    forecast = ordinary().predict(readings, at="2024-04-01 11:00", steps=16)
    bias, coverage = bias_and_coverage(forecast.query("sensed and horizon >= 4"), readings)
    assert abs(bias) < 1.5
    assert coverage > 0.8
    before = ordinary().predict(observed(), at="2024-04-01 11:00", steps=16)
    assert (forecast["mean"] / before["mean"])[~before["sensed"]].mean() == pytest.approx(factor, abs=0.03)
    assert "time to fit again" in notes(forecast)
    assert not notes(before)


def test_a_city_that_has_recovered_is_not_held_back():
    readings = changed(observed(), lambda speed: 0.75 * speed, times=(UNTIL < TIMES) & (TIMES < "2024-04-01"))
    forecast = ordinary().predict(readings, at="2024-04-01 11:00", steps=16)
    assert abs(bias_and_coverage(forecast.query("sensed"), readings)[0]) < 1.5


@pytest.mark.parametrize("hours", [2, 7, 20])
def test_with_no_news_the_forecast_is_the_usual_speed_and_spread(hours):
    origin = pd.Timestamp("2024-03-27 07:30")
    stopped = changed(observed(), gone, times=origin - hours * HOUR < TIMES)
    forecast = ordinary().predict(stopped, at=origin, steps=8)
    bias, coverage = bias_and_coverage(forecast.query("sensed"), observed())
    assert abs(bias) < 1.5
    assert coverage > 0.8
    assert forecast.query("sensed")["sd"].between(0.75 * NOISE, 1.6 * NOISE).all()
    assert "No sensor has a reading after" in notes(forecast)


@pytest.mark.parametrize(
    ("unseen", "origin"),
    [(TIMES.day_of_week >= 5, "2024-03-29 18:00"), (TIMES.hour < 10, "2024-03-28 18:00")],
    ids=["the weekend", "the morning"],
)
def test_times_that_the_fit_never_saw_get_wider_intervals(unseen, origin):
    fit = fit_of(changed(observed(), gone, times=unseen), until=origin)
    forecast = fit.predict(steps=60, segments=SENSORS)
    assert "intervals are wider" in notes(forecast)
    morning = forecast.query("horizon > 52")
    assert morning["sd"].mean() > 1.3 * forecast.query("horizon < 8")["sd"].mean()


def test_one_sensor_says_little_of_other_roads_and_still_gets_a_report(tmp_path):
    fit = fit_of(observed(), sensors=SENSORS[:1])
    assert bias_and_coverage(fit.predict().query("not sensed"), observed())[1] > 0.8
    lgp.write_report(fit, tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size


def test_a_sensor_that_starts_after_the_fit_is_used_but_a_hidden_one_is_not():
    road, origin = NETWORK.segments[1], UNTIL + 30 * HOUR
    jammed = changed(observed(), lambda speed: 0.3 * speed, [road], origin - HOUR < TIMES)
    others = NETWORK.segments.difference(SENSORS)
    fit = fit_of(changed(jammed, gone, others, TIMES == TIMES), sensors=None)
    newer = changed(jammed, gone, others, TIMES <= UNTIL)
    forecast = fit.predict(newer, at=origin, steps=1, segments=[road])
    assert abs(bias_and_coverage(forecast, jammed)[0]) < 12
    assert "began after the fit" in notes(forecast)
    pd.testing.assert_frame_equal(ordinary().predict(newer, at=origin), ordinary().predict(observed(), at=origin))


def at_zero(counted):
    """The first sensor reads 0 for two hours, with so many of its 20 vehicles."""
    during = np.outer(NETWORK.segments == SENSORS[0], UNTIL + 4 * HOUR < TIMES)
    readings = replace(observed(), speed=np.where(during, np.float32(0), observed().speed))
    return readings if counted is None else replace(readings, count=np.where(during, counted, 20).astype(np.float32))


@pytest.mark.parametrize(
    ("counted", "status", "said"),
    [(0, "closed", "taken as closed"), (20, "stuck", "set aside"), (None, "stuck", "may be closed")],
)
def test_counts_tell_a_closure_from_a_dead_sensor_and_otherwise_answers_say_so(counted, status, said):
    readings, origin = at_zero(counted), UNTIL + 6 * HOUR
    fit = ordinary() if counted is None else fit_of(readings)
    assert lgp.health(NETWORK, readings, until=origin).set_index("segment").loc[SENSORS[0], "status"] == status
    forecast = fit.predict(readings, at=origin, steps=1, segments=SENSORS[:1])
    trip = lgp.route(fit, SENSORS[:1], readings=readings, at=origin)
    usual_minutes = lgp.route(ordinary(), SENSORS[:1], readings=observed(), at=origin).median
    assert (forecast["mean"].item() < 15) == (trip.median > 3 * usual_minutes) == (status == "closed")
    for text in (notes(forecast), notes(fit.draw(readings, at=origin, draws=2)), " ".join(trip.notes)):
        assert said in text
    assert ("may be closed" in notes(forecast)) == (counted is None)


def test_keep_faults_reaches_draws_and_routes():
    given = {"readings": at_zero(None), "at": UNTIL + 6 * HOUR}
    kept, dropped = (lgp.route(ordinary(), SENSORS[:1], **given, keep_faults=keep).median for keep in (True, False))
    assert kept > 3 * dropped
    assert ordinary().draw(**given, steps=1, segments=SENSORS[:1], keep_faults=True).median() < 10


def test_a_rough_sensor_still_gives_its_road_a_level():
    rough = np.random.default_rng(2).normal(-25, 13, len(TIMES))
    readings = changed(observed(), lambda speed: (speed + rough).clip(2), SENSORS[:1], TIMES == TIMES)
    assert lgp.health(NETWORK, readings).set_index("segment").loc[SENSORS[0], "status"] == "noisy"
    bias, coverage = bias_and_coverage(fit_of(readings).predict(steps=64, segments=SENSORS[:1]), readings)
    assert abs(bias) < 4
    assert coverage > 0.75


def test_a_day_of_the_week_is_learnt_and_an_ordinary_day_forgets_the_latest_jam():
    truth = usual() - 12 * ((TIMES.day_of_week == 4) & (TIMES.hour >= 13) & (TIMES.hour < 20))
    readings = changed(observed(truth), lambda speed: speed / 2, SENSORS[:1], UNTIL - 26 * HOUR < TIMES)
    fit = fit_of(readings, keep_faults=True)
    friday, tuesday = (fit.predict_profile(["16:00"], day=day).query("sensed")["mean"] for day in ("fri", "tue"))
    assert (friday - tuesday).mean() == pytest.approx(-12, abs=2.5)
    np.testing.assert_allclose(tuesday, usual()[::2, TIMES.get_loc("2024-03-05 16:00")], atol=4)


@pytest.mark.parametrize("model", ["live", "window-mean", "gp"])
def test_the_weekend_can_be_friday_and_saturday(model):
    readings = observed(usual(rest=(4, 5)))
    fit = fit_of(readings, "2024-03-29 04:00", model=model, weekend=["fri", "sat"], max_points=200)
    assert abs(bias_and_coverage(fit.predict(steps=18).query("sensed and horizon > 13"), readings)[0]) < 2.5


def test_a_longer_history_says_which_days_were_used():
    assert any("2024-03-11" in note for note in fit_of(observed(), "2024-03-31 23:45").notes)


def test_a_sensor_that_was_heard_only_between_the_days_of_the_window_counts_as_none():
    readings = changed(observed(), gone, SENSORS[:1], TIMES.normalize() != "2024-03-23")
    fit = fit_of(readings, weekdays=3, weekend_days=1)
    assert list(fit.sensors) == SENSORS[1:]
    assert np.isfinite(fit.predict()["sd"]).all()


def test_roads_with_no_sensor_follow_a_holiday_that_is_not_listed():
    speed = observed().speed.copy()
    speed[:, TIMES.normalize() == "2024-04-01"] = speed[:, TIMES.normalize() == "2024-03-31"]
    readings = replace(observed(), speed=speed)
    forecast = ordinary().predict(readings, at="2024-04-01 07:30", steps=4)
    assert "forecast as a holiday" in notes(forecast)
    at_rest = ordinary().predict(observed(), at="2024-03-31 07:30", steps=4)
    assert (forecast["mean"] - at_rest["mean"])[~forecast["sensed"]].mean() == pytest.approx(0, abs=1.5)
