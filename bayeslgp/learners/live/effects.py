"""The covariates' effects as a declared Gaussian process.

Each effect is a coefficient of its mean function, with a PyMC prior. Its kernels let kinds of road differ from the
city, and the slope of a smooth effect change along its covariate.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeslgp.data.covariates import wall_seconds
from bayeslgp.gp.declaring.declaration import Covariance, Term, WithMean
from bayeslgp.gp.declaring.inputs import Inputs
from bayeslgp.gp.declaring.process import Process
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.correlated import Correlated
from bayeslgp.learners.live.cells import find_memberships
from bayeslgp.learners.live.data import TrainingData
from bayeslgp.learners.live.regression import estimate, within_profile
from bayeslgp.learners.live.response import feature_inputs
from bayeslgp.posterior.laplace import curvature_root
from bayeslgp.posterior.trained import Trained
from bayeslgp.predictors.live.effects import Effects, Regressor

LABEL = "effects"
# A priori, a covariate at its most extreme moves speeds by about this share, and kinds of road by a part of that.
LARGEST_SHARE, KINDS_DIFFER = 0.5, 0.1


def prior_name(effect: str) -> str:
    return "effect_" + re.sub(r"\W+", "_", effect).strip("_")


@dataclass(frozen=True, kw_only=True)
class EffectsPart:
    """`data` holds the speeds as they were read."""

    data: TrainingData
    regressors: Sequence[Regressor]

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(each.effect for each in self.regressors))

    @cached_property
    def owner(self) -> np.ndarray:
        """(regressors,) positions among `names`."""
        return np.array([self.names.index(each.effect) for each in self.regressors])

    @cached_property
    def sizes(self) -> np.ndarray:
        """(effects,) prior standard deviations, in speed per unit."""
        problem = self.data.problem
        assert problem.history._covariates
        given = problem.history._covariates, problem.sensed, wall_seconds(problem.history.times)
        reach = np.bincount(self.owner, [np.abs(each.values(*given)).max() for each in self.regressors])
        return LARGEST_SHARE * float(np.nanmean(self.data.speed, dtype=float)) / np.maximum(reach, 1e-9)

    @cached_property
    def process(self) -> Process:
        names, sizes, smooth = self.names, self.sizes.tolist(), np.flatnonzero(np.bincount(self.owner) > 1)

        def declare(inputs: Inputs) -> Covariance:
            def only(column: str) -> pm.gp.cov.Covariance:
                return inputs.kernel(pm.gp.cov.Linear, column, c=0.0)

            slopes = [pm.Normal(prior_name(name), 0.0, np.float64(size)) for name, size in zip(names, sizes)]
            apart = inputs.positive("effect_cell_sd", KINDS_DIFFER, 1.0, "ratio")
            terms = [Term("kinds of road", apart**2 * only("apart") * inputs.same("segment"))]
            for number in smooth:
                bend = inputs.positive(f"{prior_name(names[number])}_bend_sd", sizes[number], 1.0)
                reach = inputs.positive(f"{prior_name(names[number])}_bend_ls", 0.3, 0.5, "ratio")
                along = inputs.kernel(pm.gp.cov.Matern32, "position", ls=reach)
                terms.append(Term(names[number], bend**2 * only(f"of_{number}") * along))
            columns = inputs.columns(*(f"of_{number}" for number in range(len(names))))
            return WithMean(
                terms, 1.0, mean=pm.gp.mean.Linear(pt.dot(np.eye(inputs.width)[:, columns], pt.stack(slopes)))
            )

        columns = "apart", "position", *(f"of_{number}" for number in range(len(names)))
        return Process(declare=declare, inputs=feature_inputs(columns, self.data.problem.design.inputs))

    def kinds(self, clusters: int) -> np.ndarray:
        """(segments,) from 1, by NMF of the sensors' departures from their profile; 0 with no sensor."""
        found = find_memberships(within_profile(self.data, self.data.speed), self.data.window.minute, clusters, seed=0)
        label = found.road_label(self.data.problem.sensor_of)
        return np.unique(np.append(label, -1), return_inverse=True)[1][:-1]

    def cell(self, kind: np.ndarray) -> Cell:
        """A point for each regressor's pooled estimate, then one for each kind of road's difference from it."""
        found, inputs = estimate(self.data, self.regressors, kind[self.data.problem.sensed] - 1), self.process.inputs
        count, y = len(self.regressors), np.append(found.pooled, found.apart)
        rows, errors = np.zeros((len(y), inputs.width)), np.diag(np.append(found.pooled, found.apart_variance))
        errors[:count, :count], rows[:, 0] = found.covariance, np.arange(len(y))
        rows[count:, inputs.columns("apart")[0]] = np.tile(self.sizes[self.owner], len(found.apart))
        rows[np.arange(count), inputs.columns(*(f"of_{number}" for number in self.owner))] = 1.0
        rows[:count, inputs.columns("position")[0]] = np.arange(count) / np.bincount(self.owner)[self.owner]
        return Cell(
            layout="correlated",
            segments=rows,
            times=np.zeros((1, inputs.width)),
            row=np.arange(len(y)),
            column=np.zeros(len(y), dtype=int),
            y=y,
            weight=np.ones(len(y)),
            block=np.zeros(len(y), dtype=int),
            matrices=errors[None],
            scale=1.0,
            summarised=found.readings,
        )

    def posterior(self, trained: Trained, kind: np.ndarray) -> Effects:
        """Over the draws; by MAP, linearised about the mode, with the covariance that its curvature gives."""
        likelihood, factors, count = trained.cell.likelihood(), trained.graphs.factors(trained.cell), len(self.owner)
        assert isinstance(likelihood, Correlated)
        if trained.draws is None:
            thetas = np.array([trained.mode.theta, *(trained.mode.theta + 1e-3 * curvature_root(trained).T)])
        else:
            thetas = trained.thetas(min(1000, trained.draws.theta[..., 0].size))
        means, covariances = (np.array(each)[:, 0] for each in zip(*(likelihood.posterior(factors(t)) for t in thetas)))
        centre, within = (means[0], covariances[0]) if trained.draws is None else (means.mean(0), covariances.mean(0))
        moves = (means - centre) / (1e-3 if trained.draws is None else np.sqrt(len(means)))
        coefficients = centre.reshape(-1, count)
        return Effects(
            regressors=tuple(self.regressors),
            coefficients=np.vstack([coefficients[0], coefficients[0] + coefficients[1:]]),
            covariance=(within + moves.T @ moves)[:count, :count],
            kind=kind,
        )
