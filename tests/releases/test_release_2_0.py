"""Programs written for release 2.0 keep working, and the fits that it saved open whole. Never remake the fixtures."""

import json
from dataclasses import replace

import pytest
from promises import (
    FIXTURES,
    RECORD,
    assert_names_kept,
    assert_opens_whole,
    assert_scores_as_released,
    broken_promises,
    opened,
)
from samples import python

import bayeslgp as lgp
from bayeslgp.gp.compiling.compiled import compiled
from bayeslgp.presets.catalog import find_model
from bayeslgp.workflow.choice import make_learner
from bayeslgp.workflow.result import fitted_of

RELEASE = FIXTURES / "release_2_0"


@pytest.mark.parametrize("name", RECORD["FITS_2"])
def test_a_saved_fit_gives_the_same_answers_and_can_be_saved_again(name, tmp_path):
    assert_opens_whole(RELEASE, name, tmp_path)


def test_a_saved_fit_still_knows_its_broken_sensor():
    forecast = opened(RELEASE, "wet_nuts").predict(RECORD["city"](RELEASE)[1], at="2024-03-09 23:30")
    assert "s0 (stuck since 2024-03-09 12:00)" in forecast.attrs["notes"][0]


def test_no_name_argument_or_flag_has_gone_or_narrowed():
    assert broken_promises(json.loads((RELEASE / "interface.json").read_text()), RECORD["interface"]()) == []


def test_every_name_that_a_program_may_spell_out_is_still_there():
    assert_names_kept(RELEASE)


@pytest.mark.slow
@pytest.mark.parametrize("place", RECORD["SCORED_FROM"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_refit_scores_within_one_percent_of_its_release(version, place):
    assert_scores_as_released(FIXTURES / f"release_{version}_0", f"live@{version}", place)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("release_*/models/*.py")), ids=lambda path: "/".join(path.parts[-3:])
)
def test_a_releases_own_declarations_still_fit(path):
    network, readings = RECORD["city"](RELEASE)
    hours = RECORD["HOURS"]
    weather = (
        RECORD["RAIN"].rename(columns={"rain": "precipitation_mm"}).assign(temperature_c=hours.hour * hours.day % 17)
    )
    given = {"covariates": weather} if path.stem == "weather_effects" else {}
    fit = lgp.fit(network, readings, path, sensors=0.5, max_points=40, workers=1, **given)
    assert fit.predict()["sd"].gt(0).all()


def test_the_presets_are_attributes_of_the_package():
    assert python("-c", "import bayeslgp as lgp; print(lgp.presets.live.level.__name__)").strip() == "level"


def test_a_model_of_the_paper_that_borrows_lives_parts_keeps_those_of_its_version():
    def covariance(inputs):
        return lgp.presets.live.segment_trait(inputs, "road", "speed", lgp.presets.live.nearness(inputs, "road"))

    problem = fitted_of(opened(RELEASE, "window_mean")).problem
    named = find_model(lgp.Model(covariance))
    first, second = (make_learner(replace(named, version=each), problem).process_of("any") for each in (1, 2))
    assert set(compiled(second).shapes) - set(compiled(first).shapes) >= {"road_field_sd", "road_link_ls_excess"}
