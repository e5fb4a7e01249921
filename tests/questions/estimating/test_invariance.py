"""No answer moves with the stamps' interval, the zone, the unit or the hours that a sensor misses. All is simulated."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import city

import bayeslgp as lgp

TIMES = pd.date_range("2024-03-04", periods=14 * 288, freq="5min")
SEGMENTS = 24


@cache
def network():
    return lgp.simulate_city(SEGMENTS, days=1)[0]


def table(seed=0):
    """Each road has a level, rush hours of its own depth on weekdays, and noise."""
    rng = np.random.default_rng(seed)
    hour = (TIMES.hour + TIMES.minute / 60).to_numpy()
    rush = (np.exp(-((hour - 8) ** 2) / 2) + np.exp(-((hour - 17) ** 2) / 2)) * (TIMES.day_of_week < 5)
    level, depth = rng.uniform([40, 0.2], [80, 0.5], (len(network()), 2)).T
    speed = level[:, None] * (1 - depth[:, None] * rush) * rng.lognormal(0, 0.12, (len(level), len(TIMES)))
    return pd.DataFrame(
        {"segment": network().segments.repeat(len(TIMES)), "time": np.tile(TIMES, len(level)), "speed": speed.ravel()}
    )


def estimate(rows, statistic="speed", reading=None, **options):
    readings = lgp.read_readings(rows, network(), **{"unit": "km/h"} | (reading or {}))
    return lgp.estimate(network(), readings, statistic, **{"draws": 200, "keep_faults": True} | options).table


@pytest.mark.parametrize("statistic", ["speed", "travel-time"])
@pytest.mark.parametrize("interval", ["15min", "1h"])
def test_the_interval_moves_no_mean(statistic, interval):
    fine, coarse = (estimate(table(), statistic, each, hours="16:00-17:00") for each in ({}, {"interval": interval}))
    assert_allclose(coarse["direct"], fine["direct"], rtol=1e-5)


def test_travel_times_are_averaged_as_times_in_whatever_unit():
    rows = table()
    seconds = 3.6 * rows["segment"].map(network().table["length_m"]) / rows.pop("speed")
    expected = seconds.groupby(rows["segment"], sort=False).mean()
    for column, unit in (("travel_time", 1), ("duration", 60), ("duration", 3600), ("travel_time_min", 60)):
        found = estimate(rows.assign(**{column: seconds / unit}), "travel-time", {"interval": "1h"})
        assert_allclose(found["direct"], expected, rtol=1e-5)


def test_the_zone_and_the_unit_move_no_index():
    rows = table()[lambda each: each["time"] >= "2024-03-11"]
    ask = {"hours": "06:00-10:00", "free_flow": pd.Series("50 km/h", network().segments)}
    plain = estimate(rows, "travel-time-index", **ask)
    other = rows.assign(time=rows["time"] + pd.Timedelta("5h")).rename(columns={"speed": "speed_kmh"})
    reading = {"unit": "mph", "timezone": "America/Chicago", "recorded_in": "UTC"}
    columns = ["direct", "mean", "lower", "upper"]
    assert_allclose(estimate(other, "travel-time-index", reading, **ask)[columns], plain[columns], rtol=1e-3)


@pytest.mark.parametrize("statistic", ["speed", "planning-time-index", "lottr", np.median])
def test_roads_that_miss_some_hours_keep_the_value_of_them_all(statistic):
    rows = table()
    whole = estimate(rows, statistic, days="all")["direct"]
    start = pd.Series(np.random.default_rng(0).integers(5, 10, len(network())), network().segments)[::2]
    is_missed = (rows["time"].dt.hour - rows["segment"].map(start)) % 24 >= 4
    found = estimate(rows[~is_missed], statistic, days="all")[::2]
    assert whole[::2].between(found["lower"], found["upper"]).mean() > 0.7
    assert (found["mean"] - whole).abs().mean() < 0.6 * (found["direct"] - whole).abs().mean()


def test_a_feed_that_is_down_on_most_nights_biases_nothing():
    rows = table()
    found = estimate(rows[rows["time"].dt.hour.between(6, 18) | rows["time"].dt.day.isin([5, 9])])
    whole = rows.groupby("segment", sort=False)["speed"].mean().to_numpy()
    assert abs((found["mean"] - whole).mean()) < 0.3 < 1 < abs((found["direct"] - whole).mean())


@pytest.mark.parametrize("counts", [(24, 24), (24, 3)])
def test_two_days_give_honest_intervals(counts):
    roads = lgp.simulate_city(300, days=1)[0]
    rng = np.random.default_rng(0)
    level = rng.uniform(30, 90, len(roads))
    speed = np.full((len(roads), 14, 24), np.nan, dtype=np.float32)
    for own, true in zip(speed, level):
        for day, count in zip(rng.permutation(14), counts):
            own[day, rng.permutation(24)[:count]] = true + rng.normal(0, 3) + rng.normal(0, 5, count)
    readings = lgp.Readings(roads.segments, speed.reshape(len(roads), -1), TIMES[0], pd.Timedelta("1h"))
    found = lgp.estimate(roads, readings, keep_faults=True, draws=400).table
    assert 0.84 < ((found["lower"] < level) & (level < found["upper"])).mean() < 0.97


def test_one_sensor_says_little_of_the_other_roads():
    found = estimate(table(), sensors=["s0"])[1:]
    assert estimate(table())["direct"][1:].between(found["lower"], found["upper"]).mean() > 0.8


def test_a_part_week_is_no_week_and_a_date_includes_its_day():
    found = estimate(table(), by="week", start="2024-03-05", end="2024/03/17")
    assert list(found["period"].unique()) == [pd.Timestamp("2024-03-11")]
    assert (found["readings"] == 7 * 288).all()


def test_a_standstill_is_the_longest_travel_time():
    rows = table()
    rows.loc[(rows["segment"] == "s3") & (rows["time"].dt.hour == 8), "speed"] = 0.0
    found = estimate(rows, "lottr", keep_faults=False, days="weekdays", hours="06:00-10:00").set_index("segment")
    assert found["lower"]["s3"] > found["upper"].drop("s3").max()


@pytest.mark.parametrize("factor", [50 / 80, 80 / 130, 80 / 50, 30 / 108])
def test_a_new_limit_is_kept_and_any_doubt_is_listed(factor):
    rows = table()
    is_changed = (rows["segment"] == "s3") & (rows["time"] >= "2024-03-11")
    rows.loc[is_changed, "speed"] *= factor
    found = estimate(rows, by="week", keep_faults=False).query("segment == 's3'").iloc[-1]
    assert found["mean"] == pytest.approx(rows["speed"][is_changed].mean(), rel=0.03)
    listed = lgp.health(network(), rows).set_index("segment").loc["s3"]
    assert (listed["status"] != "ok") == listed["doubtful"] == (found["caution"] == "doubtful sensor")


def test_the_federal_scores_have_no_holidays_weigh_by_person_miles_and_take_the_trucks_times():
    tmcs = pd.DataFrame({"tmc": ["a", "b"], "miles": [1.0, 3.0], "aadt": [90_000, 10_000], "faciltype": [2, 1]})
    roads = lgp.read_network(tmcs, columns={"geometry": ""})
    times = TIMES[::3]
    seconds = np.outer([60, 180], np.random.default_rng(0).lognormal(0, 0.01, len(times)))
    seconds[0, times.hour == 8] *= 2
    trucks = np.where(times.hour == 12, 3 * seconds, np.nan)
    rows = pd.DataFrame({"tmc": np.repeat(["a", "b"], len(times)), "time": np.tile(times, 2)})
    rows = rows.assign(travel_time_all_vehicles=seconds.ravel(), travel_time_freight_trucks=trucks.ravel())
    plain, with_holiday = (lgp.estimate(roads, rows, "lottr", draws=40, holidays=each) for each in ((), "2024-03-04"))
    assert_allclose(with_holiday.table["direct"], plain.table["direct"])
    chance = plain.chance()["chance"][-2:]
    assert chance.iloc[0] > 0.8 > 0.2 > chance.iloc[1]
    assert plain.share().iloc[-1]["mean"] == pytest.approx(np.average(chance, weights=[45, 30]))
    assert_allclose(lgp.estimate(roads, rows, "tttr", draws=40).table["direct"][-2:], 3, rtol=0.02)


def test_what_the_readers_say_reaches_every_result():
    roads, readings = city()
    noted = replace(readings, notes=("A remark of the reader.",))
    fit = lgp.fit(roads, noted, "last-value", until="2024-03-12 08:00")
    found = lgp.estimate(roads, noted, draws=40)
    tables = fit.predict(noted), found.table, found.groups, lgp.health(roads, noted)
    assert all(noted.notes[0] in each for each in (fit.notes, found.notes, *(one.attrs["notes"] for one in tables)))


def test_a_coarser_step_is_known_only_once_it_has_ended(tmp_path):
    rows = table()
    later = rows.assign(speed=rows["speed"].mask(rows["time"] > "2024-03-12 08:30", 1.0))
    forecasts = []
    for each in (rows, later):
        hourly = lgp.read_readings(each, network(), interval="1h")
        lgp.fit(network(), hourly, "last-value", until="2024-03-12 06:30").save(tmp_path / "fit.nc")
        fit = lgp.load(tmp_path / "fit.nc")
        assert fit.until == pd.Timestamp("2024-03-12 05:55")
        forecasts += [fit.predict(given, at="2024-03-12 08:30", steps=1) for given in (each, hourly.to_frame())]
    assert (forecasts[0]["time"] == "2024-03-12 08:00").all()
    assert_allclose([each["mean"] for each in forecasts], [forecasts[0]["mean"]] * 4)


@pytest.mark.parametrize(("vehicles", "status"), [(1, "closed"), (1000, "stuck")])
def test_counts_tell_a_standstill_from_a_dead_sensor_as_they_do_for_health(vehicles, status):
    roads, readings = city()
    is_shut = (readings.segments == "s0")[:, None] & (readings.times >= "2024-03-11")
    count = np.where(is_shut, vehicles, np.full_like(readings.speed, 20))
    readings = replace(readings, speed=np.where(is_shut, 0, readings.speed), count=count)
    assert lgp.health(roads, readings).set_index("segment")["status"]["s0"] == status
    kept = readings.speed[0] if status == "closed" else readings.speed[0, ~is_shut[0]]
    assert lgp.estimate(roads, readings, draws=40).table["direct"][0] == pytest.approx(np.nanmean(kept), rel=1e-4)
