"""Holding today's package to what a release recorded in its folder of fixtures."""

import json
import runpy
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import ROOT, real_data

import bayeslgp as lgp
from bayeslgp.workflow.result import fitted_of

FIXTURES = ROOT / "tests" / "fixtures"
RECORD = runpy.run_path(str(ROOT / "tests" / "releases" / "record.py"))
RANDOM = {
    "draws": ("speed", ["segment", "time"]),
    "route": ("minutes", "every"),
    "replicas": ("simulated", "statistic"),
}


def opened(release, name, path=None):
    declaration = RECORD["model_of"](name, release) if name.endswith("declared") else None
    return lgp.load(path or release / f"{name}.nc", declaration)


def assert_same_distribution(found, expected, value, keys):
    """Another processor turns an eigenvector round, and the same seed then gives other draws of the same law."""
    old, new = (each.assign(every=0).groupby(keys)[value] for each in (expected, found))
    pooled = ((old.size() - 1) * old.var() + (new.size() - 1) * new.var()) / (old.size() + new.size() - 2)
    error = (pooled * (1 / old.size() + 1 / new.size())) ** 0.5
    for key, mean in old.mean().dropna().items():
        assert new.mean()[key] == pytest.approx(mean, abs=4 * error[key] + 0.02 * abs(mean)), key
    assert 0.6 < (new.std() / old.std()).median() < 1.7 or old.size().max() < 10


def assert_same_answers(release, name, fit, tolerance):
    expected = pd.read_parquet(release / f"{name}.parquet")
    for question, found in RECORD["answers"](name, fit, release).items():
        found = found.astype({"time": str}) if "time" in found else found
        if question in RANDOM:
            assert_same_distribution(found, expected.loc[question], *RANDOM[question])
            continue
        close = {"check_dtype": False, "check_names": False, "check_index_type": False, "atol": tolerance}
        assert_frame_equal(found, expected.loc[question][list(found)], obj=question, **close)


def assert_answers_as_released(release, name, fit):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*outside the sampled times")
        assert_same_answers(release, name, fit, 1e-3)
        if (path := release / f"{name}.npz").exists():
            expected = np.load(path)
            for question, found in RECORD["further_answers"](name, fit, release).items():
                assert_allclose(found, expected[question], atol=1e-3, rtol=1e-5, err_msg=question)
    # Draws and checks use the kernels and priors again, so those must be what the release had.
    for label, trained in fitted_of(fit).learner.cells.items():
        if np.isfinite(trained.mode.log_posterior):
            found = trained.graphs.log_posterior_value(trained.cell)(trained.mode.theta)
            assert found == pytest.approx(trained.mode.log_posterior, rel=1e-6), label


def assert_scores_as_released(release, preset, place):
    expected = json.loads((release / "scores.json").read_text())[place]
    found = RECORD["scores"](preset, place, release if place == "simulated" else real_data() / place)
    for name, value in found.items():
        # With its examples in another order, release 2.0's own interval scores are up to 1.6% worse or 5% better.
        least, most = (0.99, 1.01) if name.endswith("rmse") else (0.95, 1.016)
        assert least < value / expected[name] < most, name


def assert_opens_whole(release, name, scratch):
    fit = opened(release, name)
    assert_answers_as_released(release, name, fit)
    fit.save(scratch / "again.nc")
    again = opened(release, name, scratch / "again.nc")
    assert_frame_equal(again.predict(steps=30), fit.predict(steps=30), check_exact=True)
    assert_frame_equal(again.as_map().predict(), fit.as_map().predict(), check_exact=True)
    assert_frame_equal(again.summary(), fit.summary())
    assert again.idata.equals(fit.idata)
    assert (again.model, again.notes, again.until) == (fit.model, fit.notes, fit.until)


@cache
def names_in_use():
    return RECORD["names_in_use"](FIXTURES / "release_2_0")


def assert_names_kept(release):
    promised, now = json.loads((release / "names.json").read_text()), names_in_use()
    for old, new in zip(promised.pop("features"), now["features"], strict=True):
        assert set(old) <= set(new)
    for kind, old in promised.items():
        assert set(old) <= set(now[kind]), kind


def broken_promises(promised, now):
    found = []
    for name, old in promised["names"].items():
        if (new := now["names"].get(name)) is None:
            found.append(f"{name} is gone")
            continue
        found += [f"{name}({key}) is gone or changed" for key in old if new.get(key) != old[key]]
        found += [f"{name} needs {key}" for key in new.keys() - old.keys() if new[key]["default"] is None]
        by_position = [[key for key in each if each[key]["kind"] != "KEYWORD_ONLY"] for each in (old, new)]
        if by_position[1][: len(by_position[0])] != by_position[0]:
            found.append(f"{name} has its arguments in another order")
    for command, old in promised["commands"].items():
        new = now["commands"].get(command, {})
        for flag, was in old.items():
            kept = flag in new and all(new[flag][key] == was[key] for key in ("takes", "default"))
            kept = kept and new[flag]["required"] <= was["required"]
            if not kept or (new[flag]["choices"] and not set(was["choices"] or [None]) <= set(new[flag]["choices"])):
                found.append(f"{command} {flag} is gone or narrower")
        found += [f"{command} needs {flag}" for flag in new.keys() - old.keys() if new[flag]["required"]]
    return found
