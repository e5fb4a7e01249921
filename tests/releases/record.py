"""What a release promised: its interface, its manual's code, and its saved fits with the answers that they gave.

Run once for each release, with that release's package and checkout, and never again:

    python tests/releases/record.py CHECKOUT tests/fixtures/release_2_0
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import re
import sys
import warnings
from pathlib import Path

import pandas as pd

import bayeslgp as lgp
from bayeslgp.cli.parser import build_parser
from bayeslgp.settings import Settings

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
}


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
        "settings": [each.name for each in dataclasses.fields(Settings)],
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


def city(folder):
    network = lgp.read_network(folder / "roads.geojson")
    return network, lgp.read_readings(folder / "speeds.parquet", network, timezone=ZONE)


def model_of(name, folder):
    model = (FITS | FITS_2)[name][0]
    return folder / model if model.endswith(".py") else model


def fit_again(name, folder, model=None):
    (network, readings), model = city(folder), model or model_of(name, folder)
    given = {"until": UNTIL, "sensors": list(network.segments[::2]), "workers": 1} | (FITS | FITS_2)[name][1]
    if name == "live_profile":
        rows = readings.to_frame()
        table = rows.groupby(["segment", rows["time"].dt.hour.rename("hour")])["speed"].mean().reset_index()
        readings, given["until"] = lgp.read_profile(table[table["hour"].isin([8, 14, 20])], network), None
    with warnings.catch_warnings(action="ignore", category=lgp.FitWarning):
        return lgp.fit(network, readings, model, **given)


def answers(name, fit, folder):
    """A table of numbers for each kind of question."""
    some = ["s0", "s1", "s2"]
    found = {"next": fit.predict(), "profile": fit.predict_profile(["08:00", "14:10"])}
    if name != "live_profile":
        newer = city(folder)[1]
        found["newer"] = fit.predict(newer, at=LATER)
        found["origin"] = fit.predict(newer, at=LATER, steps=0)
        found["30 steps"] = fit.predict(newer, at=LATER, steps=30, segments=some, level=0.5)
        found["288 steps"] = fit.predict(steps=288, segments=some[:2])
    if name != "window_mean":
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


def record(checkout, folder):
    (folder / "interface.json").write_text(json.dumps(interface(), separators=(",", ":")).replace("}},", "}},\n"))
    pages = [checkout / "README.md", *sorted((checkout / "docs").glob("*.md"))]
    manual = {page.name: blocks for page in pages if (blocks := code_blocks(page.read_text()))}
    (folder / "manual.json").write_text(json.dumps(manual, indent=1))

    network, readings = lgp.simulate_city(24, days=7)
    network.to_geodataframe()[["road", "road_type", "lanes", "speed_limit", "geometry"]].to_file(
        folder / "roads.geojson"
    )
    rows = readings.to_frame().rename(columns={"speed": "speed_kmh"})
    rows.loc[(rows["segment"] == "s0") & (rows["time"] >= "2024-03-09 12:00"), "speed_kmh"] = 47.5
    rows[rows["time"].between("2024-03-06", LATER)].to_parquet(folder / "speeds.parquet", compression="zstd")
    for name in FITS_2:
        fit = fit_again(name, folder)
        fit.save(folder / f"{name}.nc")
        tables = pd.concat(answers(name, fit, folder), names=["question", "row"])
        tables.assign(time=tables["time"].astype(str)).to_parquet(folder / f"{name}.parquet", compression="zstd")


if __name__ == "__main__":
    record(Path(sys.argv[1]), Path(sys.argv[2]))
