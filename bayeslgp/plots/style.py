"""What all figures share."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442"]
GREY = "#c4c4c4"


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def panels(
    count: int, width: float, height: float, columns: int = 4, sharex: bool = False, sharey: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each of about that size in inches."""
    columns = min(count, columns)
    rows = -(-count // columns)
    size = width * columns, height * rows
    figure, grid = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, sharex=sharex, sharey=sharey
    )
    for spare in grid.flat[count:]:
        spare.remove()
    for ax in grid.flat[:count]:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, list(grid.flat[:count])


def with_unit(label: str, unit: str | None) -> str:
    return label if unit in (None, "speed") else f"{label} ({unit})"


def hours_axis(ax: Axes) -> None:
    ax.set(xlabel="hour of the day", xlim=(0, 24), xticks=np.arange(0, 25, 6))
