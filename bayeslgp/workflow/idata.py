"""A fit as ordinary ArviZ data."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayeslgp.errors import FitWarning, InputError
from bayeslgp.posterior.estimate import Estimate

if TYPE_CHECKING:
    from bayeslgp.learning.learner import Learner, Points

EXTRA_GROUPS = ("prior", "prior_predictive", "posterior_predictive", "log_likelihood", "log_prior")
# Draws from the prior, and from the predictive of a fit by MAP.
FEW_DRAWS = 200
# ArviZ cannot smooth importance weights that are all equal, as those of a fit by MAP are.
TIE_BREAK = 1e-9
_JOINS: dict[str, Callable] = {
    "diverging": np.any,
    "tree_depth": np.max,
    "step_size": np.min,
    "acceptance_rate": np.mean,
}


def build(learner: "Learner") -> xr.DataTree:
    """In a sampled fit, cells that were not sampled are left out of `posterior`: a constant is no posterior."""
    groups = {"posterior": _by_hyperparameter(learner, _shown(learner)), "sample_stats": _statistics(learner.cells)}
    if points := learner.points():
        groups["observed_data"] = xr.Dataset({"speed": ("point", points.speed)}, _coordinates(learner, points))
    return xr.DataTree.from_dict(groups)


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
    cells = learner.cells
    shape = next((each.draws.theta.shape[:2] for each in cells.values() if each.draws), None)
    for group in (group for group in groups if group not in idata.children):
        if group == "log_prior":
            idata[group] = _by_hyperparameter(learner, _shown(learner), log_prior=True)
            continue
        # One seed for both prior groups and one for the other two, so that their draws correspond.
        rng = np.random.default_rng([learner.problem.settings.seed, "prior" in group])
        if "prior" in group:
            thetas = {label: each.graphs.draw_prior(each.cell, FEW_DRAWS, rng)[None] for label, each in cells.items()}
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
    sampled = {label: each.draws.theta for label, each in learner.cells.items() if each.draws}
    return sampled or {label: _thetas(each, (1, 1)) for label, each in learner.cells.items()}


def _by_hyperparameter(learner: "Learner", thetas: Mapping[str, np.ndarray], log_prior: bool = False) -> xr.Dataset:
    """Variables that vary by cell get a `cell` dimension; `live`'s local ones are prefixed `local_`."""
    unit = learner.problem.history.unit or "speed"
    variables: dict[str, tuple] = {}
    by_cell: dict[str, list[np.ndarray]] = {}
    labels = []
    units = {}
    for label, draws in thetas.items():
        trained = learner.cells[label]
        varies = learner.varies_by_cell(label)
        graphs = trained.graphs
        prefix = "" if trained.process.local is None else "local_"
        labels += [label] * varies
        if log_prior:
            found = graphs.log_priors(trained.cell, draws)
        else:
            found = graphs.natural(trained.cell, draws) | graphs.derived(trained.cell, draws)
        for name, values in found.items():
            stated = "" if log_prior else graphs.units.get(name, "")
            units[prefix + name] = {"units": unit if stated == "speed" else stated}
            if varies:
                by_cell.setdefault(prefix + name, []).append(values)
            else:
                variables[name] = (_dims(name, values.ndim - 2), values, units[name])
    for name, parts in by_cell.items():
        variables[name] = (_dims(name, parts[0].ndim - 2, "cell"), np.stack(parts, axis=2), units[name])
    return _with_draws(xr.Dataset(variables, {"cell": labels} if labels else {}))


def _dims(name: str, own: int, *outer: str) -> tuple[str, ...]:
    return ("chain", "draw", *outer, *(f"{name}_dim_{axis}" for axis in range(own)))


def _statistics(cells: Mapping[str, Estimate]) -> xr.Dataset:
    """Cells are sampled apart. The plain names are those of their joint chain; `cell_` ones are by cell."""
    if not cells:
        return xr.Dataset()
    sampled = {label: each.draws for label, each in cells.items() if each.draws}
    variables: dict[str, tuple] = {}
    if not sampled:
        stacked = {"lp": np.array([[[cell.mode.log_posterior for cell in cells.values()]]])}
        stacked["diverging"] = np.zeros(stacked["lp"].shape, dtype=bool)
    elif (first := next(iter(sampled.values()))).method == "laplace":
        stacked = {"diverging": np.zeros((*first.theta.shape[:2], len(sampled)), dtype=bool)}
        variables["pareto_k"] = "cell", [each.pareto_k for each in sampled.values()]
    else:
        stacked = {name: np.dstack([each.statistics[name] for each in sampled.values()]) for name in first.statistics}
    variables |= {name: (("chain", "draw"), _JOINS.get(name, np.sum)(each, axis=-1)) for name, each in stacked.items()}
    variables |= {f"cell_{name}": (("chain", "draw", "cell"), values) for name, values in stacked.items()}
    return _with_draws(xr.Dataset(variables, {"cell": list(sampled or cells)}))


def _coordinates(learner: "Learner", points: "Points") -> dict[str, tuple]:
    return {
        "point": ("point", np.arange(len(points.row))),
        "segment": ("point", learner.problem.network.segments[points.row].to_numpy(dtype=object)),
        "minute": ("point", points.minute),
        "in_cell": ("point", points.cell),
    }


def _thetas(estimate: Estimate, shape: tuple[int, ...]) -> np.ndarray:
    return np.tile(estimate.mode.theta, (*shape, 1)) if estimate.draws is None else estimate.draws.theta


def _with_draws(data: xr.Dataset) -> xr.Dataset:
    data.attrs = {"inference_library": "bayeslgp", "sample_dims": ["chain", "draw"]}
    return data.assign_coords({name: np.arange(data.sizes[name]) for name in ("chain", "draw") if name in data.dims})
