"""A fit's hyperparameters as a table for a report."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayeslgp.gp.compiling.describing import meaning_of, prior_of
from bayeslgp.inference.posterior import Trained
from bayeslgp.models.base import FittedModel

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


def elements(fitted: FittedModel) -> Iterator[Element]:
    """Cell by cell. One that all cells share comes once."""
    seen = set()
    for label, trained in fitted.cells.items():
        graphs = trained.graphs
        cell = trained.cell
        modes = graphs.natural(cell, trained.mode.theta, derived=True)
        thetas = None if trained.draws is None else trained.draws.thinned
        draws = {} if thetas is None else graphs.natural(cell, thetas, derived=True)
        for name, mode in modes.items():
            if is_shared := graphs.is_pooled and graphs.is_the_same_in_all_cells(graphs.model[name]):
                if name in seen or (not draws and any(each.draws for each in fitted.cells.values())):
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


def in_words(fitted: FittedModel, element: Element) -> dict[str, str]:
    """Its `meaning` and `unit`."""
    graphs = fitted.cells[element.label].graphs
    return {"meaning": meaning_of(graphs, element.declared), "unit": graphs.unit_of(element.declared, fitted.unit)}


def hyperparameter_table(fitted: FittedModel, level: float) -> pd.DataFrame:
    rows = []
    for each in elements(fitted):
        trained = fitted.cells[each.label]
        row: dict[str, object] = {"name": trained.graphs.process.shown_prefix + each.name, "cell": each.cell}
        row |= in_words(fitted, each)
        row |= {"prior": prior_of(trained.graphs, trained.cell, each.declared), "map": each.mode}
        rows.append(row if each.draws is None else row | _summary(each.draws, level))
    return _table(rows, level)


def saved_table(
    posterior: xr.Dataset, cells: Mapping[str, Trained], replaced: Mapping | None, level: float
) -> pd.DataFrame:
    """The same for the `cells` of an earlier model, whose declarations are gone, from the `posterior` saved with them.

    A preset's priors were log-normal but for the covariates' slopes and any that were `replaced`, so its modes are
    known too. For a user's own declaration `replaced` is None.
    """
    rows: dict[tuple[str, str], dict] = {}
    for label, each in cells.items():
        for name, theta in zip(each.names, each.mode.theta) if replaced is not None else ():
            is_a_slope = label == "effects" and not name.endswith(("_sd", "_ls"))
            if name not in (replaced or ()):
                rows["local_" * (each.cell.anchor is not None) + name, label] = {
                    "map": theta if is_a_slope else np.exp(theta)
                }
    for name in map(str, posterior):
        variable = posterior[name]
        owners = [label for label, each in cells.items() if {name, f"{name}_excess"} & set(each.names)]
        for label in variable["cell"].values if "cell" in variable.dims else owners[:1]:
            values = (variable.sel(cell=label) if "cell" in variable.dims else variable).values
            for index in np.ndindex(values.shape[2:]):
                draws = values[..., *index]
                row = rows.setdefault((name + (str(list(index)) if index else ""), str(label)), {})
                row |= {"unit": variable.attrs.get("units")} | (
                    _summary(draws, level) if draws.size > 1 else {"map": draws.item()}
                )
    return _table([{"name": name, "cell": label} | row for (name, label), row in rows.items()], level)


def _summary(draws: np.ndarray, level: float) -> dict[str, float]:
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
    return {"mean": draws.mean(), "lower": lower, "upper": upper}


def _table(rows: list[dict], level: float) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=COLUMNS)
    table.attrs["level"] = level
    return table
