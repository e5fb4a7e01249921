"""One number per segment, such as its level, predicted for all from the sensed ones."""

from dataclasses import dataclass, replace

import numpy as np

from bayeslgp.forecasters.base import Problem
from bayeslgp.gp.cell import Cell, scattered_cell
from bayeslgp.gp.conditional import Conditional
from bayeslgp.inference.trained import Trained
from bayeslgp.localize.tiles import Tiles, patches

MAX_TRAINING_SENSORS = 400


@dataclass(frozen=True)
class Trait:
    """A measured `value` and its sampling `variance`, (sensors,) each."""

    problem: Problem
    value: np.ndarray
    variance: np.ndarray

    def training_cell(self, rng: np.random.Generator) -> Cell:
        return self._cell(patches(self.problem.places[self.problem.sensed], MAX_TRAINING_SENSORS, rng))

    def conditional(self, trained: Trained, theta: np.ndarray, sensors: np.ndarray) -> Conditional:
        return Conditional(trained.graphs, replace(self._cell(sensors), scale=trained.cell.scale), theta)

    def predict(
        self, trained: Trained, theta: np.ndarray, tiles: Tiles, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance for the network rows `wanted`."""
        design = self.problem.design
        mean, variance = np.zeros((2, len(design.rows)))
        for rows, sensors in tiles:
            if len(rows := np.intersect1d(rows, wanted)):
                given = self.conditional(trained, theta, sensors)
                mean[rows], variance[rows] = (m[:, 0] for m in given.moments(design.rows[rows], given.cell.times))
        return mean[wanted], variance[wanted]

    def leave_one_out(self, trained: Trained, tiles: Tiles) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance for each sensor from the others alone, (sensors,) each."""
        mean, variance = np.zeros((2, len(self.value)))
        for rows, sensors in tiles:
            given = self.conditional(trained, trained.mode.theta, sensors)
            inside = np.isin(self.problem.sensed[sensors], rows)
            centre, total = given.leave_out(np.arange(len(sensors)))
            mean[sensors[inside]] = centre[inside]
            variance[sensors[inside]] = (total - given.noise * given.cell.weight)[inside]
        return mean, np.maximum(variance, 1e-8)

    def _cell(self, sensors: np.ndarray) -> Cell:
        design, rows = self.problem.design, self.problem.sensed[sensors]
        no_time = np.zeros((1, design.inputs.width))
        return scattered_cell(design.rows, no_time, rows, 0 * rows, self.value[sensors], self.variance[sensors])
