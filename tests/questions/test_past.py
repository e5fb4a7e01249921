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


def test_a_faulty_reading_of_the_fits_own_is_shown_but_not_used():
    stuck = changed(["s0"], lambda speed: 0 * speed + 11, "2024-03-11")
    fit = lgp.fit(city()[0], stuck, lgp.LiveModel(response=None), sensors=[f"s{n}" for n in range(8)], clusters=1)
    table = lgp.fill(fit, start="2024-03-12 03:00", end="2024-03-12 04:00", segments=["s0"])
    assert set(table["observed"].dropna()) == {11} and table["mean"].gt(40).all()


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


def test_from_the_command_line(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small = ["--sensors", "0.2", "--clusters", "1"]
    assert main(["fill", *files, "--from", "2024-03-05 23:00", "--to", "2024-03-07", *small, "--out", "f.parquet"]) == 0
    assert pd.read_parquet("f.parquet").groupby("segment").size().eq(588).sum() == 48
