"""Values on the road network."""

from typing import Any, cast

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from bayeslgp.data.network import Network, are_points, headings, is_placed, require_places, to_metres
from bayeslgp.data.readings import Readings
from bayeslgp.data.sides import local_headings
from bayeslgp.data.window import window_mean
from bayeslgp.fitting.result import Fit
from bayeslgp.report.figures.style import GREY, colour, hours_axis, panels, with_unit

# By whether any value lies below the colour bar, and any above it.
POINTED_ENDS = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}


def speed_map(
    network: Network,
    values: pd.Series,
    *,
    label: str = "speed",
    title: str = "",
    limits: tuple[float, float] | None = None,
    cmap: str = "viridis",
    ax: Axes | None = None,
) -> Figure:
    """A map of a value on each segment, with each direction to its right. Segments with no value are grey.

    Low values are drawn on top, or with `limits` that are equal and opposite, those furthest from zero.

    Args:
        network: A result of `read_network`, with coordinates.
        values: The values, indexed by segment id.
        label: The label of the colour bar.
        title: The title of the map.
        limits: The ends of the colour bar, by default the 1st and 99th percentiles.
        cmap: The name of a Matplotlib colour map.
        ax: Axes to draw in. By default there is a new figure.

    Examples:
        >>> speeds = fit.predict(steps=1).set_index("segment")["mean"]
        >>> figure = lgp.plots.speed_map(network, speeds, label="speed (km/h)")
    """
    require_places(network, "a map")
    ax = ax or panels(1, 7.0, 6.0)[1][0]
    aligned = values.reindex(network.segments).to_numpy(dtype=float)
    known = ~np.isnan(aligned)
    norm = Normalize(*(limits or (np.quantile(aligned[known], [0.01, 0.99]) if known.any() else (0, 1))))
    _draw(ax, network, ~known, color=GREY, thin=True)
    is_centred = limits is not None and limits[0] == -limits[1]
    rows = np.argsort(np.abs(aligned) if is_centred else -aligned)[: known.sum()]
    drawn = _draw(ax, network, rows, array=aligned[rows], cmap=cmap, norm=norm)
    beyond = (aligned < norm.vmin).any(), (aligned > norm.vmax).any()
    ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.7, extend=POINTED_ENDS[beyond])
    ax.set_anchor("C")
    ax.set_title(title)
    return cast(Figure, ax.figure)


def directions(network: Network, readings: Readings | None = None) -> Figure:
    """The network as it was read: arrows show which way traffic runs, and dots the sensors.

    Args:
        network: A result of `read_network`.
        readings: A result of `read_readings`, whose segments are marked.

    Examples:
        >>> figure = lgp.plots.directions(network, readings)
    """
    require_places(network, "a map")
    figure, [ax] = panels(1, 8.0, 7.0)
    heard = [] if readings is None else readings.segments[~np.isnan(readings.speed).all(axis=1)]
    sensed = network.segments.isin(heard)
    every = np.ones(len(network), dtype=bool)
    shapes = to_metres(network.geometry, network.geometry)
    centre = shapely.get_coordinates(shapely.centroid(shapes))
    heading = headings(network)
    if not are_points(network):
        before, after = (
            shapely.get_coordinates(shapely.line_interpolate_point(shapes, at, normalized=True)) for at in (0.48, 0.52)
        )
        centre = (before + after) / 2
        heading = (after - before) / np.maximum(np.hypot(*(after - before).T), 1e-9)[:, None]
        _draw(ax, network, every, color="#999999", thin=True)
    span = max(np.ptp(shapely.get_coordinates(shapes), axis=0).max(), 1.0)
    centre = (centre + heading[:, ::-1] * [1, -1] * span / 250) / 1000
    # One arrow for each square and point of the compass keeps a large city legible.
    square = np.column_stack([centre * 1000 // (span / 45), np.round(np.arctan2(*heading.T) * 2 / np.pi) % 4])
    shown = np.intersect1d(np.unique(square, axis=0, return_index=True)[1], np.flatnonzero(heading.any(axis=1)))
    arrow: dict = {"pivot": "tail", "scale": 60, "width": 0.002, "headwidth": 5, "headlength": 6, "headaxislength": 5}
    ax.quiver(*centre[shown].T, *heading[shown].T, color=colour(0), zorder=3, **arrow)
    for chosen, shade, label in (
        (sensed, colour(1), "with readings"),
        (~sensed & are_points(network), GREY, "without"),
    ):
        if chosen.any():
            ax.scatter(
                centre[chosen, 0],
                centre[chosen, 1],
                s=14 if len(network) < 3000 else 3,
                color=shade,
                label=f"{chosen.sum():,} {label}",
                zorder=2,
            )
    lon, lat = np.median(shapely.get_coordinates(network.geometry), axis=0)
    place = f"{abs(lat):.2f}° {'NS'[int(lat < 0)]}, {abs(lon):.2f}° {'EW'[int(lon < 0)]}"
    ax.set(title=f"{len(network):,} segments around {place}", xlabel="km east", ylabel="km north")
    ax.set_aspect("equal", "datalim")
    ax.plot([], [], ">", color=colour(0), label="direction of travel")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def clusters(fit: Fit) -> Figure:
    """Each cluster of roads on the map and through the day, with the clusters of times below the curves.

    Args:
        fit: A result of `fit` or `load`.

    Examples:
        >>> figure = lgp.plots.clusters(fit)
    """
    road, time = fit.clusters()
    history = fit.problem.history
    calendar = fit.problem.calendar
    table = pd.DataFrame(window_mean(history, calendar, calendar.day_type(history.times[-1:])[0]), history.segments)
    figure, (left, right) = panels(2, 5.5, 4.6)
    if is_placed(fit.network):
        _draw_clusters(left, fit.network, road)
    else:
        left.remove()
    for number, cluster in enumerate(sorted(set(road) - {0})):
        members = table[road[table.index] == cluster]
        curve = (
            (members.sub(members.mean(axis=1), axis=0).mean() + members.mean(axis=1).mean()).rolling(5, 1, True).mean()
        )
        right.plot(time.index / 60, curve, color=colour(number), label=f"road {cluster} ({len(members)} sensors)")
    for cluster in sorted(set(time)):
        hours = time.index[time == cluster] / 60
        place: dict = {"transform": right.get_xaxis_transform(), "color": "#555555"}
        right.plot(hours, np.full(len(hours), 0.04 * cluster), "|", markersize=5, **place)
        right.text(24.2, 0.04 * cluster, f"time {cluster}", fontsize=7, va="center", **place)
    low, high = right.get_ylim()
    right.set(ylabel=with_unit("mean speed", history.unit), ylim=(low - 0.06 * (time.max() + 1) * (high - low), high))
    hours_axis(right)
    figure.legend(loc="outside lower center", ncols=int(figure.get_figwidth() // 2.2), frameon=False)
    right.set_title("Their mean speed in the window")
    return figure


def _draw_clusters(ax: Axes, network: Network, road: pd.Series) -> None:
    _draw(ax, network, (road == 0).to_numpy(), color=GREY, thin=True)
    for number, cluster in enumerate(sorted(set(road) - {0})):
        _draw(ax, network, (road == cluster).to_numpy(), color=colour(number))
    ax.set_title("Clusters of roads" + (" (grey: unsensed)" if (road == 0).any() else ""))


def _draw(ax: Axes, network: Network, chosen: np.ndarray, thin: bool = False, **style: Any) -> Collection:
    """`chosen` is a mask, or rows in the order in which they are drawn."""
    shapes = to_metres(network.geometry, network.geometry)
    vertices, owner = shapely.get_coordinates(shapes, return_index=True)
    width = float(np.clip(45 / np.sqrt(len(network)), 0.35, 2.2))
    to_right = local_headings(network)[:, ::-1] * [1, -1] * np.ptp(vertices, axis=0).max() / 1000
    ax.set(xlabel="km east", ylabel="km north", aspect="equal")
    if are_points(network):
        x, y = (vertices + 9 * to_right)[chosen].T / 1000
        return ax.scatter(x, y, s=6 if thin else 18, c=style.pop("array", None), **style)
    lines = np.split((vertices + 1.6 * width * to_right[owner]) / 1000, np.flatnonzero(np.diff(owner)) + 1)
    drawn = LineCollection(
        [lines[row] for row in np.arange(len(lines))[chosen]], linewidths=width / (1 + thin), **style
    )
    ax.add_collection(drawn)
    ax.autoscale_view()
    return drawn
