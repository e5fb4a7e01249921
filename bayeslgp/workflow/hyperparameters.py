"""A fit's hyperparameters as a table for a report."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.gp.compiling.describing import meaning_of, prior_of
from bayeslgp.learning.learner import Learner
from bayeslgp.workflow.idata import prefix_of, unit_of

CITYWIDE = "citywide"
COLUMNS = ["name", "cell", "meaning", "unit", "prior", "map", "mean", "lower", "upper"]


@dataclass(frozen=True, kw_only=True)
class Element:
    """One number among a cell's hyperparameters, or among what follows from them.

    Attributes:
        label, declared: The cell that holds it, and its variable's name in the declaration.
        index: Its place in that variable, which is empty for a scalar.
        cell: `label`, or `citywide` if all cells share it.
        mode, draws: In its own unit. The draws are (chains, draws), or None.
    """

    label: str
    declared: str
    index: tuple[int, ...]
    cell: str
    mode: float
    draws: np.ndarray | None

    @property
    def name(self) -> str:
        return self.declared + (str(list(self.index)) if self.index else "")


def elements(learner: Learner) -> Iterator[Element]:
    """Cell by cell. One that all cells share comes once."""
    seen = set()
    for label, trained in learner.cells.items():
        graphs = trained.graphs
        cell = trained.cell
        modes = graphs.natural(cell, trained.mode.theta) | graphs.derived(cell, trained.mode.theta)
        thetas = None if trained.draws is None else trained.draws.thinned
        draws = {} if thetas is None else graphs.natural(cell, thetas) | graphs.derived(cell, thetas)
        for name, mode in modes.items():
            if is_shared := learner.is_pooled and graphs.is_the_same_in_all_cells(graphs.model[name]):
                if name in seen or (not draws and any(each.draws for each in learner.cells.values())):
                    continue
                seen.add(name)
            for index in np.ndindex(mode.shape):
                yield Element(
                    label=label,
                    declared=name,
                    index=index,
                    cell=CITYWIDE if is_shared else label,
                    mode=float(mode[index]),
                    draws=draws[name][..., *index] if draws else None,
                )


def in_words(learner: Learner, element: Element) -> dict[str, str]:
    """Its `meaning` and `unit`."""
    meaning = meaning_of(learner.cells[element.label].graphs, element.declared)
    return {"meaning": meaning, "unit": unit_of(learner, element.label, element.declared)}


def hyperparameter_table(learner: Learner, level: float) -> pd.DataFrame:
    rows = []
    for each in elements(learner):
        trained = learner.cells[each.label]
        row: dict[str, object] = {"name": prefix_of(trained.process) + each.name, "cell": each.cell}
        row |= in_words(learner, each)
        row |= {"prior": prior_of(trained.graphs, trained.cell, each.declared), "map": each.mode}
        if each.draws is not None:
            lower, upper = np.quantile(each.draws, [(1 - level) / 2, (1 + level) / 2])
            row |= {"mean": each.draws.mean(), "lower": lower, "upper": upper}
        rows.append(row)
    table = pd.DataFrame(rows, columns=COLUMNS)
    table.attrs["level"] = level
    return table
