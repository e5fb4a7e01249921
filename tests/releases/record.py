"""What a release promised: its interface, its manual's code, and its saved fits with the answers that they gave.

Run it with that release's package installed. It writes only the files that the folder lacks, and remakes none:

    python tests/releases/record.py CHECKOUT tests/fixtures/release_3_0 --data FOLDER
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayeslgp as lgp
from bayeslgp.cli.parser import build_parser

PARTS = {
    "presets.paper": ["link_and_time", "with_side_information", "side_terms"],
    "presets.live": ["level", "spread", "profile", "deviation", "response"],
    "datasets": ["los_angeles"],
}
PARTS["presets.live"] += ["nearness", "similarity", "side_kernels", "segment_trait"]
DECLARED = ["Model", "LiveModel", "Covariance", "Term", "Effect"]
ZONE, UNTIL, LATER = "America/New_York", "2024-03-09 23:00", "2024-03-10 08:00"
SHORT_CHAINS = {"method": "nuts", "chains": 2, "draws": 20, "tune": 20, "cells": ["level", "deviation"]}
# Each saved fit's model and settings. In this zone the clocks go forward between UNTIL and LATER.
FITS = {
    "live": ("live", {}),
    "live_nuts": ("live", SHORT_CHAINS),
    "live_declared": ("declared.py", {"clusters": 2}),
    "live_profile": ("live", {}),
    "lgp_plus": ("lgp+", {"max_points": 60, "clusters": 2}),
    "window_mean": ("window-mean", {}),
}
# From 2.0 on. In these the first sensor sticks on the last day, and it rains in the afternoons.
HOURS = pd.date_range("2024-03-06", "2024-03-10 01:00", freq="h")
RAIN = pd.DataFrame({"time": HOURS, "rain": (HOURS.hour - HOURS.day - 6).to_numpy().clip(0) / 4})
FITS_2 = {
    "wet_nuts": ("live", SHORT_CHAINS | {"covariates": RAIN, "cells": ["level", "deviation", "effects", "response"]}),
    "wet_declared": ("declared.py", {"covariates": RAIN, "clusters": 2}),
    "lgp_plus_laplace": ("lgp+", {"max_points": 60, "clusters": 2, "method": "laplace", "draws": 20}),
    "window_mean": FITS["window_mean"],
    "live": FITS["live"],
    "live_hourly": ("live", {}),
    "live_1": ("live@1", {"clusters": 1}),
    "lgr_1_nuts": ("lgr@1", SHORT_CHAINS | {"max_points": 40, "clusters": 2, "cells": []}),
    "last_value": ("last-value", {}),
}
# From 3.0 on. The draws of `pooled_declared` are those of `pm.sample`.
SKY = RAIN.assign(sky=np.where(np.arange(len(HOURS)) % 7 < 2, "fog", "clear"))
FITS_3 = {
    "wet_nuts": FITS_2["wet_nuts"],
    "wet_declared": FITS_2["wet_declared"],
    "wet_hourly": ("live", {"covariates": SKY}),
    "live_friday": ("live", {"weekend": ("fri", "sat")}),
    "live_2_hourly": ("live@2", {}),
    "lgp_clusterings": ("lgp+", {"max_points": 40, "clusters": 2, "clusterings": 3}),
    "pooled_declared": ("models/pooled_cells.py", {"max_points": 40, "clusters": 2}),
    "log_declared": ("models/log_speed.py", {"max_points": 60}),
    "window_mean": FITS["window_mean"],
}
EVERY_FIT = FITS | FITS_2 | FITS_3
BASELINES = "window_mean", "last_value"
# Where a refit is scored: the simulated city of the fixtures, and real ones on days before their test days.
SCORED_FROM = {"simulated": "2024-03-08 23:00", "los_loop": "2012-03-06", "new_york": "2018-12-03"}
SCORED_FROM |= {"berlin": "2023-03-07"}


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return {
        each.name: {"kind": each.kind.name, "default": None if each.default is each.empty else _plain(each.default)}
        for each in listed
        if each.kind is not each.VAR_KEYWORD
    }


def _plain(default):
    return "a function" if callable(default) else repr(default)


def interface():
    """Every public name, with its parameters if users call it; then each command's arguments."""
    modules = {"": lgp.__all__, "checks": lgp.checks.__all__, "plots": lgp.plots.__all__} | PARTS
    names = {}
    for module, listed in modules.items():
        home = importlib.import_module(f"bayeslgp.{module}".rstrip("."))
        for name in listed:
            found, label = getattr(home, name), f"{module}.{name}".lstrip(".")
            names[label] = parameters(found) if inspect.isfunction(found) or name in DECLARED else {}
            if inspect.isclass(found) and not issubclass(found, Exception):
                fields = [each.name for each in dataclasses.fields(found)] if dataclasses.is_dataclass(found) else []
                for member in {each for each in (*dir(found), *fields) if not each.startswith("_")}:
                    value = getattr(found, member, None)
                    is_method = inspect.isfunction(value) and member not in fields
                    names[f"{label}.{member}"] = parameters(value) if is_method else {}
    [commands] = [each for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction)]
    return {
        "names": dict(sorted(names.items())),
        "settings": [name for name, each in parameters(lgp.fit).items() if each["kind"] == "KEYWORD_ONLY"],
        "commands": {name: _arguments(parser) for name, parser in commands.choices.items()},
    }


def _arguments(parser):
    return {
        spelling: {"takes": each.nargs, "required": each.required, "choices": each.choices, "default": each.default}
        for each in parser._actions
        for spelling in each.option_strings or [each.dest]
    }


def code_blocks(page):
    return [list(block) for block in re.findall(r"^```(python|sh)\n(.*?)^```", page, re.DOTALL | re.MULTILINE)]


def city(folder, name=""):
    network = lgp.read_network(folder / "roads.geojson")
    interval = "60min" if name.endswith("hourly") else None
    return network, lgp.read_readings(folder / "speeds.parquet", network, timezone=ZONE, interval=interval)


def model_of(name, folder):
    model = EVERY_FIT[name][0]
    return folder / model if model.endswith(".py") else model


def fit_again(name, folder, model=None):
    (network, readings), model = city(folder, name), model or model_of(name, folder)
    given = {"until": UNTIL, "sensors": list(network.segments[::2]), "workers": 1} | EVERY_FIT[name][1]
    if name == "live_profile":
        rows = readings.to_frame()
        table = rows.groupby(["segment", rows["time"].dt.hour.rename("hour")])["speed"].mean().reset_index()
        readings, given["until"] = lgp.read_profile(table[table["hour"].isin([8, 14, 20])], network), None
    with warnings.catch_warnings(action="ignore", category=lgp.FitWarning):
        fit = lgp.fit(network, readings, model, **given)
        return sampled_by_pymc(fit) if name == "pooled_declared" else fit


def sampled_by_pymc(fit):
    import pymc as pm

    short = {"draws": 20, "tune": 20, "chains": 1, "random_seed": 0, "progressbar": False}
    return fit.with_posterior(pm.sample(model=fit.fast_model(), nuts_sampler="pymc", **short))


def answers(name, fit, folder):
    """A table of numbers for each kind of question."""
    some = ["s0", "s1", "s2"]
    found = {"next": fit.predict(), "profile": fit.predict_profile(["08:00", "14:10"])}
    if name != "live_profile":
        newer = city(folder, name)[1]
        found["newer"] = fit.predict(newer, at=LATER)
        found["origin"] = fit.predict(newer, at=LATER, steps=0)
        found["30 steps"] = fit.predict(newer, at=LATER, steps=30, segments=some, level=0.5)
        found["288 steps"] = fit.predict(steps=288, segments=some[:2])
    if name not in BASELINES:
        found["draws"] = fit.draw(steps=2, segments=some, draws=20).to_dataframe().reset_index()
        found["route"] = pd.DataFrame({"minutes": lgp.route(fit, some[:2], draws=20).minutes})
        found["held out"] = lgp.checks.residuals(fit, "segment").head(50)
        replicas = lgp.checks.predictive_check(fit, draws=20)["simulated"]
        found["replicas"] = replicas.to_dataframe().reset_index()
    if name.startswith("wet"):
        found["parts"] = fit.predict(covariates=RAIN, segments=some, decompose=True, quantiles=[0.1], below=[30])
        found["effects"] = lgp.effects(fit)
        found["filled"] = lgp.fill(fit, start="2024-03-09 14:00", end="2024-03-09 14:10")
        found["placed"] = lgp.place(fit, add=3)
    return found


def further_answers(name, fit, folder):
    """The rest of what a saved fit answers, as one column of numbers for each question."""
    some, newer = ["s0", "s1", "s2"], city(folder, name)[1]
    found = {"by MAP": fit.as_map().predict(segments=some), "weekend": fit.predict_profile(["08:00"], weekend=True)}
    if name not in BASELINES:
        found["roads"], found["times"] = (each.to_frame() for each in fit.clusters())
        found["points held out"] = lgp.checks.residuals(fit, "point").head(50)
        found["log prior"] = fit.extend_idata("log_prior")["log_prior"].to_dataset().mean().to_pandas().to_frame()
        found["inputs"] = fit.inputs("2024-03-10 08:00")
    if name.startswith("wet") or name in ("live", "live_hourly"):
        gaps = dataclasses.replace(newer, speed=np.where(newer.times.hour % 5 == 1, np.nan, newer.speed))
        found["with gaps"] = fit.predict(gaps, at="2024-03-10 06:30", steps=14)
        slowed = (newer.segments == "s2")[:, None] & (newer.times > "2024-03-09 23:00")
        works = dataclasses.replace(newer, speed=np.where(slowed, newer.speed / 3, newer.speed))
        found["roadworks"] = fit.predict(works, at="2024-03-10 22:00", steps=100, segments=some, keep_faults=True)
        found["underlying"] = fit.predict(underlying=True, decompose=True, segments=some)
        found["alerts"] = lgp.alerts(fit, works, per_day=50)
        found["placed"] = lgp.place(fit, add=3)
        found["features"] = lgp.effects(fit)
    if folder.name >= "release_3_0":
        found |= answers_new_in_3_0(name, fit, newer)
    return {question: table.select_dtypes("number").to_numpy(float).ravel() for question, table in found.items()}


def answers_new_in_3_0(name, fit, newer):
    """Those of a named day, and those after each kind of change in the city or its feed."""
    some = ["s0", "s1", "s2"]
    found = {"friday": fit.predict_profile(["08:00"], day="fri")}
    if name not in BASELINES:
        found["hyperparameters"] = fit.hyperparameters()
    if name.startswith(("wet", "live")):
        is_new = newer.times > UNTIL
        changed = {
            "slower city": np.where(is_new, 0.6 * newer.speed, newer.speed),
            "standstill": np.where((newer.segments == "s2")[:, None] & is_new, 0, newer.speed),
            "feed down": np.where(is_new, np.nan, newer.speed),
        }
        for change, speed in changed.items():
            found[change] = fit.predict(dataclasses.replace(newer, speed=speed), at="2024-03-10 22:00", segments=some)
    if name.startswith("wet"):
        found["downpour"] = fit.predict(covariates=RAIN.assign(rain=40.0), segments=some)
    return found


def columns_in_use(folder):
    """Those of the tables that need no fit."""
    network, readings = city(folder)
    found = lgp.estimate(network, readings, groups="road_type", draws=40)
    tables = {"estimates": found.table, "groups": found.groups, "ranks": found.ranks(3)}
    tables["health"] = lgp.health(network, readings)
    return {name: list(table) for name, table in tables.items()}


def names_in_use(folder):
    """Names that programs spell out, and that no signature shows."""
    offered = []

    def response(inputs):
        offered.append(list(inputs.numbers))
        return importlib.import_module("bayeslgp.presets.live").response(inputs)

    fit = fit_again("live", folder, lgp.LiveModel(response=response))
    return {
        "attributes of a fit": [name for name in dir(fit) if not name.startswith("_")],
        "cells": fit.cells,
        "hyperparameters": list(fit.idata.posterior.data_vars),
        "input columns": list(fit.inputs(UNTIL)),
        "features": offered[:4],
    }


def scores(preset, place, folder):
    """RMSE and interval score, sensed and not, of 6 steps from each hour of a day."""
    if place == "simulated":
        network, readings = city(folder)
        sensors = list(network.segments[2::2])
    else:
        network = lgp.read_network(folder / "segments.csv")
        readings = lgp.read_readings(next(folder.glob("speeds.*")), network)
        sensors = list(network.segments[::3])
    fit = lgp.fit(network, readings, preset, until=SCORED_FROM[place], sensors=sensors, workers=1)
    origins = pd.date_range(fit.until, periods=24, freq="h")
    table = lgp.score(pd.concat(fit.predict(readings, at=origin) for origin in origins), readings)
    rows = table[table["horizon"] == "all"].set_index("group").loc[["sensed", "unsensed"]]
    return {f"{group} {name}": value for (group, name), value in rows[["rmse", "interval_score"]].stack().items()}


def record_city(folder):
    network, readings = lgp.simulate_city(24, days=7)
    roads = network.to_geodataframe()[["road", "road_type", "lanes", "speed_limit", "geometry"]]
    roads.to_file(folder / "roads.geojson")
    rows = readings.to_frame().rename(columns={"speed": "speed_kmh"})
    rows.loc[(rows["segment"] == "s0") & (rows["time"] >= "2024-03-09 12:00"), "speed_kmh"] = 47.5
    rows[rows["time"].between("2024-03-06", LATER)].to_parquet(folder / "speeds.parquet", compression="zstd")


def record_fit(name, folder):
    if not (path := folder / f"{name}.nc").exists():
        fit = fit_again(name, folder)
        fit.save(path)
        tables = pd.concat(answers(name, fit, folder), names=["question", "row"])
        tables.assign(time=tables["time"].astype(str)).to_parquet(path.with_suffix(".parquet"), compression="zstd")
    if not path.with_suffix(".npz").exists():
        fit = lgp.load(path, model_of(name, folder) if name.endswith("declared") else None)
        np.savez_compressed(path.with_suffix(".npz"), **further_answers(name, fit, folder))


def record(checkout, folder, data):
    def keep(name, find, **style):
        if not (folder / name).exists():
            (folder / name).write_text(json.dumps(find(), **style).replace("}},", "}},\n"))

    pages = [checkout / "README.md", *sorted((checkout / "docs").glob("*.md"))]
    manual = {page.name: blocks for page in pages if (blocks := code_blocks(page.read_text()))}
    keep("interface.json", interface, separators=(",", ":"))
    keep("manual.json", lambda: manual, indent=1)
    if not (folder / "models").exists():
        shutil.copytree(checkout / "models", folder / "models", ignore=shutil.ignore_patterns("__pycache__"))
    if not (folder / "roads.geojson").exists():
        record_city(folder)
    places = {place: folder if place == "simulated" else data / place for place in SCORED_FROM}
    keep("scores.json", lambda: {place: scores("live", place, path) for place, path in places.items()}, indent=1)
    if lgp.__version__.startswith("1."):
        return
    keep("names.json", lambda: names_in_use(folder), indent=1)
    is_2 = lgp.__version__.startswith("2.")
    if not is_2:
        keep("columns.json", lambda: columns_in_use(folder), indent=1)
    for name in FITS_2 if is_2 else FITS_3:
        record_fit(name, folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data", type=Path, required=True, help="the folder of real cities")
    record(**vars(parser.parse_args()))
