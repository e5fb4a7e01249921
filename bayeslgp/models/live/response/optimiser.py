"""Maximising a response's objective by stochastic gradients, over its metric, inducing points and coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from bayeslgp.models.live import tuning
from bayeslgp.models.live.response.distribution import PARAMETERS, Parameters, error_mixture
from bayeslgp.models.live.response.examples import Examples, Targets, fit_standardiser, targets_of
from bayeslgp.models.live.response.functions import Basis, Response, passes
from bayeslgp.models.live.response.objective import Batch, Repeats, Unknowns, objective_gradient
from bayeslgp.models.live.response.soap import Adam, Soap
from bayeslgp.models.live.tuning import ResponsePlan


@dataclass(frozen=True, kw_only=True)
class Freedom:
    """What is learned beside the scale: the mean's `shift`, and the error's `shape` with its repeats."""

    shift: bool = True
    shape: bool = True


def optimise_response(examples: Examples, names: tuple[str, ...], plan: ResponsePlan, freedom: Freedom) -> Response:
    """On the features `names`. The random numbers are fixed, so the same data give the same response."""
    rng = np.random.default_rng(0)
    features = examples.features_named(names)
    standardiser = fit_standardiser(features)
    cases = features.shape[1]
    # Shuffled once, with room for the last batch to run past the end.
    order = np.resize(rng.permutation(cases), cases + plan.batch)
    scores = features.take(order, axis=1)
    for part in passes(len(order)):
        scores[:, part] = standardiser.scores(scores[:, part])
    targets = targets_of(examples).take(order)
    horizons = examples.horizon[:, 0]
    every_term = horizon_terms(horizons)
    terms = every_term[:, horizons - 1] if len(horizons) > 1 else every_term

    inducing_points = min(plan.inducing_points, cases // 100 + 2)
    first_points = scores[:, _where_errors_are_large(targets.error[:, :cases], inducing_points, rng)]
    unknowns = _start(first_points, targets, len(terms), freedom)
    # Points that began at the same place would stay together.
    unknowns.inducing[:] += rng.normal(0, 0.05, unknowns.inducing.shape)
    optimisers = _optimisers(unknowns, plan, freedom)
    gradient_at = objective_gradient(tuning.ERROR_WEIGHT, tuning.MOST_PULL)
    # Eight passes over the examples are enough.
    iterations = int(np.clip(8 * cases / plan.batch, 100, plan.iterations))
    batches = _batches(scores, targets, terms, plan.batch, tuning.FIRST_STEP_SHARE, rng)
    for iteration, (batch, repeats) in zip(range(iterations), batches):
        gradient = gradient_at(unknowns, batch, repeats)
        # The rate rises at first, and falls to zero over the second half.
        rate = plan.rate * min(1.0, (iteration + 1) / tuning.WARM_UP, 2 * (1 - iteration / iterations))
        for name, optimiser in optimisers.items():
            optimiser.step(getattr(gradient, name), rate)

    basis = _aligned(
        Basis(features=names, standardiser=standardiser, metric=unknowns.metric, inducing=unknowns.inducing)
    )
    # The objective centres its kernels, and a saved response does not.
    mean_kernels = basis.kernels(features[:, order[: 8 * plan.batch]]).mean(axis=1, keepdims=True)
    constant = unknowns.intercepts - unknowns.kernel_coefficients @ mean_kernels
    coefficients = np.hstack([unknowns.kernel_coefficients, unknowns.slopes, constant])
    return Response(
        basis=basis, coefficients=coefficients.reshape(PARAMETERS, len(terms), -1), horizon_terms=every_term
    )


def horizon_terms(horizons: np.ndarray) -> np.ndarray:
    """(terms, steps from 1): the first step alone, then a constant and a slope in the log of later ones.

    They are orthogonal over `horizons`. With one horizon to a case there is a single term, (1, 1).
    """
    if len(horizons) == 1:
        return np.ones((1, 1), dtype=np.float32)
    learned = np.log(horizons[1:])
    # Its function has the same prior as the constant's, and should matter half as much.
    slope = (np.log(np.arange(2, horizons[-1] + 1)) - learned.mean()) / (2 * learned.std())
    return block_diag(1, [np.ones_like(slope), slope]).astype(np.float32)


def _where_errors_are_large(error: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """So many cases of `error` (horizons, cases). Half the chance is by its size, where there is most to learn."""
    size = np.abs(error).mean(axis=0, dtype=float)
    chance = size + size.mean() + 1e-9
    # Weighted sampling by a key for each case. Through cumulative chances, rounding in one would move all picks.
    return np.argsort(rng.exponential(size=len(chance)) / chance)[:count]


def _start(scores: np.ndarray, targets: Targets, terms: int, freedom: Freedom) -> Unknowns:
    """With an inducing point at each of `scores` (features, points), and the same distribution everywhere."""
    width, points = scores.shape
    metric = np.eye(width, dtype=np.float32) * np.float32(tuning.FIRST_DISTANCE / np.sqrt(width))
    intercepts = np.zeros((PARAMETERS, terms), dtype=np.float32)
    # The first step and the later ones' constant start alike, and the slope at zero.
    parameters = Parameters.of(intercepts[:, :2])
    if freedom.shape:
        # Equal components could never part, so these are a narrow one, a middling one, and a rare, wide, slow one.
        parameters.log_odds[:] = [[-0.3], [-2.0]]
        parameters.centres[:] = [[0.0], [0.0], [-0.5]]
        parameters.log_sds[:] = [[-0.9], [-0.3], [0.5]]
    parameters.repeat_log_odds[:] = -1.5 if freedom.shape else -20.0
    # The scale starts where the mixture's sd is that of a normal with the errors' mean absolute value.
    error_sd = np.sqrt(np.pi / 2) * np.abs(targets.error[targets.weight > 0]).mean()
    parameters.log_scale[:] = np.log(max(error_sd, 0.01) / np.sqrt(error_mixture(parameters).variance()))
    return Unknowns(
        metric=metric,
        inducing=(metric @ scores).T.copy(),
        kernel_coefficients=np.zeros((intercepts.size, points), dtype=np.float32),
        slopes=np.zeros((intercepts.size, width), dtype=np.float32),
        intercepts=intercepts.reshape(-1, 1),
    )


def _optimisers(unknowns: Unknowns, plan: ResponsePlan, freedom: Freedom) -> dict[str, Adam]:
    """A function that is not learned has a rate of zero."""
    is_free = np.full(unknowns.intercepts.shape, freedom.shape, dtype=np.float32)
    by_parameter = Parameters.of(is_free.reshape(PARAMETERS, -1))
    by_parameter.shift[:] = freedom.shift
    by_parameter.log_scale[:] = True

    return {
        "metric": Soap(unknowns.metric, plan.linear_rate, plan.decay),
        "inducing": Soap(unknowns.inducing, 1.0),
        "kernel_coefficients": Soap(unknowns.kernel_coefficients, tuning.KERNEL_RATE * is_free, plan.decay),
        "slopes": Soap(unknowns.slopes, plan.linear_rate * is_free, plan.decay),
        "intercepts": Adam(unknowns.intercepts, plan.linear_rate * is_free),
    }


def _batches(
    scores: np.ndarray, targets: Targets, terms: np.ndarray, size: int, first_share: float, rng: np.random.Generator
) -> Iterator[tuple[Batch, Repeats]]:
    """Round and round the examples, each time with a horizon drawn for each."""
    horizons = len(targets.error)
    first = 0
    while True:
        part = slice(first, first + size)
        some = targets.take(part)
        column = rng.integers(horizons, size=size) * (rng.random(size) >= first_share)
        is_first = (column == 0).astype(np.float32)
        batch = Batch(
            scores=scores[:, part],
            error=some.error,
            weight=some.weight,
            shift_unit=some.shift_unit,
            horizon_terms=terms,
            chosen=((np.arange(horizons)[:, None] == column) & (some.weight > 0)).astype(np.float32),
            first_step=is_first * (horizons > 1),
        )
        yield batch, replace(some.repeats, possible=some.repeats.possible * is_first)
        first = (first + size) % (scores.shape[1] - size)


def _aligned(basis: Basis) -> Basis:
    """Distances are the same under any rotation. This one leaves each direction nearest to the feature that names it,
    as in the orthogonal Procrustes problem."""
    left, _, right = np.linalg.svd(basis.metric)
    rotation = left @ right
    return replace(basis, metric=rotation.T @ basis.metric, inducing=basis.inducing @ rotation)
