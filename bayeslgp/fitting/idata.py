"""A fit as ordinary ArviZ data."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayeslgp.errors import InputError
from bayeslgp.forecasters.base import Forecaster
from bayeslgp.forecasters.live.forecaster import LiveForecaster
from bayeslgp.gp.factors import Factors
from bayeslgp.gp.pointwise import Pointwise
from bayeslgp.inference.sampling import STATISTICS
from bayeslgp.inference.trained import Trained

EXTRA_GROUPS = ("prior", "prior_predictive", "posterior_predictive", "log_likelihood")
PRIOR_DRAWS = 200


def build(forecaster: Forecaster) -> xr.DataTree:
    """In a sampled fit, cells that were not sampled are left out of `posterior`: a constant is no posterior."""
    sampled = {label: trained for label, trained in forecaster.cells.items() if trained.draws is not None}
    shown = sampled or forecaster.cells
    shape = _sample_shape(forecaster)
    groups = {
        "posterior": _hyperparameters(forecaster, {label: _thetas(trained, shape) for label, trained in shown.items()}),
        "sample_stats": _statistics(shown, bool(sampled)),
    }
    if observed := forecaster.observed():
        speeds = [each.offset + each.stretch * forecaster.cells[each.label].cell.y for each in observed]
        groups["observed_data"] = xr.Dataset({"speed": ("point", np.concatenate(speeds))}, _points(forecaster))
    return xr.DataTree.from_dict(groups)


def extend(idata: xr.DataTree, forecaster: Forecaster, groups: Sequence[str]) -> None:
    if not groups or set(groups) - set(EXTRA_GROUPS):
        raise InputError(f"Cannot add {list(groups)}. Choose from: {', '.join(EXTRA_GROUPS)}.")
    if not forecaster.observed():
        raise InputError("A baseline has no priors or likelihood. Fit another model, such as live.")
    cells, seed = forecaster.cells, forecaster.problem.settings.seed
    unsampled = [each.label for each in forecaster.observed() if cells[each.label].draws is None]
    if "log_likelihood" in groups and unsampled and _sample_shape(forecaster) != (1, 1):
        raise InputError(f"The log likelihood needs draws of the cell {unsampled[0]!r}. Add it to the sampled cells.")
    for group in groups:
        if group in idata.children:
            continue
        # One seed for both prior groups, so that their draws correspond.
        rng = np.random.default_rng([seed, "prior" in group])
        if "prior" in group:
            thetas = {label: each.graphs.draw_prior(each.cell, PRIOR_DRAWS, rng)[None] for label, each in cells.items()}
        else:
            thetas = {label: _thetas(trained, _sample_shape(forecaster)) for label, trained in cells.items()}
        idata[group] = (
            _hyperparameters(forecaster, thetas) if group == "prior" else _at_points(forecaster, thetas, group, rng)
        )


def _at_points(
    forecaster: Forecaster, thetas: Mapping[str, np.ndarray], group: str, rng: np.random.Generator
) -> xr.Dataset:
    def terms(points: Pointwise, factors: Factors, offset: Any, stretch: Any) -> np.ndarray:
        if group == "log_likelihood":
            return points.leave_one_out(factors) - np.log(stretch)
        return offset + stretch * points.simulate(factors, group == "posterior_predictive", rng)

    parts = []
    for each in forecaster.observed():
        trained, draws = forecaster.cells[each.label], thetas[each.label]
        points, factors = Pointwise(trained.cell), trained.graphs.factors(trained.cell)
        if group == "posterior_predictive" and draws.shape[:2] == (1, 1):
            draws = np.repeat(draws, PRIOR_DRAWS, axis=1)
        parts.append([[terms(points, factors(theta), each.offset, each.stretch) for theta in chain] for chain in draws])
    values = np.concatenate(parts, axis=-1)
    return _with_draws(xr.Dataset({"speed": (("chain", "draw", "point"), values)}, _points(forecaster)))


def _hyperparameters(forecaster: Forecaster, thetas: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Variables that vary by cell get a `cell` dimension; `live`'s local ones are prefixed `local_`."""
    unit = forecaster.problem.history.unit or "speed"
    variables: dict[str, Any] = {}
    by_cell: dict[str, list[np.ndarray]] = {}
    labels, units = [], {}
    for label, draws in thetas.items():
        trained = forecaster.cells[label]
        prefix = "" if trained.process.local is None else "local_"
        varies = bool(prefix) or not isinstance(forecaster, LiveForecaster)
        labels += [label] * varies
        for name, values in trained.graphs.natural(trained.cell, draws).items():
            stated = trained.graphs.units.get(name, "")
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


def _statistics(cells: Mapping[str, Trained], sampled: bool) -> xr.Dataset:
    """Cells are sampled apart. The plain names are those of their joint chain; `cell_` ones are by cell."""
    if not cells:
        return xr.Dataset()
    if sampled:
        stacked = {name: np.stack([cell.stats[name] for cell in cells.values()], axis=-1) for name in STATISTICS}
    else:
        stacked = {"lp": np.array([[[cell.mode.log_posterior for cell in cells.values()]]])}
        stacked["diverging"] = np.zeros(stacked["lp"].shape, dtype=bool)
    joins: dict[str, Callable[..., Any]] = {"diverging": np.any, "tree_depth": np.max, "step_size": np.min}
    joins["acceptance_rate"] = np.mean
    variables = {
        name: (("chain", "draw"), joins.get(name, np.sum)(values, axis=-1)) for name, values in stacked.items()
    }
    by_cell = {f"cell_{name}": (("chain", "draw", "cell"), values) for name, values in stacked.items()}
    return _with_draws(xr.Dataset({**variables, **by_cell}, {"cell": list(cells)}))


def _points(forecaster: Forecaster) -> dict[str, Any]:
    observed = forecaster.observed()
    cells = [forecaster.cells[each.label].cell for each in observed]
    rows = np.concatenate([cell.segments[cell.row, 0] for cell in cells]).astype(int)
    return {
        "point": np.arange(len(rows)),
        "segment": ("point", forecaster.problem.network.segments[rows].to_numpy(dtype=object)),
        "minute": ("point", np.concatenate([each.minute for each in observed])),
        "in_cell": ("point", np.repeat([each.label for each in observed], [len(cell.y) for cell in cells])),
    }


def _sample_shape(forecaster: Forecaster) -> tuple[int, ...]:
    return next((cell.draws.shape[:2] for cell in forecaster.cells.values() if cell.draws is not None), (1, 1))


def _thetas(trained: Trained, shape: tuple[int, ...]) -> np.ndarray:
    return np.tile(trained.mode.theta, (*shape, 1)) if trained.draws is None else trained.draws


def _with_draws(data: xr.Dataset) -> xr.Dataset:
    data.attrs = {"inference_library": "bayeslgp", "sample_dims": ["chain", "draw"]}
    return data.assign_coords({name: np.arange(data.sizes[name]) for name in ("chain", "draw") if name in data.dims})
