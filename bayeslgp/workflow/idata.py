"""A fit as ordinary ArviZ data."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayeslgp.errors import FitWarning, InputError
from bayeslgp.posterior.estimate import Estimate
from bayeslgp.workflow import sample_stats

if TYPE_CHECKING:
    from bayeslgp.gp.declaring.process import Process
    from bayeslgp.learning.learner import Learner, Points

EXTRA_GROUPS = ("prior", "prior_predictive", "posterior_predictive", "log_likelihood", "log_prior")
# Draws from the prior, and from the predictive of a fit by MAP.
FEW_DRAWS = 200
# ArviZ cannot smooth importance weights that are all equal, as those of a fit by MAP are.
TIE_BREAK = 1e-9
# The constant by which draws say what they are of: each cell's log posterior at its mode, along `fitted_cell`.
FINGERPRINT = "cell_fingerprint"


def build(learner: "Learner") -> xr.DataTree:
    """In a sampled fit, cells that were not sampled are left out of `posterior`: a constant is no posterior."""
    sampled = {label: each for label, each in learner.cells.items() if each.draws}
    groups = {"posterior": _by_hyperparameter(learner, _shown(learner))}
    groups["sample_stats"] = _with_draws(sample_stats.of_cells(learner.cells))
    if sampled:
        groups["constant_data"] = fingerprints(sampled).to_dataset()
    if points := learner.points():
        groups["observed_data"] = xr.Dataset({"speed": ("point", points.speed)}, _coordinates(learner, points))
    return xr.DataTree.from_dict(groups)


def trace(learner: "Learner", label: str) -> xr.DataTree:
    """One cell's draws and statistics, none left out."""
    cells = learner.cells
    if (draws := cells[label].draws) is None:
        sampled = [name for name, each in cells.items() if each.draws]
        raise InputError(f"The cell {label!r} has no draws. Choose from {sampled}, or fit with method='nuts'.")
    posterior = _by_hyperparameter(learner, {label: draws.theta})
    chain = next(each.draws for each in cells.values() if each.draws) if draws.joint else draws
    groups = {"posterior": posterior.squeeze("cell") if "cell" in posterior.dims else posterior}
    groups["sample_stats"] = _with_draws(sample_stats.of_a_chain(chain))
    groups["constant_data"] = fingerprints({label: cells[label]}).to_dataset()
    return xr.DataTree.from_dict(groups)


def fingerprints(cells: Mapping[str, Estimate]) -> xr.DataArray:
    return xr.DataArray(
        [each.mode.log_posterior for each in cells.values()], {"fitted_cell": list(cells)}, name=FINGERPRINT
    )


def prefix_of(process: "Process") -> str:
    """`live`'s local cells have hyperparameters of the same names as its city-wide one, so theirs take a prefix."""
    return "" if process.local is None else "local_"


def unit_of(learner: "Learner", label: str, name: str) -> str:
    stated = learner.cells[label].graphs.units.get(name, "")
    return learner.unit_of_values() if stated == "speed" else stated


def extend(idata: xr.DataTree, learner: "Learner", groups: Sequence[str]) -> None:
    if not groups or set(groups) - set(EXTRA_GROUPS):
        raise InputError(f"Cannot add {list(groups)}. Choose from: {', '.join(EXTRA_GROUPS)}.")
    if not (points := learner.points()):
        raise InputError("A baseline has no priors or likelihood. Fit another model, such as live.")
    if {"log_prior", "log_likelihood"} <= {*groups, *idata.children} and not {"log_prior", "log_likelihood"} <= set(
        idata.children
    ):
        warnings.warn(
            "log_likelihood holds held-out terms, which do not add up to the likelihood. az.psense is right for "
            "group='prior'; for the likelihood too, use checks.prior_sensitivity.",
            FitWarning,
            stacklevel=3,
        )
    from bayeslgp.posterior.trained import draw_priors

    cells = learner.cells
    shape = next((each.draws.thinned.shape[:2] for each in cells.values() if each.draws), None)
    for group in (group for group in groups if group not in idata.children):
        if group == "log_prior":
            idata[group] = _by_hyperparameter(learner, _shown(learner), log_prior=True)
            continue
        # One seed for both prior groups and one for the other two, so that their draws correspond.
        rng = np.random.default_rng([learner.problem.settings.seed, "prior" in group])
        if "prior" in group:
            thetas = {label: each[None] for label, each in draw_priors(cells, FEW_DRAWS, rng).items()}
        else:
            thetas = {label: _thetas(each, shape or (1, FEW_DRAWS)) for label, each in cells.items()}
        if group == "prior":
            idata[group] = _by_hyperparameter(learner, thetas)
            continue
        values = learner.pointwise(group, thetas, rng)
        if group == "log_likelihood":
            values = values + TIE_BREAK * np.linspace(0, 1, values.shape[1])[:, None]
        idata[group] = _with_draws(
            xr.Dataset({"speed": (("chain", "draw", "point"), values)}, _coordinates(learner, points))
        )


def _shown(learner: "Learner") -> dict[str, np.ndarray]:
    sampled = {label: each.draws.thinned for label, each in learner.cells.items() if each.draws}
    return sampled or {label: _thetas(each, (1, 1)) for label, each in learner.cells.items()}


def _by_hyperparameter(learner: "Learner", thetas: Mapping[str, np.ndarray], log_prior: bool = False) -> xr.Dataset:
    """Variables that vary by cell get a `cell` dimension."""
    variables: dict[str, tuple] = {}
    by_cell: dict[str, list[np.ndarray]] = {}
    labels = []
    units = {}
    for label, draws in thetas.items():
        trained = learner.cells[label]
        varies = learner.varies_by_cell(label)
        graphs = trained.graphs
        prefix = prefix_of(trained.process)
        labels += [label] * varies
        if log_prior:
            found = graphs.log_priors(trained.cell, draws)
        else:
            found = graphs.natural(trained.cell, draws) | graphs.derived(trained.cell, draws)
        for name, values in found.items():
            units[prefix + name] = {"units": "" if log_prior else unit_of(learner, label, name)}
            if varies and not graphs.is_the_same_in_all_cells(graphs.model[name]):
                by_cell.setdefault(prefix + name, []).append(values)
            else:
                variables[name] = (_dims(name, values.ndim - 2), values, units[name])
    for name, parts in by_cell.items():
        variables[name] = (_dims(name, parts[0].ndim - 2, "cell"), np.stack(parts, axis=2), units[name])
    return _with_draws(xr.Dataset(variables, {"cell": labels} if labels else {}))


def _dims(name: str, own: int, *outer: str) -> tuple[str, ...]:
    return ("chain", "draw", *outer, *(f"{name}_dim_{axis}" for axis in range(own)))


def _coordinates(learner: "Learner", points: "Points") -> dict[str, tuple]:
    times = learner.problem.history.times
    dated = {} if points.step is None else {"time": ("point", times[points.step].to_numpy())}
    return dated | {
        "point": ("point", np.arange(len(points.row))),
        "segment": ("point", learner.problem.network.segments[points.row].to_numpy(dtype=object)),
        "minute": ("point", points.minute),
        "in_cell": ("point", points.cell),
    }


def _thetas(estimate: Estimate, shape: tuple[int, ...]) -> np.ndarray:
    return np.tile(estimate.mode.theta, (*shape, 1)) if estimate.draws is None else estimate.draws.thinned


def _with_draws(data: xr.Dataset) -> xr.Dataset:
    data.attrs = {"inference_library": "bayeslgp", "sample_dims": ["chain", "draw"]}
    return data.assign_coords({name: np.arange(data.sizes[name]) for name in ("chain", "draw") if name in data.dims})
