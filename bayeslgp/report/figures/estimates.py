"""Figures of an estimate."""

from collections.abc import Iterable

import matplotlib.dates as dates
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayeslgp.errors import InputError
from bayeslgp.questions.estimating.result import Estimate
from bayeslgp.questions.estimating.summaries import DAYS_PER_YEAR
from bayeslgp.report.figures.style import GREY, colour, panels, with_unit

MOST_PANELS = 12


def ranks(estimate: Estimate, top: int = 10, *, period: object = None) -> Figure:
    """The segments that are likeliest to be among the worst: their values, their ranks and their chances.

    Args:
        estimate: A result of `estimate`.
        top: How many count as the worst. Half as many again are shown.
        period: Which period, if the estimate has several. By default the last.

    Examples:
        >>> figure = lgp.plots.ranks(peak, top=5)
    """
    found = estimate.found
    table = estimate.ranks(top).merge(estimate.table, how="left", on=_keys(estimate), suffixes=("_rank", ""))
    when = found.when
    if found.periods is not None:
        if period is not None and period not in found.periods:
            raise InputError(f"There is no period {period!r}. Choose from: {', '.join(map(str, found.periods))}.")
        number = -1 if period is None else found.periods.get_loc(period)
        table = table[table["period"] == found.periods[number]]
        when += f": {found.periods_in_words[number]}"
    table = table.head(top + top // 2)
    place = -np.arange(len(table))
    shades = np.where(table["sensed"], colour(0), colour(4))

    figure, (values, positions, chances) = panels(3, 3.6, 1.6 + 0.26 * len(table), sharey=True)
    values.hlines(place, table["lower"], table["upper"], color=shades, linewidth=3, alpha=0.5)
    values.scatter(table["mean"], place, c=shades, s=18, zorder=3)
    values.plot(table["direct"], place, "|", color="black", markersize=9, label="its own readings alone")
    values.set_yticks(place, _names(estimate, table["segment"]), fontsize=8, parse_math=False)
    values.set_xlabel(
        f"{with_unit(found.title.split('(')[-1].rstrip(')'), found.unit or None)}, with {found.level:.0%} interval"
    )
    positions.axvline(top + 0.5, color=GREY)
    positions.hlines(place, table["lower_rank"], table["upper_rank"], color=shades, linewidth=3, alpha=0.5)
    positions.scatter(table["rank"], place, c=shades, s=18, zorder=3)
    positions.set(xlabel=f"rank, with {found.level:.0%} interval", xscale="log")
    positions.xaxis.set_major_formatter("{x:g}")
    positions.tick_params(axis="x", which="minor", labelbottom=False)
    chances.barh(place, table["p_top"], color=shades)
    chances.set(xlabel=f"chance of being among the {top} worst", xlim=(0, 1))
    chances.xaxis.set_major_formatter("{x:.0%}")
    for label, shade in (("with readings", colour(0)), ("with none", colour(4))):
        values.plot([], [], "o", color=shade, label=label)
    figure.suptitle(when, fontsize=10)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def trend(estimate: Estimate, groups: Iterable[str] | None = None) -> Figure:
    """Each group's figure by week or month, with its interval and its line.

    Args:
        estimate: A result of `estimate`, by week or by month.
        groups: The names of those to show. By default the first twelve.

    Examples:
        >>> city, long = lgp.simulate_city(24, days=35)
        >>> figure = lgp.plots.trend(lgp.estimate(city, long, by="week"))
    """
    found = estimate.found
    slopes = estimate.trend().set_index("group")
    assert found.middles is not None
    names = list(slopes.index[:MOST_PANELS] if groups is None else [groups] if isinstance(groups, str) else groups)
    if unknown := set(names) - set(slopes.index):
        raise InputError(f"There is no group {min(unknown)!r}. Choose from: {', '.join(slopes.index)}.")
    years = ((found.middles - found.middles.mean()) / pd.Timedelta(days=DAYS_PER_YEAR)).to_numpy()

    figure, axes = panels(len(names), 4.0 if len(names) > 1 else 7.0, 2.9, columns=3, sharex=True)
    for ax, name in zip(axes, names):
        rows = estimate.groups[estimate.groups["group"] == name]
        slope = slopes.loc[name]
        ax.fill_between(found.middles, rows["lower"], rows["upper"], color=colour(5), alpha=0.4, linewidth=0)
        ax.plot(found.middles, rows["mean"], "o-", color=colour(0), markersize=3)
        ax.plot(found.middles, rows["mean"].mean() + slope["slope"] * years, color=colour(1))
        change = f"{slope['slope']:+.2g} a year ({slope['lower']:+.2g} to {slope['upper']:+.2g})"
        ax.set_title(f"{name}: {change}", fontsize=9, parse_math=False)
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        ax.tick_params(labelbottom=True)
    figure.suptitle(
        f"{with_unit(found.title, found.unit or None)}, with {found.level:.0%} intervals\n{found.when}", fontsize=10
    )
    return figure


def _keys(estimate: Estimate) -> list[str]:
    return [name for name in ("segment", "period") if name in estimate.table]


def _names(estimate: Estimate, segments: pd.Series) -> list[str]:
    """Ids, after the road's name where there is one."""
    roads = estimate.found.network.table.get("road", pd.Series(dtype=str)).reindex(segments).fillna("")
    return [f"{road[:28]}, {segment}" if road and road not in segment else segment for segment, road in roads.items()]
