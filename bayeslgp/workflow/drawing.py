"""Giving a fit's cells posterior draws, be they our own or made elsewhere."""

import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from bayeslgp.compute.executor import Executor, one_thread
from bayeslgp.compute.threads import sharing_cores
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.forecasting.settings import Settings
from bayeslgp.learning.learner import Learner
from bayeslgp.posterior.diagnostics import problems
from bayeslgp.posterior.estimate import Draws, Estimate
from bayeslgp.posterior.laplace import approximate_cells
from bayeslgp.posterior.pooling import Pool
from bayeslgp.posterior.sampling import sample_cells
from bayeslgp.posterior.trained import Trained
from bayeslgp.workflow.fitted import Fitted


def cells_named_like(patterns: Sequence[str], labels: list[str]) -> list[str]:
    """Those of `labels` that match a pattern such as `road 1*`, in their own order."""
    for pattern in patterns:
        if not any(fnmatchcase(label, pattern) for label in labels):
            raise InputError(f"No cell is named like {pattern!r}. Choose from: {labels}.")
    return [label for label in labels if any(fnmatchcase(label, pattern) for pattern in patterns)]


def with_own_draws(learner: Learner, labels: list[str], settings: Settings, executor: Executor) -> dict[str, Trained]:
    """Those cells with draws by the method of the `settings`: each alone, or pooled ones all together."""
    cells = {label: learner.cells[label] for label in labels}
    is_nuts = settings.method == "nuts"
    if not (learner.is_pooled and cells):
        return (sample_cells if is_nuts else approximate_cells)(cells, settings, executor)
    [pool] = (sample_cells if is_nuts else approximate_cells)({"pool": Pool.of(cells)}, settings, executor).values()
    return pool.apart()


def given_draws(fitted: Fitted, method: str, draws: Mapping[str, Draws | None]) -> Fitted:
    """The fit with these `draws` by cell, and with all other cells at their mode."""
    began = time.perf_counter()
    found = fitted.at_mode()
    contents = found.contents
    learner = found.learner
    learner.cells.update({label: replace(learner.cells[label], draws=each) for label, each in draws.items()})
    with one_thread(), sharing_cores():
        learner.state = learner.state_given_draws()
    seconds = sum(each.seconds for each in draws.values() if each) + time.perf_counter() - began
    found.contents = replace(
        contents,
        about=replace(contents.about, seconds=contents.about.seconds + seconds),
        problem=replace(found.problem, settings=replace(found.problem.settings, method=method)),
        cells=learner.cells,
        state=learner.state,
        state_at_mode=None if learner.state is contents.state else contents.state,
    )
    return found


def by_laplace(sampled: Fitted) -> Fitted:
    """The same fit, with the Laplace approximation in place of each sampled cell's draws."""
    labels = [label for label, each in sampled.contents.cells.items() if each.draws]
    settings = replace(sampled.problem.settings, method="laplace")
    with one_thread():
        cells = with_own_draws(sampled.learner, labels, settings, Executor())
    return given_draws(sampled, "laplace", {label: each.draws for label, each in cells.items()})


def warn_of_problems(cells: Mapping[str, Estimate]) -> None:
    for label, each in cells.items():
        if found := problems(each):
            warnings.warn(f"Cell '{label}': {'; '.join(found)}.", FitWarning, stacklevel=4)
