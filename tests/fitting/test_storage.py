import pickle
import shutil

import arviz as az
import h5py
import pandas as pd
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal
from samples import MATERN, ROOT, city, fitted, python, sampled

import bayeslgp as lgp

FIXTURES = ROOT / "tests" / "fixtures"
RELOAD = """
import sys, pathlib, bayeslgp as lgp
for path in pathlib.Path(sys.argv[1]).glob("*.nc"):
    fit = lgp.load(path, sys.argv[2] if path.stem == "own" else None)
    fit.predict(lgp.simulate_city(48, days=9)[1], at="2024-03-12 09:00").to_pickle(path.with_suffix(".forecast"))
"""


@pytest.fixture
def saved(tmp_path):
    fitted("lgp").save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_new_process_predicts_exactly_the_same(tmp_path):
    fits = {name: fitted(name) for name in ("live", "lgp+", "lgr", "last-value", "window-mean")}
    fits |= {"own": fitted(MATERN), "sampled": sampled(), "sampled_live": sampled("live")}
    for name, fit in fits.items():
        fit.save(tmp_path / f"{name}.nc")
    python("-c", RELOAD, tmp_path, MATERN)
    for name, fit in fits.items():
        expected = fit.predict(city()[1], at="2024-03-12 09:00")
        assert_frame_equal(pickle.loads((tmp_path / f"{name}.forecast").read_bytes()), expected, check_exact=True)


def test_the_file_is_plain_arviz_data_with_no_pickle(tmp_path):
    fit = sampled()
    fit.extend_idata("log_likelihood")
    fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert tree.attrs["bayeslgp_format"] == 1
        assert_frame_equal(az.summary(tree), az.summary(fit.idata))
        assert {array.dtype.kind for node in tree.subtree for array in node.variables.values()} <= set("fiubU")
    loaded = lgp.load(tmp_path / "fit.nc")
    assert loaded.idata["log_likelihood"].equals(fit.idata["log_likelihood"])
    assert_frame_equal(loaded.summary(), fit.summary())


def test_a_city_clock_survives(tmp_path):
    readings = lgp.read_readings(city()[1].to_frame(), timezone="America/New_York")
    fit = lgp.fit(city()[0], readings, "window-mean", until="2024-03-10 01:50")
    fit.save(tmp_path / "fit.nc")
    times = lgp.load(tmp_path / "fit.nc").predict(steps=2)["time"]
    assert list(times.dt.strftime("%H:%M")[:2]) == ["01:55", "03:00"]


def test_a_users_declaration_must_be_named_again_and_be_the_same(tmp_path):
    fitted(MATERN).save(tmp_path / "fit.nc")
    with pytest.raises(lgp.InputError, match=r"matern_links.py\), and opening a fit never runs code"):
        lgp.load(tmp_path / "fit.nc")
    (edited := tmp_path / "edited.py").write_text(MATERN.read_text() + "# Only a comment.\n")
    assert lgp.load(tmp_path / "fit.nc", edited).model == "matern_links.py"
    edited.write_text(MATERN.read_text().replace("Matern52", "Matern32"))
    with pytest.raises(lgp.InputError, match="differs from the one"):
        lgp.load(tmp_path / "fit.nc", edited)


def test_truncated_foreign_and_newer_files_are_told_apart(saved, tmp_path):
    (tmp_path / "cut.nc").write_bytes(saved.read_bytes()[:-2000])
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    with h5py.File(shutil.copy(saved, tmp_path / "newer.nc"), "r+") as file:
        file.attrs["bayeslgp_format"] = 2
    messages = {"cut": "cut short", "foreign": "not a saved fit", "newer": "format 2.*Upgrade", "absent": "no file"}
    for name, message in messages.items():
        with pytest.raises(lgp.InputError, match=message):
            lgp.load(tmp_path / f"{name}.nc")


def test_a_failed_write_keeps_the_old_file(saved, monkeypatch):
    def fail(self, path, **_):
        path.write_text("half")
        raise OSError("disk full")

    before = saved.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(OSError, match="disk full"):
        fitted("gp").save(saved)
    assert list(saved.parent.iterdir()) == [saved]
    assert saved.read_bytes() == before


@pytest.mark.parametrize("name", ["live", "lgp_nuts"])
def test_files_of_format_1_open_whole(name, tmp_path):
    """These were saved from a simulated city by release 1.0. Never remake them: migrate instead."""
    fit = lgp.load(FIXTURES / f"format_1_{name}.nc")
    expected = pd.read_csv(FIXTURES / f"format_1_{name}.csv")
    assert_frame_equal(fit.predict(steps=2)[list(expected)], expected, rtol=1e-5)
    for label, trained in fit._forecaster.cells.items():
        found = trained.graphs.log_posterior(trained.cell, trained.cell.likelihood())(trained.mode.theta)[0]
        assert found == pytest.approx(trained.mode.log_posterior, rel=1e-6), label
    lgp.write_report(fit, tmp_path / "report.html")
    assert "Verdict" in (tmp_path / "report.html").read_text()
