"""Travel times along a route, from joint draws of its segments' speeds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy.sparse.csgraph import dijkstra

from bayeslgp.arguments import TimeLike, require_count, require_share
from bayeslgp.data.covariates import CovariatesLike
from bayeslgp.data.graph import cheapest_edges
from bayeslgp.data.network import ENDPOINTS, Network, are_points, positions, require_places, to_metres
from bayeslgp.data.readings import METRES_PER_SECOND, ReadingsLike, last_step, moment_in, moment_known
from bayeslgp.errors import InputError
from bayeslgp.fitting.result import Fit
from bayeslgp.models.problem import MAX_STEPS, Query
from bayeslgp.words import Summarised, Summary

# A drawn speed of zero would never arrive, so speeds are held at or above this crawl in metres a minute: 3 km/h.
CRAWL = 50.0
MAX_SNAP_METRES = 2000
MAX_TRIP_STEPS = 96


@dataclass(frozen=True, repr=False)
class Route(Summarised):
    """The distribution of a trip's duration. Made by `route`.

    Attributes:
        segments: In the order driven.
        metres: The route's length.
        depart: The time of departure.
        unit: That of the speeds.
        minutes: (draws,) travel times.
        notes: What the forecast had to assume, such as that a road which reads 0 is open.

    Examples:
        >>> lgp.route(fit, ["s0", "s1"]).minutes.shape
        (2000,)
    """

    segments: tuple[str, ...]
    metres: float
    depart: pd.Timestamp
    unit: str
    minutes: np.ndarray
    notes: tuple[str, ...] = ()

    def _summary(self) -> Summary:
        low, high = self.interval()
        count = len(self.segments)
        facts = {"path": f"{self.metres / 1000:.1f} km in {count} segment{'s' * (count > 1)}"}
        facts["minutes"] = f"median {self.median:.1f}, 90% interval {low:.1f} to {high:.1f}"
        return Summary(title=f"Route leaving {self.depart:%Y-%m-%d %H:%M}", facts=facts, notes=self.notes)

    @property
    def median(self) -> float:
        """In minutes."""
        return float(np.median(self.minutes))

    def interval(self, level: float = 0.9) -> tuple[float, float]:
        """The central interval, in minutes.

        Args:
            level: The probability that it holds the travel time.

        Examples:
            >>> shortest, longest = lgp.route(fit, ["s0", "s1"]).interval(0.8)
        """
        require_share("level", level)
        low, high = np.quantile(self.minutes, [(1 - level) / 2, (1 + level) / 2])
        return float(low), float(high)

    def chance_by(self, deadline: TimeLike | float) -> float:
        """The chance of arriving by a date and time, or within a number of minutes.

        Args:
            deadline: A date and time on the city's clock, or a number of minutes after the departure.

        Examples:
            >>> in_time = lgp.route(fit, ["s0", "s1"]).chance_by("2024-03-12 08:02")
        """
        if not isinstance(deadline, int | float | np.number):
            deadline = (moment_in(self.depart.tz, deadline) - self.depart).total_seconds() / 60
        return float((self.minutes <= deadline).mean())


def route(
    fit: Fit,
    segments: Sequence[str] | None = None,
    *,
    start: Sequence[float] | None = None,
    end: Sequence[float] | None = None,
    readings: ReadingsLike | None = None,
    at: TimeLike | None = None,
    covariates: CovariatesLike | None = None,
    depart: TimeLike | None = None,
    unit: str | None = None,
    draws: int = 2000,
    seed: int = 0,
    keep_faults: bool = False,
) -> Route:
    """The travel time over some segments, or over the fastest path between two places.

    Each simulated trip enters a segment when its own delays so far imply.

    Args:
        fit: A fit whose network is of lines.
        segments: The route's ids, in the order driven.
        start: In place of `segments`, the longitude and latitude at which the trip begins.
        end: The longitude and latitude at which it ends.
        readings: Readings that are newer than the fit. They condition the forecast, with no refitting.
        at: The origin: the last time whose readings are used. By default that of the last reading.
        covariates: Newer values of the fit's covariates. They replace its own from their first row on.
        depart: The time of departure. By default the origin.
        unit: The unit of the speeds, `km/h` or `mph`, if the readings did not state it.
        draws: How many trips are simulated.
        seed: The seed of the random numbers.
        keep_faults: Whether to keep the readings that `health` finds faulty.

    Examples:
        >>> trip = lgp.route(fit, ["s0", "s1", "s2"], readings=readings, at="2024-03-12 09:00")
        >>> minutes = trip.median
    """
    fitted = fit.fitted
    network = fit.network
    known = fit.feed.known(readings, at, covariates, keep_faults)
    if (segments is None) == (start is None) or (start is None) != (end is None):
        raise InputError("A route needs either its segments, or a start and an end. Give one of the two.")
    if are_points(network):
        raise InputError("Point sensors have no lengths to drive. Fit a network of lines, with --sensor-locations.")
    require_count("draws", draws, 10, 100_000)
    if unit not in (None, *METRES_PER_SECOND):
        raise InputError(f"Unknown unit {unit!r}. Choose km/h or mph.")
    if (unit := known.unit or unit) is None:
        raise InputError("A travel time needs the unit of the speeds. Give --unit km/h or --unit mph.")
    metres_per_minute = 60 * METRES_PER_SECOND[unit]
    origin = moment_known(known, last_step(known))
    leaving = origin if depart is None else moment_in(origin.tz, depart)
    wait = (leaving - origin) / known.interval
    step_minutes = known.interval.total_seconds() / 60
    if not 0 <= wait <= MAX_STEPS:
        raise InputError(f"The departure must be within {MAX_STEPS} steps after the origin, {origin}. Change --depart.")

    first = max(1, round(wait))
    length = network.table.get("length_m", pd.Series(np.nan, network.segments)).to_numpy()

    def expected_minutes(rows: np.ndarray) -> np.ndarray:
        speed = fitted.predict(Query(known=known, horizons=np.array([first]), rows=rows)).mean()[:, 0]
        return length[rows] / np.maximum(speed * metres_per_minute, CRAWL)

    if start is not None and end is not None:
        rows = _fastest(network, expected_minutes(np.arange(len(network))), start, end)
    else:
        rows = _connected(network, positions(network, () if segments is None else segments))
    if np.isnan(length[rows]).any():
        raise InputError("A route needs the lengths of the segments. Fit a network of lines, or one with lengths.")
    reach = min(int(2 * expected_minutes(rows).sum() / step_minutes) + 2, MAX_TRIP_STEPS)
    query = Query(known=known, horizons=first + np.arange(reach), rows=rows)
    speeds = fitted.draw(query, draws, seed)
    minutes = np.zeros(draws)
    for place, row in enumerate(rows):
        step = np.clip(np.round(wait + minutes / step_minutes).astype(int) - first, 0, reach - 1)
        minutes += length[row] / np.maximum(speeds[np.arange(draws), place, step] * metres_per_minute, CRAWL)
    return Route(
        segments=tuple(network.segments[rows]),
        metres=float(length[rows].sum()),
        depart=leaving,
        unit=unit,
        minutes=minutes,
        notes=tuple(fitted.notes_on(query)),
    )


def _connected(network: Network, rows: np.ndarray) -> np.ndarray:
    table = network.table.iloc[rows]
    ends = table[ENDPOINTS].to_numpy()
    apart = np.hypot(*(ends[1:, :2] - ends[:-1, 2:]).T)
    broken = (table["from_node"].to_numpy()[1:] != table["to_node"].to_numpy()[:-1]) & (apart > 250)
    if broken.any():
        gap = broken.argmax()
        raise InputError(
            f"Segment {table.index[gap + 1]!r} starts {apart[gap]:.0f} m from the end of {table.index[gap]!r}. "
            "List the segments in the order driven, with none left out."
        )
    return rows


def _fastest(network: Network, minutes: np.ndarray, start: Sequence[float], end: Sequence[float]) -> np.ndarray:
    tail, head = (network.table[name].to_numpy() for name in ("from_node", "to_node"))
    ends = network.table[ENDPOINTS].to_numpy()

    def nearest(place: Sequence[float], nodes: np.ndarray, places: np.ndarray) -> int:
        require_places(network, "a route between two points")
        point = shapely.get_coordinates(to_metres(shapely.points([place]), network.geometry))
        distance = np.hypot(*(places - point).T)
        if not distance.min() <= MAX_SNAP_METRES:
            raise InputError(
                f"{tuple(place)} is over {MAX_SNAP_METRES} m from any road. Give longitude, then latitude."
            )
        return int(nodes[distance.argmin()])

    source = nearest(start, tail, ends[:, :2])
    node = nearest(end, head, ends[:, 2:])
    costs, kept = cheapest_edges(tail, head, minutes)
    parent = dijkstra(costs, indices=source, return_predecessors=True)[1]
    if parent[node] < 0:
        raise InputError(
            "No path of segments leads from the start to the end. Choose places further apart or on linked roads."
        )
    entering = {head[row]: row for row in kept[parent[head[kept]] == tail[kept]]}
    path = []
    while node != source:
        path.append(entering[node])
        node = parent[node]
    return np.array(path[::-1])
