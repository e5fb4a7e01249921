"""`impact` and the model of days, on simulated panels whose truth is known."""

from dataclasses import replace
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import city, fitted
from scipy.stats import multivariate_t

import bayeslgp as lgp
from bayeslgp.cli.main import main
from bayeslgp.data.readings import HARMONIC, TRUCKS, on_segments
from bayeslgp.gp.solvers.factors import JITTER, Factors
from bayeslgp.gp.solvers.series import FREEDOM, Series
from bayeslgp.questions.estimating.days import Course

FIRST = pd.Timestamp("2024-01-01")
CHANGES = pd.DataFrame({"segment": [f"s{n}" for n in range(0, 48, 8)], "group": ["east", "west"] * 3})
CHANGES["start"] = FIRST + pd.to_timedelta([56, 56, 63, 63, 70, 70], unit="D")


@cache
def months(seed=0, days=98):
    """Hourly, with shared days that each road feels by its own loading, drift and noise."""
    rng, times = np.random.default_rng(seed), pd.date_range(FIRST, periods=24 * days, freq="h")
    daily = rng.uniform(0.5, 1.5, (48, 1)) * rng.normal(0, 2, days) + 0.1 * rng.normal(size=(48, days)).cumsum(axis=1)
    speed = rng.uniform(40, 60, (48, 1)) + daily.repeat(24, axis=1) - 12 * times.hour.isin(range(7, 10))
    table = pd.DataFrame(speed + rng.normal(0, 2, speed.shape), city()[0].segments.rename("segment"), times)
    return lgp.read_readings(
        table.rename_axis(columns="time").stack().rename("speed").reset_index(), city()[0], unit="km/h"
    )


def planted(change, readings=None, changes=CHANGES):
    """`change` maps speeds and the days since the start to speeds."""
    readings = readings or months()
    speed = readings.speed.copy()
    for each in changes.itertuples():
        row = readings.segments.get_loc(each.segment)
        speed[row] = change(speed[row], (readings.times - each.start).days.to_numpy())
    return replace(readings, speed=speed)


def slower(speed, since):
    return speed - 5 * (since >= 0)


def study(readings=None, changes=CHANGES, **options):
    return lgp.impact(city()[0], readings or planted(slower), changes, **options)


def pooled(found):
    return found.table.set_index("segment").loc["all"]


def width(row):
    return row["upper"] - row["lower"]


def test_the_likelihood_is_scipys_student_t_and_forecasts_are_its_conditionals():
    rng = np.random.default_rng(0)
    K = np.exp(-np.abs(np.subtract.outer(np.arange(9), np.arange(9))) / 3)
    y, weight = rng.normal(size=(2, 9)), rng.uniform(1, 3, (2, 9))
    y[1, 2] = np.nan

    def scipys(K, noise):
        shapes = [K + np.diag(noise * each + JITTER) for each in weight]
        return sum(multivariate_t(shape=S[v == v][:, v == v], df=FREEDOM).logpdf(v[v == v]) for S, v in zip(shapes, y))

    factors = Factors(shared=[], own=None, static=K, noise=0.3)
    value, gradient = Series(y, weight).logp(factors)
    assert value == pytest.approx(scipys(K, 0.3))
    moved = scipys(K + 1e-6 * K**2, 0.3 + 1e-6) - scipys(K, 0.3)
    assert moved / 1e-6 == pytest.approx((gradient.static * K**2).sum() + gradient.noise, rel=1e-4)

    forecast = Course(y[0], weight[0], factors, 6, 1.0).forecast(6, 9)
    S, centred = K + np.diag(0.3 * weight[0] + JITTER), y[0] - y[0, :6].mean()
    gain = np.linalg.solve(S[:6, :6], S[:6, 6:]).T
    assert_allclose(forecast.error, centred[6:] - gain @ centred[:6])
    ratio = forecast.root @ forecast.root.T / (S[6:, 6:] - gain @ S[:6, 6:])
    assert_allclose(ratio, ratio[0, 0])


def test_a_staggered_change_is_measured_by_road_group_date_and_time():
    found = study()
    assert list(found.table["segment"]) == [*CHANGES["segment"], "all"]
    assert_allclose(found.table["effect"], -5, atol=1.2)
    assert_allclose(found.table["percent"], 100 * found.table["effect"] / found.table["expected"])
    assert list(found.groups["group"]) == ["east", "west", "from 2024-02-26", "from 2024-03-04", "from 2024-03-11"]
    assert found.groups["effect"][0] == pytest.approx(float(found.draws[:, ::2].mean("segment").median()))
    assert_allclose(found.events["effect"], -5 * (found.events["since"] >= 0), atol=1.5)
    assert found.events["since"].min() < -14
    assert (
        found.chance(below=-3)["chance"].iloc[-1] > 0.99 > 0.01 > found.chance(below=-20, percent=True)["chance"].max()
    )
    assert f"{pooled(found)['effect']:+.2f} km/h" in found.sentence()
    assert "effect[s0]" in az.summary(found.idata, kind="stats").index
    assert "trend" not in " ".join(found.notes)
    assert len(lgp.plots.impact(found).axes) == 3


def test_what_happens_after_the_start_moves_the_effect_and_nothing_else():
    change = study(seed=1).table[["effect", "expected"]] - study(months()).table[["effect", "expected"]]
    assert_allclose(change, np.tile([-5, 0], (7, 1)), atol=1e-3)


def test_a_growing_effect_is_recovered_week_by_week():
    weeks = study(planted(lambda speed, since: speed - since.clip(0) / 4)).over(7).query("0 <= since < 28")
    assert_allclose(weeks["effect"], -(weeks["since"] + 3) / 4, atol=0.6)


def test_a_trend_before_the_start_is_reported():
    assert "evidence against" in " ".join(study(planted(lambda speed, since: speed - (since + 20).clip(0) / 5)).notes)


@pytest.mark.slow
def test_intervals_hold_zero_at_their_level():
    tables = [study(months(seed), draws=400).table for seed in range(40)]
    holds = np.array([each.eval("lower <= 0 <= upper") for each in tables])
    assert holds[:, :-1].mean() == pytest.approx(0.9, abs=0.06)
    assert holds[:, -1].mean() > 0.8


def test_roads_that_drift_together_are_not_pooled_as_independent():
    drift = np.random.default_rng(1).normal(0, 1, 98).cumsum().repeat(24)
    together = CHANGES.assign(start=CHANGES["start"][2])
    table = study(planted(lambda speed, since: speed + drift), together).table
    assert width(table.iloc[-1]) > 0.7 * width(table.iloc[:-1]).mean()


@pytest.mark.parametrize(("statistic", "percent"), [("travel-time", 25), ("travel-time-index", 25), (np.median, -20)])
def test_other_statistics(statistic, percent):
    readings = planted(lambda speed, since: speed * np.where(since >= 0, 0.8, 1))
    found = study(readings, statistic=statistic, days="weekdays", hours="06:00-20:00")
    assert pooled(found)["percent"] == pytest.approx(percent, abs=2)


def test_gaps_in_the_rush_hour_are_no_effect():
    is_slow = months().times.hour.isin(range(6, 11))
    assert (
        abs(pooled(study(planted(lambda speed, since: np.where(is_slow & (since >= 0), np.nan, speed))))["effect"])
        < 0.6
    )


def test_controls_that_fall_silent_widen_the_interval():
    speed = planted(slower).speed - 10 * (months().times >= CHANGES["start"][0])
    whole = replace(months(), speed=speed.copy())
    speed[np.ix_(~months().segments.isin([*CHANGES["segment"], "s1", "s2"]), months().times >= CHANGES["start"][0])] = (
        np.nan
    )
    before, after = pooled(study(whole)), pooled(study(replace(months(), speed=speed)))
    assert after["lower"] < -5 < after["upper"]
    assert width(after) > 1.5 * width(before)


def test_a_short_past_widens_the_interval_or_is_named():
    def with_a_past(days):
        return study(planted(lambda speed, since: np.where(since < -days, np.nan, speed), changes=CHANGES[:5]))

    assert width(with_a_past(3).table[:5]).mean() > 1.2 * width(with_a_past(99).table[:5]).mean()
    assert "lack readings in 3 days before" in " ".join(with_a_past(2).notes)


def test_a_sensor_that_is_silent_on_the_day_is_named():
    found = study(planted(lambda speed, since: np.where(since == 0, np.nan, speed), changes=CHANGES[:1]))
    assert "'s0' fall silent at the start" in " ".join(found.notes)
    assert "replaced" not in " ".join(study().notes)


def test_where_every_road_changes_the_later_ones_are_the_controls():
    changes = pd.DataFrame({"segment": city()[0].segments, "start": np.resize(CHANGES["start"][::2], 48)})
    found = study(planted(slower, changes=changes), changes)
    assert pooled(found)["effect"] == pytest.approx(-5, abs=0.5)
    assert found.draws.sizes["segment"] == 32
    assert "no control is left" in " ".join(found.notes)


def test_screening_keeps_a_cut_that_looks_like_a_change_of_unit():
    found = study(planted(lambda speed, since: speed / np.where(since >= 0, 1.609, 1)))
    assert pooled(found)["percent"] == pytest.approx(-37.8, abs=1.5)


def test_screening_keeps_a_closure():
    found = study(planted(lambda speed, since: speed * (since < 0)))
    assert pooled(found)["percent"] == pytest.approx(-100)
    assert "may be closed" in " ".join(found.notes)


def test_percentiles_bear_days_with_no_reading():
    readings = planted(lambda speed, since: np.where(since % 5 == 3, np.nan, speed))
    assert abs(pooled(study(readings, statistic="planning-time-index"))["percent"]) < 7


def test_an_end_and_a_buffer():
    ends = CHANGES.assign(end=(CHANGES["start"] + pd.Timedelta(days=6)).dt.date.astype(str))
    found = study(
        planted(lambda speed, since: speed - 5 * ((since >= 0) & (since < 7))), ends, buffer=300, exclude=["s47"]
    )
    assert pooled(found)["effect"] == pytest.approx(-5, abs=0.5)
    assert found.events["since"].max() == 6
    assert 0 < found.table.attrs["controls"] < 41


def test_roadworks_that_other_roads_had_too_are_no_effect():
    works = pd.DataFrame(
        {"segment": ["s0", "s1", "s2", "s3"], "start": FIRST + pd.to_timedelta([60, 10, 30, 50], unit="D")}
    )
    works["end"] = works["start"] + pd.Timedelta(hours=30 * 24 + 1)
    readings = planted(lambda speed, since: speed - 8 * ((since >= 0) & (since < 30)), changes=works)
    assert pooled(study(readings, CHANGES[:1]))["effect"] < -4
    assert abs(pooled(study(readings, CHANGES[:1], covariates=works.assign(works=1)))["effect"]) < 1.2


def test_a_fit_and_a_list_of_segments_with_a_change_of_hours():
    some, start = list(fitted().sensors[:3]), "2024-03-12 09:00"
    changes = pd.DataFrame({"segment": some, "start": pd.Timestamp(start)})
    readings = planted(slower, city()[1], changes)
    readings = replace(readings, speed=readings.speed * np.where(readings.times >= start, np.float32(0.9), 1))
    table = lgp.impact(fitted(), readings, some, start=start, by_time=True).table
    assert (table.attrs["period"], table.attrs["controls"]) == ("hour", 21)
    assert list(table["hours"].unique())[:2] == ["all", "09-12"]
    assert table["effect"][3] == pytest.approx(-4.5, abs=1.5)


@pytest.mark.parametrize("statistic", ["travel-time", "lottr", "tttr"])
def test_a_fit_gives_the_effects_that_its_network_and_sensors_do(statistic):
    network, readings = city()
    readings = on_segments(readings, network.segments[::2])
    ratios = np.random.default_rng(0).uniform(0.5, 1, (2, *readings.speed.shape)).astype(np.float32)
    readings = replace(readings, ratios=dict(zip((HARMONIC, TRUCKS), ratios)))
    fit = lgp.fit(network, readings, "last-value", until="2024-03-09", weekdays=10)
    given = {"segments": ["s0", "s6"], "start": "2024-03-10", "statistic": statistic, "period": "day"}
    by_network, by_fit = (lgp.impact(each, readings, **given).table for each in (network, fit))
    assert_allclose(by_fit[["effect", "expected"]], by_network[["effect", "expected"]], rtol=1e-3, atol=1e-3)


def test_naming_the_sensors_keeps_travel_times_averaged_as_times(files, tmp_path):
    command = ["impact", *map(str, files), "--segments", "s0", "--from", "2024-03-10", "--interval", "1h"]
    command += ["--statistic", "travel-time", "--unit", "km/h", "--quiet"]
    assert main([*command, "--out", str(tmp_path / "all.csv")]) == 0
    assert main([*command, "--sensors", "1", "--out", str(tmp_path / "named.csv")]) == 0
    assert_frame_equal(pd.read_csv(tmp_path / "named.csv"), pd.read_csv(tmp_path / "all.csv"))


@pytest.mark.filterwarnings("ignore::bayeslgp.FitWarning")
def test_priors_can_be_replaced_and_sampled():
    found = study(priors={"drift_sd": "LogNormal(log(3), 0.01)"}, method="laplace", draws=200)
    assert float(found.idata.posterior["drift_sd"].mean()) == pytest.approx(3, rel=0.05)
    assert float(found.idata.posterior["noise"].std()) > 0
    assert pooled(found)["effect"] == pytest.approx(-5, abs=1)


@pytest.mark.slow
def test_nuts_converges_and_agrees_with_map():
    found = study(method="nuts")
    assert az.summary(found.idata, var_names=["noise", "drift_sd"], round_to="none")["r_hat"].max() < 1.02
    assert_allclose(
        pooled(found)[["effect", "lower", "upper"]], pooled(study())[["effect", "lower", "upper"]], atol=0.15
    )


def test_the_smallest_detectable_effect_is_a_multiple_of_the_error():
    smallest = lgp.detectable_effect(city()[0], months(), CHANGES["segment"], after=28)
    found = study(months(), list(CHANGES["segment"]), start="2024-03-11")
    # For a normal error that is (1.645 + 0.842) sds, and the interval is 3.29 wide.
    assert_allclose(smallest["effect"], 0.756 * width(found.table), rtol=0.12)


def test_a_month_to_come_is_predicted_with_its_drift():
    table = lgp.estimate(city()[0], months(), start="2024-03-11", end="2024-04-07").table
    past = replace(months(), speed=months().speed[:, : 24 * 70], count=None, late=None)
    ahead = lgp.estimate(city()[0], past, start="2024-03-11", end="2024-04-07").table
    assert ((ahead["lower"] < table["direct"]) & (table["direct"] < ahead["upper"])).mean() > 0.8
    assert 0.4 < ahead["sd"].mean() < 1.2
    assert ahead["direct"].isna().all()
    with pytest.raises(lgp.InputError, match="give its end too"):
        lgp.estimate(city()[0], past, start="2024-03-11")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (CHANGES.drop(columns="start"), "Name them segment and start"),
        (CHANGES.assign(start="03/04/2024"), "day first or month first"),
        (CHANGES.assign(end="2024-01-05"), "no end after it"),
        (CHANGES.assign(segment="s0"), "change more than once"),
        (CHANGES.assign(start="2025-01-01"), "No reading lies"),
        (["s0"], "segments and one `start`"),
    ],
)
def test_a_mistake_in_the_changes_is_named(changes, message):
    with pytest.raises(lgp.InputError, match=message):
        study(changes=changes)


def test_from_the_command_line(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ids.txt").write_text("s1\ns2\n")
    (tmp_path / "changes.csv").write_text("\ufeffSegment;Start\ns1;2024-03-09\ns2;2024-03-09\n")
    assert (
        main(["impact", *files, "--segments", "ids.txt", "--from", "2024-03-09", "--plot", "a.png", "--out", "a.csv"])
        == 0
    )
    assert main(["impact", *files, "--changes", "changes.csv", "--events-out", "e.csv", "--out", "b.csv"]) == 0
    assert list(pd.read_csv("a.csv")["segment"]) == ["s1", "s2", "all"]
    assert_frame_equal(pd.read_csv("a.csv"), pd.read_csv("b.csv"))
    assert 0 in set(pd.read_csv("e.csv")["since"])
    assert main(["impact", *files, "--segments", "ids.txt", "--out", "c.csv"]) == 2
