import json

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from samples import MATERN, ORIGIN, city, python

import bayeslgp as lgp
from bayeslgp.cli.main import main

SMALL = ["--sensors", "0.5", "--max-points", "60", "--clusters", "2"]
WITHOUT_PYMC = """
import contextlib, sys
from bayeslgp.cli.main import main
with contextlib.suppress(SystemExit):
    main(sys.argv[1:])
assert not {"pymc", "pytensor"} & set(sys.modules)
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_help_version_and_inspect_do_not_import_pymc(files):
    assert "forecast" in python("-c", WITHOUT_PYMC, "--help")
    assert python("-c", WITHOUT_PYMC, "--version") == f"bayeslgp {lgp.__version__}\n"
    facts, rows = json.loads(python("-c", WITHOUT_PYMC, "inspect", *files, "--json")), city()[1].to_frame()
    expected = {"segments": 48, "nodes": 16, "readings": len(rows), "sensed_segments": 48, "interval_seconds": 300}
    assert {name: facts[name] for name in expected} == expected
    assert facts["mean_speed"] == pytest.approx(rows["speed"].mean())
    assert (facts["start"], facts["end"]) == ("2024-03-04T00:00:00", "2024-03-12T23:55:00")


def test_inspect_accounts_for_dropped_rows(files, tmp_path, capsys):
    (tmp_path / "v.csv").write_text("id,time,v\ns0,2024-03-13 08:00,50\ns0,2024-03-13 08:05,-1\n")
    assert main(["inspect", files[0], "v.csv", "--column", "speed=v"]) == 0
    printed = capsys.readouterr().out
    assert "speed = 'v'" in printed
    assert "1 with a negative value (row 2)" in printed


def test_inspect_writes_what_it_left_out_and_draws_the_network(files, tmp_path, monkeypatch):
    rows = "id,time,speed\ns0,2024-03-13 08:00,50\nø,2024-03-13 08:00,9\ns0,2024-03-13 08:05,-1\n,2024-03-13 08:05,7\n"
    (tmp_path / "v.csv").write_text(rows, "utf-8")
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert "\\xf8" in python("-m", "bayeslgp", "inspect", files[0], "v.csv", "--left-out", "out.csv", "--plot", "n.png")
    left = pd.read_csv("out.csv")[["row", "reason", "value"]].to_numpy().tolist()
    assert left == [[4, "no segment id", 7], [3, "a negative value", -1]]
    assert (tmp_path / "n.png").stat().st_size > 10_000


@pytest.mark.parametrize("model", ["live", str(MATERN)], ids=["live", "own"])
def test_forecast_is_fit_and_predict_in_one(files, model, capsys):
    again = [] if model == "live" else ["--model", model]
    assert main(["forecast", *files, "--at", ORIGIN, *SMALL, *again, "--out", "one.csv"]) == 0
    assert main(["fit", *files, "--until", ORIGIN, *SMALL, *again, "--out", "fit.nc"]) == 0
    assert main(["predict", "fit.nc", *again, "--out", "two.csv"]) == 0
    assert_frame_equal(pd.read_csv("one.csv"), pd.read_csv("two.csv"))
    assert (
        main(["predict", "fit.nc", files[1], *again, "--at", "2024-03-12 09:00", "--steps", "0", "--out", "3.csv"]) == 0
    )
    assert list(pd.read_csv("3.csv")["time"]) == ["2024-03-12 09:00:00"] * 48
    assert capsys.readouterr().out == ""

    assert main(["route", "fit.nc", *again, "--segments", "s0,s1", "--deadline", "60", "--unit", "km/h", "--json"]) == 0
    trip = json.loads(capsys.readouterr().out)
    assert trip["lower_minutes"] < trip["median_minutes"] < trip["upper_minutes"]
    assert trip["chance_by_deadline"] == 1
    assert not again or main(["check", "fit.nc", *again, "--out", "report.html"]) == 0


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--at", "2020-01-01 08:00"], "is before the readings. Choose a time from 2024-03-04"),
        (["--at", "12/03/2024"], "Write it like"),
        (["--model", "lgq"], "Unknown model 'lgq'. Choose from live"),
        (["--column", "speed=velocity"], "has no column 'velocity'"),
        (["--column", "segment=count"], "shares no segment with the network"),
        (["--sensors", "40"], "Give a fraction"),
        (["--level", "90"], "between 0 and 1"),
        (["--steps", "-1"], "steps is -1"),
        (["--timezone", "Mars"], "Unknown time zone"),
        (["--out", "forecast.docx"], "End its name with one of"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_no_output(files, extra, message, tmp_path, capsys):
    assert main(["forecast", *files, "--out", "forecast.csv", "--quiet", *extra]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_every_public_name_is_there_and_documented():
    assert all(getattr(lgp, name).__doc__ for name in lgp.__all__)


def test_forecast_learns_until_one_time_and_forecasts_from_another(files):
    common = [*files, "--model", "last-value", "--quiet"]
    assert main(["fit", *common, "--until", "2024-03-12 06:00", "--out", "fit.nc"]) == 0
    assert main(["predict", "fit.nc", files[1], "--at", ORIGIN, "--out", "apart.csv"]) == 0
    assert main(["forecast", *common, "--until", "2024-03-12 06:00", "--at", ORIGIN, "--out", "both.csv"]) == 0
    assert_frame_equal(pd.read_csv("both.csv"), pd.read_csv("apart.csv"))
    for name in ("until", "at"):
        assert main(["forecast", *common, f"--{name}", ORIGIN, "--out", f"{name}.csv"]) == 0
    assert_frame_equal(pd.read_csv("until.csv"), pd.read_csv("at.csv"))
