"""A saved fit's answers follow from its file and frozen code alone."""

import ast
import pickle
import shutil
from dataclasses import asdict

import pytest
from promises import FIXTURES, RECORD
from samples import ROOT, python

import bayeslgp as lgp
from bayeslgp.legacy.live_2.tuning import released_tuning
from bayeslgp.live.tuning import Tuning

ANSWER_AGAIN = """
import pathlib, pickle, sys
changed, tests = map(pathlib.Path, sys.argv[1:])
sys.path[:0] = [str(changed), str(tests)]

import numpy as np
from promises import FIXTURES, RECORD, assert_answers_as_released, opened

import bayeslgp as lgp
from bayeslgp.live.tuning import Tuning

assert pathlib.Path(lgp.__file__).is_relative_to(changed) and Tuning().recent_minutes == 361
for release, names in (("release_1_0", RECORD["FITS"]), ("release_2_0", RECORD["FITS_2"])):
    for name in names:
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


def test_release_2_0_states_every_tuned_number_so_that_none_takes_todays_default():
    assert names(released_tuning(5.0)) == names(asdict(Tuning()))
