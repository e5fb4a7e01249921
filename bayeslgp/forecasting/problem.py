"""All that a model may see."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeslgp.data.network import Network, midpoints
from bayeslgp.data.readings import Readings
from bayeslgp.data.window import Calendar, interval_minutes
from bayeslgp.forecasting.settings import Settings
from bayeslgp.gp.declaring.design import Design, build_design
from bayeslgp.localize.tiles import Tile, tiles


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """`history` holds the sensors alone and ends at the origin, so no learner can see more."""

    network: Network
    history: Readings
    calendar: Calendar
    settings: Settings

    def with_history(self, history: Readings) -> "Problem":
        """For other values of the same sensors. What has been derived of the network is shared."""
        twin = replace(self, history=history)
        vars(twin).update(design=self.design, places=self.places)
        return twin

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
    def places(self) -> np.ndarray:
        """(segments, 2) midpoints in metres."""
        return midpoints(self.network)

    @cached_property
    def tiles(self) -> list[Tile]:
        return tiles(self.places, self.sensed)

    def expect_tiles(self) -> None:
        """Tell the road field that its blocks will be those of the tiles, so that it computes each once."""
        self.design.roads.expect([tile.block(self.sensed) for tile in self.tiles])
