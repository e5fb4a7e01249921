"""A fit as one netCDF file of arrays and JSON, with no code in it. docs/reference.md gives the layout."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from bayeslgp.atomic import atomic_path
from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings
from bayeslgp.data.window import Calendar
from bayeslgp.errors import InputError
from bayeslgp.forecasters.base import Forecaster, Problem
from bayeslgp.forecasters.choice import FORECASTERS
from bayeslgp.gp.cell import Cell
from bayeslgp.inference.optimize import Mode
from bayeslgp.inference.trained import Trained
from bayeslgp.presets.catalog import PRESETS, AnyModel, find_model
from bayeslgp.settings import Settings
from bayeslgp.version import __version__

FORMAT = 1
GROUP = "bayeslgp"
CELL_ARRAYS = ("segments", "times", "row", "column", "y", "weight", "block", "anchor")


def write(path: str | Path, forecaster: Forecaster, idata: xr.DataTree, name: str, seconds: float) -> None:
    problem = forecaster.problem
    groups = {group: node.to_dataset() for group, node in idata.children.items()}
    groups[f"{GROUP}/network"] = _pack_network(problem.network)
    groups[f"{GROUP}/history"] = _pack_history(problem.history)
    groups[f"{GROUP}/arrays"] = _pack(forecaster.arrays)
    for number, (label, trained) in enumerate(forecaster.cells.items()):
        groups[f"{GROUP}/cell_{number}"] = _pack_cell(label, trained)
    about = {"model": name, "structure": _structure(forecaster.model), "seconds": seconds, "notes": forecaster.notes}
    about |= {
        "settings": asdict(problem.settings),
        "calendar": asdict(problem.calendar),
        "cells": len(forecaster.cells),
    }
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {"bayeslgp_format": FORMAT, "bayeslgp_version": __version__, "about": json.dumps(about)}
    with atomic_path(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def read(path: str | Path, given: Any) -> tuple[Forecaster, xr.DataTree, str, float]:
    """The forecaster, its ArviZ data, the model's name and the seconds that fitting took."""
    tree = _open(Path(path))
    try:
        about, stored = json.loads(tree.attrs["about"]), tree[GROUP]
        model = _model(path, about, given)
        calendar = Calendar(**(about["calendar"] | {"holidays": tuple(about["calendar"]["holidays"])}))
        network, history = _unpack_network(stored["network"]), _unpack_history(stored["history"])
        problem = Problem(network, history, calendar, Settings(**about["settings"]))
        forecaster = FORECASTERS[type(model)](problem, model, {}, _unpack(stored["arrays"])[0], about["notes"])
        for number in range(about["cells"]):
            _add_cell(
                forecaster, *_unpack(stored[f"cell_{number}"]), path, verify=model is not PRESETS.get(about["model"])
            )
    except (KeyError, json.JSONDecodeError) as error:
        raise InputError(f"{path} lacks a part of a saved fit ({error}). Fit and save it again.") from None
    idata = xr.DataTree.from_dict({name: node.to_dataset() for name, node in tree.children.items() if name != GROUP})
    return forecaster, idata, about["model"], about["seconds"]


def _open(path: Path) -> xr.DataTree:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give a fit saved by `bayeslgp fit`.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as tree:
            found = tree.attrs.get("bayeslgp_format")
            if found == FORMAT:
                return tree.load()
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(f"{path} is cut short, damaged or not netCDF. Copy it again, or fit again.") from None
    if not isinstance(found, int | np.integer):
        raise InputError(f"{path} is netCDF but not a saved fit. Give a file written by `bayeslgp fit`.")
    raise InputError(f"{path} has format {found}, and this version reads up to {FORMAT}. Upgrade bayeslgp.")


def _structure(model: AnyModel) -> dict[str, Any]:
    return {"kind": type(model).__name__} | {key: value for key, value in vars(model).items() if not callable(value)}


def _model(path: str | Path, about: dict[str, Any], given: Any) -> AnyModel:
    if given is None and about["model"] not in PRESETS:
        raise InputError(
            f"{path} was fitted with your own declaration ({about['model']}), and opening a fit never runs code. "
            "Name the declaration again with --model PATH, or load(..., model=...)."
        )
    model = find_model(about["model"] if given is None else given)[1]
    if _structure(model) != about["structure"]:
        raise _other_model(path)
    return model


def _other_model(path: str | Path) -> InputError:
    return InputError(f"That model differs from the one that {path} was fitted with. Give the original, or fit again.")


def _pack_cell(label: str, trained: Trained) -> xr.Dataset:
    cell, mode = trained.cell, trained.mode
    arrays = {name: getattr(cell, name) for name in CELL_ARRAYS}
    arrays |= {"theta": mode.theta, "root": mode.root, "draws": trained.draws}
    arrays |= {f"stats.{name}": values for name, values in trained.stats.items()}
    facts = {"label": label, "layout": cell.layout, "mean": cell.mean, "scale": cell.scale}
    facts |= {"log_posterior": mode.log_posterior, "converged": mode.converged, "names": list(trained.graphs.shapes)}
    facts |= {name: getattr(trained, name) for name in ("seconds", "failure", "sampling_seconds")}
    return _pack(arrays, facts)


def _add_cell(forecaster: Forecaster, arrays: dict, facts: dict, path: str | Path, verify: bool) -> None:
    fields: dict[str, Any] = {name: arrays.get(name) for name in CELL_ARRAYS}
    cell = Cell(facts["layout"], mean=facts["mean"], scale=facts["scale"], **fields)
    mode = Mode(arrays["theta"], facts["log_posterior"], arrays["root"], facts["converged"])
    stats = {name.removeprefix("stats."): values for name, values in arrays.items() if name.startswith("stats.")}
    rest = facts["seconds"], facts["failure"], arrays.get("draws"), stats, facts["sampling_seconds"]
    trained = forecaster.cells[facts["label"]] = Trained(forecaster.process_of(facts["label"]), cell, mode, *rest)
    if not verify:
        return
    # The fingerprint is the log posterior at the mode: comments may change, but no kernel or prior.
    graphs = trained.graphs
    if list(graphs.shapes) != facts["names"] or len(graphs.start(cell)) != len(mode.theta):
        raise _other_model(path)
    if np.isfinite(mode.log_posterior):
        found = graphs.log_posterior(cell, cell.likelihood())(mode.theta)[0]
        if not np.isclose(found, mode.log_posterior, rtol=1e-9, atol=1e-6):
            raise _other_model(path)


def _pack_network(network: Network) -> xr.Dataset:
    table = network.table.reset_index()
    arrays = {f"column_{number}": table[name].to_numpy() for number, name in enumerate(table)}
    arrays["vertices"] = shapely.get_coordinates(network.geometry)
    arrays["vertex_counts"] = shapely.get_num_coordinates(network.geometry)
    return _pack(arrays, {"columns": list(table), "features": network.features, "timezone": network.timezone})


def _unpack_network(node: Any) -> Network:
    arrays, facts = _unpack(node)
    table = pd.DataFrame({name: arrays[f"column_{number}"] for number, name in enumerate(facts["columns"])})
    vertices, counts = arrays["vertices"], arrays["vertex_counts"]
    geometry, owner = shapely.points(vertices[np.cumsum(counts) - 1]), np.repeat(np.arange(len(counts)), counts)
    if (on_line := counts[owner] > 1).any():
        shapely.linestrings(vertices[on_line], indices=owner[on_line], out=geometry)
    return Network(table.set_index("segment"), geometry, tuple(facts["features"]), facts["timezone"])


def _pack_history(history: Readings) -> xr.Dataset:
    zone = history.start.tz
    facts = {"start": history.start.isoformat(), "timezone": None if zone is None else getattr(zone, "key", None)}
    facts |= {"interval_seconds": history.interval.total_seconds(), "unit": history.unit}
    return _pack({"segments": history.segments.to_numpy(), "speed": history.speed, "count": history.count}, facts)


def _unpack_history(node: Any) -> Readings:
    arrays, facts = _unpack(node)
    start = pd.Timestamp(facts["start"])
    start = start.tz_convert(facts["timezone"]) if facts["timezone"] else start
    interval = pd.Timedelta(seconds=facts["interval_seconds"])
    return Readings(pd.Index(arrays["segments"]), arrays["speed"], start, interval, arrays.get("count"), facts["unit"])


def _pack(arrays: Mapping[str, np.ndarray | None], facts: dict[str, Any] | None = None) -> xr.Dataset:
    data = xr.Dataset(attrs={"facts": json.dumps(facts or {})})
    for name, values in arrays.items():
        if values is not None:
            dims = [f"axis_{axis}_of_{size}" for axis, size in enumerate(values.shape)]
            # Compression also adds a checksum, so damage to a large array is noticed.
            large = values.size > 500 and values.dtype.kind in "fiu"
            encoding = {"zlib": True, "complevel": 1, "shuffle": True} if large else {}
            data[name] = xr.Variable(dims, values, encoding=encoding)
    return data


def _unpack(node: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    return {str(name): variable.values for name, variable in node.data_vars.items()}, json.loads(node.attrs["facts"])
