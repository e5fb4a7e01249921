"""What all figures share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442"]
GREY = "#c4c4c4"
PHONE_INCHES = 4.0

_FOR_A_PHONE = ContextVar("for_a_phone", default=False)


@contextmanager
def for_a_phone() -> Iterator[None]:
    """Figures that are made inside this have one narrow column."""
    token = _FOR_A_PHONE.set(True)
    try:
        yield
    finally:
        _FOR_A_PHONE.reset(token)


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def panels(
    count: int,
    width: float,
    height: float | Sequence[float],
    columns: int = 4,
    sharex: bool = False,
    sharey: bool = False,
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each of about that size in inches. Each may have its own `height`."""
    if _FOR_A_PHONE.get():
        columns = 1
        width = PHONE_INCHES
    columns = min(count, columns)
    rows = -(-count // columns)
    heights = np.maximum.reduceat(np.broadcast_to(height, count), np.arange(0, count, columns))
    size = width * columns, heights.sum()
    figure, grid = plt.subplots(
        rows,
        columns,
        figsize=size,
        layout="constrained",
        squeeze=False,
        sharex=sharex,
        sharey=sharey,
        height_ratios=list(heights),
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
