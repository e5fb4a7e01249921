"""What a release promises: its interface, its manual's code, and fits that it saved.

Run it on the release's commit. It writes only the files that the folder lacks, and remakes none:

    python tests/releases/record.py tests/fixtures/release_4_0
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

import pandas as pd

import bayeslgp as lgp
from bayeslgp.cli.main import COMMANDS, app

ROOT = Path(__file__).parents[2]
PARTS = {
    "presets.paper": ["link_and_time", "with_side_information", "side_terms"],
    "presets.live": ["level", "spread", "profile", "deviation", "response"],
    "datasets": ["los_angeles"],
}
PARTS["presets.live"] += ["nearness", "similarity", "side_kernels", "segment_trait"]
DECLARED = ["Model", "LiveModel", "Covariance", "Term", "Effect"]
# In this zone the clocks go forward between UNTIL and LATER.
ZONE, UNTIL, LATER = "America/New_York", "2024-03-09 23:00", "2024-03-10 08:00"
SHORT_CHAINS = {"method": "nuts", "chains": 2, "draws": 20, "tune": 20}
HOURS = pd.date_range("2024-03-06", "2024-03-10 01:00", freq="h")
RAIN = pd.DataFrame({"time": HOURS, "rain": (HOURS.hour - HOURS.day - 6).to_numpy().clip(0) / 4})
# Each saved fit's model and settings. The first sensor sticks on the last day, and it rains in the afternoons.
FITS = {
    "wet_nuts": ("live", SHORT_CHAINS | {"covariates": RAIN, "cells": ["level", "deviation", "effects", "response"]}),
    "lgp_clusterings": ("lgp+", {"max_points": 40, "clusters": 2, "clusterings": 3}),
    "pooled_declared": (ROOT / "models" / "pooled_cells.py", SHORT_CHAINS | {"max_points": 40, "clusters": 2}),
    "window_mean": ("window-mean", {}),
    "local": ("local", {"clusters": 2}),
    "wet_hourly_nuts": ("live", SHORT_CHAINS | {"covariates": RAIN, "cells": ["level"], "interval": "1h"}),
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
    commands = [each.partition(":")[2] for each in COMMANDS]
    return {
        "names": dict(sorted(names.items())),
        "commands": {name: flags(name) for name in commands},
    }


def flags(command):
    """Every spelling of each option, with the choices that it is held to."""
    options = [*app[command].assemble_argument_collection(), *app.meta.assemble_argument_collection()]
    return {
        spelling: {"required": each.required, "choices": each.get_choices()}
        for each in options
        for spelling in each.names
        if spelling.startswith("--")
    }


def code_blocks(page):
    return [list(block) for block in re.findall(r"^```(python|sh)\n(.*?)^```", page, re.DOTALL | re.MULTILINE)]


def city(folder, interval=None):
    network = lgp.read_network(folder / "roads.geojson")
    return network, lgp.read_readings(folder / "speeds.parquet", network, timezone=ZONE, interval=interval)


def fit_to(folder, model, interval=None, **settings):
    network, readings = city(folder, interval)
    with warnings.catch_warnings(action="ignore", category=lgp.FitWarning):
        return lgp.fit(network, readings, model, until=UNTIL, sensors=list(network.segments[::2]), **settings)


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
        return lgp.presets.live.response(inputs)

    fit = fit_to(folder, lgp.LiveModel(spread=lgp.presets.live.spread, response=response))
    return {
        "attributes of a fit": [name for name in dir(fit) if not name.startswith("_")],
        "cells": fit.cells,
        "hyperparameters": list(fit.idata.posterior.data_vars),
        "input columns": list(fit.inputs(UNTIL)),
        "features": offered[:4],
    }


def record_city(folder):
    network, readings = lgp.simulate_city(24, days=7)
    roads = network.to_geodataframe()[["road", "road_type", "lanes", "speed_limit", "geometry"]]
    roads.to_file(folder / "roads.geojson")
    rows = readings.to_frame().rename(columns={"speed": "speed_kmh"})
    rows.loc[(rows["segment"] == "s0") & (rows["time"] >= "2024-03-09 12:00"), "speed_kmh"] = 47.5
    rows[rows["time"].between("2024-03-06", LATER)].to_parquet(folder / "speeds.parquet", compression="zstd")


def record(folder):
    def keep(name, find, **style):
        if not (folder / name).exists():
            (folder / name).write_text(json.dumps(find(), **style).replace("}},", "}},\n"))

    if not (folder / "models").exists():
        shutil.copytree(ROOT / "models", folder / "models", ignore=shutil.ignore_patterns("__pycache__"))
        record_city(folder)
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    manual = {page.name: blocks for page in pages if (blocks := code_blocks(page.read_text()))}
    keep("interface.json", interface, separators=(",", ":"))
    keep("manual.json", lambda: manual, indent=1)
    keep("names.json", lambda: names_in_use(folder), indent=1)
    keep("columns.json", lambda: columns_in_use(folder), indent=1)
    for name, (model, settings) in FITS.items():
        if not (path := folder / f"{name}.nc").exists():
            fit_to(folder, model, **settings).save(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    record(parser.parse_args().folder)
