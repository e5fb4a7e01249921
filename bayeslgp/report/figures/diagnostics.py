"""Figures of what `evaluate` and the functions in `checks` return."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayeslgp.checks import MethodComparison
from bayeslgp.checks.predictive import UNITS, is_extreme
from bayeslgp.data.network import Network, is_placed
from bayeslgp.errors import InputError
from bayeslgp.report.figures.maps import speed_map
from bayeslgp.report.figures.style import GREY, colour, hours_axis, panels, with_unit


def predictive_check(result: xr.Dataset) -> Figure:
    """Each statistic of the data among those of its replicas.

    Args:
        result: A result of `checks.predictive_check`.

    Examples:
        >>> figure = lgp.plots.predictive_check(lgp.checks.predictive_check(fit, draws=20))
    """
    figure, axes = panels(result.sizes["statistic"], 3.0, 2.4, columns=3)
    for ax, name in zip(axes, result["statistic"].values):
        one = result.sel(statistic=name)
        if np.isfinite(one["observed"]):
            # Replicas that differ only by rounding leave no room for bins.
            simulated = one["simulated"].astype(float).round(6)
            ax.hist(simulated, bins=20, color=colour(5), label=f"{result.attrs['kind']} replicas")
            ax.axvline(float(one["observed"]), color=colour(1), linewidth=2, label="data")
        unit = result.attrs["unit"] if UNITS.get(name) == "speed" else UNITS.get(name)
        label = with_unit(name, unit) if unit else name
        p_value = float(one["p_value"])
        small_miss = ", a small miss" * is_extreme(p_value)
        verdict = f"p = {p_value:.2f}{', missed' if one.get('missed', False) else small_miss}"
        ax.set(xlabel=label, yticks=[], title=verdict if np.isfinite(one["observed"]) else "not in the data")
        ax.locator_params(axis="x", nbins=4)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def calibration(tables: pd.DataFrame | Mapping[str, pd.DataFrame]) -> Figure:
    """The PIT histogram, and the coverage at every level.

    Args:
        tables: A result of `checks.residuals`, or several by name.

    Examples:
        >>> figure = lgp.plots.calibration(lgp.checks.residuals(fit, "segment"))
    """
    figure, (left, right) = panels(2, 5.0, 3.4)
    levels = np.linspace(0, 1, 51)
    left.axhline(1, color=GREY, linestyle="--")
    right.plot(levels, levels, color=GREY, linestyle="--", label="ideal")
    for number, (name, table) in enumerate(
        ({"held out": tables} if isinstance(tables, pd.DataFrame) else tables).items()
    ):
        pit = table["pit"].to_numpy()
        left.hist(pit, bins=20, range=(0, 1), density=True, histtype="step", linewidth=2, color=colour(number))
        right.plot(
            levels, [(np.abs(pit - 0.5) <= level / 2).mean() for level in levels], color=colour(number), label=name
        )
    left.set(xlabel="probability integral transform (PIT)", ylabel="density")
    right.set(xlabel="level of the central interval", ylabel="share of values inside")
    right.legend(frameon=False)
    return figure


def residuals(table: pd.DataFrame, network: Network) -> Figure:
    """Held-out errors by time of day and on the map.

    Args:
        table: A result of `checks.residuals`.
        network: The network of the fit.

    Examples:
        >>> figure = lgp.plots.residuals(lgp.checks.residuals(fit, "segment"), network)
    """
    figure, (left, right) = panels(2, 5.5, 4.4)
    error = table["observed"] - table["mean"]
    label = with_unit("observed − predicted", table.attrs.get("unit"))
    hourly = error.groupby(table["minute"] // 60 + 0.5)
    middle = hourly.mean()
    low = hourly.quantile(0.05)
    high = hourly.quantile(0.95)
    left.axhline(0, color=GREY)
    left.vlines(middle.index, low, high, color=colour(5), linewidth=6, label="5% to 95%")
    left.plot(middle, "o", color=colour(0), label="mean")
    left.set(ylabel=label, title="By time of day")
    left.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, -0.3))
    hours_axis(left)
    if not is_placed(network):
        right.remove()
        return figure
    by_segment = error.groupby(table["segment"]).mean()
    reach = max(by_segment.abs().quantile(0.98), 1e-3)
    speed_map(network, by_segment, label=label, title="By segment", limits=(-reach, reach), cmap="coolwarm_r", ax=right)
    return figure


def method_comparison(result: MethodComparison) -> Figure:
    """Each hyperparameter's median and 90% interval, with Laplace's beneath, as multiples of its MAP value.

    Above them are each method's held-out CRPS, coverage and time, under the verdict.

    Args:
        result: A result of `checks.compare_methods`.

    Examples:
        >>> figure = lgp.plots.method_comparison(lgp.checks.compare_methods(sampled))
    """
    cells = result.hyperparameters.groupby("cell", sort=False)
    figure, axes = panels(3 + len(cells), 4.6, [2.0, 2.0, 2.0, *(0.5 + 0.28 * cells.size())], columns=3)
    figure.suptitle(textwrap.fill(result.verdict, int(11 * figure.get_figwidth())), fontsize=10, parse_math=False)
    by_method = result.forecasts.drop(columns="change").rename(
        columns={"map": "MAP", "laplace": "Laplace", "nuts": "NUTS"}
    )
    titles = {"crps": "Held-out CRPS", "coverage": "Held-out coverage", "seconds": "Seconds to fit"}
    for ax, (name, title) in zip(axes, titles.items()):
        values = by_method.loc[name]
        ax.bar_label(
            ax.bar(values.index, values, 0.6, color=colour(0)), fmt="{:.0%}" if name == "coverage" else "{:.3g}"
        )
        ax.set(title=title if values.notna().any() else f"{title}: give later readings", yticks=[])
        ax.margins(y=0.12)
    for ax, (label, table) in zip(axes[3:], cells):
        ratios = (
            table[["median", "lower", "upper", "laplace_lower", "laplace_upper"]]
            .div(table["map"], axis=0)
            .droplevel("cell")
        )
        ax.axvline(1, color=colour(1))
        _intervals(ax, ratios.rename(columns={"median": "share"}))
        ax.hlines(
            -np.arange(len(ratios)) - 0.3, ratios["laplace_lower"], ratios["laplace_upper"], color="black", linewidth=1
        )
        ax.set(title=label, xlabel="posterior ÷ MAP (thin line: Laplace)", ylim=(0.3 - len(ratios), 0.6))
        if (ratios > 0).all(axis=None):
            # From a half to double at least, so that there are three labels.
            ax.set_xscale("log", base=2)
            ax.set_xlim(min(0.9 * ratios.min(axis=None), 0.45), max(1.1 * ratios.max(axis=None), 2.2))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    return figure


def feature_relevance(table: pd.DataFrame) -> Figure:
    """Each term's share of the variance, with a panel for each cell.

    Args:
        table: A result of `checks.feature_relevance`.

    Examples:
        >>> figure = lgp.plots.feature_relevance(lgp.checks.feature_relevance(fit))
    """
    if table.empty:
        raise InputError("No cell has two terms to compare, so there is nothing to draw. Fit with more sensors.")
    cells = table.groupby("cell", sort=False)
    figure, axes = panels(len(cells), 4.2, 1.1 + 0.22 * cells.size().max(), columns=3, sharex=True)
    for ax, (label, shares) in zip(axes, cells):
        _intervals(ax, shares.droplevel("cell"))
        ax.set(title=label, xlabel="share of variance, with 90% interval")
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.tick_params(labelbottom=True)
    return figure


def _intervals(ax: Axes, table: pd.DataFrame) -> None:
    place = -np.arange(len(table))
    ax.hlines(place, table["lower"], table["upper"], color=colour(5), linewidth=3)
    ax.plot(table["share"], place, "o", color=colour(0), markersize=4)
    ax.set_yticks(place, table.index, fontsize=8, parse_math=False)


def scores(table: pd.DataFrame, metrics: Sequence[str] = ("mae", "rmse", "mape"), unit: str | None = None) -> Figure:
    """A panel for each metric, with each model on sensed, unsensed and all segments.

    Args:
        table: The `scores` of an evaluation.
        metrics: The columns to show.
        unit: The unit of speed, for the labels.

    Examples:
        >>> result = lgp.evaluate(network, readings, "2024-03-12", ["window-mean", "last-value"], every="12h")
        >>> figure = lgp.plots.scores(result.scores, ["mae", "coverage"], unit="km/h")
    """
    pooled = table[table["horizon"].astype(str) == "all"]
    models = list(pooled["model"].unique())
    figure, axes = panels(len(metrics), 3.3, 1.5 + 0.3 * len(models), sharey=True)
    labels = {"mape": "MAPE (%)", "coverage": "coverage", "seconds": "seconds per origin"}
    for ax, metric in zip(axes, metrics):
        for number, (group, marker) in enumerate({"sensed": "o", "unsensed": "s", "all": "|"}.items()):
            rows = pooled[(pooled["group"] == group) & (metric != "seconds" or group == "all")]
            shade = "black" if group == "all" else colour(number)
            ax.plot(rows[metric], rows["model"].map(models.index), marker, color=shade, label=group, markeredgewidth=2)
        ax.set(xlabel=labels.get(metric) or with_unit(metric.upper(), unit), ylim=(len(models) - 0.5, -0.5))
        ax.set_yticks(range(len(models)), models, parse_math=False)
        ax.grid(axis="y", color="#eeeeee")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
