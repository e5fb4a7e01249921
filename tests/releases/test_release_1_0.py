"""Programs written for release 1.0 keep working, and the fits that it saved open whole. Never remake the fixtures."""

import copy
import inspect
import json

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from promises import FIXTURES, RECORD, assert_opens_whole, assert_same_answers, broken_promises, opened
from samples import python

import bayeslgp as lgp
from bayeslgp.workflow.result import fitted_of

RELEASE = FIXTURES / "release_1_0"
PROMISED = json.loads((RELEASE / "interface.json").read_text())


@pytest.mark.parametrize("name", RECORD["FITS"])
def test_a_saved_fit_gives_the_same_answers_and_can_be_saved_again(name, tmp_path):
    assert_opens_whole(RELEASE, name, tmp_path)


@pytest.mark.parametrize(("name", "preset"), [("live", "live@1"), ("live_profile", "live@1"), ("lgp_plus", "lgp+@1")])
def test_version_1_of_a_preset_still_fits_to_the_same_numbers(name, preset):
    # When the speeds change in their last bit, release 1.0 itself moves a bound of `live` by 0.12: 1% of its sd.
    tolerance = 0.2 if name == "live" else 0.05
    assert_same_answers(RELEASE, name, RECORD["fit_again"](name, RELEASE, preset), tolerance)


def test_a_declaration_of_1_0_fits_with_todays_learner():
    assert RECORD["fit_again"]("live_declared", RELEASE).predict()["sd"].gt(0).all()


def test_every_hyperparameter_of_1_0_is_still_reported_and_takes_a_prior():
    old = opened(RELEASE, "live")
    names = [name for name in old.idata.posterior.data_vars if not name.startswith("local_")]
    priors = {name: f"LogNormal({float(old.idata.posterior[name].item()) ** 0.1 - 1}, 3)" for name in names}
    network, readings = RECORD["city"](RELEASE)
    for given in ({}, priors):
        new = lgp.fit(network, readings, until=old.until, sensors=old.sensors, priors=given, workers=1)
        assert set(old.idata.posterior.data_vars) <= set(new.idata.posterior.data_vars)
        assert set(old.cells[:4]) <= set(new.cells)


@pytest.mark.parametrize("name", ["live", "lgp_nuts"])
def test_the_first_files_of_format_1_open_whole_and_can_be_checked(name, tmp_path):
    fit = lgp.load(FIXTURES / f"format_1_{name}.nc")
    expected = pd.read_csv(FIXTURES / f"format_1_{name}.csv")
    assert_frame_equal(fit.predict(steps=2)[list(expected)], expected, rtol=1e-5)
    for label, trained in fitted_of(fit).learner.cells.items():
        found = trained.graphs.log_posterior(trained.cell, trained.cell.likelihood())(trained.mode.theta)[0]
        assert found == pytest.approx(trained.mode.log_posterior, rel=1e-6), label
    lgp.write_report(fit, tmp_path / "report.html")
    assert "Verdict" in (tmp_path / "report.html").read_text()


def test_an_upgraded_file_forecasts_without_pymc(tmp_path):
    opened(RELEASE, "live").save(tmp_path / "fit.nc")
    code = "import sys, bayeslgp; bayeslgp.load(sys.argv[1]).predict(); print('pymc' in sys.modules)"
    assert python("-c", code, tmp_path / "fit.nc").strip() == "False"


def test_no_name_argument_or_flag_has_gone_or_narrowed():
    assert broken_promises(PROMISED, RECORD["interface"]()) == []
    for function in (lgp.fit, lgp.evaluate):
        assert set(PROMISED["settings"]) <= set(inspect.signature(function).parameters)


@pytest.mark.parametrize(
    "change",
    [
        lambda now: now["names"].pop("Fit.draw"),
        lambda now: now["names"]["route"].pop("depart"),
        lambda now: now["names"]["load"].update(strict={"kind": "KEYWORD_ONLY", "default": None}),
        lambda now: now["names"].update(load=dict(reversed(now["names"]["load"].items()))),
        lambda now: now["commands"]["fit"]["--method"].update(choices=["map"]),
        lambda now: now["commands"]["predict"].pop("--level"),
    ],
)
def test_a_broken_promise_would_be_noticed(change):
    now = copy.deepcopy(PROMISED)
    change(now)
    assert len(broken_promises(PROMISED, now)) == 1
