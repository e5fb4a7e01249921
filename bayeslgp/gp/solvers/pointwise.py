"""Per-point quantities of a cell's training values, from its dense covariance."""

import numpy as np

from bayeslgp.gp.solvers.blocks import Blocks
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.dense import invert_all
from bayeslgp.gp.solvers.factors import JITTER, Factors
from bayeslgp.gp.solvers.scattered import Scattered


class Pointwise:
    """For scattered points and blocks. Results are (points,), in the cell's order."""

    def __init__(self, cell: Cell) -> None:
        likelihood = cell.likelihood()
        assert isinstance(likelihood, Blocks | Scattered)
        self.cell = cell
        self.likelihood = likelihood
        self.place = cell.block_places() if isinstance(likelihood, Blocks) else (np.arange(len(cell.y)),)

    def leave_one_out(self, factors: Factors) -> np.ndarray:
        """(2, points) the mean and variance of each value given all others: yᵢ − (K⁻¹y)ᵢ / K⁻¹ᵢᵢ and 1 / K⁻¹ᵢᵢ."""
        K = self.likelihood.covariance(factors)
        y = self.likelihood.y - factors.mean_at(self.cell.row, self.cell.column)
        precision = invert_all(K.reshape(-1, *K.shape[-2:])).reshape(K.shape)
        alpha = (precision @ y[..., None])[..., 0]
        diagonal = np.einsum("...ii->...i", precision)
        return np.stack([self.cell.y - (alpha / diagonal)[self.place], 1 / diagonal[self.place]])

    def simulate(self, factors: Factors, rng: np.random.Generator) -> np.ndarray:
        """New values at the same points, from the prior."""
        K = self.likelihood.covariance(factors)
        np.einsum("...ii->...i", K)[:] += JITTER * self.cell.scale**2
        centred = (np.linalg.cholesky(K) @ rng.standard_normal((*K.shape[:-1], 1)))[..., 0][self.place]
        return self.cell.mean + factors.mean_at(self.cell.row, self.cell.column) + centred
