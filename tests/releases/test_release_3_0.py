"""Programs written for release 3.0 keep working, and the fits that it saved open whole. Never remake the fixtures."""

import json

import pytest
from promises import FIXTURES, RECORD, assert_names_kept, assert_opens_whole, assert_scores_as_released, broken_promises

RELEASE = FIXTURES / "release_3_0"


@pytest.mark.parametrize("name", RECORD["FITS_3"])
def test_a_saved_fit_gives_the_same_answers_and_can_be_saved_again(name, tmp_path):
    assert_opens_whole(RELEASE, name, tmp_path)


def test_no_name_argument_or_flag_has_gone_or_narrowed():
    assert broken_promises(json.loads((RELEASE / "interface.json").read_text()), RECORD["interface"]()) == []


def test_every_name_that_a_program_may_spell_out_is_still_there():
    assert_names_kept(RELEASE)


def test_no_table_has_lost_a_column():
    now = RECORD["columns_in_use"](RELEASE)
    for table, promised in json.loads((RELEASE / "columns.json").read_text()).items():
        assert set(promised) <= set(now[table]), table


# In the other two cities another processor's rounding alone moves a score by 1% or 2%.
@pytest.mark.slow
@pytest.mark.parametrize("place", ["simulated", "berlin"])
def test_a_refit_scores_as_its_release_did(place):
    assert_scores_as_released(RELEASE, "live@3", place)
