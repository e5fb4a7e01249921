"""An estimate as a file: a table, a layer or a map."""

from dataclasses import replace

import numpy as np
import pandas as pd
from bokeh.palettes import RdBu11, Viridis256

from bayeslgp.arguments import PathLike
from bayeslgp.questions.estimating.result import UNRELIABLE_FROM, Estimate
from bayeslgp.report.files import write_table
from bayeslgp.report.page import LISTED, Mark, Page, Series, diverging, title_of, view_of, view_of_uncertainty

MOST_LISTED = 200


def write_estimate(estimate: Estimate, path: PathLike, *, title: str = "", tiles: str | None = None) -> None:
    """Write an estimate's `table` as `.csv`, `.parquet`, `.geojson` or `.gpkg`, or as an `.html` map.

    Args:
        estimate: A result of `estimate`.
        path: The file. Its extension chooses the format.
        title: The heading of a map.
        tiles: The address of a background that the map's reader may turn on, like `https://HOST/{z}/{x}/{y}.png`.

    Examples:
        >>> lgp.write_estimate(peak, "peak.html")
    """
    write_with_columns(estimate, estimate.table, path, title, tiles)


def write_with_columns(
    estimate: Estimate, table: pd.DataFrame, path: PathLike, title: str = "", tiles: str | None = None
) -> None:
    """For a `table` that has more of them."""
    write_table(
        table, path, estimate.found.network, lambda: estimate_map(estimate, title), layer="estimate", tiles=tiles
    )


def estimate_map(estimate: Estimate, title: str) -> Page:
    found = estimate.found
    ids = found.network.segments
    periods = [""] if found.periods is None else found.periods_in_words
    grids = {
        name: estimate.table[name].to_numpy(dtype=float).reshape(len(periods), -1).T
        for name in ("mean", "lower", "upper", "direct", "readings")
    }
    grids["doubtful"] = (found.columns["caution"] != "").T
    suffix = f" ({found.unit})" if found.unit else ""
    dark_is_worse = Viridis256[:235] if found.lower_is_worse else Viridis256[:235][::-1]
    width = grids["upper"] - grids["lower"]
    # The last of the federal periods is their highest, by which a road is judged.
    shown = len(periods) - 1 if periods[-1] == "max" else 0
    ranks = estimate.ranks(LISTED)
    subtitle = found.when
    heading = "The worst, by their likely rank"
    view = view_of(grids["mean"], "Estimate", found.title + suffix, dark_is_worse, found.lower_is_worse)
    listed = np.full(len(periods), LISTED)
    remarks = np.full(grids["mean"].shape, "", dtype=object)
    if found.name == "lottr":
        subtitle += _on_reliability(estimate, shown)
        heading = f"Least reliable roads, with all at {UNRELIABLE_FROM} or more"
        view = replace(view, palette=diverging(RdBu11), low=1.0, high=2 * UNRELIABLE_FROM - 1)
        listed = (grids["mean"] >= UNRELIABLE_FROM).sum(axis=0).clip(LISTED, MOST_LISTED)
        chance = estimate.chance()["chance"].to_numpy().reshape(len(periods), -1).T
        remarks[:] = np.vectorize(f" It is at {UNRELIABLE_FROM} or more with a chance of {{:.0%}}.".format)(chance)
        if shown:
            remarks[:, shown] += [
                f" Its worst period is {periods[each]}." for each in grids["mean"][:, :-1].argmax(axis=1)
            ]
    marks = [
        Mark(
            road=ids.get_loc(row.segment),
            kind="worst",
            heading=f"{row.rank}. {title_of(found.network, row.segment)}",
            text=f"It is among the worst {LISTED} with a chance of {row.p_top:.0%}."
            + f" Its rank lies between {row.lower} and {row.upper}." * bool(row.lower < row.upper)
            + remarks[ids.get_loc(row.segment), period],
            label=str(row.rank),
            period=period,
        )
        for period in range(len(periods))
        for row in ranks.iloc[period * len(ids) :].head(min(listed[period], len(ids))).itertuples()
    ]
    return Page(
        title=title or found.title,
        subtitle=subtitle,
        network=found.network,
        rows=np.arange(len(ids)),
        sensed=found.columns["sensed"].any(axis=0),
        origin=pd.Timestamp(0),
        unit=found.unit,
        speed_unit=found.speed_unit,
        level=found.level,
        periods=["Worst period" if each == "max" else each for each in periods],
        first_period=shown,
        series={name: Series(minutes=np.arange(len(periods)), speed=values) for name, values in grids.items()},
        views=[view, view_of_uncertainty(width, found.level, suffix)],
        marks=marks,
        lists={"worst": heading},
    )


def _on_reliability(estimate: Estimate, period: int) -> str:
    share = estimate.share().query("group == 'all'").iloc[period]
    return (
        f". LOTTR is the 80th percentile of travel time over the median. From {UNRELIABLE_FROM} a road counts as "
        f"unreliable, as {share['mean']:.0%} of the network does ({share['lower']:.0%} to {share['upper']:.0%})."
    )
