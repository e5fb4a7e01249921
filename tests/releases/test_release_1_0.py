"""Programs written for release 1.0 keep working, and the fits that it saved open whole. Never remake the fixtures."""

import copy
import inspect
import json
import runpy

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from samples import ROOT, python

import bayeslgp as lgp
from bayeslgp.workflow.result import behind

FIXTURES = ROOT / "tests" / "fixtures"
RELEASE = FIXTURES / "release_1_0"
RECORD = runpy.run_path(str(ROOT / "tests" / "releases" / "record.py"))
PROMISED = json.loads((RELEASE / "interface.json").read_text())
RANDOM = {
    "draws": ("speed", ["segment", "time"]),
    "route": ("minutes", "every"),
    "replicas": ("simulated", "statistic"),
}


def opened(name, path=None):
    declaration = RECORD["model_of"](name, RELEASE) if name == "live_declared" else None
    return lgp.load(path or RELEASE / f"{name}.nc", declaration)


def assert_same_distribution(found, expected, value, keys):
    """Another processor turns an eigenvector round, and the same seed then gives other draws of the same law."""
    old, new = (each.assign(every=0).groupby(keys)[value] for each in (expected, found))
    error = ((old.var() + new.var()) / old.size()) ** 0.5
    for key, mean in old.mean().dropna().items():
        assert new.mean()[key] == pytest.approx(mean, abs=4 * error[key] + 0.02 * abs(mean)), key
    assert 0.6 < (new.std() / old.std()).median() < 1.7 or old.size().max() < 10


def assert_same_answers(name, fit, tolerance):
    expected = pd.read_parquet(RELEASE / f"{name}.parquet")
    for question, found in RECORD["answers"](name, fit, RELEASE).items():
        found = found.astype({"time": str}) if "time" in found else found
        if question in RANDOM:
            assert_same_distribution(found, expected.loc[question], *RANDOM[question])
            continue
        close = {"check_dtype": False, "check_names": False, "check_index_type": False, "atol": tolerance}
        assert_frame_equal(found, expected.loc[question][list(found)], obj=question, **close)


@pytest.mark.parametrize("name", RECORD["FITS"])
def test_a_saved_fit_gives_the_same_answers_and_can_be_saved_again(name, tmp_path):
    fit = opened(name)
    assert_same_answers(name, fit, 1e-3)
    fit.save(tmp_path / "again.nc")
    again = opened(name, tmp_path / "again.nc")
    assert_frame_equal(again.predict(steps=30), fit.predict(steps=30), check_exact=True)
    assert_frame_equal(again.as_map().predict(), fit.as_map().predict(), check_exact=True)
    assert_frame_equal(again.summary(), fit.summary())
    assert again.idata.equals(fit.idata)
    assert (again.model, again.notes, again.until) == (fit.model, fit.notes, fit.until)


@pytest.mark.parametrize(("name", "preset"), [("live", "live@1"), ("live_profile", "live@1"), ("lgp_plus", "lgp+@1")])
def test_version_1_of_a_preset_still_fits_to_the_same_numbers(name, preset):
    # Another processor rounds differently, and the optimisers stop within their tolerance.
    assert_same_answers(name, RECORD["fit_again"](name, RELEASE, preset), 0.05)


def test_a_declaration_of_1_0_fits_with_todays_learner():
    assert RECORD["fit_again"]("live_declared", RELEASE).predict()["sd"].gt(0).all()


def test_every_hyperparameter_of_1_0_is_still_reported_and_takes_a_prior():
    old = opened("live")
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
    for label, trained in behind(fit).learner.cells.items():
        found = trained.graphs.log_posterior(trained.cell, trained.cell.likelihood())(trained.mode.theta)[0]
        assert found == pytest.approx(trained.mode.log_posterior, rel=1e-6), label
    lgp.write_report(fit, tmp_path / "report.html")
    assert "Verdict" in (tmp_path / "report.html").read_text()


def test_an_upgraded_file_forecasts_without_pymc(tmp_path):
    opened("live").save(tmp_path / "fit.nc")
    code = "import sys, bayeslgp; bayeslgp.load(sys.argv[1]).predict(); print('pymc' in sys.modules)"
    assert python("-c", code, tmp_path / "fit.nc").strip() == "False"


def broken_promises(now):
    found = []
    for name, old in PROMISED["names"].items():
        if (new := now["names"].get(name)) is None:
            found.append(f"{name} is gone")
            continue
        found += [f"{name}({key}) is gone or changed" for key in old if new.get(key) != old[key]]
        found += [f"{name} needs {key}" for key in new.keys() - old.keys() if new[key]["default"] is None]
        by_position = [[key for key in each if each[key]["kind"] != "KEYWORD_ONLY"] for each in (old, new)]
        if by_position[1][: len(by_position[0])] != by_position[0]:
            found.append(f"{name} has its arguments in another order")
    for command, old in PROMISED["commands"].items():
        new = now["commands"].get(command, {})
        for flag, was in old.items():
            kept = flag in new and all(new[flag][key] == was[key] for key in ("takes", "default"))
            kept = kept and new[flag]["required"] <= was["required"]
            if not kept or (new[flag]["choices"] and not set(was["choices"] or [None]) <= set(new[flag]["choices"])):
                found.append(f"{command} {flag} is gone or narrower")
        found += [f"{command} needs {flag}" for flag in new.keys() - old.keys() if new[flag]["required"]]
    return found


def test_no_name_argument_or_flag_has_gone_or_narrowed():
    assert broken_promises(RECORD["interface"]()) == []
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
    assert len(broken_promises(now)) == 1
