"""A fit saved by any release opens whole. The fixtures were written by those releases, and must never be remade."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from samples import FIXTURES, LAST_RELEASE, python

import bayeslgp as lgp

SAVED = sorted(str(path.relative_to(FIXTURES).with_suffix("").as_posix()) for path in FIXTURES.glob("*/*.nc"))
DECLARATIONS = {"pooled_declared": "models/pooled_cells.py", "log_declared": "models/log_speed.py"}
# These hold an earlier version of `live`, or a declaration whose built-in parts have changed.
REFITTED = [each for each in SAVED if each.startswith(("release_1_0/live", "release_2_0/live", "release_2_0/wet"))]
REFITTED += ["release_3_0/live_2_hourly", "release_3_0/pooled_declared"]


def opened(name, path=None):
    original = FIXTURES / f"{name}.nc"
    declaration = original.parent / DECLARATIONS.get(original.stem, "declared.py")
    return lgp.load(path or original, declaration if name.endswith("declared") else None)


def assert_holds(fit, name):
    """What plain xarray finds in the file."""
    with xr.open_datatree(FIXTURES / f"{name}.nc", engine="netcdf4") as file:
        about = json.loads(file.attrs["about"])
        history = file["bayeslgp/history"]
        assert_array_equal(fit.problem.history.speed, history["speed"])
        assert set(fit.sensors) == set(history["segments"].values)
        assert_array_equal(fit.network.segments, file["bayeslgp/network/column_0"])
        for group in set(file.children) - {"bayeslgp"}:
            xr.testing.assert_equal(fit.idata[group].to_dataset(), file[group].to_dataset())
        posterior = file["posterior"].to_dataset().load()
    for setting in ("seed", "clusters", "max_points", "chains", "draws", "tune"):
        assert getattr(fit.problem.settings, setting) == about["settings"][setting]
    assert set(about.get("fit", about)["notes"]) <= set(fit.notes)
    table = fit.hyperparameters().dropna(subset="mean") if fit.cells else None
    for row in () if table is None else table[table["name"].isin(list(posterior))].itertuples():
        draws = posterior[row.name]
        draws = draws.sel({each: row.cell for each in draws.dims if each.endswith("cell")})
        assert row.mean == pytest.approx(float(draws.mean()), rel=1e-6), row


@pytest.mark.parametrize("name", SAVED)
def test_it_opens_whole_answers_and_can_be_saved_again(name, tmp_path):
    with warnings.catch_warnings(record=True, action="always", category=lgp.FitWarning) as heard:
        fit = opened(name)
        assert_holds(fit, name)
        assert not heard
        forecast = fit.predict()
    assert any("today's is fitted" in str(each.message) for each in heard) == (name in REFITTED)
    assert forecast["sd"].gt(0).all()
    usual = np.nanmean(fit.problem.history.speed, axis=1)
    sensed = forecast.groupby("segment")["mean"].mean()[fit.problem.history.segments]
    assert np.corrcoef(sensed, usual)[0, 1] > 0.8

    fit.save(tmp_path / "again.nc")
    again = opened(name, tmp_path / "again.nc")
    assert_holds(again, name)
    assert_frame_equal(again.predict(), forecast, check_exact=True)
    assert_frame_equal(again.summary(), fit.summary())
    assert (again.model, again.method, again.notes, again.until) == (fit.model, fit.method, fit.notes, fit.until)


@pytest.mark.parametrize("name", sorted(set(SAVED) - set(REFITTED)))
def test_a_state_that_is_used_as_it_was_has_the_log_posteriors_that_it_recorded(name):
    for label, trained in opened(name).fitted.cells.items():
        if np.isfinite(trained.mode.log_posterior):
            # The ranges of side features had these priors when the files were written.
            sds = {f"{each}_ls": sd for each, sd in trained.process.inputs.numbers.items()}
            priors = {each: f"LogNormal(log({sd}), 0.75)" for each, sd in sds.items() if each in trained.names}
            then = replace(trained, process=replace(trained.process, priors=priors | trained.process.priors))
            assert_allclose(then.log_posterior_value()(then.mode.theta), then.mode.log_posterior, 1e-6, 0, label)


@pytest.mark.parametrize("name", ["release_1_0/live_nuts", "release_2_0/wet_nuts", "release_3_0/wet_nuts"])
def test_the_draws_and_a_group_that_the_user_added_are_kept(name, tmp_path):
    file = xr.open_datatree(FIXTURES / f"{name}.nc", engine="netcdf4").load()
    file["mine"] = xr.Dataset({"weights": ("site", [0.5, 2.0])}, attrs={"by": "hand"})
    file.to_netcdf(tmp_path / "added.nc", engine="h5netcdf")
    fit = lgp.load(tmp_path / "added.nc")
    xr.testing.assert_identical(fit.idata["mine"].to_dataset(), file["mine"].to_dataset())
    assert fit.method == "nuts"
    assert_allclose(fit.trace("deviation").posterior["deviation_noise"], file["posterior/deviation_noise"])


def test_a_saved_fit_still_knows_its_broken_sensor():
    fit = opened("release_3_0/wet_nuts")
    readings = lgp.read_readings(LAST_RELEASE / "speeds.parquet", timezone="America/New_York")
    assert "s0 (stuck since 2024-03-09 12:00)" in fit.predict(readings, at="2024-03-09 23:30").attrs["notes"][0]


@pytest.mark.parametrize("name", ["release_1_0/lgp_nuts", "release_3_0/live_friday"])
@pytest.mark.slow
def test_it_can_be_checked(name, tmp_path):
    lgp.write_report(opened(name), tmp_path / "report.html")
    assert "Verdict" in (tmp_path / "report.html").read_text()


def test_a_file_of_the_last_release_forecasts_without_pymc():
    code = "import sys, bayeslgp; bayeslgp.load(sys.argv[1]).predict(); print('pymc' in sys.modules)"
    assert python("-c", code, LAST_RELEASE / "wet_nuts.nc").strip() == "False"
