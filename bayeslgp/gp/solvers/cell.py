"""One Gaussian process's training data."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
import pandas as pd

from bayeslgp.gp.solvers.correlated import Correlated
from bayeslgp.gp.solvers.factors import Likelihood
from bayeslgp.gp.solvers.grid import Grid
from bayeslgp.gp.solvers.moments import Moments
from bayeslgp.gp.solvers.scattered import Scattered
from bayeslgp.gp.solvers.series import Series


@dataclass(frozen=True, eq=False, kw_only=True)
class Cell:
    """Observed points, each naming a row of `segments` and one of `times`.

    Attributes:
        layout: The likelihood that suits the points.
        segments: (n, width) input rows with the time columns at zero.
        times: (m, width) input rows with the segment columns at zero.
        row, column, y: (points,) each.
        weight: (points,) multiples of the noise variance.
        block: (points,) numbers; points of different blocks are taken as independent.
        mean: The process's constant mean.
        anchor: Hyperparameters, on their own scale, towards which this cell's shrink.
        scale: What priors are scaled to; by default the spread of the values, and never zero.
        matrices: For `correlated`, each block's covariance of errors. For `moments`, its second moments, over so
            many independent `replicates`; `y` then holds just the latest values, and may have gaps.
        summarised: How many values lie behind those.
    """

    layout: Literal["scattered", "grid", "moments", "correlated", "series"]
    segments: Annotated[np.ndarray, "segment", "input"]
    times: Annotated[np.ndarray, "time", "input"]
    row: Annotated[np.ndarray, "point"]
    column: Annotated[np.ndarray, "point"]
    y: Annotated[np.ndarray, "point"]
    weight: Annotated[np.ndarray, "point"]
    block: Annotated[np.ndarray, "point"]
    mean: float = 0.0
    anchor: Annotated[np.ndarray, "anchored"] | None = None
    scale: float = 0.0
    matrices: Annotated[np.ndarray, "group", "group_point", "other_point"] | None = None
    replicates: Annotated[np.ndarray, "group"] | None = None
    summarised: int = 0

    def __post_init__(self) -> None:
        if not self.scale:
            spread = float(np.sqrt(np.mean((self.y - self.mean) ** 2))) if len(self.y) else 1.0
            object.__setattr__(self, "scale", max(spread, 0.01 * abs(self.mean), 0.01))

    @property
    def values(self) -> int:
        """How many values the cell learns from."""
        return self.summarised or len(self.y)

    @property
    def is_split(self) -> bool:
        """Whether its likelihood is the product of those of its `parts`."""
        return self.layout in ("grid", "scattered", "series") and bool(self.block.any())

    def parts(self) -> list["Cell"]:
        """Its blocks, each as a cell with the same mean and scale. Their points follow one another in the whole."""
        return [self.some(self.block == each) for each in np.unique(self.block)] if self.is_split else [self]

    def some(self, chosen: np.ndarray) -> "Cell":
        """The points that are `chosen` (points,), as one block."""
        rows, row = np.unique(self.row[chosen], return_inverse=True)
        columns, column = np.unique(self.column[chosen], return_inverse=True)
        points = {"row": row, "column": column, "y": self.y[chosen], "weight": self.weight[chosen], "block": 0 * row}
        return replace(self, segments=self.segments[rows], times=self.times[columns], **points)

    def on_the_grid(self, values: np.ndarray, gap: float = np.nan) -> np.ndarray:
        """(..., segments, times) from (..., points)."""
        grid = np.full((*values.shape[:-1], len(self.segments), len(self.times)), gap)
        grid[..., self.row, self.column] = values
        return grid

    def likelihood(self) -> Likelihood:
        """As one block."""
        centred = self.y - self.mean
        if self.layout == "scattered":
            return Scattered(self.row, self.column, centred, self.weight)
        if self.layout == "grid":
            return Grid(self.on_the_grid(centred), self.on_the_grid(self.weight))
        if self.layout == "series":
            return Series(self.on_the_grid(centred).T, self.on_the_grid(self.weight).T)
        assert self.matrices is not None
        if self.layout == "correlated":
            return Correlated(centred.reshape(self.matrices.shape[:2]), self.matrices)
        assert self.replicates is not None
        shape = len(self.matrices), -1, len(self.times)
        return Moments(self.row.reshape(shape)[..., 0], self.weight.reshape(shape), self.matrices, self.replicates)


def scattered_cell(
    segments: np.ndarray, times: np.ndarray, *, row: np.ndarray, column: np.ndarray, y: np.ndarray, weight: np.ndarray
) -> Cell:
    """A cell of points that index all `segments` and `times`, keeping only the rows in use.

    `row`, `column`, `y` and `weight` are (points,).
    """
    row, used_rows = pd.factorize(row)
    used_columns, column = np.unique(column, return_inverse=True)
    mean = float(np.average(y, weights=1 / np.maximum(weight, np.median(weight))))
    return Cell(
        layout="scattered",
        segments=segments[used_rows],
        times=times[used_columns],
        row=row,
        column=column,
        y=y,
        weight=weight,
        block=0 * row,
        mean=mean,
    )


def correlated_cell(rows: np.ndarray, *, y: np.ndarray, errors: np.ndarray, summarised: int) -> Cell:
    """Of estimates `y` (functions, points) at input `rows`, whose `errors` are (functions, points, points)."""
    block, row = np.indices(y.shape).reshape(2, -1)
    return Cell(
        layout="correlated",
        segments=rows,
        times=np.zeros((1, rows.shape[1])),
        row=row,
        column=np.zeros_like(row),
        y=y.ravel(),
        weight=np.ones(y.size),
        block=block,
        matrices=errors,
        scale=1.0,
        summarised=summarised,
    )
