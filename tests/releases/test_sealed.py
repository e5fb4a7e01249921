"""A saved fit's answers follow from its file and frozen code alone."""

import ast
import json
import pickle
import shutil
from dataclasses import asdict, replace

import pytest
from promises import FIXTURES, RECORD, opened
from samples import ROOT, python

import bayeslgp as lgp
from bayeslgp.legacy.live_2.tuning import released_tuning
from bayeslgp.live.tuning import Tuning
from bayeslgp.storage.records import facts_of, pack
from bayeslgp.workflow.result import fitted_of

ANSWER_AGAIN = """
import pathlib, pickle, sys
changed, tests = map(pathlib.Path, sys.argv[1:])
sys.path[:0] = [str(changed), str(tests)]

import numpy as np
from promises import FIXTURES, RECORD, assert_answers_as_released, opened

import bayeslgp as lgp
from bayeslgp.live.tuning import Tuning

assert pathlib.Path(lgp.__file__).is_relative_to(changed) and Tuning().recent_minutes == 361
for release, fits in {"release_1_0": "FITS", "release_2_0": "FITS_2", "release_3_0": "FITS_3"}.items():
    for name in RECORD[fits]:
        assert_answers_as_released(FIXTURES / release, name, opened(FIXTURES / release, name))

fit, folder = lgp.load(changed / "today.nc"), FIXTURES / "release_2_0"
answers, further = pickle.loads((changed / "today.pickle").read_bytes())
for question, table in RECORD["answers"]("wet_nuts", fit, folder).items():
    assert table.equals(answers[question]), question
for question, values in RECORD["further_answers"]("wet_nuts", fit, folder).items():
    assert np.array_equal(values, further[question], equal_nan=True), question
"""


class ChangeEveryNumber(ast.NodeTransformer):
    def visit_Constant(self, node):
        if type(node.value) in (int, float):
            return ast.Constant(2 * node.value + 1)
        # The lists of features lose their first.
        return ast.Constant(node.value.split(maxsplit=1)[1]) if str(node.value).startswith("\n ") else node


@pytest.mark.slow
def test_no_answer_moves_when_every_tuned_number_and_every_number_of_the_stages_is_changed(tmp_path):
    folder = FIXTURES / "release_2_0"
    RECORD["fit_again"]("wet_nuts", folder).save(tmp_path / "today.nc")
    fit = lgp.load(tmp_path / "today.nc")
    found = RECORD["answers"]("wet_nuts", fit, folder), RECORD["further_answers"]("wet_nuts", fit, folder)
    (tmp_path / "today.pickle").write_bytes(pickle.dumps(found))

    live = (
        shutil.copytree(ROOT / "bayeslgp", tmp_path / "bayeslgp", ignore=shutil.ignore_patterns("__pycache__")) / "live"
    )
    for path in (live / "tuning.py", *(live / "stages").glob("*.py")):
        path.write_text(ast.unparse(ChangeEveryNumber().visit(ast.parse(path.read_text("utf-8")))), "utf-8")
    python("-c", ANSWER_AGAIN, tmp_path, ROOT / "tests")


def names(record):
    return {key: names(each) if isinstance(each, dict) else None for key, each in record.items()}


def test_a_number_that_a_file_lacks_is_switched_off_and_the_others_are_its_own(tmp_path, monkeypatch):
    def lacking_two(record, kind=None):
        data = pack(record, kind)
        facts = facts_of(data)
        if "tuning" in facts:
            del facts["tuning"]["by_weekday"], facts["tuning"]["kernels"]["idle_features"]
        return data.assign_attrs(facts=json.dumps(facts))

    fit = opened(FIXTURES / "release_3_0", "wet_nuts")
    monkeypatch.setattr("bayeslgp.storage.file.pack", lacking_two)
    fit.save(tmp_path / "earlier.nc")

    own = fitted_of(fit).contents.state.tuning
    expected = replace(own, by_weekday=False, kernels=replace(own.kernels, idle_features=()))
    earlier = fitted_of(lgp.load(tmp_path / "earlier.nc")).contents
    assert earlier.state.tuning == earlier.state_at_mode.tuning == expected != own


def test_release_2_0_states_every_tuned_number_so_that_none_takes_todays_default():
    assert names(released_tuning(5.0)) == names(asdict(Tuning()))
