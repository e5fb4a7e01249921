"""One number per segment, such as its level, measured with known error on the sensors and predicted for all.

This is the small-area model of Fay and Herriot (1979), JASA 74, with a Gaussian process for its random effect.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayeslgp.compute.threads import for_each
from bayeslgp.forecasting.measured import Measured
from bayeslgp.forecasting.problem import Problem
from bayeslgp.gp.compiling.conditional import Conditional
from bayeslgp.gp.solvers.cell import Cell, scattered_cell
from bayeslgp.localize.tiles import Tile, patches
from bayeslgp.posterior.trained import Trained


@dataclass(frozen=True, kw_only=True)
class SegmentField:
    """Results are in the unit of the `measured` values. Each segment is conditioned on the sensors of its tile."""

    problem: Problem
    measured: Measured

    def training_cell(self, most_sensors: int, rng: np.random.Generator) -> Cell:
        return self._cell(patches(self.problem.places[self.problem.sensed], most_sensors, rng))

    def predict(self, trained: Trained, theta: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance, (wanted,) each, for those network rows."""
        design = self.problem.design
        mean = np.zeros(len(design.rows))
        variance = np.zeros(len(design.rows))

        def in_tile(tile: Tile) -> None:
            if len(rows := wanted[np.isin(wanted, tile.rows)]):
                given = self._conditional(trained, theta, tile)
                centre, scatter = given.moments(design.rows[rows], given.cell.times)
                mean[rows] = centre[:, 0]
                variance[rows] = scatter[:, 0]

        for_each(in_tile, self.problem.tiles)
        return mean[wanted], variance[wanted]

    def leave_one_out(self, trained: Trained) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance, (sensors,) each, of each sensor's true value given the others alone."""
        mean = np.zeros(len(self.measured.value))
        variance = np.zeros(len(self.measured.value))
        for tile in self.problem.tiles:
            given = self._conditional(trained, trained.mode.theta, tile)
            inside = np.isin(self.problem.sensed[tile.sensors], tile.rows)
            centre, with_noise = given.leave_out(np.arange(len(tile.sensors)))
            mean[tile.sensors[inside]] = centre[inside]
            variance[tile.sensors[inside]] = (with_noise - given.noise * given.cell.weight)[inside]
        return mean, np.maximum(variance, 1e-8)

    def error_draws(
        self, trained: Trained, rows: np.ndarray, variance: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """(count, rows, 1) joint draws of the error on a compact group of `rows`, scaled to `variance` (rows, 1)."""
        nearest = max(self.problem.tiles, key=lambda tile: np.isin(rows, tile.rows).sum())
        given = self._conditional(trained, trained.mode.theta, nearest)
        segments = self.problem.design.rows[rows]
        mean, own_variance = given.moments(segments, given.cell.times)
        errors = given.draw(segments, given.cell.times, count, rng) - mean
        return errors * np.sqrt(variance / np.maximum(own_variance, 1e-12))

    def _conditional(self, trained: Trained, theta: np.ndarray, tile: Tile) -> Conditional:
        return Conditional(trained.graphs, replace(self._cell(tile.sensors), scale=trained.cell.scale), theta)

    def _cell(self, sensors: np.ndarray) -> Cell:
        design = self.problem.design
        return scattered_cell(
            design.rows,
            np.zeros((1, design.inputs.width)),
            row=self.problem.sensed[sensors],
            column=np.zeros_like(sensors),
            y=self.measured.value[sensors],
            weight=self.measured.variance[sensors],
        )
