"""MAP: scoring steps while far from the mode, then L-BFGS in the coordinates that they reveal."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from bayeslgp.gp.compiling.compiled import Compiled
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.factors import Factors, Likelihood
from bayeslgp.posterior.estimate import Mode

DIFFERENCE = 1e-5
MAX_SCORING_STEPS = 12
LONGEST_STEP = 1.5
# In whitened coordinates: about a fiftieth of a posterior standard deviation from the mode.
GRADIENT_TOLERANCE = 0.02


def find_mode(graphs: Compiled, cell: Cell, theta: np.ndarray) -> Mode:
    """Maximise the posterior on the unconstrained scale, so with the Jacobian."""
    likelihood = cell.likelihood()
    log_posterior = graphs.log_posterior(cell, likelihood)
    factors, prior = graphs.factors_in_use(cell), graphs.log_prior(cell)
    value, gradient = log_posterior(theta)
    if (flat := (gradient == 0) & ~graphs.is_positive()).any():
        # A signed factor that enters squared, as Coregion's W does, has a saddle at zero.
        theta = theta + flat * np.random.default_rng(0).normal(0, 0.1, len(theta))
        value, gradient = log_posterior(theta)
    if not np.isfinite(value):
        raise FloatingPointError("the posterior is not finite at the centre of the prior")

    for _ in range(MAX_SCORING_STEPS):
        curvature = (prior(theta)[1] - prior(theta + DIFFERENCE)[1]) / DIFFERENCE
        root = _inverse_root(
            information(factors, likelihood, theta) + np.diag(np.maximum(np.nan_to_num(curvature), 0.25))
        )
        step = root @ (root.T @ gradient)
        near = gradient @ step < 4.0
        step *= min(1.0, LONGEST_STEP / max(np.abs(step).max(), 1e-12))
        for length in (1.0, 0.4, 0.1, 0.02):
            trial = log_posterior(theta + length * step)
            if trial[0] > value:
                theta, (value, gradient) = theta + length * step, trial
                break
        else:
            break
        if near:
            break

    def loss(whitened: np.ndarray) -> tuple[float, np.ndarray]:
        found, slope = log_posterior(theta + root @ whitened) if whitened.any() else (value, gradient)
        return min(-found, 1e6 - value), -root.T @ slope

    options = {"gtol": GRADIENT_TOLERANCE, "ftol": 0.0, "maxiter": 300, "maxcor": 30}
    result = minimize(loss, np.zeros(len(theta)), jac=True, method="L-BFGS-B", options=options)
    converged = bool(np.abs(result.jac).max() < 10 * GRADIENT_TOLERANCE)
    return Mode(theta=theta + root @ result.x, log_posterior=float(-result.fun), root=root, converged=converged)


def information(factors: Callable[..., Factors], likelihood: Likelihood, theta: np.ndarray) -> np.ndarray:
    """The average information ½ (∂ᵢK α)ᵀ K⁻¹ (∂ⱼK α).

    It need not be exact, so finite differences of the small matrices do, for any kernel.
    """
    here = factors(theta)
    solve = likelihood.solver(here)
    alpha = solve(likelihood.y if here.mean is None else likelihood.y - here.mean)

    def moved(each: Factors) -> np.ndarray:
        # A mean's information has no half in front of it.
        return likelihood.multiply(each, alpha) + (0.0 if each.mean is None else np.sqrt(2) * each.mean)

    slopes = (
        np.stack([moved(factors(theta + step)) for step in DIFFERENCE * np.eye(len(theta))]) - moved(here)
    ) / DIFFERENCE
    average = slopes.reshape(len(theta), -1) @ solve(slopes).reshape(len(theta), -1).T
    return 0.5 * average


def _inverse_root(precision: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(precision)
    return vectors / np.sqrt(np.maximum(values, 1e-3))
