"""MAP by L-BFGS-B, and the curvature there. `theta` is (hyperparameters,), on PyMC's unconstrained scale."""

import time

import numpy as np
from scipy.optimize import minimize

from bayeslgp.gp.compiling.compiled import compiled
from bayeslgp.gp.compiling.hyperparameters import LogDensity, hessian
from bayeslgp.gp.compiling.validity import require_possible_priors, require_valid_covariance
from bayeslgp.gp.declaring.process import Process
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.inference.posterior import Mode, Trained

# Per prior sd. The mode is then found to about a fiftieth of a posterior sd, or better.
GRADIENT_TOLERANCE = 0.02
# The step of finite differences, in prior sds.
DIFFERENCE = 1e-4
STARTS = 3
STOPPED_SHORT = "the optimiser stopped short of a mode"


def train(process: Process, cell: Cell, start: np.ndarray | None = None, *, given_citywide: bool = False) -> Trained:
    """Fit a cell by MAP, from `start` or the centre of its prior. One that fails, or has no points, stays there.

    With `given_citywide`, the variables that all cells share are held where they start.
    """
    graphs = compiled(process)
    began = time.perf_counter()
    if process.is_users:
        require_possible_priors(process, cell)
        require_valid_covariance(graphs, cell, graphs.start(cell))
    start = graphs.start(cell) if start is None else start
    mode = Mode(theta=start, log_posterior=np.nan, converged=False)
    failure = ""
    if len(cell.y):
        scale = graphs.prior_sd(cell, start) * ~(given_citywide & graphs.is_citywide())
        try:
            mode = maximise(graphs.log_posterior(cell), start, scale)
            failure = "" if mode.converged else STOPPED_SHORT
        except FloatingPointError as error:
            failure = f"the optimiser failed ({error}), so the centre of the prior is used"
    if process.is_users:
        require_valid_covariance(graphs, cell, mode.theta)
    seconds = time.perf_counter() - began
    return Trained(process=process, cell=cell, names=tuple(graphs.shapes), mode=mode, seconds=seconds, failure=failure)


def maximise(log_posterior: LogDensity, start: np.ndarray, scale: np.ndarray) -> Mode:
    """Steps are measured in `scale` (hyperparameters,), so no unit matters. An element whose scale is 0 stays put."""
    value, gradient = log_posterior(start)
    if not np.isfinite(value):
        raise FloatingPointError("the posterior is not finite at the centre of the prior")

    def loss(steps: np.ndarray) -> tuple[float, np.ndarray]:
        found, slope = log_posterior(start + scale * steps) if steps.any() else (value, gradient)
        # L-BFGS backs away from a high wall, but stops at an infinite one.
        return min(-found, 1e6 - value), -scale * slope

    # A signed factor that enters squared, as Coregion's W does, has a saddle at zero.
    steps = (gradient == 0) * np.random.default_rng(0).normal(0, 0.1, len(start))
    options = {"gtol": GRADIENT_TOLERANCE, "ftol": 0.0, "maxiter": 1000, "maxcor": 50}
    # One wild step can end a line search far from the mode. A new start forgets the curvature that caused it.
    for _ in range(STARTS):
        result = minimize(loss, steps, jac=True, method="L-BFGS-B", options=options)
        steps = result.x
        converged = bool(np.abs(result.jac).max() < 10 * GRADIENT_TOLERANCE)
        if converged:
            break
    return Mode(theta=start + scale * steps, log_posterior=float(-result.fun), converged=converged)


def information(log_likelihood: LogDensity, theta: np.ndarray, prior_sd: np.ndarray) -> np.ndarray:
    """The observed information (hyperparameters, hyperparameters) at `theta`, without any negative part."""
    values, vectors = np.linalg.eigh(-hessian(log_likelihood, theta, DIFFERENCE * prior_sd))
    return vectors * values.clip(0) @ vectors.T


def covariance_root(log_posterior: LogDensity, mode: np.ndarray, prior_sd: np.ndarray) -> np.ndarray:
    """R (hyperparameters, hyperparameters) such that RRᵀ inverts the negative Hessian at the `mode`."""
    curvature = -hessian(log_posterior, mode, DIFFERENCE * prior_sd) * np.outer(prior_sd, prior_sd)
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature))
    # Along a flat ridge, a few times the prior's width bounds the posterior's.
    return prior_sd[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), 0.05))
