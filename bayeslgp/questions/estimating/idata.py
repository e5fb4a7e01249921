"""Joint draws beside the hyperparameters that they came from, as ArviZ data."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayeslgp.inference.idata import hyperparameter_group, statistics_of_cells, with_sample_dims
from bayeslgp.inference.posterior import Trained


def arviz_groups(level: Trained | None, draws: int, unit: str) -> dict[str, xr.Dataset]:
    """The hyperparameters, with up to so many `draws` in all. By MAP they repeat the mode."""
    if level is None:
        return {"posterior": with_sample_dims(xr.Dataset(coords={"chain": [0], "draw": np.arange(draws)}))}
    if level.draws is None:
        return {"posterior": hyperparameter_group({"": level}, {"": level.thetas(draws)[None]}, unit)}
    chains, length, _ = level.draws.theta.shape
    thinned = replace(level.draws, kept=min(draws // chains, length))
    statistics = statistics_of_cells({"level": replace(level, draws=thinned)}).squeeze("cell", drop=True)
    return {"posterior": hyperparameter_group({"": level}, {"": thinned.thinned}, unit), "sample_stats": statistics}


def with_draws_as(name: str, draws: xr.DataArray, groups: dict[str, xr.Dataset]) -> xr.DataTree:
    """ArviZ data whose `posterior` holds the `draws` too, dealt out among its chains."""
    posterior = groups["posterior"]
    by_chain = [each[: posterior.sizes["draw"]] for each in np.array_split(draws.values, posterior.sizes["chain"])]
    posterior = posterior.assign({name: (("chain", "draw", *draws.dims[1:]), np.array(by_chain), draws.attrs)})
    coords = {each: draws[each].values for each in draws.dims[1:]}
    return xr.DataTree.from_dict(groups | {"posterior": posterior.assign_coords(coords)})
