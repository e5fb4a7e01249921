"""Per-point quantities of a cell's training values, from its dense covariance."""

import numpy as np

from bayeslgp.gp.blocks import Blocks, invert_all
from bayeslgp.gp.cell import Cell
from bayeslgp.gp.factors import JITTER, Factors
from bayeslgp.gp.scattered import LOG_TWO_PI, Scattered


class Pointwise:
    """For scattered points and blocks. Results are (points,), in the cell's order."""

    def __init__(self, cell: Cell) -> None:
        likelihood = cell.likelihood()
        assert isinstance(likelihood, Blocks | Scattered)
        self.cell, self.likelihood = cell, likelihood
        self.place = cell.block_places() if isinstance(likelihood, Blocks) else (np.arange(len(cell.y)),)

    def leave_one_out(self, factors: Factors) -> np.ndarray:
        """log p(yᵢ | all other y) = log N((K⁻¹y)ᵢ / K⁻¹ᵢᵢ | 0, 1 / K⁻¹ᵢᵢ)."""
        K, y = self.likelihood.covariance(factors), self.likelihood.y
        precision = invert_all(K.reshape(-1, *K.shape[-2:])).reshape(K.shape)
        alpha, diagonal = (precision @ y[..., None])[..., 0], np.einsum("...ii->...i", precision)
        return 0.5 * (np.log(diagonal) - alpha**2 / diagonal - LOG_TWO_PI)[self.place]

    def simulate(self, factors: Factors, given_data: bool, rng: np.random.Generator) -> np.ndarray:
        """New values at the same points: from the prior, or from the process given the data with fresh noise."""
        K, y = self.likelihood.covariance(factors), self.likelihood.y
        noise = factors.noise * self.likelihood.weight + JITTER
        latent = K.copy()
        np.einsum("...ii->...i", latent)[:] -= noise - JITTER * self.cell.scale**2
        signal = (np.linalg.cholesky(latent) @ rng.standard_normal((*y.shape, 1)))[..., 0]
        error = np.sqrt(noise) * rng.standard_normal(y.shape)
        if not given_data:
            return self.cell.mean + (signal + error)[self.place]
        # The noise behind y has the posterior e' + N K⁻¹ (y − y'), for a joint prior draw (y', e').
        error += noise * np.linalg.solve(K, (y - signal - error)[..., None])[..., 0]
        return self.cell.mean + (y - error + np.sqrt(noise) * rng.standard_normal(y.shape))[self.place]
