"""One number per segment, such as its level, predicted for all from the sensed ones."""

from dataclasses import dataclass, replace

import numpy as np

from bayeslgp.compute.threads import for_each
from bayeslgp.forecasting.measured import Measured
from bayeslgp.forecasting.problem import Problem
from bayeslgp.gp.compiling.conditional import Conditional
from bayeslgp.gp.solvers.cell import Cell, scattered_cell
from bayeslgp.localize.tiles import Tiles, patches
from bayeslgp.posterior.trained import Trained

MAX_TRAINING_SENSORS = 400


@dataclass(frozen=True, kw_only=True)
class Trait:
    problem: Problem
    tiles: Tiles
    measured: Measured

    def training_cell(self, rng: np.random.Generator) -> Cell:
        return self._cell(patches(self.problem.places[self.problem.sensed], MAX_TRAINING_SENSORS, rng))

    def conditional(self, trained: Trained, theta: np.ndarray, sensors: np.ndarray) -> Conditional:
        return Conditional(trained.graphs, replace(self._cell(sensors), scale=trained.cell.scale), theta)

    def predict(self, trained: Trained, theta: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance for the network rows `wanted`."""
        design = self.problem.design
        mean, variance = np.zeros((2, len(design.rows)))

        def in_tile(tile: tuple[np.ndarray, np.ndarray]) -> None:
            if len(rows := wanted[np.isin(wanted, tile[0])]):
                given = self.conditional(trained, theta, tile[1])
                mean[rows], variance[rows] = (m[:, 0] for m in given.moments(design.rows[rows], given.cell.times))

        for_each(in_tile, self.tiles)
        return mean[wanted], variance[wanted]

    def leave_one_out(self, trained: Trained) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance for each sensor from the others alone, (sensors,) each."""
        mean, variance = np.zeros((2, len(self.measured.value)))
        for rows, sensors in self.tiles:
            given = self.conditional(trained, trained.mode.theta, sensors)
            inside = np.isin(self.problem.sensed[sensors], rows)
            centre, total = given.leave_out(np.arange(len(sensors)))
            mean[sensors[inside]] = centre[inside]
            variance[sensors[inside]] = (total - given.noise * given.cell.weight)[inside]
        return mean, np.maximum(variance, 1e-8)

    def error_draws(
        self, trained: Trained, rows: np.ndarray, variance: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """(count, rows, 1) joint draws of the error on a compact group of `rows`, scaled to `variance` (rows, 1)."""
        sensors = max(self.tiles, key=lambda tile: np.isin(rows, tile[0]).sum())[1]
        given, segments = self.conditional(trained, trained.mode.theta, sensors), self.problem.design.rows[rows]
        mean, own = given.moments(segments, given.cell.times)
        return (given.draw(segments, given.cell.times, count, rng) - mean) * np.sqrt(variance / np.maximum(own, 1e-12))

    def _cell(self, sensors: np.ndarray) -> Cell:
        design, rows = self.problem.design, self.problem.sensed[sensors]
        no_time = np.zeros((1, design.inputs.width))
        value, variance = self.measured.value[sensors], self.measured.variance[sensors]
        return scattered_cell(design.rows, no_time, row=rows, column=0 * rows, y=value, weight=variance)
