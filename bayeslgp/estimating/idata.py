"""The hyperparameters behind an estimate, as ArviZ's groups."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayeslgp.posterior.trained import Trained
from bayeslgp.workflow import sample_stats


def arviz_groups(level: Trained | None, draws: int, unit: str) -> dict[str, xr.Dataset]:
    """With up to so many `draws` in all. By MAP they repeat the mode. `unit` is that of the model's scale."""
    if level is None:
        return {"posterior": _with_draws(xr.Dataset(), (1, draws))}
    groups = {}
    thetas = np.tile(level.mode.theta, (1, draws, 1))
    if level.draws is not None:
        chains, length, _ = level.draws.theta.shape
        thinned = replace(level.draws, kept=min(draws // chains, length))
        thetas = thinned.thinned
        statistics = sample_stats.of_cells({"level": replace(level, draws=thinned)})
        groups["sample_stats"] = _with_draws(statistics.squeeze("cell", drop=True), thetas.shape)
    graphs = level.graphs
    variables = {}
    for name, values in (graphs.natural(level.cell, thetas) | graphs.derived(level.cell, thetas)).items():
        stated = graphs.units.get(name, "")
        dims = ("chain", "draw", *(f"{name}_dim_{axis}" for axis in range(values.ndim - 2)))
        variables[name] = dims, values, {"units": unit if stated == "speed" else stated}
    return {"posterior": _with_draws(xr.Dataset(variables), thetas.shape)} | groups


def _with_draws(data: xr.Dataset, shape: tuple[int, ...]) -> xr.Dataset:
    data = data.assign_coords(chain=np.arange(shape[0]), draw=np.arange(shape[1]))
    return data.assign_attrs(inference_library="bayeslgp", sample_dims=["chain", "draw"])
