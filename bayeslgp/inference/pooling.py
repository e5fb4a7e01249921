"""Cells that share citywide variables, as one posterior.

The joint vector holds the citywide elements of `theta`, and then each cell's own.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayeslgp.gp.compiling.hyperparameters import LogDensity
from bayeslgp.gp.declaring.process import Process
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.inference.optimize import STOPPED_SHORT, information, maximise, train
from bayeslgp.inference.posterior import Mode, Posterior, Trained

# Wide, since the priors' differences are differenced again. For a normal prior any width is exact.
WIDE_DIFFERENCE = 1e-3
# The cells' information is first taken at their separate modes, and then again at the pooled ones.
ROUNDS = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Pool(Posterior):
    """The joint posterior of some `cells` of one process, which have the same scale. It is sampled as one cell is.

    Attributes:
        places: (cells, hyperparameters) where each element of a cell's `theta` lies in the joint vector.
    """

    cells: Mapping[str, Trained]
    places: np.ndarray

    @classmethod
    def of(cls, cells: Mapping[str, Trained]) -> "Pool":
        is_citywide = next(iter(cells.values())).graphs.is_citywide()
        places = np.zeros((len(cells), len(is_citywide)), dtype=int)
        places[:, is_citywide] = np.arange(is_citywide.sum())
        places[:, ~is_citywide] = is_citywide.sum() + np.arange(places[:, ~is_citywide].size).reshape(len(cells), -1)
        theta = _joined(places, [each.mode.theta for each in cells.values()])
        mode = Mode(theta=theta, log_posterior=np.nan, converged=True)
        return cls(cells=cells, places=places, names=(), mode=mode, seconds=0.0)

    def log_posterior(self) -> LogDensity:
        densities = [each.log_posterior() for each in self.cells.values()]
        first = next(iter(self.cells.values()))
        # Each cell's density holds the citywide prior, which must count once.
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

    def log_posterior_value(self) -> Callable[[np.ndarray], float]:
        density = self.log_posterior()
        return lambda joint: density(joint)[0]

    def prior_sd(self) -> np.ndarray:
        return _joined(self.places, [each.prior_sd() for each in self.cells.values()])

    def amplitudes(self) -> list[np.ndarray]:
        return [place[each.graphs.is_amplitude()] for place, each in zip(self.places, self.cells.values())]

    def apart(self) -> dict[str, Trained]:
        """The cells, each with its part of the draws."""
        if self.draws is None:
            return {label: replace(each, failure=self.failure) for label, each in self.cells.items()}
        parts = self.draws.shared_out(self.draws.theta[..., place] for place in self.places)
        return {label: replace(each, draws=draws) for (label, each), draws in zip(self.cells.items(), parts)}

    def marginal_log_posterior(self, near: np.ndarray) -> LogDensity:
        """The log posterior, less ½ log |H| for each cell, with H the curvature in the cell's own hyperparameters.

        Its maximum is that of the citywide variables with the cells' own integrated out by Laplace's method, as in
        Tierney and Kadane (1986), JASA 81. The joint posterior itself often has no maximum: it grows without limit as
        the cells come to agree and their scatter goes to zero. The likelihood's part of H is held as it is at `near`.
        """
        log_posterior = self.log_posterior()
        cells = list(self.cells.values())
        is_own = ~cells[0].graphs.is_citywide()
        shared = int((~is_own).sum())
        log_priors = [each.graphs.log_prior(each.cell) for each in cells]
        of_data = []
        for place, each in zip(self.places, cells):
            log_likelihood = each.graphs.log_likelihood(each.cell)
            of_data.append(information(log_likelihood, near[place], each.prior_sd())[np.ix_(is_own, is_own)])

        def log_volume(citywide: np.ndarray) -> float:
            joint = np.append(citywide, near[shared:])
            total = 0.0
            for theta, log_prior, known in zip(joint[self.places], log_priors, of_data):
                # Given the citywide variables, the cell's own have independent priors.
                of_prior = (log_prior(theta)[1] - log_prior(theta + WIDE_DIFFERENCE * is_own)[1]) / WIDE_DIFFERENCE
                total -= np.linalg.slogdet(known + np.diag(of_prior[is_own].clip(1e-9)))[1] / 2
            return total

        def density(joint: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = log_posterior(joint)
            if not np.isfinite(value):
                return value, gradient
            citywide = joint[:shared]
            for element, step in enumerate(WIDE_DIFFERENCE * np.eye(shared)):
                gradient[element] += (log_volume(citywide + step) - log_volume(citywide - step)) / (2 * WIDE_DIFFERENCE)
            return value + log_volume(citywide), gradient

        return density


# What a sampler draws from.
type Target = Trained | Pool


def train_together(process: Process, cells: Mapping[str, Cell]) -> dict[str, Trained]:
    """Fit cells by MAP. All get the same scale, so that a prior that mentions it is the same in each."""
    began = time.perf_counter()
    scale = float(np.sqrt(np.mean([cell.scale**2 for cell in cells.values()])))
    apart = {label: train(process, replace(cell, scale=scale), given_citywide=True) for label, cell in cells.items()}
    pool = Pool.of(apart)
    mode = pool.mode
    try:
        for _ in range(ROUNDS):
            mode = maximise(pool.marginal_log_posterior(mode.theta), mode.theta, pool.prior_sd())
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        failure = f"the optimiser failed ({error}), so citywide variables are at the centre of their prior"
        return {label: replace(each, failure=failure) for label, each in apart.items()}
    seconds = (time.perf_counter() - began) / len(cells)
    together = {}
    for (label, trained), theta in zip(apart.items(), mode.theta[pool.places]):
        own = replace(mode, theta=theta, log_posterior=trained.log_posterior_value()(theta))
        together[label] = replace(trained, mode=own, seconds=seconds, failure="" if mode.converged else STOPPED_SHORT)
    return together


def _joined(places: np.ndarray, thetas: list[np.ndarray]) -> np.ndarray:
    """The joint vector, from each cell's (hyperparameters,)."""
    joint = np.zeros(places.max() + 1)
    joint[places] = thetas
    return joint
