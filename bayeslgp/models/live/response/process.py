"""The response as a declared Gaussian process: a prior for its functions' values at the inducing points.

The cell has a block for the first step's log scale, and then one for each term of the shift, if that is learned.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from bayeslgp.gp.declaring.inputs import Inputs, feature_rows
from bayeslgp.gp.solvers.cell import Cell, correlated_cell
from bayeslgp.gp.solvers.correlated import Correlated
from bayeslgp.gp.solvers.factors import square_root
from bayeslgp.inference.posterior import Trained
from bayeslgp.models.live.response.distribution import PARAMETERS, Parameters
from bayeslgp.models.live.response.functions import Basis, Response


@dataclass(frozen=True, kw_only=True)
class Estimated:
    """One function's `values` (inducing points,), and the covariance of their `errors`."""

    values: np.ndarray
    errors: np.ndarray


def inducing_cell(basis: Basis, inputs: Inputs, estimates: Sequence[Estimated], readings: int) -> Cell:
    """A block for each of the `estimates`, which sum up so many `readings`."""
    return correlated_cell(
        feature_rows(inputs, dict(zip(basis.features, basis.inducing.T))),
        y=np.array([each.values for each in estimates]),
        errors=np.array([each.errors for each in estimates]),
        summarised=readings,
    )


def interpolation(basis: Basis) -> np.ndarray:
    """(inducing points, inducing points): from the kernels' coefficients to the function's values there."""
    return np.exp(-cdist(basis.inducing, basis.inducing)) + 1e-6 * np.eye(len(basis.inducing))


def modelled_coefficients(response: Response) -> list[np.ndarray]:
    """Views of the kernels' coefficients, (inducing points,) for each block that the cell may have."""
    parameters = Parameters.of(response.coefficients[..., : len(response.basis.inducing)])
    return [parameters.log_scale[0], *parameters.shift]


def posterior_mean(response: Response, trained: Trained, thetas: np.ndarray) -> Response:
    """With the shift and log scale at their posterior means, averaged over `thetas` (draws, hyperparameters)."""
    likelihood = _likelihood(trained)
    factors_at = trained.graphs.factors(trained.cell)
    values = np.mean([likelihood.posterior(factors_at(theta))[0] for theta in thetas], axis=0)
    found = replace(response, coefficients=response.coefficients.copy())
    for view, each in zip(modelled_coefficients(found), np.linalg.solve(interpolation(response.basis), values.T).T):
        view[:] = each
    return found


def draw_changes(
    response: Response,
    trained: Trained,
    thetas: np.ndarray,
    features: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """(11, draws, cases): how a draw of the distribution's parameters one step ahead differs from the `response`'s own.

    There is a draw for each of `thetas` (draws, hyperparameters), from the posterior given it.
    """
    likelihood = _likelihood(trained)
    factors_at = trained.graphs.factors(trained.cell)
    blocks, points = likelihood.y.shape
    values = np.zeros((len(thetas), blocks, points))
    distinct, which = np.unique(thetas, axis=0, return_inverse=True)
    for number, theta in enumerate(distinct):
        draws = np.flatnonzero(which == number)
        mean, covariance = likelihood.posterior(factors_at(theta))
        for block in range(blocks):
            normal = rng.standard_normal((len(draws), points))
            values[draws, block] = mean[block] + normal @ square_root(covariance[block]).T

    to_values = interpolation(response.basis)
    change = values - np.array(modelled_coefficients(response)[:blocks]) @ to_values
    to_cases = np.linalg.solve(to_values, response.basis.kernels(features).astype(float))
    rows = np.zeros((PARAMETERS, len(thetas), features.shape[1]))
    changes = Parameters.of(rows)
    changes.log_scale[:] = change[:, 0] @ to_cases
    changes.shift[:] = np.einsum("dtm,t->dm", change[:, 1:], response.horizon_terms[: blocks - 1, 0]) @ to_cases
    return rows


def _likelihood(trained: Trained) -> Correlated:
    likelihood = trained.cell.likelihood()
    assert isinstance(likelihood, Correlated)
    return likelihood
