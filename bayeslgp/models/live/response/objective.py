"""What a response maximises, written in PyTensor, which also gives every gradient. See docs/method.md.

    objective = Σ log p(error | x) − λ/2 Σ weight × (error − shift)²

Errors are in sds of the Gaussian forecast. All is in single precision, which halves the time.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad, grad, grad_clip

from bayeslgp.gp.compiling.program import Program
from bayeslgp.gp.declaring.process import building_graphs
from bayeslgp.models.live.response.distribution import PARAMETERS, Array, Parameters, error_mixture, repeat_chance
from bayeslgp.models.mixture import ROOT_TWO_PI

# Added under the root of a squared distance, which rounding can leave below zero, and whose slope is infinite at zero.
SMOOTHING = np.float32(1e-3)


@dataclass(frozen=True, kw_only=True)
class Unknowns:
    """What is optimised. A function is a row of each set of coefficients, for one parameter and horizon term.

    Attributes:
        metric: (directions, features) maps standard scores to the space in which distances are measured.
        inducing: (inducing points, directions).
        kernel_coefficients: (functions, inducing points).
        slopes: (functions, features).
        intercepts: (functions, 1).
    """

    metric: Array
    inducing: Array
    kernel_coefficients: Array
    slopes: Array
    intercepts: Array


@dataclass(frozen=True, kw_only=True)
class Repeats:
    """What decides whether a reading repeats the one before, (cases,) each.

    Attributes:
        possible: 1 where that reading is known, one step before, and otherwise 0.
        change, resolution: The reading less that one, and the feed's resolution, in Gaussian sds.
    """

    possible: Array
    change: Array
    resolution: Array


@dataclass(frozen=True, kw_only=True)
class Batch:
    """Some examples. The density is taken at one horizon of each, and the squared error at all.

    Attributes:
        scores: (features, cases) standard scores.
        error, weight: (horizons, cases) the reading less the Gaussian mean, and its weight; both 0 at a gap.
        shift_unit: (horizons, cases) a tenth of the free speed, in Gaussian sds.
        horizon_terms: (terms, horizons).
        chosen: (horizons, cases) 1 at the horizon whose density counts, unless it is a gap, and otherwise 0.
        first_step: (cases,) 1 where that is the first of several horizons.
    """

    scores: Array
    error: Array
    weight: Array
    shift_unit: Array
    horizon_terms: Array
    chosen: Array
    first_step: Array


def kernels(unknowns: Unknowns, scores: Array) -> Array:
    """(inducing points, cases): Matérn 1/2 kernels, exp(−distance)."""
    mapped = unknowns.metric @ scores
    # One product gives |a|² − 2 a·b + |b|², which saves several passes over the largest array.
    norms = pt.square(unknowns.inducing).sum(axis=1, keepdims=True) + SMOOTHING
    left = pt.concatenate([-2 * unknowns.inducing, norms, pt.ones_like(norms)], axis=1)
    mapped_norms = pt.square(mapped).sum(axis=0, keepdims=True)
    right = pt.concatenate([mapped, pt.ones_like(mapped_norms), mapped_norms])
    return pt.exp(-pt.sqrt(left @ right))


def functions(unknowns: Unknowns, scores: Array) -> Array:
    """(parameters, terms, cases): each is linear in the scores, plus a sum of kernels."""
    curved = unknowns.kernel_coefficients @ kernels(unknowns, scores)
    # Centred over the batch, the kernels cannot trade with the intercept, which speeds the optimiser.
    centred = curved - curved.sum(axis=1, keepdims=True) / scores.shape[1].astype("float32")
    values = centred + unknowns.slopes @ scores + unknowns.intercepts
    return values.reshape((PARAMETERS, -1, scores.shape[1]))


def mixture_log_density(parameters: Parameters, error: Array, ceiling: Array) -> Array:
    """(cases,) of `error` about the shifted mean, under three normals whose log densities stop at `ceiling`."""
    mixture = error_mixture(parameters, pt)
    standard = (error - mixture.means) / mixture.sds
    normal = -pt.log(np.float32(ROOT_TWO_PI) * mixture.sds) - pt.square(standard) / 2
    each = pt.log(mixture.weights) + pt.minimum(normal, ceiling)
    # The log of a sum of exponentials, kept from underflow.
    largest = disconnected_grad(each.max(axis=0))
    return largest + pt.log(pt.exp(each - largest).sum(axis=0))


def log_density(parameters: Parameters, error: Array, repeats: Repeats) -> Array:
    """(cases,). A reading that equals the one before is a repeat, or is new and rounds to it."""
    chance = repeats.possible * repeat_chance(parameters, pt)
    is_same = repeats.possible * pt.eq(repeats.change, 0)
    # New readings move away from the latest, so that repeats leave the mean alone.
    latest = error - repeats.change
    moved = error + chance / (1 - chance) * latest
    # A component rounds to the latest with a chance of its density times the resolution, but never over 1.
    ceiling = -pt.log(is_same * repeats.resolution + np.float32(1e-30))
    of_new = pt.log(1 - chance) + mixture_log_density(parameters, moved, ceiling)
    of_same = pt.log(chance + repeats.resolution * pt.exp(of_new) + (1 - is_same))
    return is_same * of_same + (1 - is_same) * of_new


def objective(unknowns: Unknowns, batch: Batch, repeats: Repeats, error_weight: float, most_pull: float) -> Array:
    """A scalar. `error_weight` is λ, and no one reading's gradient for a parameter exceeds `most_pull`."""
    by_term = functions(unknowns, batch.scores)
    shift = batch.horizon_terms.T @ Parameters.of(by_term).shift
    residual = batch.error - batch.shift_unit * shift
    squared_error = (batch.weight * pt.square(residual)).sum() / residual.shape[0].astype("float32")

    parameters = (by_term * (batch.horizon_terms @ batch.chosen)).sum(axis=1)
    error = (residual * batch.chosen).sum(axis=0)
    # Least squares alone sets the mean, except at the first step. Replicas repeat that step hundreds of times, and
    # tails that made up for small errors of its mean would compound into gridlock.
    error = batch.first_step * error + disconnected_grad((1 - batch.first_step) * error)
    parameters, error = (grad_clip(each, -most_pull, most_pull) for each in (parameters, error))
    density = batch.chosen.sum(axis=0) * log_density(Parameters.of(parameters), error, repeats)
    return density.sum() - np.float32(error_weight / 2) * squared_error


@cache
def objective_gradient(error_weight: float, most_pull: float) -> Callable[[Unknowns, Batch, Repeats], Unknowns]:
    """The gradient of `objective` for each unknown, as a function of arrays."""
    with building_graphs():
        unknowns = Unknowns(**{each.name: pt.fmatrix() for each in fields(Unknowns)})
        unknowns = Unknowns(**vars(unknowns) | {"intercepts": pt.fcol()})
        batch = Batch(**{each.name: pt.fmatrix() for each in fields(Batch)} | {"first_step": pt.fvector()})
        repeats = _symbolic_repeats()
        gradient = grad(objective(unknowns, batch, repeats, error_weight, most_pull), _arrays(unknowns))
        run = Program([], _arrays(unknowns, batch, repeats), gradient).bind()
    return lambda *records: Unknowns(**dict(zip(vars(unknowns), run(*_arrays(*records)))))


@cache
def density_gradient(most_pull: float) -> Callable[[np.ndarray, np.ndarray, Repeats], list[np.ndarray]]:
    """The gradients of `log_density` for its parameters, as (11, cases) rows, and for its error (cases,)."""
    with building_graphs():
        given = [pt.fmatrix(), pt.fvector()]
        repeats = _symbolic_repeats()
        rows, error = (grad_clip(each, -most_pull, most_pull) for each in given)
        gradient = grad(log_density(Parameters.of(rows), error, repeats).sum(), given)
        run = Program([], [*given, *_arrays(repeats)], gradient).bind()
    return lambda rows, error, repeats: run(rows, error, *_arrays(repeats))


def _symbolic_repeats() -> Repeats:
    return Repeats(possible=pt.fvector(), change=pt.fvector(), resolution=pt.fvector())


def _arrays(*records: object) -> list[Array]:
    return [each for record in records for each in vars(record).values()]
