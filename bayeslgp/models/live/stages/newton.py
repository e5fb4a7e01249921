"""One step of Fisher scoring from a response's optimum, which gives its functions' values with their errors.

The step sums up all the examples, so the cell's likelihood costs the same however many readings there are.
"""

from dataclasses import dataclass

import numpy as np

from bayeslgp.gp.declaring.inputs import Inputs
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.models.live import tuning
from bayeslgp.models.live.response.distribution import Parameters, error_mixture
from bayeslgp.models.live.response.examples import Examples, Targets, targets_of
from bayeslgp.models.live.response.functions import Basis, Response, passes
from bayeslgp.models.live.response.objective import density_gradient
from bayeslgp.models.live.response.process import Estimated, inducing_cell, interpolation, modelled_coefficients
from bayeslgp.parallel import in_threads

# With fewer groups than this, the scatter between them says nothing.
LEAST_GROUPS = 3


@dataclass(frozen=True, kw_only=True)
class Scoring:
    """For one function's kernel coefficients: `information` H (points, points), and `group_scores` (groups, points)."""

    information: np.ndarray
    group_scores: np.ndarray

    def design_effect(self) -> float:
        """tr(H⁻¹J) / p, with J the cluster-robust variance of the score. Rao and Scott (1981), JASA 76."""
        groups, size = self.group_scores.shape
        centred = self.group_scores - self.group_scores.mean(axis=0)
        score_variance = centred.T @ centred * groups / (groups - 1)
        return max(np.trace(regularised_inverse(self.information) @ score_variance) / size, 1.0)

    def estimate(self, basis: Basis, design_effect: float, current: np.ndarray | float = 0.0) -> Estimated:
        """The function at the inducing points, after a step from the `current` coefficients."""
        to_values = interpolation(basis)
        inverse = regularised_inverse(self.information)
        errors = design_effect * to_values @ inverse @ to_values
        values = to_values @ (current + inverse @ self.group_scores.sum(axis=0))
        return Estimated(values=values, errors=(errors + errors.T) / 2)


def response_cell(examples: Examples, response: Response, inputs: Inputs, shift: bool) -> Cell:
    """The data of the response's declared process. Without `shift`, only the log scale has any."""
    basis = response.basis
    features = examples.features_named(basis.features)
    targets = targets_of(examples)
    terms = response.terms_at(examples.horizon[:, 0])
    groups, group = np.unique(examples.group, return_inverse=True)
    blocks = 1 + shift * len(terms)
    points = len(basis.inducing)

    def sums(part: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The groups in this part, their scores (blocks, groups, points), and the information."""
        values = basis.values(features[:, part])
        score, information = _by_case(response.from_basis(values, terms), targets.take(part), terms)
        kernels = values[:points]
        here, position = np.unique(group[part], return_inverse=True)
        is_member = position == np.arange(len(here))[:, None]
        # One at a time, so that each stays in the cache.
        rooted = (kernels * np.sqrt(each) for each in information[:blocks])
        return here, (score[:blocks, None] * is_member) @ kernels.T, np.array([each @ each.T for each in rooted])

    scores = np.zeros((blocks, len(groups), points))
    information = np.zeros((blocks, points, points))
    for here, more_scores, more_information in in_threads(sums, passes(len(group))):
        scores[:, here] += more_scores
        information += more_information

    estimates = []
    for block, current in enumerate(modelled_coefficients(response)[:blocks]):
        scoring = Scoring(information=information[block], group_scores=scores[block])
        design_effect = scoring.design_effect() if len(groups) >= LEAST_GROUPS else len(group)
        estimates.append(scoring.estimate(basis, design_effect, current))
    return inducing_cell(basis, inputs, estimates, int((targets.weight > 0).sum()))


def regularised_inverse(information: np.ndarray) -> np.ndarray:
    """Of a Fisher information, (coefficients, coefficients).

    Sums in single precision can leave its eigenvalues a little under zero.
    """
    values, vectors = np.linalg.eigh(information)
    return vectors / (np.abs(values) + 1e-6 * (information.diagonal().mean() + 1)) @ vectors.T


def _by_case(rows: np.ndarray, targets: Targets, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each case's score and information for each block's function, (blocks, cases) both.

    `rows` holds the distribution's parameters, (11, horizons, cases). The density's information is that if each error's
    component were known, as in EM. It is the larger, so the step is safe.
    """
    unit = targets.shift_unit
    residual = targets.error - unit * Parameters.of(rows).shift
    is_seen = targets.weight[0] > 0
    mixture = error_mixture(Parameters.of(rows[:, 0]))
    by_parameter, by_error = density_gradient(tuning.MOST_PULL)(rows[:, 0], residual[0], targets.repeats)

    scale_score = is_seen * Parameters.of(by_parameter).log_scale
    scale_information = is_seen * (2 + (mixture.weights * (mixture.means / mixture.sds) ** 2).sum(axis=0))
    shift_score = targets.weight * unit * residual
    shift_information = targets.weight * unit**2
    if len(terms) > 1:
        # As in the objective, the first step's density counts for its mean too.
        shift_score[0] -= is_seen * unit[0] * by_error
        shift_information[0] += is_seen * unit[0] ** 2 * (mixture.weights / mixture.sds**2).sum(axis=0)
    return np.vstack([scale_score, terms @ shift_score]), np.vstack([scale_information, terms**2 @ shift_information])
