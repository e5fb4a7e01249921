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

from bayeslgp.data.covariates import wall_seconds
from bayeslgp.gp.declaring.declaration import Covariance, Term
from bayeslgp.gp.declaring.inputs import Inputs, Kernel, feature_inputs
from bayeslgp.gp.declaring.process import Process
from bayeslgp.models.live import tuning
from bayeslgp.models.live.effects import Regressor
from bayeslgp.models.live.window import Window


@dataclass(frozen=True, kw_only=True)
class EffectsPrior:
    """`window` holds the speeds as they were read.

    The process's points are estimates over their prior sd, with these columns: `of_N` is one over that sd for a
    city-wide estimate of effect N; `position` is its place along a smooth effect; and `apart` is 1 for a kind of
    road's difference.
    """

    window: Window
    regressors: Sequence[Regressor]

    @cached_property
    def names(self) -> list[str]:
        """Of the effects. A smooth one has several regressors."""
        return list(dict.fromkeys(each.effect for each in self.regressors))

    @cached_property
    def effect_of(self) -> np.ndarray:
        """(regressors,) positions among `names`."""
        return np.array([self.names.index(each.effect) for each in self.regressors])

    @cached_property
    def sds(self) -> np.ndarray:
        """(effects,) prior standard deviations, in speed per unit of the covariate."""
        problem = self.window.problem
        covariates = problem.history.covariates
        assert covariates
        seconds = wall_seconds(problem.history.times)
        extremes = [np.abs(each.values(covariates, problem.sensed, seconds)).max() for each in self.regressors]
        largest_effect = tuning.EFFECT_SHARE * float(np.nanmean(self.window.speed, dtype=float))
        return largest_effect / np.maximum(np.bincount(self.effect_of, extremes), 1e-100)

    @cached_property
    def process(self) -> Process:
        # The declaration is hashed and sent to workers, so it closes over these and not over the window.
        names = self.names
        sds = self.sds.tolist()
        smooth = np.flatnonzero(np.bincount(self.effect_of) > 1)
        kinds_differ = tuning.KINDS_DIFFER
        indicators = [f"of_{number}" for number in range(len(names))]

        def declare(inputs: Inputs) -> Covariance:
            def only(column: str) -> Kernel:
                return inputs.kernel(pm.gp.cov.Linear, column, c=0.0)

            slopes = [pm.Normal(_prior_name(name), 0.0, np.float64(sd)) for name, sd in zip(names, sds)]
            how_far = "How far kinds of road differ in their effects, beside an effect's prior sd"
            apart = inputs.positive("effect_cell_sd", kinds_differ, 1.0, "ratio", meaning=how_far)
            terms = [Term("kinds of road", apart**2 * only("apart") * inputs.same("segment"))]
            for number in smooth:
                bend = inputs.positive(f"{_prior_name(names[number])}_bend_sd", sds[number], 1.0)
                length = inputs.positive(f"{_prior_name(names[number])}_bend_ls", 0.3, 0.5, "ratio")
                along = inputs.kernel(pm.gp.cov.Matern32, "position", ls=length)
                terms.append(Term(names[number], bend**2 * only(indicators[number]) * along))
            return Covariance(terms, noise=1.0, mean=inputs.linear(*indicators, coeffs=slopes))

        network = self.window.problem.design.inputs
        return Process(declare=declare, inputs=feature_inputs(("apart", "position", *indicators), network))


def _prior_name(effect: str) -> str:
    return "effect_" + re.sub(r"\W+", "_", effect).strip("_")
