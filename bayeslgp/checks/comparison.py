"""One fit against another, on values of the window that each has left out."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayeslgp.compute.executor import one_thread
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.learning.learner import HeldOut, Learner
from bayeslgp.localize.tiles import spread_out
from bayeslgp.paper.checking import fitted_slots, window_held_out
from bayeslgp.paper.fitting import PaperCells
from bayeslgp.workflow.result import Fit, fitted_of

# The paper's variants are scored at no more times of day than this, spread evenly.
MOST_SLOTS = 24


def compare(fits: Mapping[str, Fit], *, leave_out: str | None = None, **options: object) -> pd.DataFrame:
    """`az.compare`'s table for fits of the same data, best first. `options` go to it.

    With `leave_out="point"`, the default, a value is predicted from the others, its own segment's included. With
    `"segment"` it is predicted from other segments alone, as on a road with no sensor.

    Sampled fits with the same training points are compared on points by PSIS-LOO. In every other case the
    hyperparameters stay as they were fitted, the paper's variants are scored on all the window's mean speeds at times
    that each has cells for, and standard errors come from the scatter between segments.

    Args:
        fits: By name.

    Examples:
        >>> gaussian = lgp.fit(network, readings, lgp.LiveModel(response=None), until=fit.until, sensors=fit.sensors)
        >>> table = lgp.checks.compare({"live": fit, "gaussian": gaussian}, leave_out="segment")
    """
    import arviz as az

    if leave_out not in (None, "point", "segment"):
        raise InputError(f"Cannot leave out {leave_out!r}. Choose point or segment.")
    if len(fits) < 2 or not all(fit.cells for fit in fits.values()):
        raise InputError("Comparing takes two or more fits, and no baseline. For those, use compare_held_out.")
    learners = {name: fitted_of(fit).learner for name, fit in fits.items()}
    scored: Mapping[str, object]
    if _share_sampled_points(list(fits.values())) and leave_out != "segment":
        scored = {name: fit.extend_idata("log_likelihood") for name, fit in fits.items()}
    else:
        with one_thread():
            scored = _by_segment(_held_out(learners, leave_out or "point"))
    if leave_out is None and not any(isinstance(each, PaperCells) for each in learners.values()):
        warnings.warn(
            "This scores sensed roads alone, from their own latest readings, and so hardly sees a spatial model. "
            "Give leave_out='segment' to score roads with no sensor, or leave_out='point' to mean this.",
            FitWarning,
            stacklevel=2,
        )
    return az.compare(scored, **options)


def _share_sampled_points(fits: list[Fit]) -> bool:
    if any(fit.method != "nuts" or fitted_of(fit).problem.settings.clusterings > 1 for fit in fits):
        return False
    first, *others = (fit.idata["observed_data"].to_dataset() for fit in fits)
    return all(
        all(np.array_equal(first[key], other[key]) for key in ("segment", "minute"))
        and np.allclose(first["speed"], other["speed"])
        for other in others
    )


def _held_out(learners: Mapping[str, Learner], leave_out: str) -> dict[str, HeldOut]:
    papers = {name: each for name, each in learners.items() if isinstance(each, PaperCells)}
    if len(papers) == len(learners):
        slots = _common_slots(list(papers.values()))
        held = {name: window_held_out(each, leave_out, slots) for name, each in papers.items()}
    else:
        held = {name: each.held_out(leave_out) for name, each in learners.items()}

    (name, first), *others = held.items()
    # A model of log speed raises a standstill to a crawl, and those few values are left out of the match.
    least = max((each.transform.least_speed for each in papers.values()), default=-np.inf)
    for other_name, other in others:
        same = np.array_equal(first.row, other.row) and np.array_equal(first.minute, other.minute)
        if not same or not np.allclose(first.observed.clip(least), other.observed.clip(least), atol=1e-3):
            raise InputError(
                f"{name!r} and {other_name!r} were trained on different points, so their scores cannot be compared. "
                "Give both the same readings, sensors and window, and compare live only with live. "
                "compare_held_out takes any fits."
            )
    return held


def _common_slots(learners: list[PaperCells]) -> np.ndarray:
    masks = [fitted_slots(each) for each in learners]
    slots = np.flatnonzero(np.all(masks, axis=0)) if len(set(map(len, masks))) == 1 else np.array([], dtype=int)
    if not len(slots):
        raise InputError("The fits have cells for no common time of day. Give them one interval, and times='all'.")
    return slots[spread_out(len(slots), MOST_SLOTS)]


def _by_segment(held: Mapping[str, HeldOut]) -> dict[str, object]:
    """ArviZ's record of a cross-validation, with one term for each segment."""
    from arviz_stats.utils import ELPDDataLOOKFold

    first, *others = held.values()
    is_common = np.all([np.isclose(first.observed, each.observed, atol=1e-3) for each in others], axis=0)
    densities = pd.DataFrame({name: each.forecast.log_density(each.observed) for name, each in held.items()})
    terms = densities[is_common].groupby(first.row[is_common]).sum()
    # Only their differences are used, and the weights would underflow on sums of hundreds of log densities.
    relative = terms.sub(terms.max(axis=1), axis=0)
    return {
        name: ELPDDataLOOKFold(
            elpd=terms[name].sum(),
            se=np.sqrt(len(terms)) * terms[name].std(ddof=0),
            p=np.nan,
            n_samples=each.forecast.weights.shape[-1],
            n_data_points=len(terms),
            n_folds=len(terms),
            scale="log",
            warning=False,
            good_k=np.nan,
            elpd_i=xr.DataArray(relative[name].to_numpy()),
        )
        for name, each in held.items()
    }
