"""What a fit's file holds."""

from collections.abc import Mapping
from dataclasses import dataclass

import xarray as xr

from bayeslgp.arguments import PathLike
from bayeslgp.data.window import Calendar
from bayeslgp.fitting import file, records
from bayeslgp.fitting.feed import Feed
from bayeslgp.inference.posterior import Trained
from bayeslgp.inference.settings import Settings
from bayeslgp.models.base import FittedModel


@dataclass(frozen=True, kw_only=True)
class About:
    """Which model was fitted, and how that went.

    Attributes:
        model: The name that the user gave: a preset's, a declaration's file name, or `custom`.
        preset: None for a user's declaration.
        structure: The declared model's class, and those of its fields that are no functions.
        data: The name of the readings' file, if they came from one.
    """

    model: str
    preset: str | None
    structure: Mapping[str, str | bool | None]
    notes: tuple[str, ...]
    seconds: float
    map_seconds: float
    data: str = ""


@dataclass(frozen=True, kw_only=True)
class Header:
    """All of a fit's file that is neither arrays nor ArviZ data. `kind` and `serving` are those of its model."""

    fit: About
    settings: Settings
    calendar: Calendar
    kind: str
    serving: tuple[str, ...]
    awaits_any: bool
    awaited: tuple[str, ...]


def write_fit(
    path: PathLike,
    about: About,
    feed: Feed,
    fitted: FittedModel,
    earlier_cells: Mapping[str, Trained] | None,
    idata: xr.DataTree,
) -> None:
    problem = feed.problem
    header = Header(
        fit=about,
        settings=problem.settings,
        calendar=problem.calendar,
        kind=fitted.kind,
        serving=fitted.serving,
        awaits_any=feed.awaits_any,
        awaited=feed.awaited,
    )
    held = {"covariates": problem.history.covariates, "search": feed.search}
    held |= {"state": fitted.state, "state_at_mode": fitted.state_at_mode}
    groups = {name: records.pack(each) for name, each in held.items() if each}
    groups |= {"network": records.pack_network(problem.network), "history": records.pack_history(problem.history)}
    groups |= {"withheld": records.pack_history(feed.withheld)} if feed.withheld else {}
    cells = {"cells": fitted.estimates, "earlier_cells": earlier_cells}
    groups |= {name: records.pack_cells(each) for name, each in cells.items() if each}
    file.write(path, records.facts_of(records.pack(header)), groups, idata)
