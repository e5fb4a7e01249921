"""The response as a declared Gaussian process: a prior for its shift and log scale at the inducing points.

One Newton step from the first estimate gives those values with their errors, from Gram matrices of all the examples.
The cell's likelihood then costs the same however many readings there are.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from bayeslgp.gp.cell import Cell
from bayeslgp.gp.correlated import Correlated
from bayeslgp.gp.inputs import TIME_COLUMNS, Inputs
from bayeslgp.gp.simulate import square_root
from bayeslgp.learners.live.basis import density_gradient, standard_errors
from bayeslgp.learners.live.cross_validation import Examples
from bayeslgp.posterior.trained import Trained
from bayeslgp.predictors.live.response import CASES_PER_PASS, LOG_SCALE, SHIFT, Response

# About the information that one reading has on the log scale. It only sizes the Newton step.
SCALE_INFORMATION = 1.5
MAX_SCALE_SCORE = 10.0


def feature_inputs(names: tuple[str, ...], network: Inputs) -> Inputs:
    """What a response's declaration sees: the features, as `numbers`."""
    numbers = dict.fromkeys(names, 1.0)
    columns = "segment", "block", *names, *TIME_COLUMNS
    return Inputs(names=columns, numbers=numbers, categories=(), extent=network.extent, interval=network.interval)


def response_cell(examples: Examples, response: Response, inputs: Inputs, shift: bool) -> Cell:
    """A block for the log scale, then with `shift` one for each of the shift's terms."""
    count, (error, weight) = len(response.inducing), standard_errors(examples)
    terms = response.horizon_terms[:, examples.horizon[:, 0] - 1 if len(examples.horizon) > 1 else [0]]
    weights = np.einsum("ptb,th->phb", response.coefficients, terms)
    units, unit = np.unique(examples.unit, return_inverse=True)
    grams, scores = np.zeros((2, count, count)), np.zeros((1 + len(terms), len(units), count))
    for first in range(0, len(unit), CASES_PER_PASS):
        part = slice(first, first + CASES_PER_PASS)
        basis = response.basis(examples.features[:, part])
        left, kernels = error[:, part] - weights[SHIFT] @ basis, basis[:count].astype(float)
        column = first // CASES_PER_PASS % len(left)
        seen = weight[column, part] > 0
        by_scale = seen * density_gradient(weights[:, column] @ basis, left[column])[LOG_SCALE].clip(
            max=MAX_SCALE_SCORE
        )
        pulls = np.vstack([by_scale, terms @ (weight[:, part] * left)])
        for gram, information in zip(grams, (SCALE_INFORMATION * seen, weight[:, part].sum(axis=0))):
            rooted = kernels * np.sqrt(information)
            gram += rooted @ rooted.T
        here, position = np.unique(unit[part], return_inverse=True)
        member = position == np.arange(len(here))[:, None]
        scores[:, here] += (pulls[:, None] * member) @ kernels.T

    sizes = [1.0, *(terms**2).mean(axis=1)][: 1 + shift * len(terms)]
    at_inducing, values, errors = _interpolation(response), [], []
    for number, (size, current) in enumerate(zip(sizes, _modelled(response.coefficients, count, len(sizes)))):
        gram = size * grams[min(number, 1)]
        inverse = np.linalg.inv(gram + (1e-9 * gram.trace() / count + 1e-9) * np.eye(count))
        # Examples of one unit err together, so the errors' size comes from the scatter between units.
        centred = scores[number] - scores[number].mean(axis=0)
        dispersion = np.vdot(centred @ inverse, centred) / count * len(units) / max(len(units) - 1, 1)
        values.append(at_inducing @ (current + inverse @ scores[number].sum(axis=0)))
        errors.append(
            max(dispersion, 1.0, len(unit) / len(units) * (len(units) < 3)) * at_inducing @ inverse @ at_inducing
        )

    rows, row = np.zeros((count, inputs.width)), np.tile(np.arange(count), len(sizes))
    rows[:, 0], rows[:, inputs.columns(*response.features)] = np.arange(count), response.inducing
    return Cell(
        layout="correlated",
        segments=rows,
        times=np.zeros((1, inputs.width)),
        row=row,
        column=0 * row,
        y=np.concatenate(values),
        weight=np.ones(len(row)),
        block=np.arange(len(sizes)).repeat(count),
        matrices=np.array([(each + each.T) / 2 for each in errors]),
        scale=1.0,
        summarised=int((weight > 0).sum()),
    )


def posterior_mean(response: Response, trained: Trained, thetas: np.ndarray) -> Response:
    """The response whose shift and log scale are their posterior means, averaged over `thetas`."""
    likelihood, factors = _likelihood(trained), trained.graphs.factors(trained.cell)
    values = np.mean([likelihood.posterior(factors(theta))[0] for theta in thetas], axis=0)
    coefficients = response.coefficients.copy()
    found = np.linalg.solve(_interpolation(response), values.T).T
    for row, each in zip(_modelled(coefficients, len(response.inducing), len(values)), found):
        row[:] = each
    return replace(response, coefficients=coefficients)


def draw_parameters(
    response: Response,
    trained: Trained,
    thetas: np.ndarray,
    features: np.ndarray,
    prior: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """(2, draws, cases): how a draw of the shift and the log scale, one step ahead, differs from the `response`'s."""
    likelihood, factors, count = _likelihood(trained), trained.graphs.factors(trained.cell), len(response.inducing)
    to_cases = np.linalg.solve(_interpolation(response), response.basis(features)[:count].astype(float))
    current = np.array(_modelled(response.coefficients, count, len(likelihood.y))) @ _interpolation(response)
    values = np.zeros((len(thetas), *current.shape))
    distinct, which = np.unique(thetas, axis=0, return_inverse=True)
    for number, theta in enumerate(distinct):
        here = factors(theta)
        mean, covariance = (0 * current, np.array([here.static] * len(current))) if prior else likelihood.posterior(here)
        for block, (centre, spread) in enumerate(zip(mean, covariance)):
            draws = np.flatnonzero(which == number)
            values[draws, block] = centre + rng.standard_normal((len(draws), count)) @ square_root(spread).T
    change = values - current
    shift = np.einsum("dtm,t->dm", change[:, 1:], response.horizon_terms[: len(current) - 1, 0])
    return np.stack([shift @ to_cases, change[:, 0] @ to_cases])


def _likelihood(trained: Trained) -> Correlated:
    likelihood = trained.cell.likelihood()
    assert isinstance(likelihood, Correlated)
    return likelihood


def _modelled(coefficients: np.ndarray, count: int, blocks: int) -> list[np.ndarray]:
    """Views of the kernels' coefficients for each block of the cell."""
    return [coefficients[LOG_SCALE, 0, :count], *coefficients[SHIFT, : blocks - 1, :count]]


def _interpolation(response: Response) -> np.ndarray:
    """From coefficients to values at the inducing points."""
    return np.exp(-cdist(response.inducing, response.inducing)) + 1e-6 * np.eye(len(response.inducing))
