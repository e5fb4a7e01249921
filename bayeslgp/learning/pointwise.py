"""ArviZ's pointwise groups on a cell's own training values."""

import numpy as np

from bayeslgp.gp.solvers.pointwise import Pointwise
from bayeslgp.posterior.trained import Trained


def at_cell_points(trained: Trained, group: str, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(chains, draws, points) for `thetas` of shape (chains, draws, hyperparameters).

    The log likelihood and the posterior predictive are of one law, each value given all the others. ArviZ combines
    the two, so a predictive that had seen its own point would make errors look too small.
    """
    points = Pointwise(trained.cell)
    factors = trained.graphs.factors(trained.cell)
    flat = thetas.reshape(-1, thetas.shape[-1])
    if group == "prior_predictive":
        return np.reshape([points.simulate(factors(theta), rng) for theta in flat], (*thetas.shape[:2], -1))
    distinct, which = np.unique(flat, axis=0, return_inverse=True)
    moments = np.stack([points.leave_one_out(factors(theta)) for theta in distinct], axis=1)
    mean, variance = moments[:, which].reshape(2, *thetas.shape[:2], -1)
    if group == "posterior_predictive":
        return mean + np.sqrt(variance) * rng.standard_normal(mean.shape)
    return -0.5 * ((trained.cell.y - mean) ** 2 / variance + np.log(2 * np.pi * variance))
