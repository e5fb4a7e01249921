"""Taking in draws of a fit's hyperparameters that were made elsewhere."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayeslgp.errors import InputError
from bayeslgp.fitting.idata import FINGERPRINT, fingerprints
from bayeslgp.inference.posterior import Draws, Trained
from bayeslgp.models.base import FittedModel
from bayeslgp.parallel import one_thread

# ArviZ's diagnostics need so many in a chain.
LEAST_DRAWS = 4
# Two searches for one mode end about this far apart in log posterior, at most.
SAME_MODE = 0.01
# ArviZ's name for each statistic, and then nutpie's where it has its own.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
    "lp": "logp",
}
_REMEDY = "Sample this fit's fast_model(), and give all that pm.sample returns."


def imported_draws(fitted: FittedModel, idata: xr.DataTree) -> dict[str, Draws]:
    """By the label of each cell that they are of."""
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise InputError(f"The draws must be ArviZ data with the group `posterior`. {_REMEDY}")
    posterior = idata["posterior"].to_dataset()
    if not posterior.sizes.get("chain") or posterior.sizes.get("draw", 0) < LEAST_DRAWS:
        raise InputError(f"The posterior needs chains of {LEAST_DRAWS} or more draws. {_REMEDY}")
    signature = idata["constant_data"].get(FINGERPRINT) if "constant_data" in idata.children else None
    labels = _cells_drawn(fitted, posterior, None if signature is None else signature.to_pandas().to_dict())
    with one_thread():
        thetas = {label: _theta(fitted, label, posterior, lone=len(labels) == 1) for label in labels}
        if signature is None:
            _require_likeness(fitted, posterior, thetas)

    statistics = _statistics(idata)
    method = "nuts" if "diverging" in statistics and "energy" in statistics else "imported"
    seconds = float(posterior.attrs.get("sampling_time", 0.0))
    whole = Draws(method=method, theta=thetas[labels[0]], seconds=seconds, statistics=statistics)
    return dict(zip(labels, whole.shared_out(thetas.values())))


def _cells_drawn(fitted: FittedModel, posterior: xr.Dataset, signature: Mapping[str, float] | None) -> list[str]:
    """In the fit's order. Draws with no `signature` are of the cells whose variables they hold."""
    cells = fitted.cells
    named = list(np.atleast_1d(posterior["cell"].values)) if "cell" in posterior.coords else None
    if unknown := [str(label) for label in (*(named or ()), *(signature or ())) if label not in cells]:
        raise InputError(f"The draws are of another model, which has a cell {unknown[0]!r}. {_REMEDY}")
    own = fingerprints(cells).to_pandas()
    for label, value in (signature or {}).items():
        if not abs(value - own[label]) <= SAME_MODE:
            raise InputError(f"The draws of {label!r} are of another model, other priors or other data. {_REMEDY}")

    def is_drawn(label: str) -> bool:
        if named is not None and cells[label].graphs.process.by_cell and label not in named:
            return False
        if signature is not None:
            return label in signature
        return any(cells[label].graphs.process.shown_prefix + name in posterior for name in cells[label].names)

    if not (labels := list(filter(is_drawn, cells))):
        raise InputError(f"The draws hold none of this fit's hyperparameters. {_REMEDY}")
    varying = [label for label in labels if cells[label].graphs.process.by_cell]
    with_own = [label for label in varying if not cells[label].graphs.is_citywide().all()]
    if len(with_own) > 1 and "cell" not in posterior.dims:
        raise InputError(f"The draws do not say which cell they are of. {_REMEDY}")
    return labels


def _theta(fitted: FittedModel, label: str, posterior: xr.Dataset, lone: bool) -> np.ndarray:
    """(chains, draws, hyperparameters). The variables of a `lone` cell may lack their prefix, as in `pymc_model`."""
    trained = fitted.cells[label]
    values = []
    for name, shape in trained.graphs.shapes.items():
        shown = trained.graphs.process.shown_prefix + name
        if (draws := posterior.get(name if lone and shown not in posterior else shown)) is None:
            raise InputError(f"The draws lack {shown!r}, which the cell {label!r} needs. {_REMEDY}")
        draws = (draws.sel(cell=label) if "cell" in draws.dims else draws).transpose("chain", "draw", ...)
        if draws.shape[2:] != shape:
            raise InputError(f"A draw of {shown!r} has the shape {draws.shape[2:]}, and not {shape}. {_REMEDY}")
        values.append(draws.values.astype(float).reshape(-1, *shape))
    with np.errstate(all="ignore"):
        theta = trained.graphs.unconstrained(trained.cell, values)
    if not np.isfinite(theta).all():
        raise InputError(f"Some draws of the cell {label!r} are blank, or ruled out by their priors. {_REMEDY}")
    return theta.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)


def _require_likeness(fitted: FittedModel, posterior: xr.Dataset, thetas: Mapping[str, np.ndarray]) -> None:
    """Draws with no signature may hold no other model's variables, and must lie where this one's posterior does."""
    cells = [fitted.cells[label] for label in thetas]
    known = {each.graphs.process.shown_prefix + name for each in cells for name in each.graphs.model.named_vars}
    # Some samplers keep the transformed values too, under names that end in two underscores.
    if others := [name for name in map(str, posterior.data_vars) if name not in known and not name.endswith("__")]:
        raise InputError(f"The draws are of another model, which has {others[0]!r}. {_REMEDY}")
    for (label, theta), trained in zip(thetas.items(), cells):
        if _is_far_from_the_mode(trained, theta.reshape(-1, theta.shape[-1])):
            raise InputError(f"The draws of {label!r} lie far from its posterior, as another model's would. {_REMEDY}")


def _is_far_from_the_mode(trained: Trained, thetas: np.ndarray) -> bool:
    """A true draw's log posterior is under the mode's by about half the number of hyperparameters."""
    typical = np.median(list(map(trained.log_posterior_value(), thetas[:: len(thetas) // 15 + 1])))
    return bool(trained.mode.log_posterior - typical > 10 + 2 * thetas.shape[1])


def _statistics(idata: xr.DataTree) -> dict[str, np.ndarray]:
    """(chains, draws) each."""
    given = idata["sample_stats"].to_dataset() if "sample_stats" in idata.children else xr.Dataset()
    sizes = {name: idata["posterior"].sizes[name] for name in ("chain", "draw")}
    found = {name: given.get(name, given.get(other)) for name, other in STATISTICS.items()}
    return {
        name: each.transpose(*sizes).values for name, each in found.items() if each is not None and each.sizes == sizes
    }
