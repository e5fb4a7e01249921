"""Figures of one road, of effects, and of what a change did."""

import textwrap
from typing import TYPE_CHECKING

import matplotlib.dates as dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.pyplot import figure as new_figure
from matplotlib.ticker import MaxNLocator

from bayeslgp.arguments import TimeLike
from bayeslgp.data.covariates import CovariatesLike
from bayeslgp.data.network import positions
from bayeslgp.data.readings import ReadingsLike, between, last_step
from bayeslgp.errors import InputError
from bayeslgp.fitting.result import Fit
from bayeslgp.models.mixture import summarised
from bayeslgp.models.problem import Query, horizons_of
from bayeslgp.report.figures.style import GREY, colour, panels, with_unit

if TYPE_CHECKING:
    from bayeslgp.questions.impacts.result import Impact

MOST_DAYS = 35
MOST_SHOWN = 25
PARTS = {"profile": "profile", "covariates": "covariates", "deviation": "today's deviation", "rest": "the rest"}


def segment(
    fit: Fit,
    segment: str,
    readings: ReadingsLike | None = None,
    *,
    at: TimeLike | None = None,
    steps: int = 24,
    hours: float = 6.0,
    covariates: CovariatesLike | None = None,
    keep_faults: bool = False,
) -> Figure:
    """One road's latest readings, its usual speed, and the fan of its forecast.

    Args:
        fit: A result of `fit` or `load`.
        segment: Its id.
        readings: Readings that are newer than the fit. They condition the forecast, with no refitting.
        at: The origin: the last time whose readings are used. By default that of the last reading.
        steps: How many steps ahead, from 1 on. With 0, the origin itself.
        hours: How many hours of readings are shown.
        covariates: Newer values of the fit's covariates. They replace its own from their first row on.
        keep_faults: Whether to keep the readings that `health` finds faulty.

    Examples:
        >>> figure = lgp.plots.segment(fit, "s0", readings, at="2024-03-12 09:00")
    """
    fitted = fit.fitted
    rows = positions(fit.network, segment)
    known = fit.feed.known(readings, at, covariates, keep_faults)
    query = Query(known=known, horizons=horizons_of(steps), rows=rows)
    recent = between(known, last_step(known) - int(pd.Timedelta(hours=hours) / known.interval), last_step(known))
    mixture = fitted.predict(query)
    times = recent.times.union(query.times)
    figure, [ax] = panels(1, 8.0, 4.0)
    for level, shade in ((0.9, 0.15), (0.5, 0.3)):
        band = summarised(mixture, level)
        ax.fill_between(
            query.times, band["lower"], band["upper"], color=colour(0), alpha=shade, lw=0, label=f"{level:.0%} interval"
        )
    ax.plot(query.times, band["mean"], color=colour(0), marker="o" if steps < 2 else "", label="forecast")
    ax.plot(times, fitted.usual_speed(rows, times)[0], "--", color="#555555", label="usual")
    if (sensor := fitted.problem.sensor_of[rows[0]]) >= 0:
        ax.plot(recent.times, recent.speed[sensor], ".", color=colour(1), label="readings")
    ax.axvline(recent.times[-1], color=GREY, zorder=0)
    road = fit.network.table["road"].iloc[rows[0]] if "road" in fit.network.table else ""
    ax.set_title(f"{road}{', ' * bool(road)}segment {segment}{' (no sensor)' * bool(sensor < 0)}", parse_math=False)
    ax.set(ylabel=with_unit("speed", known.unit), ylim=(0, None))
    _time_axis(ax)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure


def effects(table: pd.DataFrame) -> Figure:
    """Effects with their intervals. Terms have units of their own, so each has its own scale, with zero in the middle.

    Args:
        table: A result of `effects`.

    Examples:
        >>> figure = lgp.plots.effects(lgp.effects(fit))
    """
    figure, [ax] = panels(1, 8.0, 1.1 + 0.34 * len(table))
    reach = table[["lower", "upper"]].abs().max(axis=1).to_numpy()
    place = np.arange(len(table))
    # The categories or slopes of one covariate share a unit, and so a scale.
    reach = pd.Series(reach).groupby(table["term"].str.partition("[")[0].to_numpy()).transform("max").to_numpy()
    for number, (kind, at) in enumerate(table.reset_index().groupby("kind").indices.items()):
        mean, lower, upper = (table[name].to_numpy()[at] / reach[at] for name in ("mean", "lower", "upper"))
        ax.errorbar(
            mean, place[at], xerr=[mean - lower, upper - mean], fmt="os"[number], color=colour(number), label=f"{kind}s"
        )
    ax.axvline(0, color=GREY, zorder=0)
    ax.set_yticks(place, table["term"], parse_math=False)
    ax.set(xlim=(-1.05, 1.05), ylim=(len(table) - 0.5, -0.5))
    ax.set_xticks([-0.6, 0, 0.6], ["slower", "0", "faster"])
    figures = [f"{row.mean:.3g} ({row.lower:.3g} to {row.upper:.3g})" for row in table.itertuples()]
    ax.secondary_yaxis("right").set_yticks(place, figures)
    change = with_unit("Change in speed per unit", table.attrs.get("unit"))
    ax.set_title(f"{change}, with {table.attrs.get('level', 0.9):.0%} intervals", fontsize=11)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def decomposition(forecast: pd.DataFrame, segment: str | None = None) -> Figure:
    """The parts of a forecast's mean, through its horizons.

    Args:
        forecast: A result of `predict(decompose=True)`.
        segment: The id of one segment. By default the mean over all is shown.

    Examples:
        >>> figure = lgp.plots.decomposition(fit.predict(decompose=True), "s0")
    """
    if "level" not in forecast:
        raise InputError("The forecast has no parts. Make it with predict(decompose=True).")
    if (rows := forecast if segment is None else forecast[forecast["segment"] == segment]).empty:
        raise InputError(f"The forecast has no segment {segment!r}. Name one like {forecast['segment'].iloc[0]!r}.")
    parts = rows.groupby("time")[["mean", "level", *PARTS]].mean()
    unit = forecast.attrs.get("unit")
    figure, (top, bottom) = panels(2, 8.0, 2.6, columns=1, sharex=True)
    marker = "." if len(parts) < 25 else ""
    top.plot(parts["mean"], color="black", marker=marker, label="forecast")
    top.plot(parts["level"], "--", color="#555555", label="level")
    for number, (name, label) in enumerate(PARTS.items()):
        if parts[name].any():
            bottom.plot(
                parts[name], color=colour(number), linestyle=("-", "--", "-.", ":")[number], marker=marker, label=label
            )
    bottom.axhline(0, color=GREY, zorder=0)
    top.set_title("All segments" if segment is None else f"Segment {segment}", parse_math=False)
    top.set_ylabel(with_unit("speed", unit))
    bottom.set_ylabel(with_unit("added to the level", unit))
    _time_axis(bottom)
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    return figure


def impact(table: "Impact") -> Figure:
    """The event study, which should show no effect before the start, and the effects by segment and by group.

    Args:
        table: The whole result of `impact`.

    Examples:
        >>> figure = lgp.plots.impact(change)
    """
    if isinstance(table, pd.DataFrame):
        raise InputError("This is a table alone. Plot the whole result of `impact`, without its .table.")
    found = table
    facts = found.events.attrs
    label = f"{with_unit('effect', facts['unit'])}, {facts['level']:.0%} interval"
    segments = found.table
    shown = {"segment": segments.iloc[: found.draws.sizes["segment"] + 1], "group": found.groups}
    if "hours" in segments:
        shown["hours"] = segments[segments["segment"] == "all"]
    figure = new_figure(figsize=(11, 8), layout="constrained")
    figure.suptitle(textwrap.fill(found.sentence(), 130), fontsize=10, parse_math=False)
    axes = figure.subplot_mosaic([["events"] * len(shown), list(shown)])

    # A long study reads better by weeks.
    size, period = (7, "week") if facts["period"] == "day" and len(found.events) > MOST_DAYS else (1, facts["period"])
    events = found.over(size)
    ax = axes["events"]
    _intervals(ax, events["since"] / size, events, events["since"] >= 0, "vertical")
    ax.axvline(-0.5, color="black", linewidth=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(title="Before the start there should be no effect", xlabel=f"{period}s since the start", ylabel=label)
    for key, rows in shown.items():
        rows = rows.tail(MOST_SHOWN)
        ax = axes[key]
        place = np.arange(len(rows))
        _intervals(ax, place, rows, rows[key] == "all", "horizontal")
        ax.set_yticks(place, rows[key], parse_math=False, fontsize=8)
        title = f"By {key}" + f": the last {MOST_SHOWN} of {len(shown[key]):,}" * (len(shown[key]) > MOST_SHOWN)
        ax.set(title=title, xlabel=label, ylim=(len(rows) - 0.5, -0.5))
    return figure


def _intervals(ax: Axes, place: np.ndarray, rows: pd.DataFrame, is_stressed: pd.Series, direction: str) -> None:
    shades = np.where(is_stressed, colour(1), colour(0))
    lines, zero = (ax.vlines, ax.axhline) if direction == "vertical" else (ax.hlines, ax.axvline)
    x, y = (place, rows["effect"]) if direction == "vertical" else (rows["effect"], place)
    lines(place, rows["lower"], rows["upper"], color=shades)
    ax.scatter(x, y, color=shades, s=18)
    zero(0, color=GREY, zorder=0)
    ax.spines[["top", "right"]].set_visible(False)


def _time_axis(ax: Axes) -> None:
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
