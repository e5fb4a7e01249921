"""Cells' hyperparameters and their sampler's statistics, as ArviZ's groups."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from bayeslgp.inference.diagnostics import lowest_bfmi
from bayeslgp.inference.posterior import Draws, Posterior, Trained

_DRAWS = "chain", "draw"
# How the statistics of cells that were sampled apart become one. The energy and the divergences have their own ways.
_JOINS: dict[str, Callable] = {
    "lp": np.sum,
    "n_steps": np.max,
    "tree_depth": np.max,
    "step_size": np.min,
    "acceptance_rate": np.mean,
}


def hyperparameter_group(
    cells: Mapping[str, Trained], thetas: Mapping[str, np.ndarray], unit: str, log_prior: bool = False
) -> xr.Dataset:
    """The hyperparameters, or their `log_prior`, at `thetas`: (chains, draws, hyperparameters) for some of the `cells`.

    Those that vary by cell get the dimension `cell`. `unit` is what a declaration's unit `speed` stands for.
    """
    variables: dict[str, tuple] = {}
    by_cell: dict[str, list[np.ndarray]] = {}
    labels = []
    units = {}
    for label, draws in thetas.items():
        trained = cells[label]
        graphs = trained.graphs
        prefix = graphs.process.shown_prefix
        labels += [label] * graphs.process.by_cell
        found = graphs.log_priors(trained.cell, draws) if log_prior else graphs.natural(trained.cell, draws, True)
        for name, values in found.items():
            units[prefix + name] = {"units": "" if log_prior else graphs.unit_of(name, unit)}
            if graphs.process.by_cell and not graphs.is_the_same_in_all_cells(graphs.model[name]):
                by_cell.setdefault(prefix + name, []).append(values)
            else:
                variables[name] = (_dims(name, values.ndim - 2), values, units[name])
    for name, parts in by_cell.items():
        variables[name] = (_dims(name, parts[0].ndim - 2, "cell"), np.stack(parts, axis=2), units[name])
    return with_sample_dims(xr.Dataset(variables, {"cell": labels} if labels else {}))


def _dims(name: str, own: int, *outer: str) -> tuple[str, ...]:
    return (*_DRAWS, *outer, *(f"{name}_dim_{axis}" for axis in range(own)))


def with_sample_dims(data: xr.Dataset) -> xr.Dataset:
    """With the coordinates and attributes by which ArviZ knows chains and draws."""
    data = data.assign_attrs(inference_library="bayeslgp", sample_dims=list(_DRAWS))
    return data.assign_coords({name: np.arange(data.sizes[name]) for name in _DRAWS if name in data.dims})


def statistics_of_a_chain(draws: Draws) -> xr.Dataset:
    """Of every transition."""
    return with_sample_dims(xr.Dataset({name: (_DRAWS, values) for name, values in draws.statistics.items()}))


def statistics_of_cells(cells: Mapping[str, Posterior]) -> xr.Dataset:
    """Beside the kept draws. Where cells were sampled apart, the names that start with `cell_` give each one's."""
    sampled = {label: each.draws for label, each in cells.items() if each.draws}
    if not sampled:
        modes = {label: {"lp": np.full((1, 1), each.mode.log_posterior)} for label, each in cells.items()}
        return _side_by_side(modes, (1, 1)) if cells else xr.Dataset()
    first = next(iter(sampled.values()))
    shape = first.thinned.shape[:2]
    if first.method == "laplace":
        pareto_k = "cell", [each.pareto_k for each in sampled.values()]
        return _side_by_side({label: {} for label in sampled}, shape).assign(pareto_k=pareto_k)
    if first.joint:
        found = _side_by_side({"all": _thinned(first)}, shape)
        return found.drop_dims("cell")
    return _side_by_side({label: _thinned(each) for label, each in sampled.items()}, shape)


def _thinned(draws: Draws) -> dict[str, np.ndarray]:
    """(chains, kept) each. `diverging` counts the divergences since the kept draw before."""
    kept = draws.kept_positions
    found = {name: values[:, kept] for name, values in draws.statistics.items()}
    if "diverging" in found:
        found["diverging"] = np.diff(draws.statistics["diverging"].cumsum(axis=1)[:, kept], prepend=0)
    if "energy" in found:
        # The BFMI is about consecutive transitions, and thinned energies would raise it.
        found["energy"] = draws.statistics["energy"][:, -len(kept) :]
    return found


def _side_by_side(by_cell: Mapping[str, Mapping[str, np.ndarray]], shape: tuple[int, ...]) -> xr.Dataset:
    """From each cell's statistics, all of that (chains, draws) `shape`."""
    stacked = {name: np.dstack([each[name] for each in by_cell.values()]) for name in next(iter(by_cell.values()))}
    joined = {name: join(stacked[name], axis=-1) for name, join in _JOINS.items() if name in stacked}
    if "energy" in stacked:
        # In a sum, sound cells would hide an unsound one.
        joined["energy"] = min(np.moveaxis(stacked["energy"], -1, 0), key=lowest_bfmi)
    divergences = stacked.get("diverging", np.zeros((*shape, len(by_cell)), dtype=int))
    joined["diverging"] = one_flag_each(divergences.sum(axis=-1))
    stacked["diverging"] = np.dstack([one_flag_each(each) for each in np.moveaxis(divergences, -1, 0)])
    variables: dict[str, tuple] = {name: (_DRAWS, values) for name, values in joined.items()}
    variables |= {f"cell_{name}": ((*_DRAWS, "cell"), values) for name, values in stacked.items()}
    return with_sample_dims(xr.Dataset(variables, {"cell": list(by_cell)}))


def one_flag_each(counts: np.ndarray) -> np.ndarray:
    """(chains, draws) flags that add up as the `counts` do. Where a draw has several, its nearest take the others."""
    flags = counts > 0
    for chain, draw in np.argwhere(counts > 1):
        free = np.flatnonzero(~flags[chain])
        flags[chain, free[np.argsort(np.abs(free - draw), kind="stable")[: counts[chain, draw] - 1]]] = True
    return flags
