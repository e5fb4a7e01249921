"""One number per segment, such as its level, measured with known error on some segments and predicted for all.

This is the area-level model of Fay and Herriot (1979), JASA 74, with a Gaussian process for its random effect.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from bayeslgp.data.tiles import TILE_SENSORS, Tile, patches
from bayeslgp.gp.compiling.conditional import in_passes
from bayeslgp.gp.declaring.design import Design
from bayeslgp.gp.solvers.cell import Cell, scattered_cell
from bayeslgp.gp.solvers.dense import DenseConditional
from bayeslgp.gp.solvers.factors import JITTER, square_root
from bayeslgp.inference.posterior import Trained
from bayeslgp.parallel import for_each


@dataclass(frozen=True, kw_only=True)
class Measured:
    """A `value` on some of the network's `rows`, with its sampling `variance`."""

    rows: Annotated[np.ndarray, "sensor"]
    value: Annotated[np.ndarray, "sensor"]
    variance: Annotated[np.ndarray, "sensor"]

    def some(self, chosen: np.ndarray) -> "Measured":
        return Measured(rows=self.rows[chosen], value=self.value[chosen], variance=self.variance[chosen])

    def cell(self, design: Design) -> Cell:
        """What the hyperparameters are learned from: in a large city, patches of the values."""
        some = self.some(patches(design.places[self.rows], TILE_SENSORS, np.random.default_rng(0)))
        times = np.zeros((1, design.inputs.width))
        column = np.zeros_like(some.rows)
        return scattered_cell(
            design.rows, times, row=some.rows, column=column, y=some.value, weight=some.variance + 1e-12
        )


@dataclass(frozen=True, kw_only=True)
class Prior:
    """Between some rows and columns of the network: the rows' `mean`, the `covariance`, and the `noise` factor."""

    mean: np.ndarray
    covariance: np.ndarray
    noise: float


@dataclass(frozen=True, kw_only=True)
class Field:
    """Results are in the unit of the `measured` values. Each segment is conditioned on the values in its tile."""

    trained: Trained
    measured: Measured
    design: Design
    tiles: Sequence[Tile]

    def prior(self, rows: np.ndarray, columns: np.ndarray) -> Callable[[np.ndarray], Prior]:
        """As a function of the hyperparameters."""
        cell = self.trained.cell
        inputs = self.design.rows
        factors_at = self.trained.graphs.factors(cell, inputs[rows], inputs[columns], cell.times, cell.times)
        is_same = rows[:, None] == columns

        def at(theta: np.ndarray) -> Prior:
            factors = factors_at(theta)
            mean = np.full(len(rows), cell.mean) + factors.mean_at(column=0)
            return Prior(mean=mean, covariance=factors.between_segments(is_same), noise=float(factors.noise))

        return at

    def given(self, tile: Tile, thetas: np.ndarray) -> list[tuple[DenseConditional, np.ndarray]]:
        """At each of `thetas`, the process given the tile's values, and those values less their prior mean."""
        some = self.measured.some(tile.sensors)
        priors = map(self.prior(some.rows, some.rows), thetas)
        return [
            (DenseConditional(each.covariance + np.diag(each.noise * some.variance + JITTER)), some.value - each.mean)
            for each in priors
        ]

    def moments(self, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and variance, (draws, segments) each, at `thetas` (draws, hyperparameters)."""
        cell = self.trained.cell
        mean, variance = np.zeros((2, len(thetas), len(self.design.rows)))

        def in_tile(tile: Tile) -> None:
            given = self.given(tile, thetas)
            for rows in in_passes(tile.rows):
                prior_at = self.prior(rows, self.measured.rows[tile.sensors])
                for draw, (theta, (conditional, centred)) in enumerate(zip(thetas, given)):
                    prior = prior_at(theta)
                    diagonals = self.trained.graphs.diagonals(cell, self.design.rows[rows], cell.times, theta)
                    own = diagonals.variance((len(rows), 1))[:, 0]
                    shift, variance[draw, rows] = conditional.moments(centred, prior.covariance, own)
                    mean[draw, rows] = prior.mean + shift

        for_each(in_tile, self.tiles)
        return mean, variance.clip(0)

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each measured segment's true value given the others alone, at the mode."""
        measured = self.measured
        mean, variance = np.zeros((2, len(measured.rows)))
        theta = self.trained.mode.theta
        noise = self.prior(measured.rows[:1], measured.rows[:1])(theta).noise * measured.variance
        for tile in self.tiles:
            [(conditional, centred)] = self.given(tile, theta[None])
            error, covariance = conditional.leave_out(centred)
            is_inside = np.isin(measured.rows[tile.sensors], tile.rows)
            inside = tile.sensors[is_inside]
            mean[inside] = measured.value[inside] - error[is_inside]
            variance[inside] = covariance.diagonal()[is_inside] - noise[inside]
        return mean, np.maximum(variance, JITTER)

    def error_scores(self, rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, rows) standard normals, correlated as the errors on a compact group of `rows` are at the mode."""
        theta = self.trained.mode.theta
        nearest = max(self.tiles, key=lambda tile: np.isin(rows, tile.rows).sum())
        [(conditional, centred)] = self.given(nearest, theta[None])
        cross = self.prior(rows, self.measured.rows[nearest.sensors])(theta).covariance
        _, covariance = conditional.moments(centred, cross, self.prior(rows, rows)(theta).covariance)
        errors = rng.standard_normal((count, len(rows))) @ square_root(covariance).T
        return errors / np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
