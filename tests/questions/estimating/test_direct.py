"""Each statistic against pandas and NumPy, and its errors against resampled days."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import changed, city

import bayeslgp as lgp
from bayeslgp.questions.estimating.linearised import mean, quantiles

MORNING = {"days": "weekdays", "hours": "06:00-10:00", "draws": 40}


@cache
def rows():
    table = city()[1].to_frame().astype({"speed": float})
    return table.assign(seconds=3.6 * city()[0].table["length_m"][table["segment"]].to_numpy() / table["speed"])


def mornings():
    return rows()[(rows()["time"].dt.day_of_week < 5) & rows()["time"].dt.hour.between(6, 9)]


def percentile(values, share):
    return np.quantile(values, share, method="inverted_cdf")


def direct(*arguments, **options):
    return lgp.estimate(*city(), *arguments, **MORNING | options).table.set_index("segment")["direct"].sort_index()


def free_flow():
    return rows().groupby("segment")["speed"].agg(percentile, 0.85)


def federal_score(own, share):
    quarters = own.groupby(own["time"].dt.floor("15min"))["seconds"].mean()
    return round(round(percentile(quarters, share)) / round(percentile(quarters, 0.5)), 2)


EXPECTED = {
    "speed": lambda by: by["speed"].mean(),
    "travel-time": lambda by: by["seconds"].mean(),
    "travel-time-index": lambda by: by["speed"].agg(lambda each: (1 / each).mean()) * free_flow(),
    "planning-time-index": lambda by: by["speed"].agg(lambda each: percentile(1 / each, 0.95)) * free_flow(),
    "lottr": lambda by: by.apply(federal_score, 0.8),
    "tttr": lambda by: by.apply(federal_score, 0.95),
}


@pytest.mark.parametrize("statistic", EXPECTED)
def test_direct_is_the_plain_statistic(statistic):
    assert_allclose(direct(statistic), EXPECTED[statistic](mornings().groupby("segment")), rtol=1e-5)


def test_free_flow_can_be_given_and_is_named():
    pace = mornings().groupby("segment")["speed"].agg(lambda each: (1 / each).mean())
    limits = city()[0].table["speed_limit"]
    assert_allclose(direct("travel-time-index", free_flow=60), 60 * pace, rtol=1e-5)
    assert_allclose(direct("travel-time-index", free_flow="speed_limit"), (limits * pace).sort_index(), rtol=1e-5)
    assert "85th percentile" in lgp.estimate(*city(), "travel-time-index", **MORNING).notes[0]


def test_a_users_function_gets_the_errors_that_the_built_in_one_has():
    own, built_in = (lgp.estimate(*city(), each, days="weekdays").table for each in (lambda x: x.mean(), "speed"))
    assert_allclose(own["direct"], built_in["direct"], rtol=1e-6)
    assert (own["sd"] / built_in["sd"]).median() == pytest.approx(1, abs=0.15)
    with pytest.raises(lgp.InputError, match="failed on segment 's0'"):
        lgp.estimate(*city(), lambda speeds: speeds["no such time"])


@pytest.mark.parametrize(
    ("options", "chosen"),
    [
        ({"days": "tue,Thursday", "hours": "7-9"}, lambda t: t.day_of_week.isin([1, 3]) & t.hour.isin([7, 8])),
        (
            {"days": "fri-sun", "hours": "22:00-02:00"},
            lambda t: (t.day_of_week >= 4) & (t.hour >= 22) | t.day_of_week.isin([5, 6, 0]) & (t.hour < 2),
        ),
        ({"days": None, "hours": None, "start": "2024-03-06", "end": "2024-03-08"}, lambda t: t.day.isin([6, 7, 8])),
        ({"hours": None, "holidays": "2024-03-05"}, lambda t: (t.day_of_week < 5) & (t.day != 5)),
    ],
)
def test_the_days_and_hours_choose_the_readings(options, chosen):
    assert_allclose(direct(**options), rows()[chosen(rows()["time"].dt)].groupby("segment")["speed"].mean(), rtol=1e-5)


def test_the_federal_periods_come_with_their_highest():
    table = lgp.estimate(*city(), "tttr", draws=40).table.pivot(index="segment", columns="period", values="direct")
    night = rows()[~rows()["time"].dt.hour.between(6, 19)]
    assert_allclose(table["all 20:00-06:00"], EXPECTED["tttr"](night.groupby("segment")))
    assert_allclose(table["weekdays 06:00-10:00"], direct("tttr"))
    assert_allclose(table["max"], table.drop(columns="max").max(axis=1))
    assert table.shape[1] == 6


def test_a_broken_sensor_is_set_aside_but_not_from_a_federal_score():
    stuck = changed(["s3"], lambda speed: 5 + 0 * speed, "2024-03-08")
    speed, kept = (lgp.estimate(city()[0], stuck, **MORNING, keep_faults=each) for each in (False, True))
    assert "s3 (stuck since" in speed.notes[0]
    assert speed.table["direct"][3] == pytest.approx(
        mornings().query("segment == 's3' and time < '2024-03-08'")["speed"].mean()
    )
    assert kept.table["direct"][3] < 0.7 * speed.table["direct"][3]
    federal = lgp.estimate(city()[0], stuck, "lottr", **MORNING).table.iloc[3]
    assert federal["direct"] > 3 > 1.5 > federal["upper"]
    assert federal["readings"] == mornings().query("segment == 's3'")["time"].dt.floor("15min").nunique()


def test_a_travel_time_too_short_to_be_true_counts_in_a_federal_score():
    network = lgp.read_network(pd.DataFrame({"tmc": ["a"], "miles": [0.1]}))
    times = pd.date_range("2024-03-04 08:00", periods=5, freq="D")
    table = pd.DataFrame({"tmc_code": "a", "measurement_tstamp": times, "travel_time_seconds": [8.5, 1, 1, 10.5, 30]})
    readings = lgp.read_readings(table, network, interval="15min")
    # Halves go to the even second, as in R.
    assert lgp.estimate(network, readings, "lottr", days="all").table["direct"].item() == 10 / 8


@pytest.mark.parametrize("share", [None, 0.5, 0.9])
def test_the_errors_and_their_correlation_are_those_of_resampled_days(share):
    rng = np.random.default_rng(0)
    values = np.exp(
        0.3 * rng.normal(size=(1, 60, 1)) + 0.2 * rng.normal(size=(2, 60, 1)) + 0.3 * rng.normal(size=(2, 60, 20))
    )
    values[rng.random(values.shape) < 0.3] = np.nan
    flat, starts = values.reshape(2, -1), 20 * np.arange(60)
    found = mean(flat, starts) if share is None else quantiles(flat, starts, [share])[0]
    resampled = [values[:, rng.integers(60, size=60)].reshape(2, -1) for _ in range(1000)]
    again = np.nanmean(resampled, axis=2) if share is None else np.nanquantile(resampled, share, axis=2)
    assert_allclose(found.influence @ found.influence.T, np.cov(again.T), rtol=0.25)


def test_the_percentile_of_a_dozen_tied_readings_is_covered():
    rng = np.random.default_rng(0)
    # Each sensor gives one of two values, and the higher one at a rate of its own.
    rate = rng.uniform(0.05, 0.45, (2000, 1))
    values = (rng.random((2000, 12)) < rate).astype(float)
    [found] = quantiles(values, np.arange(12), [0.8])
    # About 90% of Student's t, with the correction for few days.
    reach = 1.8 * np.sqrt(found.variance * 12 / 11)
    is_covered = np.abs(found.value - (rate[:, 0] > 0.2)) <= reach
    assert is_covered.mean() > 0.85


def test_a_path_is_of_whole_trips():
    network, readings = city()
    path = ["s0", "s2"]
    times = readings.times
    # One segment is jammed whenever the other is free, so that every trip takes as long.
    is_jammed = np.array([[True], [False]]) ^ (times.hour % 2 == 0)
    metres = network.table["length_m"][path].to_numpy()[:, None]
    speed = (3.6 * metres / np.where(is_jammed, 40, 20)).astype(np.float32)
    given = network, replace(readings, segments=pd.Index(path), speed=speed, count=None)
    whole = lgp.estimate(*given, "travel-time", path=path, keep_faults=True).table
    assert (whole["segment"].item(), whole["direct"].item()) == ("path", pytest.approx(60))
    assert lgp.estimate(*given, "tttr", path=path, days="all", keep_faults=True).table["direct"].item() == 1
    with pytest.raises(lgp.InputError, match=r"s4.* lack them"):
        lgp.estimate(*given, path=["s0", "s4"])


def test_a_trip_meets_each_segment_as_it_is_on_arrival():
    network, readings = city()
    metres = network.table["length_m"][["s0", "s2"]].to_numpy()[:, None]
    seconds = np.array([np.full(readings.speed.shape[1], 610), np.where(readings.times.minute == 10, 100, 20)])
    given = replace(readings, segments=pd.Index(["s0", "s2"]), speed=(3.6 * metres / seconds).astype(np.float32))
    found = lgp.estimate(network, given, "travel-time", path=["s0", "s2"], hours="08:00-08:05", keep_faults=True)
    assert found.table["direct"].item() == pytest.approx(710)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "delay"}, "Unknown statistic"),
        ({"end": "2023-01-01"}, "No sensor has a reading in that period"),
        ({"end": "2024-03-08", "days": "weekends"}, "No reading lies in those days"),
        ({"end": "2024-03-05"}, "too few days"),
        ({"end": "2024-03-08", "by": "weekday"}, "too few days"),
        ({"days": "workdays"}, "Cannot read the days"),
        ({"hours": "6am"}, "Cannot read the hours"),
        ({"by": "year"}, "Cannot split by"),
        ({"groups": "district"}, "no column 'district'"),
        ({"groups": {"nowhere": "a"}}, "'nowhere', which is not in the network"),
        ({"weights": "road_type"}, "must be numbers"),
        ({"model": "lgp"}, "no time kernel"),
        ({"priors": {"noise": "HalfNormal(1)"}}, "no hyperparameter 'noise'"),
        ({"level": 90}, "level is 90"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(lgp.InputError, match=message):
        lgp.estimate(*city(), **options)
