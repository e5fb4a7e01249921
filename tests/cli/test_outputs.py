"""Outputs lose nothing: not an input, not an earlier file, and not a row's key."""

import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from samples import city, fitted

import bayeslgp as lgp
from bayeslgp.cli.main import main
from bayeslgp.parallel import Executor


@pytest.mark.parametrize(
    "words",
    [
        "forecast roads.gpkg data/v.parquet --out data/v.parquet",
        "health roads.gpkg data --out data/v.parquet",
        "health roads.gpkg data/*.parquet --out data/../data/v.parquet",
        "fit roads.gpkg data --out roads.gpkg",
        "forecast roads.gpkg data --covariates rain.csv --out rain.csv",
        "inspect roads.gpkg --covariates rain.csv --left-out rain.csv",
        "check rain.csv --out rain.csv",
        "impact roads.gpkg data --changes rain.csv --out rain.csv",
        "impact roads.gpkg data --changes rain.csv --out new.csv --events-out rain.csv",
    ],
)
def test_no_command_writes_over_its_input(words, files, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    shutil.copy(files[0], "roads.gpkg")
    shutil.copy(files[1], "data/v.parquet")
    Path("rain.csv").write_text("time,rain\n2024-03-05,1\n")
    before = Path(words.split()[-1]).read_bytes()
    assert main(words.split()) == 2
    assert "one of this command's inputs" in capsys.readouterr().err
    assert Path(words.split()[-1]).read_bytes() == before


FULL_DISK = """
import resource, sys
from bayeslgp.cli.main import main
from bayeslgp.fitting import build
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
for out in sys.argv[3:]:
    verb = "fit" if out.endswith(".nc") else "forecast"
    print(main([verb, *sys.argv[1:3], "--model", "last-value", "--quiet", "--out", out]))
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot limit a file's size")
def test_a_full_disk_gives_one_line_and_leaves_the_earlier_file(files, tmp_path):
    names = ["new.gpkg", *(f"out.{each}" for each in ("nc", "csv", "parquet", "geojson", "html", "gpkg"))]
    for name in names[1:]:
        (tmp_path / name).write_bytes(Path(files[0]).read_bytes())
    done = subprocess.run(
        [sys.executable, "-c", FULL_DISK, *files, *names], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == ["2"] * len(names), done.stderr
    assert [name in line for name, line in zip(names, done.stderr.splitlines(), strict=True)] == [True] * len(names)
    assert {path.read_bytes() for path in tmp_path.iterdir()} == {Path(files[0]).read_bytes()}


@pytest.mark.slow
def test_a_killed_workers_task_runs_again(tmp_path):
    def square(number, always):
        if number == 2 and (always or not (tmp_path / "killed").exists()):
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGTERM)
        return number**2

    with pytest.warns(lgp.FitWarning, match="A worker was lost"):
        assert Executor(workers=2).map(square, [(n, False) for n in range(4)], "", 1.0) == [0, 1, 4, 9]
    with pytest.warns(lgp.FitWarning), pytest.raises(lgp.InputError, match=r"lost again.* repeat the command"):
        Executor(workers=2).map(square, [(n, True) for n in range(4)], "", 1.0)


def test_each_row_of_the_repeated_hour_has_its_own_key():
    network, readings = city()
    readings = replace(readings, start=pd.Timestamp("2024-10-19", tz="Europe/Copenhagen"))
    fit = lgp.fit(network, readings, lgp.LiveModel(response=None), until="2024-10-27 01:00", sensors=0.3, clusters=1)
    forecast = fit.predict(steps=36)
    for table in (forecast, lgp.fill(fit, readings, start="2024-10-27 01:00", end="2024-10-27 04:00")):
        assert table.duplicated(["segment", "time"]).sum() == 12 * len(network)
        instants = table["time"] - pd.to_timedelta(table["utc_offset"], unit="h")
        assert set(instants.groupby(table["segment"]).diff().dropna()) == {pd.Timedelta("5min")}
    assert "utc_offset" not in fit.predict(steps=6)
    truth = readings.speed[:, 8 * 288 + 13 :][:, :36].ravel()
    assert lgp.score(forecast, readings).equals(lgp.score(forecast.assign(observed=truth)))


def test_newer_readings_are_held_to_the_limits_of_size():
    with pytest.raises(lgp.InputError, match=r"past the limit of .* 10 years"):
        fitted().predict(replace(city()[1], start=pd.Timestamp("2042-03-04")))
