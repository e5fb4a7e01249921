"""All that a model may see, and what it is asked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayeslgp.arguments import require_count
from bayeslgp.data.network import Network
from bayeslgp.data.readings import Known, clock, last_step, offsets_if_repeated
from bayeslgp.data.tiles import Tile, tiles
from bayeslgp.data.window import Calendar, interval_minutes
from bayeslgp.gp.declaring.design import Design, build_design
from bayeslgp.inference.settings import Settings

MAX_STEPS = 2016


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """`history` holds the sensors alone and ends at the origin, so no model can see more."""

    network: Network
    history: Known
    calendar: Calendar
    settings: Settings

    @cached_property
    def sensed(self) -> np.ndarray:
        """(sensors,): the network row of each row of `history`."""
        return self.network.segments.get_indexer(self.history.segments)

    @cached_property
    def sensor_of(self) -> np.ndarray:
        """(segments,): the row of `history` for each network row, or −1."""
        return self.history.segments.get_indexer(self.network.segments)

    @cached_property
    def design(self) -> Design:
        return build_design(self.network, interval_minutes(self.history))

    @cached_property
    def tiles(self) -> list[Tile]:
        return tiles(self.design.places, self.sensed)

    def expect_tiles(self) -> None:
        """Tell the road field that its blocks will be those of the tiles, so that it computes each once."""
        self.design.roads.expect([tile.block(self.sensed) for tile in self.tiles])


@dataclass(frozen=True, kw_only=True)
class Query:
    """`known` continues the fit's history to the origin; `horizons` count steps from there; `rows` are network rows."""

    known: Known
    horizons: np.ndarray
    rows: np.ndarray

    @property
    def times(self) -> pd.DatetimeIndex:
        return clock(self.known, last_step(self.known) + self.horizons)

    @property
    def offsets(self) -> np.ndarray | None:
        """Of those times from UTC, where the clocks repeat any of them."""
        return offsets_if_repeated(self.known, last_step(self.known) + self.horizons)


def horizons_of(steps: int) -> np.ndarray:
    """From 1 to a user's `steps`, or the origin itself for 0."""
    require_count("steps", steps, 0, MAX_STEPS)
    return np.arange(min(steps, 1), steps + 1)
