"""Programs that follow the manual of the last release keep working. tests/test_docs.py runs that manual's code."""

import copy
import json
import runpy

import pytest
from samples import LAST_RELEASE, ROOT, city, python

import bayeslgp as lgp

RECORD = runpy.run_path(str(ROOT / "tests" / "releases" / "record.py"))
# CHANGELOG.md gives the step to take for these.
DROPPED_FEATURES = {"recent_repeats", "downstream_change", "upstream_change", "second_upstream_speed"}
DROPPED_FEATURES |= {"second_upstream_deviation", "last_speed_fading", "mean_residual_12_fading"}
DROPPED_FEATURES |= {"neighbours_deviation_fading"}


def recorded(name):
    return json.loads((LAST_RELEASE / f"{name}.json").read_text())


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
        for flag in [each for each in old if each.startswith("--") and each != "--help"]:
            kept = flag in new and new[flag]["required"] <= old[flag]["required"]
            if not kept or (
                new[flag]["choices"] and not set(old[flag]["choices"] or [None]) <= set(new[flag]["choices"])
            ):
                found.append(f"{command} {flag} is gone or narrower")
        found += [f"{command} needs {flag}" for flag in new.keys() - old.keys() if new[flag]["required"]]
    return found


def test_no_name_argument_or_flag_has_gone_or_narrowed():
    promised = recorded("interface")
    promised["names"]["LiveModel"]["spread"]["default"] = "None"
    promised["names"]["read_readings"]["zero_is_gap"]["default"] = "None"
    promised["names"]["impact"]["start"]["default"] = "None"
    for name in ("fit", "evaluate"):
        promised["names"][name]["max_points"]["default"] = "None"
        promised["names"][name]["assignment"]["default"] = "'kmeans'"
    assert broken_promises(promised, RECORD["interface"]()) == []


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
    promised = recorded("interface")
    now = copy.deepcopy(promised)
    change(now)
    assert len(broken_promises(promised, now)) == 1


def test_every_name_that_a_program_may_spell_out_is_still_there():
    promised, now = recorded("names"), RECORD["names_in_use"](LAST_RELEASE)
    for old, new in zip(promised.pop("features"), now["features"], strict=True):
        assert set(old) - DROPPED_FEATURES <= set(new)
    for kind, old in promised.items():
        assert set(old) <= set(now[kind]), kind


def test_no_table_has_lost_a_column():
    now = RECORD["columns_in_use"](LAST_RELEASE)
    for table, promised in recorded("columns").items():
        assert set(promised) <= set(now[table]), table


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(LAST_RELEASE.glob("models/*.py")), ids=lambda path: path.stem)
def test_its_own_declarations_still_fit(path):
    hours = RECORD["HOURS"]
    weather = RECORD["RAIN"].rename(columns={"rain": "precipitation_mm"})
    weather["temperature_c"] = hours.hour * hours.day % 17
    given = {"covariates": weather} if path.stem == "weather_effects" else {}
    assert RECORD["fit_to"](LAST_RELEASE, path, max_points=40, **given).predict()["sd"].gt(0).all()


def test_the_presets_are_attributes_of_the_package():
    assert python("-c", "import bayeslgp as lgp; print(lgp.presets.live.level.__name__)").strip() == "level"


@pytest.mark.parametrize("name", ["live@2", "lgp+@1"])
def test_a_preset_with_a_version_is_refused_with_the_remedy(name):
    with pytest.raises(lgp.InputError, match=r"(?i)drop.*install"):
        lgp.fit(*city(), name)
