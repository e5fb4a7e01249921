"""MAP: Fisher scoring while far from the mode, then L-BFGS in the coordinates that the information reveals.

`theta` is (hyperparameters,), on PyMC's unconstrained scale.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from bayeslgp.gp.compiling.compiled import Compiled
from bayeslgp.gp.compiling.hyperparameters import LogDensity
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.correlated import Correlated
from bayeslgp.gp.solvers.factors import Factors, Likelihood
from bayeslgp.gp.solvers.scattered import Scattered
from bayeslgp.posterior.estimate import Mode

DIFFERENCE = 1e-5
MAX_SCORING_STEPS = 12
LONGEST_STEP = 1.5
# In whitened coordinates: about a fiftieth of a posterior standard deviation from the mode.
GRADIENT_TOLERANCE = 0.02
# No prior is taken as flatter than a normal with an sd of 2, so that steps stay short where the data say nothing.
LEAST_CURVATURE = 0.25

# From `theta` to a positive definite matrix that is near the negative Hessian of the log posterior.
type Precision = Callable[[np.ndarray], np.ndarray]


def find_mode(graphs: Compiled, cell: Cell, theta: np.ndarray) -> Mode:
    """Maximise the posterior from `theta` (hyperparameters,) on the unconstrained scale, so with the Jacobian."""
    likelihood = cell.likelihood()
    precision = _rough_precision(graphs, cell, likelihood, np.ones(len(theta), dtype=bool))
    return maximise(graphs.log_posterior(cell, likelihood), precision, theta, graphs.is_positive())


def find_own_mode(graphs: Compiled, cell: Cell, theta: np.ndarray) -> Mode:
    """The same over all but the citywide elements, which stay as in `theta`."""
    likelihood = cell.likelihood()
    log_posterior = graphs.log_posterior(cell, likelihood)
    is_own = ~graphs.is_citywide()
    if not is_own.any():
        return Mode(theta=theta, log_posterior=log_posterior(theta)[0], root=np.eye(len(theta)), converged=True)
    precision = _rough_precision(graphs, cell, likelihood, is_own)

    def whole(own: np.ndarray) -> np.ndarray:
        filled = theta.copy()
        filled[is_own] = own
        return filled

    def conditional(own: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_posterior(whole(own))
        return value, gradient[is_own]

    mode = maximise(conditional, lambda own: precision(whole(own)), theta[is_own], graphs.is_positive()[is_own])
    root = np.zeros((len(theta), len(theta)))
    root[np.ix_(is_own, is_own)] = mode.root
    return replace(mode, theta=whole(mode.theta), root=root)


def maximise(log_posterior: LogDensity, precision: Precision, theta: np.ndarray, is_positive: np.ndarray) -> Mode:
    """From `theta`. `is_positive` (hyperparameters,) marks the logarithms."""
    value, gradient = log_posterior(theta)
    if (flat := (gradient == 0) & ~is_positive).any():
        # A signed factor that enters squared, as Coregion's W does, has a saddle at zero.
        theta = theta + flat * np.random.default_rng(0).normal(0, 0.1, len(theta))
        value, gradient = log_posterior(theta)
    if not np.isfinite(value):
        raise FloatingPointError("the posterior is not finite at the centre of the prior")

    for _ in range(MAX_SCORING_STEPS):
        root = inverse_root(precision(theta))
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
    y = likelihood.y

    def centred(each: Factors) -> np.ndarray:
        return likelihood.centred(each) if isinstance(likelihood, Scattered | Correlated) else y

    alpha = solve(centred(here))

    def times_alpha(each: Factors) -> np.ndarray:
        # A mean's information has no half in front of it.
        return likelihood.multiply(each, alpha) + np.sqrt(2) * (y - centred(each))

    moved = np.stack([times_alpha(factors(theta + step)) for step in DIFFERENCE * np.eye(len(theta))])
    slopes = (moved - times_alpha(here)) / DIFFERENCE
    average = slopes.reshape(len(theta), -1) @ solve(slopes).reshape(len(theta), -1).T
    return 0.5 * average


def inverse_root(precision: np.ndarray) -> np.ndarray:
    """R such that RRᵀ inverts it."""
    values, vectors = np.linalg.eigh(precision)
    return vectors / np.sqrt(np.maximum(values, 1e-3))


def prior_curvature(log_prior: LogDensity, theta: np.ndarray, moved: np.ndarray, step: float) -> np.ndarray:
    """(moved elements,) of the negative Hessian's diagonal, if their priors are independent given the others."""
    return ((log_prior(theta)[1] - log_prior(theta + step * moved)[1]) / step)[moved]


def _rough_precision(graphs: Compiled, cell: Cell, likelihood: Likelihood, free: np.ndarray) -> Precision:
    """Of the elements that are `free` (hyperparameters,)."""
    log_prior = graphs.log_prior(cell)
    factors = graphs.factors_in_use(cell)

    def precision(theta: np.ndarray) -> np.ndarray:
        of_prior = np.maximum(np.nan_to_num(prior_curvature(log_prior, theta, free, DIFFERENCE)), LEAST_CURVATURE)
        return average_information(factors, likelihood, theta)[np.ix_(free, free)] + np.diag(of_prior)

    return precision
