"""Cells that share citywide variables, as one posterior.

The joint vector holds the citywide elements of `theta`, and then each cell's own.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeslgp.gp.compiling.hyperparameters import LogDensity
from bayeslgp.gp.declaring.process import Process
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.posterior.estimate import Mode, Posterior
from bayeslgp.posterior.optimize import LEAST_CURVATURE, average_information, inverse_root, maximise, prior_curvature
from bayeslgp.posterior.trained import STOPPED_SHORT, Trained, train_given_citywide

# Wide, since the priors' differences are differenced again. For a normal prior any width is exact.
DIFFERENCE = 1e-3
# The cells' information is first taken at their separate modes, and then again at the pooled ones.
ROUNDS = 2


class Hierarchy:
    """The joint density of some `cells` of one process, which have the same scale.

    Attributes:
        places: (cells, hyperparameters) where each element of a cell's `theta` lies in the joint vector.
    """

    def __init__(self, cells: Mapping[str, Trained]) -> None:
        self.cells = cells
        self._members = list(cells.values())
        self._is_own = ~self._members[0].graphs.is_citywide()
        self._citywide = int((~self._is_own).sum())
        self._size = self._citywide + len(cells) * int(self._is_own.sum())
        self.places = np.zeros((len(cells), len(self._is_own)), dtype=int)
        self.places[:, ~self._is_own] = np.arange(self._citywide)
        self.places[:, self._is_own] = np.arange(self._citywide, self._size).reshape(len(cells), -1)

    def joined(self, thetas: list[np.ndarray]) -> np.ndarray:
        """The joint vector (..., size), from each cell's (..., hyperparameters)."""
        joint = np.zeros((*thetas[0].shape[:-1], self._size), dtype=thetas[0].dtype)
        for place, theta in zip(self.places, thetas):
            joint[..., place] = theta
        return joint

    def log_posterior(self) -> LogDensity:
        return self._summed([each.log_posterior() for each in self._members])

    def log_prior(self) -> LogDensity:
        return self._summed([each.graphs.log_prior(each.cell) for each in self._members])

    def precision(self, joint: np.ndarray) -> np.ndarray:
        """(size, size): the cells' information, and the prior's curvature with any negative part turned round."""
        log_prior = self.log_prior()
        slope = log_prior(joint)[1]
        hessian = np.array([slope - log_prior(joint + step)[1] for step in DIFFERENCE * np.eye(len(joint))])
        values, vectors = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / (2 * DIFFERENCE))
        precision = vectors * np.maximum(np.abs(values), LEAST_CURVATURE) @ vectors.T
        for place, information in zip(self.places, self._information(joint)):
            precision[np.ix_(place, place)] += information
        return precision

    def marginal_log_posterior(self, near: np.ndarray) -> LogDensity:
        """The log posterior, less ½ log |H| for each cell, with H the curvature in the cell's own hyperparameters.

        Its maximum is that of the citywide variables with the cells' own integrated out by Laplace's method, as in
        Tierney and Kadane (1986), JASA 81. The joint posterior itself often has no maximum: it grows without limit as
        the cells come to agree and their scatter goes to zero. The likelihood's part of H is held as it is at `near`.
        """
        log_posterior = self.log_posterior()
        log_priors = [each.graphs.log_prior(each.cell) for each in self._members]
        information = [each[np.ix_(self._is_own, self._is_own)] for each in self._information(near)]

        def log_volume(citywide: np.ndarray) -> float:
            joint = np.append(citywide, near[self._citywide :])
            total = 0.0
            for place, log_prior, of_data in zip(self.places, log_priors, information):
                of_prior = prior_curvature(log_prior, joint[place], self._is_own, DIFFERENCE)
                total -= np.linalg.slogdet(of_data + np.diag(of_prior.clip(1e-9)))[1] / 2
            return total

        def density(joint: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = log_posterior(joint)
            if not np.isfinite(value):
                return value, gradient
            citywide = joint[: self._citywide]
            for element, step in enumerate(DIFFERENCE * np.eye(self._citywide)):
                gradient[element] += (log_volume(citywide + step) - log_volume(citywide - step)) / (2 * DIFFERENCE)
            return value + log_volume(citywide), gradient

        return density

    def _information(self, joint: np.ndarray) -> list[np.ndarray]:
        return [
            average_information(each.graphs.factors_in_use(each.cell), each.cell.likelihood(), joint[place])
            for place, each in zip(self.places, self._members)
        ]

    def _summed(self, densities: list[LogDensity]) -> LogDensity:
        """Each cell's density holds the citywide prior, which must count once."""
        first = self._members[0]
        citywide_prior = first.graphs.citywide_log_prior(first.cell)
        repeats = len(densities) - 1

        def density(joint: np.ndarray) -> tuple[float, np.ndarray]:
            values, slopes = zip(*(each(joint[place]) for each, place in zip(densities, self.places)))
            if not np.isfinite(sum(values)):
                return -np.inf, np.zeros_like(joint)
            repeated, repeated_slope = citywide_prior(joint[self.places[0]])
            gradient = np.bincount(self.places.ravel(), np.ravel(slopes))
            gradient[self.places[0]] -= repeats * repeated_slope
            return sum(values) - repeats * repeated, gradient

        return density


@dataclass(frozen=True, eq=False, kw_only=True)
class Pool(Posterior):
    """Pooled `cells`, in the form in which the samplers take a single one."""

    cells: Mapping[str, Trained]

    @classmethod
    def of(cls, cells: Mapping[str, Trained]) -> "Pool":
        hierarchy = Hierarchy(cells)
        theta = hierarchy.joined([each.mode.theta for each in cells.values()])
        root = inverse_root(hierarchy.precision(theta))
        mode = Mode(theta=theta, log_posterior=hierarchy.log_posterior()(theta)[0], root=root, converged=True)
        return cls(cells=cells, names=(), mode=mode, seconds=0.0)

    def log_posterior(self) -> LogDensity:
        return self._hierarchy.log_posterior()

    def log_posterior_value(self) -> Callable[[np.ndarray], float]:
        density = self.log_posterior()
        return lambda joint: density(joint)[0]

    def log_knees(self) -> np.ndarray:
        return self._hierarchy.joined([each.log_knees() for each in self.cells.values()])

    def apart(self) -> dict[str, Trained]:
        """The cells, each with its part of the draws."""
        if self.draws is None:
            return {label: replace(each, failure=self.failure) for label, each in self.cells.items()}
        parts = self.draws.shared_out(self.draws.theta[..., place] for place in self._hierarchy.places)
        return {label: replace(each, draws=draws) for (label, each), draws in zip(self.cells.items(), parts)}

    @cached_property
    def _hierarchy(self) -> Hierarchy:
        return Hierarchy(self.cells)


# What a sampler draws from.
type Target = Trained | Pool


def train_together(process: Process, cells: Mapping[str, Cell]) -> dict[str, Trained]:
    """Fit cells by MAP. All get the same scale, so that a prior that mentions it is the same in each."""
    began = time.perf_counter()
    scale = float(np.sqrt(np.mean([cell.scale**2 for cell in cells.values()])))
    apart = {label: train_given_citywide(process, replace(cell, scale=scale)) for label, cell in cells.items()}
    hierarchy = Hierarchy(apart)
    theta = hierarchy.joined([each.mode.theta for each in apart.values()])
    is_positive = hierarchy.joined([each.graphs.is_positive() for each in apart.values()])
    try:
        for _ in range(ROUNDS):
            mode = maximise(hierarchy.marginal_log_posterior(theta), hierarchy.precision, theta, is_positive)
            theta = mode.theta
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        failure = f"the optimiser failed ({error}), so citywide variables are at the centre of their prior"
        return {label: replace(each, failure=failure) for label, each in apart.items()}

    seconds = (time.perf_counter() - began) / len(cells)
    covariance = mode.root @ mode.root.T
    together = {}
    for (label, trained), place in zip(apart.items(), hierarchy.places):
        own = Mode(
            theta=theta[place],
            log_posterior=trained.log_posterior_value()(theta[place]),
            root=np.linalg.cholesky(covariance[np.ix_(place, place)]),
            converged=mode.converged,
        )
        together[label] = replace(trained, mode=own, seconds=seconds, failure="" if mode.converged else STOPPED_SHORT)
    return together
