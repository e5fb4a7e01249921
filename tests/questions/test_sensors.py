"""Broken sensors, alerts and placement, with trouble planted in the simulated city."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import ORIGIN, SMALL, changed, city, fitted

import bayeslgp as lgp
from bayeslgp.cli.main import main
from bayeslgp.data.faults.fault import without
from bayeslgp.data.faults.search import faults_with_newer, search
from bayeslgp.data.readings import between, step_at
from bayeslgp.data.simulate import with_trouble
from bayeslgp.questions.placement import Part

RNG = np.random.default_rng(0)
FAULTS = {
    "silent": lambda speed: np.nan * speed,
    "stuck": lambda speed: 0 * speed + 47.5,
    "stuck at zero": lambda speed: 0 * speed,
    "implausible": lambda speed: 0 * speed + RNG.normal(199, 2, speed.shape),
    "shifted": lambda speed: 1.609 * speed,
    "shifted down": lambda speed: speed / 1.609,
    "noisy": lambda speed: (speed * RNG.normal(1, 0.35, speed.shape)).clip(0),
}
NOON = pd.Timestamp("2024-03-12 12:00")


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_within_a_day_and_not_before_it_began(fault):
    readings = changed(["s7"], FAULTS[fault], "2024-03-11 10:00")
    [row] = lgp.health(city()[0], readings, until="2024-03-12 10:00").query("status != 'ok'").itertuples()
    assert (row.segment, row.status) == ("s7", fault.split()[0])
    assert abs(row.since - pd.Timestamp("2024-03-11 10:00")) < pd.Timedelta(hours=4)
    assert any(letter.isdigit() for letter in row.evidence)
    assert (lgp.health(city()[0], readings, until="2024-03-11 09:55")["status"] == "ok").all()


def test_a_sensor_that_has_recovered_is_ok():
    table = lgp.health(city()[0], changed(["s7"], FAULTS["stuck"], "2024-03-08 10:00", "2024-03-08 16:00"))
    row = table.set_index("segment").loc["s7"]
    assert (row["status"], row["faulty_hours"]) == ("ok", 6)
    assert "was stuck from 2024-03-08 10:00" in row["evidence"]


@pytest.mark.parametrize(
    ("segments", "change", "period"),
    [
        (["s7"], lambda speed: 0.2 * speed, ("2024-03-12 08:00", "2024-03-12 14:00")),
        (["s7", "s30"], lambda speed: speed - 15, ("2024-03-09",)),
        (["s7", "s30"], lambda speed: 0.45 * speed, ("2024-03-09",)),
        (["s7", "s30"], lambda speed: 0.75 * speed, ("2024-03-01", "2024-03-09")),
        ([f"s{number}" for number in range(48)], lambda speed: 0.62 * speed, ("2024-03-11",)),
    ],
    ids=["jam", "roadworks", "roadworks that halve the speed", "roadworks that end", "snow"],
)
def test_traffic_is_no_fault(segments, change, period):
    assert lgp.health(city()[0], changed(segments, change, *period))["faulty_hours"].sum() == 0


def test_a_fit_sets_faults_aside_and_says_so(tmp_path):
    network, (dead, stuck, *sound) = city()[0], fitted().sensors
    readings = changed([dead], FAULTS["implausible"], "2024")
    readings = replace(
        readings,
        speed=np.where(
            readings.segments.to_numpy()[:, None] == stuck,
            changed([stuck], FAULTS["stuck"], "2024-03-11").speed,
            readings.speed,
        ),
    )
    fit = lgp.fit(network, readings, **SMALL)
    assert f"{dead} (implausible since 2024-03-04" in fit.notes[0]
    assert f"{stuck} (stuck since 2024-03-11" in fit.notes[0]
    silent = lgp.fit(network, changed([stuck], FAULTS["silent"], "2024-03-11"), **SMALL | {"sensors": [stuck, *sound]})
    assert_frame_equal(fit.predict(), silent.predict())
    # The fault is not forgotten in a file, so the next readings need not prove it again.
    fit.save(tmp_path / "fit.nc")
    later = lgp.load(tmp_path / "fit.nc").predict(readings, at="2024-03-12 08:10")
    assert_allclose(
        later["mean"], silent.predict(changed([stuck], FAULTS["silent"], "2024-03-11"), at="2024-03-12 08:10")["mean"]
    )
    kept = lgp.fit(network, readings, "gp", keep_faults=True, **SMALL)
    assert dead in kept.sensors
    assert not any("Faulty" in note for note in kept.notes)


@pytest.mark.parametrize("fault", ["stuck at zero", "implausible"])
def test_newer_readings_are_screened_by_what_is_known_at_the_origin(fault):
    sensor = fitted().sensors[3]
    broken, gone = (changed([sensor], FAULTS[each], "2024-03-12 10:00") for each in (fault, "silent"))
    found = fitted().predict(broken, at=NOON)
    assert_frame_equal(found, fitted().predict(gone, at=NOON))
    assert f"{sensor} ({fault.split()[0]} since 2024-03-12 10:00)" in found.attrs["notes"][0]
    assert not fitted().predict(broken, at=NOON, keep_faults=True)["mean"].equals(found["mean"])
    assert fitted().predict(broken, at="2024-03-12 10:00").attrs["notes"] == list(broken.notes)


@pytest.mark.parametrize("fault", [name for name in FAULTS if name != "silent"])
@pytest.mark.parametrize("until", ["2024-03-11 06:20", "2024-03-11 12:35", "2024-03-12 08:00"])
def test_a_resumed_search_finds_what_a_whole_one_does(fault, until):
    network, readings = city()[0], changed(["s7"], FAULTS[fault], "2024-03-11 10:00")
    first = between(readings, 0, step_at(readings, pd.Timestamp(until)))
    resumed, whole = (
        faults_with_newer(search(network, first).kept_for(first, first), readings, network),
        search(network, readings),
    )
    assert {each.segment for each in resumed} == {"s7"}
    assert without(readings, resumed).to_frame().equals(without(readings, whole.faults).to_frame())


def test_a_jam_is_one_incident_and_the_rush_hour_is_none():
    readings = with_trouble(*city(), fitted().sensors, NOON)
    table = lgp.alerts(fitted(), readings, per_day=3)
    jam = table[table["start"].between(NOON - pd.Timedelta(minutes=20), NOON - pd.Timedelta(minutes=10))]
    assert (len(jam), jam["incident"].nunique()) == (3, 1)
    assert_allclose(jam["speed"] / jam["expected"], 0.3, atol=0.1)
    assert (jam["probability"] < 0.01).all()
    assert (jam["end"] == NOON + pd.Timedelta(minutes=20)).all()
    assert table["incident"].nunique() <= 6
    assert len(lgp.alerts(fitted(), readings, per_day=100)) >= len(table)


@pytest.mark.parametrize("minutes", [-20, -15, 0, 95, 330])
def test_an_alert_uses_no_later_reading(minutes):
    readings, now = with_trouble(*city(), fitted().sensors, NOON), NOON + pd.Timedelta(minutes=minutes)
    whole, early = (
        lgp.alerts(fitted(), each, start=ORIGIN) for each in (readings, between(readings, 0, step_at(readings, now)))
    )
    assert set(zip(early["segment"], early["start"])) == {
        row for row in zip(whole["segment"], whole["start"]) if row[1] <= now
    }


def test_a_storm_is_one_incident():
    table = lgp.alerts(
        fitted(),
        changed(city()[0].segments, lambda speed: 0.35 * speed, NOON, "2024-03-12 15:00"),
        start=NOON,
        end="2024-03-12 14:55",
    )
    assert (table["segment"].nunique(), table["incident"].nunique()) == (24, 1)


def test_greedy_gains_are_those_of_conditioning_afresh():
    root = RNG.normal(size=(7, 7))
    K, weight = root @ root.T, RNG.random(7)
    part = Part(cross=K.copy(), among=K + 0.3 * np.eye(7), weight=weight)

    def left(sensors):
        return weight @ np.diag(
            K - K[:, sensors] @ np.linalg.solve((K + 0.3 * np.eye(7))[np.ix_(sensors, sensors)], K[sensors])
        )

    part.observe(2)
    part.observe(5)
    assert_allclose(part.gains()[[0, 1]], [left([2, 5]) - left([2, 5, each]) for each in (0, 1)])


def test_placement_respects_candidates_and_weights(tmp_path):
    table, free = lgp.place(fitted(), 24), city()[0].segments.difference(fitted().sensors)
    assert (list(table["rank"]), set(table["segment"])) == (list(range(1, 25)), set(free))
    assert table["gain"].between(0, 1, "neither").all()
    last = table["segment"].iloc[-1]
    assert lgp.place(fitted(), 1, weights={last: 1})["segment"][0] == last
    fitted().save(tmp_path / "fit.nc")
    (tmp_path / "ids.txt").write_text("\n".join(free[:3]))
    (tmp_path / "w.csv").write_text(f"segment,aadt\n{free[2]},900\n{free[0]},1\n")
    given = ["place", tmp_path / "fit.nc", "--candidates", tmp_path / "ids.txt", "--weights", tmp_path / "w.csv"]
    assert main([*map(str, given), "--add", "2", "--out", str(tmp_path / "p.csv")]) == 0
    assert list(pd.read_csv(tmp_path / "p.csv")["segment"]) == [free[2], free[0]]
    assert main([*map(str, given), "--add", "4", "--out", str(tmp_path / "p.csv")]) == 2
