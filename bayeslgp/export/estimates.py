"""An estimate as a file: a table, a layer or a map."""

import numpy as np
import pandas as pd
from bokeh.palettes import Cividis256, Viridis256

from bayeslgp.arguments import PathLike
from bayeslgp.estimating.result import Estimate, found_of
from bayeslgp.export.files import write_table
from bayeslgp.export.page import Mark, Page, Series, View, shades_of

LISTED = 10


def write_estimate(estimate: Estimate, path: PathLike, *, title: str = "", tiles: str | None = None) -> None:
    """Write its `table` as `.csv`, `.parquet`, `.geojson` or `.gpkg`, or as an `.html` map.

    `title` and `tiles` are as in `write_forecast`.
    """
    write_with_columns(estimate, estimate.table, path, title, tiles)


def write_with_columns(
    estimate: Estimate, table: pd.DataFrame, path: PathLike, title: str = "", tiles: str | None = None
) -> None:
    """For a `table` that has more of them."""
    write_table(
        table, path, found_of(estimate).network, lambda: estimate_map(estimate, title), layer="estimate", tiles=tiles
    )


def estimate_map(estimate: Estimate, title: str) -> Page:
    found = found_of(estimate)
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
    worst = estimate.ranks(LISTED).iloc[shown * len(ids) :].head(min(LISTED, len(ids)))
    marks = [
        Mark(
            road=ids.get_loc(row.segment),
            kind="worst",
            heading=f"{row.rank}. {row.segment}",
            text=f"Its rank is {row.lower} to {row.upper}, and its chance of the top {LISTED} is {row.p_top:.0%}.",
            label=str(row.rank),
        )
        for row in worst.itertuples()
    ]
    return Page(
        title=title or found.title,
        subtitle=found.when,
        network=found.network,
        rows=np.arange(len(ids)),
        sensed=found.columns["sensed"].any(axis=0),
        origin=pd.Timestamp(0),
        unit=found.unit,
        level=found.level,
        periods=periods,
        first_period=shown,
        series={name: Series(minutes=np.arange(len(periods)), speed=values) for name, values in grids.items()},
        views=[
            _view("Estimate", found.title + suffix, dark_is_worse, grids["mean"]),
            _view("Uncertainty", f"Width of the {found.level:.0%} interval{suffix}", Cividis256[:225][::-1], width),
        ],
        marks=marks,
        lists={"worst": "The worst" + (f", {periods[shown]}" if periods[shown] else "")},
    )


def _view(name: str, title: str, palette: tuple[str, ...], values: np.ndarray) -> View:
    low, high = np.quantile(values, [0.02, 0.98])
    grain = 10 ** np.floor(np.log10(max(high - low, 1e-6) / 4))
    low = np.floor(low / grain) * grain
    high = low + 2 * grain * max(np.ceil((high - low) / grain / 2), 1)
    return View(name=name, title=title, palette=shades_of(palette), low=round(low, 9), high=round(high, 9))
