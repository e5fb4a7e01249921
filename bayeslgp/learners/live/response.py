"""The response as a declared Gaussian process: a prior for its shift and log scale at the inducing points.

One Newton step from the first estimate gives those values with their errors, from Gram matrices of all the examples.
The cell's likelihood then costs the same however many readings there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from bayeslgp.compute.threads import in_threads
from bayeslgp.gp.declaring.inputs import TIME_COLUMNS, Inputs
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.correlated import Correlated
from bayeslgp.gp.solvers.simulate import square_root
from bayeslgp.learners.live.basis import density_gradient, first_steps, standard_errors
from bayeslgp.learners.live.cross_validation import Examples
from bayeslgp.posterior.trained import Trained
from bayeslgp.predictors.live.response import CASES_PER_PASS, LOG_SCALE, SHIFT, Basis, Response, components

LEAST_UNITS = 3


@dataclass(frozen=True, kw_only=True)
class Estimated:
    """One function's `values` at the inducing points, and the covariance of their `errors`."""

    values: np.ndarray
    errors: np.ndarray


def feature_inputs(names: tuple[str, ...], network: Inputs) -> Inputs:
    """What a response's declaration sees: the features, as `numbers`."""
    numbers = dict.fromkeys(names, 1.0)
    columns = "segment", "block", *names, *TIME_COLUMNS
    return Inputs(names=columns, numbers=numbers, categories=(), extent=network.extent, interval=network.interval)


def response_cell(examples: Examples, response: Response, inputs: Inputs, shift: bool) -> Cell:
    """A block for the first step's log scale, then with `shift` one for each of the shift's terms."""
    basis, features = response.basis, examples.features_named(response.basis.features)
    count, (error, weight, unit) = len(basis.inducing), standard_errors(examples)
    terms = response.horizon_terms[:, examples.horizon[:, 0] - 1 if len(examples.horizon) > 1 else [0]]
    weights = np.einsum("ptb,th->phb", response.coefficients, terms)
    (units, unit_of), steps = np.unique(examples.unit, return_inverse=True), first_steps(examples)

    def sums(first: int) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """Over one pass of the examples: the Gram matrices, the units there, and their scores."""
        part = slice(first, first + CASES_PER_PASS)
        values, slope, seen = basis.values(features[:, part]), unit[:, part], weight[0, part] > 0
        left, parameters = error[:, part] - slope * (weights[SHIFT] @ values), weights[:, 0] @ values
        shares, centres, sds = components(parameters)
        by_density = seen * density_gradient(parameters, left[0], steps[:, part])
        by_shift, on_shift = weight[:, part] * slope * left, weight[:, part] * slope**2
        # The density's information is that if each error's component were known. It is the larger, so the step is safe.
        on_scale, on_first = seen * (2 + (shares * (centres / sds) ** 2).sum(axis=0)), on_shift[0]
        information = [on_scale, on_first]
        if len(terms) > 1:
            by_shift[0] += slope[0] * by_density[SHIFT]
            by_likelihood = seen * slope[0] ** 2 * (shares / sds**2).sum(axis=0)
            information = [on_scale, on_first + by_likelihood, on_shift[1:].sum(axis=0)]
        kernels = values[:count]
        rooted = (kernels * np.sqrt(each) for each in information)
        here, position = np.unique(unit_of[part], return_inverse=True)
        pulls = np.vstack([by_density[LOG_SCALE], terms @ by_shift])
        by_unit = (pulls[:, None] * (position == np.arange(len(here))[:, None])).reshape(-1, len(position)) @ kernels.T
        return [each @ each.T for each in rooted], here, by_unit.reshape(len(pulls), len(here), count)

    grams, scores = np.zeros((min(1 + len(terms), 3), count, count)), np.zeros((1 + len(terms), len(units), count))
    for more, here, by_unit in in_threads(sums, range(0, len(unit_of), CASES_PER_PASS)):
        grams += more
        scores[:, here] += by_unit

    sizes, estimates = [1.0, 1.0, *(np.mean(term[1:] ** 2) for term in terms[1:])][: 1 + shift * len(terms)], []
    for block, current in enumerate(_modelled(response.coefficients, count, len(sizes))):
        gram, centred = sizes[block] * grams[min(block, 2)], scores[block] - scores[block].mean(axis=0)
        # Examples of one unit err together, so the errors' size comes from the scatter between units.
        scatter = np.vdot(centred @ _inverse(gram), centred) / count * len(units) / max(len(units) - 1, 1)
        dispersion = max(scatter, 1.0) if len(units) >= LEAST_UNITS else len(unit_of)
        estimates.append(estimate_values(basis, gram, scores[block].sum(axis=0), dispersion, current))
    return inducing_cell(basis, inputs, estimates, int((weight > 0).sum()))


def estimate_values(
    basis: Basis, gram: np.ndarray, score: np.ndarray, dispersion: float, current: np.ndarray | float = 0.0
) -> Estimated:
    """By a Newton step from the `current` coefficients. `dispersion` is the score's variance over the `gram`."""
    to_values, inverse = interpolation(basis), _inverse(gram)
    errors = dispersion * to_values @ inverse @ to_values
    return Estimated(values=to_values @ (current + inverse @ score), errors=(errors + errors.T) / 2)


def inducing_cell(basis: Basis, inputs: Inputs, estimates: Sequence[Estimated], summarised: int) -> Cell:
    count = len(basis.inducing)
    rows, row = np.zeros((count, inputs.width)), np.tile(np.arange(count), len(estimates))
    rows[:, 0], rows[:, inputs.columns(*basis.features)] = np.arange(count), basis.inducing
    return Cell(
        layout="correlated",
        segments=rows,
        times=np.zeros((1, inputs.width)),
        row=row,
        column=0 * row,
        y=np.concatenate([each.values for each in estimates]),
        weight=np.ones(len(row)),
        block=np.arange(len(estimates)).repeat(count),
        matrices=np.array([each.errors for each in estimates]),
        scale=1.0,
        summarised=summarised,
    )


def interpolation(basis: Basis) -> np.ndarray:
    """From the kernels' coefficients to values at the inducing points."""
    return np.exp(-cdist(basis.inducing, basis.inducing)) + 1e-6 * np.eye(len(basis.inducing))


def posterior_mean(response: Response, trained: Trained, thetas: np.ndarray) -> Response:
    """The response whose shift and log scale are their posterior means, averaged over `thetas`."""
    likelihood, factors = _likelihood(trained), trained.graphs.factors(trained.cell)
    values = np.mean([likelihood.posterior(factors(theta))[0] for theta in thetas], axis=0)
    coefficients = response.coefficients.copy()
    found = np.linalg.solve(interpolation(response.basis), values.T).T
    for row, each in zip(_modelled(coefficients, found.shape[1], len(found)), found):
        row[:] = each
    return replace(response, coefficients=coefficients)


def draw_changes(
    response: Response,
    trained: Trained,
    thetas: np.ndarray,
    features: np.ndarray,
    prior: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """(2, draws, cases): how a draw of the shift and the log scale, one step ahead, differs from the `response`'s."""
    likelihood, factors = _likelihood(trained), trained.graphs.factors(trained.cell)
    to_values, (blocks, count) = interpolation(response.basis), likelihood.y.shape
    current = np.array(_modelled(response.coefficients, count, blocks)) @ to_values
    values = np.zeros((len(thetas), blocks, count))
    distinct, which = np.unique(thetas, axis=0, return_inverse=True)
    for number, theta in enumerate(distinct):
        here, draws = factors(theta), np.flatnonzero(which == number)
        mean, covariance = (0 * current, np.array([here.static] * blocks)) if prior else likelihood.posterior(here)
        for block in range(blocks):
            values[draws, block] = (
                mean[block] + rng.standard_normal((len(draws), count)) @ square_root(covariance[block]).T
            )
    change, to_cases = values - current, np.linalg.solve(to_values, response.basis.kernels(features).astype(float))
    shift = np.einsum("dtm,t->dm", change[:, 1:], response.horizon_terms[: blocks - 1, 0])
    return np.stack([shift @ to_cases, change[:, 0] @ to_cases])


def _inverse(gram: np.ndarray) -> np.ndarray:
    """Sums in single precision can leave a Gram matrix with eigenvalues a little under zero."""
    values, vectors = np.linalg.eigh(gram)
    return vectors / (np.abs(values) + 1e-6 * (gram.diagonal().mean() + 1)) @ vectors.T


def _likelihood(trained: Trained) -> Correlated:
    likelihood = trained.cell.likelihood()
    assert isinstance(likelihood, Correlated)
    return likelihood


def _modelled(coefficients: np.ndarray, count: int, blocks: int) -> list[np.ndarray]:
    """Views of the kernels' coefficients for each block of the cell."""
    return [coefficients[LOG_SCALE, 0, :count], *coefficients[SHIFT, : blocks - 1, :count]]
