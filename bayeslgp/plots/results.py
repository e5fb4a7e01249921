"""Figures of an evaluation."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from bayeslgp.plots.style import colour, panels, with_unit


def scores(table: pd.DataFrame, metrics: Sequence[str] = ("mae", "rmse", "mape"), unit: str | None = None) -> Figure:
    """A panel per metric of `Evaluation.scores`, with each model on sensed, unsensed and all segments.

    Args:
        table: Those scores.
        metrics: Names of its columns.
        unit: Of speed, for the labels.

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
