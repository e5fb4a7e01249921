"""Downloads, from a server on this machine."""

import hashlib
import shutil
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from samples import real_data

import bayeslgp as lgp
from bayeslgp import datasets
from bayeslgp.cli import demo
from bayeslgp.cli.main import main

INVENTED = (
    "11,12\n50.25,61\n51,62.123456\n",
    "index,sensor_id,latitude,longitude\n0,11,34.1,-118.3\n1,12,34.2,-118.3\n",
    "sid,fwy\n12,I5-S\n11,US-101-N\n",
)


@pytest.fixture
def server(tmp_path, monkeypatch):
    served = [tmp_path / "site" / each.path for each in datasets._LOS_ANGELES]
    for path in served:
        path.parent.mkdir(parents=True)
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{running.server_port}")
        monkeypatch.setenv("BAYESLGP_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        running.served = served
        yield running
        running.shutdown()


@pytest.fixture
def invented(server, monkeypatch):
    for path, text in zip(server.served, INVENTED):
        path.write_text(text)
    files = [
        replace(each, sha256=hashlib.sha256(text.encode()).hexdigest())
        for each, text in zip(datasets._LOS_ANGELES, INVENTED)
    ]
    monkeypatch.setattr(datasets, "_LOS_ANGELES", tuple(files))
    return server


def test_files_are_fetched_once_and_credited(invented, capsys, tmp_path):
    network, readings = lgp.datasets.los_angeles()
    assert network.table[["road", "direction"]].to_numpy().tolist() == [["US-101", "N"], ["I5", "S"]]
    assert (readings.times[1], readings.speed[1, 1]) == (pd.Timestamp("2012-03-01 00:05"), pytest.approx(62.123))
    assert "github.com/lehaifeng/T-GCN" in capsys.readouterr().err
    invented.shutdown()
    invented.server_close()
    assert_frame_equal(lgp.datasets.los_angeles()[1].to_frame(), readings.to_frame())
    with pytest.raises(lgp.InputError, match=f"no network.*los_speed.csv.*put them in {tmp_path / 'other'}"):
        lgp.datasets.los_angeles(tmp_path / "other")


def test_a_changed_file_is_refused_and_not_kept(invented, tmp_path):
    invented.served[0].write_text("11,12\n1,2\n")
    with pytest.raises(lgp.InputError, match="SHA-256 differs"):
        lgp.datasets.los_angeles()
    assert not list((tmp_path / "cache").iterdir())


def test_the_published_files_give_the_tidy_copy(server):
    folder = real_data() / "los_loop"
    for path in server.served:
        shutil.copy(folder / "raw" / Path(path).name, path)
    network, readings = lgp.datasets.los_angeles()
    tidy = lgp.read_network(folder / "segments.csv")
    assert_frame_equal(network.table, tidy.table)
    assert_frame_equal(readings.to_frame(), lgp.read_readings(folder / "speeds.csv", tidy).to_frame(), check_exact=True)


@pytest.mark.slow
def test_the_demo_runs_on_los_angeles(server, tmp_path, monkeypatch, capsys):
    for path in server.served:
        shutil.copy(real_data() / "los_loop" / "raw" / path.name, path)
    monkeypatch.setattr(demo, "SENSED_SHARE", 0.05)
    assert main(["demo", "--city", "los-angeles", "--quiet", "--out", str(tmp_path / "demo")]) == 0
    assert capsys.readouterr().out.startswith("Los Angeles")
    assert pd.read_csv(tmp_path / "demo" / "forecast.csv")["segment"].nunique() == 207
