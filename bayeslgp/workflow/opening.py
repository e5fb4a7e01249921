"""From a file to a fitted model: check it, upgrade it if it is old, and match it with its declaration."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayeslgp.compute.executor import one_thread
from bayeslgp.errors import InputError
from bayeslgp.forecasting.predictor import Learned
from bayeslgp.forecasting.problem import Problem
from bayeslgp.legacy import format_2, saved_tuning
from bayeslgp.legacy.live_1.predictor import FirstLivePredictor
from bayeslgp.live.forecast import LivePredictor
from bayeslgp.paper.baselines import BaselinePredictor
from bayeslgp.paper.state import PaperState
from bayeslgp.posterior.estimate import Estimate
from bayeslgp.storage import file
from bayeslgp.storage.contents import About
from bayeslgp.workflow.fitted import Fitted

if TYPE_CHECKING:
    from bayeslgp.learning.learner import Learner
    from bayeslgp.presets.catalog import ModelLike, NamedModel

STATES = {each.kind: each for each in (BaselinePredictor, PaperState, FirstLivePredictor, LivePredictor)}


def open_fit(path: Path, given: "ModelLike | None") -> tuple[Fitted, xr.DataTree]:
    found, groups = file.open_groups(path)
    if found == 1:
        return _upgrade(path, groups, given), file.arviz_groups(groups)
    if found == 2:
        groups = format_2.upgraded(groups)
    contents = file.read(path, saved_tuning.completed(groups), STATES)
    named = None
    if given is not None or contents.about.preset is None:
        named = _named(path, contents.about, given)
        _verified_learner(path, contents.about, named, contents.problem, contents.cells, contents.state)
    return Fitted(contents, named), file.arviz_groups(groups)


def _upgrade(path: Path, groups: file.Groups, given: "ModelLike | None") -> Fitted:
    from bayeslgp.legacy import format_1

    try:
        about, problem, cells = format_1.describe(groups)
        named = _named(path, about, given)
        with one_thread():
            contents = format_1.upgrade(groups, about, _verified_learner(path, about, named, problem, cells))
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, IndexError):
        raise file.damaged(path) from None
    return Fitted(contents, named)


def _named(path: Path, about: About, given: "ModelLike | None") -> "NamedModel":
    from bayeslgp.presets.catalog import find_model

    if (given := given or about.preset) is None:
        raise InputError(
            f"{path} was fitted with your own declaration ({about.model}), and opening a fit never runs code. "
            "Name the declaration again with --model PATH, or load(..., model=...)."
        )
    named = replace(find_model(given), version=about.version)
    if not about.structure.items() <= named.structure.items():
        raise _other_model(path)
    return named


def _verified_learner(
    path: Path,
    about: About,
    named: "NamedModel",
    problem: Problem,
    cells: Mapping[str, Estimate],
    state: Learned | None = None,
) -> "Learner":
    """The fingerprint is each cell's log posterior at its mode: comments may change, but no kernel or prior."""
    from bayeslgp.workflow.choice import make_learner

    learner = make_learner(named, problem, state)
    learner.take_up(cells)
    if about.preset and about.preset.partition("@")[0] == (named.preset or "").partition("@")[0]:
        return learner
    for trained in learner.cells.values():
        graphs = trained.graphs
        cell = trained.cell
        mode = trained.mode
        if tuple(graphs.shapes) != trained.names or len(graphs.start(cell)) != len(mode.theta):
            raise _other_model(path)
        if np.isfinite(mode.log_posterior):
            found = graphs.log_posterior_value(cell)(mode.theta)
            if not np.isclose(found, mode.log_posterior, rtol=1e-9, atol=1e-6):
                raise _other_model(path)
    return learner


def _other_model(path: Path) -> InputError:
    return InputError(f"That model differs from the one that {path} was fitted with. Give the original, or fit again.")
