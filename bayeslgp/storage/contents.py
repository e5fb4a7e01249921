"""All that a fit holds, apart from its declaration and its ArviZ data."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayeslgp.data.readings import Readings
from bayeslgp.faults.search import Search
from bayeslgp.forecasting.predictor import Learned
from bayeslgp.forecasting.problem import Problem
from bayeslgp.posterior.estimate import Estimate


@dataclass(frozen=True, kw_only=True)
class About:
    """Which model was fitted, and how that went.

    Attributes:
        model: The name that the user gave: a preset's, a declaration's file name, or `custom`.
        preset: The preset with its version, such as `live@2`, or None for a user's declaration.
        version: Of the learner, for declarations as for presets.
        structure: The model's class, and those of its fields that are no functions.
        serving: The cells that NUTS samples under the fit's settings. Files before format 3 do not say.
        awaits_any, awaited: Whether a sensor that begins after the fit may be on any segment, or else on which.
    """

    model: str
    preset: str | None
    version: int
    structure: Mapping[str, str | bool | None]
    notes: tuple[str, ...]
    seconds: float
    map_seconds: float
    serving: tuple[str, ...] = ()
    awaits_any: bool = False
    awaited: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Contents:
    """`state` forecasts. `state_at_mode` is what it was before any cell had draws, or None if that is the same.

    `withheld` holds all the readings of the sensors that had some set aside as faulty, and `search` is where the
    search for faults stopped.
    """

    about: About
    problem: Problem
    cells: Mapping[str, Estimate]
    state: Learned
    state_at_mode: Learned | None = None
    withheld: Readings | None = None
    search: Search | None = None
