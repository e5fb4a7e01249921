import pickle
import shutil

import arviz as az
import h5py
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal
from samples import MATERN, city, fitted, python, sampled

import bayeslgp as lgp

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


@pytest.mark.filterwarnings("ignore:.*outside the sampled times")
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
        assert tree.attrs["bayeslgp_format"] == 4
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
        file.attrs["bayeslgp_format"] = 5
    messages = {
        "cut": "cut short",
        "foreign": "not a saved fit",
        "newer": "format 5 and was saved by bayeslgp .*Upgrade",
        "absent": "no file",
    }
    for name, message in messages.items():
        with pytest.raises(lgp.InputError, match=message):
            lgp.load(tmp_path / f"{name}.nc")


def test_a_failed_write_keeps_the_old_file(saved, monkeypatch):
    def fail(path, content):
        path.write_text("half")
        raise OSError("disk full")

    before = saved.read_bytes()
    monkeypatch.setattr(type(saved), "write_bytes", fail)
    with pytest.raises(OSError, match="disk full"):
        fitted("gp").save(saved)
    assert list(saved.parent.iterdir()) == [saved]
    assert saved.read_bytes() == before


def flipped(path, find):
    """Damage one bit, at the position that `find` gives for the open file."""
    with h5py.File(path) as file:
        position = find(file)
    data = bytearray(path.read_bytes())
    data[position] ^= 0b1000
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("array", ["bayeslgp/cells/mode.theta", "bayeslgp/network/column_1", "posterior/noise"])
def test_a_flipped_bit_in_a_small_array_is_damage(saved, array):
    with pytest.raises(lgp.InputError, match="is damaged: its content"):
        lgp.load(flipped(saved, lambda file: file[array].id.get_offset() + 1))


@pytest.mark.parametrize("text", [b'"max_points": 60', b'"log_posterior": -', b"metres"])
def test_a_flipped_bit_in_an_attribute_is_damage(saved, text):
    with pytest.raises(lgp.InputError, match="damaged"):
        lgp.load(flipped(saved, lambda _: saved.read_bytes().index(text) + len(text) - 1))


def test_what_a_user_adds_is_no_damage(saved, tmp_path):
    notes = xr.Dataset({"rain": ("day", [0.0, 2.5])})
    notes.to_netcdf(saved, mode="a", group="appended", engine="h5netcdf")
    tree = az.from_netcdf(saved).load()
    tree["rewritten"] = notes
    tree["posterior"]["variance"] = tree["posterior"]["noise"] ** 2
    tree.to_netcdf(tmp_path / "mine.nc")
    loaded = lgp.load(tmp_path / "mine.nc")
    assert {"appended", "rewritten"} < set(loaded.idata.children)
    assert_frame_equal(loaded.predict(), fitted("lgp").predict(), check_exact=True)


def test_saving_again_keeps_the_files_permissions(saved):
    saved.chmod(0o600)
    fitted("gp").save(saved)
    assert saved.stat().st_mode & 0o777 == 0o600


def test_the_default_forecasts_without_pymc(tmp_path, files):
    fitted().save(tmp_path / "fit.nc")
    code = "import sys; from bayeslgp.cli.main import main; print(main(sys.argv[1:]), *sys.modules)"
    status, *modules = python("-c", code, "predict", tmp_path / "fit.nc", files[1], "--out", tmp_path / "a.csv").split()
    assert (status, {"pytensor", "scipy.spatial", "scipy.sparse.csgraph"} & set(modules)) == ("0", set())


def test_a_forecast_from_the_file_alone_loads_no_reader(tmp_path):
    fitted().save(tmp_path / "fit.nc")
    code = "import sys; from bayeslgp.cli.main import main; print(main(sys.argv[1:]), *sys.modules)"
    status, *modules = python("-c", code, "predict", tmp_path / "fit.nc", "--out", tmp_path / "a.csv").split()
    assert (status, [name for name in modules if name.startswith("bayeslgp.readers")]) == ("0", [])


@pytest.mark.parametrize(("before", "after"), [("+01:00", "+02:00"), ("-04:00", "-05:00")])
def test_readings_after_a_clock_change_keep_their_own_clock(before, after):
    rows = city()[1].to_frame()
    marked = [rows[rows["time"] <= end] for end in ("2024-03-11", "2024-03-12 07:00")]
    old, new = (each.assign(time=each["time"].astype(str) + mark) for each, mark in zip(marked, (before, after)))
    found = lgp.fit(city()[0], old, "window-mean").predict(new)
    assert_frame_equal(found, lgp.fit(city()[0], marked[0], "window-mean").predict(marked[1]))
