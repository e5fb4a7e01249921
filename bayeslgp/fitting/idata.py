"""A fit as ordinary ArviZ data."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayeslgp.errors import FitWarning, InputError
from bayeslgp.inference.idata import hyperparameter_group, statistics_of_a_chain, statistics_of_cells, with_sample_dims
from bayeslgp.inference.posterior import Trained, draw_priors
from bayeslgp.models.base import FittedModel, Points

EXTRA_GROUPS = ("prior", "prior_predictive", "posterior_predictive", "log_likelihood", "log_prior")
# Draws from the prior, and from the predictive of a fit by MAP.
FEW_DRAWS = 200
# ArviZ cannot smooth importance weights that are all equal, as those of a fit by MAP are.
TIE_BREAK = 1e-9
# The constant by which draws say what they are of: each cell's log posterior at its mode, along `fitted_cell`.
FINGERPRINT = "cell_fingerprint"


def build(fitted: FittedModel) -> xr.DataTree:
    """In a sampled fit, cells that were not sampled are left out of `posterior`: a constant is no posterior."""
    sampled = {label: each for label, each in fitted.cells.items() if each.draws}
    groups = {"posterior": hyperparameter_group(fitted.cells, _shown(fitted), fitted.unit)}
    groups["sample_stats"] = statistics_of_cells(fitted.cells)
    if sampled:
        groups["constant_data"] = fingerprints(sampled).to_dataset()
    if fitted.cells:
        points = fitted.points()
        groups["observed_data"] = xr.Dataset({"speed": ("point", points.speed)}, _coordinates(fitted, points))
    return xr.DataTree.from_dict(groups)


def trace(fitted: FittedModel, label: str) -> xr.DataTree:
    """One cell's draws and statistics, none left out."""
    cells = fitted.cells
    draws = cells[label].draws
    assert draws
    posterior = hyperparameter_group(fitted.cells, {label: draws.theta}, fitted.unit)
    chain = next(each.draws for each in cells.values() if each.draws) if draws.joint else draws
    groups = {"posterior": posterior.squeeze("cell") if "cell" in posterior.dims else posterior}
    groups["sample_stats"] = statistics_of_a_chain(chain)
    groups["constant_data"] = fingerprints({label: cells[label]}).to_dataset()
    return xr.DataTree.from_dict(groups)


def saved_trace(idata: xr.DataTree, label: str, cell: Trained) -> xr.DataTree:
    """The same for a cell of an earlier model, as far as the `idata` that was saved with it holds its draws."""
    assert cell.draws
    prefix = "" if cell.cell.anchor is None else "local_"
    posterior = idata["posterior"].to_dataset()[[prefix + name for name in cell.names]]
    statistics = statistics_of_a_chain(cell.draws).isel(draw=cell.draws.kept_positions, missing_dims="ignore")
    posterior = posterior.sel(cell=label) if "cell" in posterior.dims else posterior
    return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": with_sample_dims(statistics)})


def fingerprints(cells: Mapping[str, Trained]) -> xr.DataArray:
    return xr.DataArray(
        [each.mode.log_posterior for each in cells.values()], {"fitted_cell": list(cells)}, name=FINGERPRINT
    )


def extend(idata: xr.DataTree, fitted: FittedModel, groups: Sequence[str]) -> None:
    if not groups or set(groups) - set(EXTRA_GROUPS):
        raise InputError(f"Cannot add {list(groups)}. Choose from: {', '.join(EXTRA_GROUPS)}.")
    missing = [group for group in dict.fromkeys(groups) if group not in idata.children]
    of_psense = {"log_prior", "log_likelihood"}
    if of_psense <= {*groups, *idata.children} and not of_psense.isdisjoint(missing):
        warnings.warn(
            "log_likelihood holds held-out terms, which do not add up to the likelihood. az.psense is right for "
            "group='prior'; for the likelihood too, use checks.prior_sensitivity.",
            FitWarning,
            stacklevel=3,
        )
    points = fitted.points()
    cells = fitted.cells
    seed = fitted.problem.settings.seed
    shape = next((each.draws.thinned.shape[:2] for each in cells.values() if each.draws), (1, FEW_DRAWS))
    posterior = {label: _thetas(each, shape) for label, each in cells.items()}
    prior = {}
    if {"prior", "prior_predictive"} & set(missing):
        drawn = draw_priors(cells, FEW_DRAWS, np.random.default_rng([seed, 2]))
        prior = {label: each[None] for label, each in drawn.items()}
    for group in missing:
        if group == "log_prior":
            idata[group] = hyperparameter_group(cells, _shown(fitted), fitted.unit, log_prior=True)
        elif group == "prior":
            idata[group] = hyperparameter_group(cells, prior, fitted.unit)
        else:
            # The posterior's two groups share a seed, so that their draws correspond.
            is_prior = group == "prior_predictive"
            values = fitted.pointwise(group, prior if is_prior else posterior, np.random.default_rng([seed, is_prior]))
            if group == "log_likelihood":
                values = values + TIE_BREAK * np.linspace(0, 1, values.shape[1])[:, None]
            speed = xr.Dataset({"speed": (("chain", "draw", "point"), values)}, _coordinates(fitted, points))
            idata[group] = with_sample_dims(speed)


def _shown(fitted: FittedModel) -> dict[str, np.ndarray]:
    sampled = {label: each.draws.thinned for label, each in fitted.cells.items() if each.draws}
    return sampled or {label: _thetas(each, (1, 1)) for label, each in fitted.cells.items()}


def _coordinates(fitted: FittedModel, points: Points) -> dict[str, tuple]:
    times = fitted.problem.history.times
    dated = {} if points.step is None else {"time": ("point", times[points.step].to_numpy())}
    return dated | {
        "point": ("point", np.arange(len(points.row))),
        "segment": ("point", fitted.problem.network.segments[points.row].to_numpy(dtype=object)),
        "minute": ("point", points.minute),
        "in_cell": ("point", points.cell),
    }


def _thetas(estimate: Trained, shape: tuple[int, ...]) -> np.ndarray:
    return np.tile(estimate.mode.theta, (*shape, 1)) if estimate.draws is None else estimate.draws.thinned
