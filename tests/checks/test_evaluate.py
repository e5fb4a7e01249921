import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import psutil
import pytest
from pandas.testing import assert_frame_equal
from samples import city
from scipy.stats import wilcoxon
from sklearn import metrics

import bayeslgp as lgp
from bayeslgp.cli.main import main

DAY, BASELINES = "2024-03-12", ["last-value", "window-mean"]


def test_the_protocol_and_its_scores(tmp_path):
    result = lgp.evaluate(*city(), DAY, BASELINES, out=tmp_path)
    rows = pd.read_parquet(tmp_path / "predictions.parquet")
    assert len(rows) == 2 * 24 * 48 * 6
    assert list(rows["origin"].unique()) == list(pd.date_range(DAY, periods=24, freq="h"))
    assert rows.groupby("segment")["sensed"].all().sum() == round(0.4 * 48)

    rows = rows.drop(columns="observed").merge(city()[1].to_frame())
    part = rows.query("model == 'last-value' and not sensed and horizon == 2")
    scores = pd.read_csv(tmp_path / "scores.csv").set_index(["model", "group", "horizon"])
    pair = part["speed"], part["mean"]
    expected = [metrics.mean_absolute_error(*pair), metrics.root_mean_squared_error(*pair)]
    expected += [
        100 * metrics.mean_absolute_percentage_error(*pair),
        pair[0].between(part["lower"], part["upper"]).mean(),
    ]
    found = scores.loc[("last-value", "unsensed", "2"), ["mae", "rmse", "mape", "coverage"]]
    assert list(found) == pytest.approx(expected, rel=1e-5)

    trials = (rows["mean"] - rows["speed"]).abs().groupby([rows["model"], rows["origin"]]).mean()
    test = result.tests.query("metric == 'mae'")
    assert test["p_value"].item() == pytest.approx(wilcoxon(*(trials[name] for name in BASELINES)).pvalue)


def test_mape_leaves_out_standstills_and_counts_them():
    rows = pd.DataFrame({"observed": [0.0, 50.0], "mean": 40.0, "lower": 30, "upper": 60, "sensed": True, "horizon": 1})
    assert list(lgp.score(rows).loc[0, ["mape", "zero_speeds", "mae"]]) == [20, 1, 25]


def test_runs_with_other_input_or_settings_are_not_mixed(tmp_path):
    network, readings = city()
    given = {"network": network, "readings": readings, "day": DAY, "models": ["last-value"], "every": "12h"}
    lgp.evaluate(**given, out=tmp_path)
    changes = {"settings": {"steps": 3}, "models": {"models": BASELINES}, "sensors": {"sensors": 0.5}}
    changes |= {"readings": {"readings": replace(readings, speed=readings.speed + 1)}, "origins": {"every": "6h"}}
    for name, change in changes.items():
        with pytest.raises(lgp.InputError, match=f"differs in its {name}"):
            lgp.evaluate(**given | change, out=tmp_path)


@pytest.mark.slow
def test_ctrl_c_leaves_nothing_behind_and_the_run_resumes(files, tmp_path):
    arguments = ["evaluate", *files, "--day", DAY, "--every", "2h", "--models", "lgp+", "--max-points", "150"]
    command = [sys.executable, "-m", "bayeslgp", *arguments, "--workers", "2", "--out", tmp_path / "cut"]
    # A shell's background job ignores Ctrl-C, and its children would too, unless it has a handler as they start.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as running:
        signal.signal(signal.SIGINT, inherited)
        while not list(tmp_path.glob("cut/origins/*.parquet")) and running.poll() is None:
            time.sleep(0.01)
        children = psutil.Process(running.pid).children(recursive=True)
        os.killpg(running.pid, signal.SIGINT)
        errors = running.communicate(timeout=60)[1]
    assert running.returncode == 130
    assert "Traceback" not in errors
    assert len(children) >= 2
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in psutil.wait_procs(children, timeout=10)[1])
    assert [path.name for path in (tmp_path / "cut").iterdir()] == ["origins"]
    assert not list(tmp_path.rglob(".writing*"))

    finished = {path: path.stat().st_mtime_ns for path in tmp_path.glob("cut/origins/*.parquet")}
    assert 0 < len(finished) < 12
    for folder in ("cut", "whole"):
        assert main([*arguments, "--workers", "1", "--out", str(tmp_path / folder)]) == 0
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    cut, whole = (pd.read_parquet(tmp_path / folder / "predictions.parquet") for folder in ("cut", "whole"))
    assert_frame_equal(cut.drop(columns="seconds"), whole.drop(columns="seconds"), check_exact=True)
    assert np.isfinite(cut["mean"]).all()


def test_several_days_have_standard_errors_from_the_scatter_between_them(tmp_path):
    given = {"models": ["window-mean"], "every": "12h", "workers": 1}
    whole = lgp.evaluate(*city(), "2024-03-10", days=3, out=tmp_path, **given)
    rows = whole.predictions.dropna(subset="observed")
    days = rows["origin"].dt.day
    errors = (rows["mean"] - rows["observed"]).abs()
    without = np.array([errors[days != day].mean() for day in (10, 11, 12)])
    overall = whole.scores.query("group == 'all' and horizon == 'all'")
    assert overall["mae"].item() == pytest.approx(errors.mean())
    assert overall["mae_se"].item() == pytest.approx(np.sqrt(2 * without.var()))
    assert pd.read_csv(tmp_path / "days.csv")["day"].nunique() == 3
    again = lgp.evaluate(*city(), "2024-03-10", days=3, out=tmp_path, **given)
    pd.testing.assert_frame_equal(again.scores, whole.scores)


def test_readings_in_another_unit_are_converted_before_they_are_scored():
    network, readings = city()
    in_miles = replace(readings, speed=readings.speed / np.float32(1.609344), unit="mph")
    fits = {each.unit: lgp.fit(network, each, "last-value", until=DAY) for each in (readings, in_miles)}
    forecast = fits["km/h"].predict()
    assert_frame_equal(lgp.score(forecast, in_miles), lgp.score(forecast, readings), rtol=1e-4)
    assert_frame_equal(lgp.score(forecast, readings.to_frame()), lgp.score(forecast, readings))
    with pytest.raises(lgp.InputError, match="or unit"):
        lgp.checks.compare_held_out(fits, readings)
