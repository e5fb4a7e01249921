"""Filling in the past, and what a change did."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import ORIGIN, changed, city, fitted

import bayeslgp as lgp
from bayeslgp.cli.main import main
from bayeslgp.questions.bridging import Period
from bayeslgp.questions.controls import Departures, compare

DAY = {"start": "2024-03-12 00:00", "end": "2024-03-12 23:55"}
START = "2024-03-12 08:05"


@cache
def holed():
    """A jam that began before each of twelve sensors fell silent, and went on after they came back."""
    jammed = changed(fitted().sensors[::2], lambda speed: 0.6 * speed, "2024-03-12 11:00", "2024-03-12 14:00")
    cut = np.outer(jammed.segments.isin(fitted().sensors[::2]), jammed.times.floor("h") == "2024-03-12 12:00")
    return jammed, replace(jammed, speed=np.where(cut, np.nan, jammed.speed))


@cache
def filled():
    return lgp.fill(fitted(), holed()[1], **DAY)


def test_every_segment_at_every_step():
    table = filled()
    assert list(table) == ["segment", "time", "mean", "sd", "lower", "upper", "sensed", "observed"]
    assert len(table.drop_duplicates(["segment", "time"])) == len(table) == 48 * 288
    assert (table["lower"].ge(0) & table["lower"].le(table["mean"]) & table["mean"].lt(table["upper"])).all()
    both = table.merge(holed()[1].to_frame(), how="left")
    assert_allclose(both["observed"], both["speed"])
    hidden = both[~both["sensed"]].dropna()
    assert 0.8 < hidden["speed"].between(hidden["lower"], hidden["upper"]).mean() < 0.98


def test_a_hole_follows_the_readings_on_both_sides():
    rows = filled().query("sensed and observed.isna() and time.dt.hour == 12").merge(holed()[0].to_frame())
    usual = rows[["segment", "time"]].merge(city()[1].to_frame())["speed"]
    assert (rows["mean"] - rows["speed"]).abs().mean() < 0.8 * (usual - rows["speed"]).abs().mean()


def test_a_hidden_segments_readings_change_nothing():
    hidden = city()[0].segments.difference(fitted().sensors)
    given = replace(holed()[1], speed=np.where(holed()[1].segments.isin(hidden)[:, None], 5, holed()[1].speed))
    hour = lgp.fill(fitted(), given, start="2024-03-12 12:00", end="2024-03-12 12:55").drop(columns="observed")
    assert_frame_equal(
        hour, filled().query("time.dt.hour == 12").drop(columns="observed").reset_index(drop=True), atol=0.05
    )


def test_a_bridge_is_the_gaussian_conditional():
    problem, state = fitted().problem, fitted().fitted.state
    period, time = Period(problem, state, problem.history), state.surroundings.time
    step, seen = np.array([1000]), np.flatnonzero(~np.isnan(period.speed[3]))
    edges = np.append(seen[seen <= 996][-3:], seen[seen >= 1007][:3])
    kernel = time.own[0] + period.shared[3] @ time.shared[:, 0]
    K = kernel[np.abs(edges[:, None] - edges)] + np.diag(time.noise[0] * period.weight[3, edges])
    expected = kernel[np.abs(edges - step)] @ np.linalg.solve(K, (period.speed - period.usual)[3, edges])
    found = period.bridge(np.array([3]), step, np.array([4]), np.array([7]))
    assert found.mean[0] == pytest.approx(period.usual[3, 1000] + expected, abs=1e-3)


def test_a_planted_change_is_measured_and_an_untouched_road_shows_none():
    some = list(fitted().sensors[:4])
    readings = changed(some[:3], lambda speed: speed - 6, START)
    table = lgp.impact(fitted(), readings, some, start=START, level=0.95, by_time=True)
    whole = table[table["hours"] == "all"].set_index("segment")
    assert list(whole.index) == [*some, "all"]
    assert_allclose(whole["effect"], [-6, -6, -6, 0, -4.5], atol=1.5)
    assert list(whole["upper"] < 0) == [True, True, True, False, True]
    assert [each["hours"] for each in table.attrs["by_time"]][:2] == ["06-09", "09-12"]
    assert len(table.attrs["placebos"]) >= 4
    assert max(abs(each["effect"]) for each in table.attrs["placebos"]) < 2
    assert len(lgp.plots.impact(table).axes) == 4


def test_what_strikes_every_road_is_no_effect_and_neighbours_can_be_kept_out():
    some, everywhere = list(fitted().sensors[:3]), changed(city()[0].segments, lambda speed: 0.88 * speed, START)
    assert abs(lgp.impact(fitted(), everywhere, some, start=START)["effect"].iloc[-1]) < 2
    counts = [
        lgp.impact(fitted(), everywhere, some, start=START, **given).attrs["controls"]
        for given in ({}, {"exclude": fitted().sensors[3:5]}, {"buffer": 500})
    ]
    assert counts[:2] == [21, 19]
    assert counts[2] < 19


def test_intervals_hold_zero_at_their_level_when_roads_drift():
    rng, day, held = np.random.default_rng(0), np.arange(-10, 4), []
    for _ in range(40):
        size = rng.lognormal(0, 0.4, 80)
        walks = size[:, None] * (rng.standard_t(4, (80, 14)) + 0.5 * rng.normal(size=(80, 14)).cumsum(axis=1))
        own, others = (
            Departures(total=walks[part], count=1 + 0 * walks[part], spread=size[part])
            for part in np.split(np.arange(80), [20])
        )
        held += [low <= 0 <= high for _, low, high in compare(own, others, day, np.ones(14, dtype=bool), 0.9)]
    assert np.mean(held) == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["impact", "--segments", "s0", "--from", "2024-03-05"], "has 1.0 days of readings before it"),
        (["impact", "--segments", "nowhere", "--from", ORIGIN], "'nowhere', which is not in the network"),
        (["fill", "--from", "2025-01-01", "--to", "2025-01-02"], "lies outside the readings"),
        (["fill", "--from", "2024-03-09", "--to", "2024-03-08"], "earlier time first"),
    ],
)
def test_a_mistake_is_named(files, arguments, message, tmp_path, capsys):
    assert main([arguments[0], *files, *arguments[1:], "--out", str(tmp_path / "out.csv")]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("reporting", [0, 8])
def test_controls_that_fall_silent_do_not_turn_a_citywide_fall_into_an_effect(reporting):
    sensors = list(fitted().sensors)
    slower = changed(sensors, lambda speed: speed - 10, START)
    is_later = slower.times >= pd.Timestamp(START) + pd.Timedelta(hours=4)
    is_silent = np.outer(slower.segments.isin(sensors[2 + reporting :]), is_later)
    gappy = replace(slower, speed=np.where(is_silent, np.nan, slower.speed))
    for readings in (slower, gappy):
        assert abs(lgp.impact(fitted(), readings, sensors[:2], start=START, keep_faults=True)["effect"].iloc[-1]) < 2


def test_a_fit_that_has_seen_the_change_is_refused():
    with pytest.raises(lgp.InputError, match="has seen readings after the change"):
        lgp.impact(fitted(), city()[1], ["s0"], start="2024-03-11")


def test_from_the_command_line(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small = ["--sensors", "0.2", "--clusters", "1"]
    assert main(["fill", *files, "--from", "2024-03-05 23:00", "--to", "2024-03-07", *small, "--out", "f.parquet"]) == 0
    assert pd.read_parquet("f.parquet").groupby("segment").size().eq(588).sum() == 48
    (tmp_path / "ids.txt").write_text("s1\ns2\n")
    assert (
        main(["impact", *files, "--segments", "ids.txt", "--from", "2024-03-11", "--plot", "i.png", "--out", "i.csv"])
        == 0
    )
    assert list(pd.read_csv("i.csv")["segment"]) == ["s1", "s2", "all"]
