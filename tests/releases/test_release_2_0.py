"""Programs written for release 2.0 keep working, and the fits that it saved open whole. Never remake the fixtures."""

import json

import pytest
from promises import FIXTURES, RECORD, assert_opens_whole, broken_promises, opened

RELEASE = FIXTURES / "release_2_0"


@pytest.mark.parametrize("name", RECORD["FITS_2"])
def test_a_saved_fit_gives_the_same_answers_and_can_be_saved_again(name, tmp_path):
    assert_opens_whole(RELEASE, name, tmp_path)


def test_a_saved_fit_still_knows_its_broken_sensor():
    forecast = opened(RELEASE, "wet_nuts").predict(RECORD["city"](RELEASE)[1], at="2024-03-09 23:30")
    assert "s0 (stuck since 2024-03-09 12:00)" in forecast.attrs["notes"][0]


def test_no_name_argument_or_flag_has_gone_or_narrowed():
    assert broken_promises(json.loads((RELEASE / "interface.json").read_text()), RECORD["interface"]()) == []
