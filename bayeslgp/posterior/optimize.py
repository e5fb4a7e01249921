"""MAP: Fisher scoring while far from the mode, then L-BFGS in the coordinates that the information reveals.

`theta` is (hyperparameters,), on PyMC's unconstrained scale.
"""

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
    """Maximise the posterior from `theta` (hyperparameters,) on the unconstrained scale, so with the Jacobian."""
    likelihood = cell.likelihood()
    log_posterior = graphs.log_posterior(cell, likelihood)
    log_prior = graphs.log_prior(cell)
    factors = graphs.factors_in_use(cell)
    value, gradient = log_posterior(theta)
    if (flat := (gradient == 0) & ~graphs.is_positive()).any():
        # A signed factor that enters squared, as Coregion's W does, has a saddle at zero.
        theta = theta + flat * np.random.default_rng(0).normal(0, 0.1, len(theta))
        value, gradient = log_posterior(theta)
    if not np.isfinite(value):
        raise FloatingPointError("the posterior is not finite at the centre of the prior")

    for _ in range(MAX_SCORING_STEPS):
        prior_curvature = (log_prior(theta)[1] - log_prior(theta + DIFFERENCE)[1]) / DIFFERENCE
        prior_precision = np.diag(np.maximum(np.nan_to_num(prior_curvature), 0.25))
        root = _inverse_root(average_information(factors, likelihood, theta) + prior_precision)
        step = root @ (root.T @ gradient)
        within_two_sds = gradient @ step < 4.0
        step *= min(1.0, LONGEST_STEP / max(np.abs(step).max(), 1e-12))
        for length in (1.0, 0.4, 0.1, 0.02):
            trial_value, trial_gradient = log_posterior(theta + length * step)
            if trial_value > value:
                theta = theta + length * step
                value = trial_value
                gradient = trial_gradient
                break
        else:
            break
        if within_two_sds:
            break

    def loss(whitened: np.ndarray) -> tuple[float, np.ndarray]:
        found, slope = log_posterior(theta + root @ whitened) if whitened.any() else (value, gradient)
        # L-BFGS backs away from a high wall, but stops at an infinite one.
        return min(-found, 1e6 - value), -root.T @ slope

    options = {"gtol": GRADIENT_TOLERANCE, "ftol": 0.0, "maxiter": 300, "maxcor": 30}
    result = minimize(loss, np.zeros(len(theta)), jac=True, method="L-BFGS-B", options=options)
    converged = bool(np.abs(result.jac).max() < 10 * GRADIENT_TOLERANCE)
    return Mode(theta=theta + root @ result.x, log_posterior=float(-result.fun), root=root, converged=converged)


def average_information(factors: Callable[..., Factors], likelihood: Likelihood, theta: np.ndarray) -> np.ndarray:
    """(hyperparameters, hyperparameters): ½ (∂ᵢK α)ᵀ K⁻¹ (∂ⱼK α), with α = K⁻¹y.

    It need not be exact, so finite differences of the small matrices do, for any kernel.
    Gilmour, Thompson and Cullis (1995), "Average information REML", Biometrics 51.
    """
    here = factors(theta)
    solve = likelihood.solver(here)
    alpha = solve(likelihood.y if here.mean is None else likelihood.y - here.mean)

    def times_alpha(each: Factors) -> np.ndarray:
        # A mean's information has no half in front of it.
        return likelihood.multiply(each, alpha) + (0.0 if each.mean is None else np.sqrt(2) * each.mean)

    moved = np.stack([times_alpha(factors(theta + step)) for step in DIFFERENCE * np.eye(len(theta))])
    slopes = (moved - times_alpha(here)) / DIFFERENCE
    average = slopes.reshape(len(theta), -1) @ solve(slopes).reshape(len(theta), -1).T
    return 0.5 * average


def _inverse_root(precision: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(precision)
    return vectors / np.sqrt(np.maximum(values, 1e-3))
