"""The covariates' effects: least-squares estimates, shrunk by their declared prior."""

import numpy as np

from bayeslgp.gp.declaring.inputs import feature_rows
from bayeslgp.gp.solvers.cell import Cell, correlated_cell
from bayeslgp.gp.solvers.correlated import Correlated
from bayeslgp.inference.optimize import DIFFERENCE, covariance_root
from bayeslgp.inference.posterior import Trained
from bayeslgp.models.live.effects import Effects
from bayeslgp.models.live.effects_prior import EffectsPrior
from bayeslgp.models.live.stages.deviation import find_memberships
from bayeslgp.models.live.stages.regression import estimate, within_profile
from bayeslgp.models.live.window import Window

MOST_DRAWS = 1000


def kinds_of_road(window: Window, clusters: int) -> np.ndarray:
    """(segments,) from 1, by NMF of the sensors' departures from their profile; 0 with no sensor."""
    memberships = find_memberships(within_profile(window, window.speed), window.folds.minute, clusters)
    label = memberships.road_label(window.problem.sensor_of)
    return np.unique(np.append(label, -1), return_inverse=True)[1][:-1]


def effects_cell(prior: EffectsPrior, kind: np.ndarray) -> Cell:
    """A point for each regressor's pooled estimate, then one for each kind of road's difference from it.

    They are in units of their prior sd, so that the covariates' own units leave no trace.
    """
    found = estimate(prior.window, prior.regressors, kind[prior.window.problem.sensed] - 1)
    effect = prior.effect_of
    count = len(effect)
    no_difference = np.zeros(found.apart.size)
    columns = {
        "apart": np.append(np.zeros(count), np.ones(found.apart.size)),
        "position": np.append(np.arange(count) / np.bincount(effect)[effect], no_difference),
    }
    columns |= {
        f"of_{number}": np.append((effect == number) / sd, no_difference) for number, sd in enumerate(prior.sds)
    }
    errors = np.diag(np.append(np.zeros(count), found.apart_variance))
    errors[:count, :count] = found.covariance
    sds = np.tile(prior.sds[effect], 1 + len(found.apart))
    return correlated_cell(
        feature_rows(prior.process.inputs, columns),
        y=np.append(found.pooled, found.apart)[None] / sds,
        errors=errors[None] / np.outer(sds, sds),
        summarised=found.readings,
    )


def effects_posterior(prior: EffectsPrior, trained: Trained, kind: np.ndarray) -> Effects:
    """By the law of total variance over the draws, or by MAP with the delta method for the hyperparameters."""
    likelihood = trained.cell.likelihood()
    assert isinstance(likelihood, Correlated)
    factors_at = trained.graphs.factors(trained.cell)

    count = len(prior.regressors)
    indicators = prior.process.inputs.columns(*(f"of_{number}" for number in range(len(prior.names))))
    sds = np.resize(1 / trained.cell.segments[:count, indicators].sum(axis=1), len(trained.cell.y))

    def moments(thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means, covariances = zip(*(likelihood.posterior(factors_at(theta)) for theta in thetas))
        return np.array(means)[:, 0] * sds, np.array(covariances)[:, 0] * np.outer(sds, sds)

    if trained.draws is None:
        [mean], [within] = moments(trained.mode.theta[None])
        root = covariance_root(trained.log_posterior(), trained.mode.theta, trained.prior_sd())
        nearby, _ = moments(trained.mode.theta + DIFFERENCE * root.T)
        moves = (nearby - mean) / DIFFERENCE
    else:
        means, covariances = moments(trained.thetas(min(MOST_DRAWS, trained.draws.theta[..., 0].size)))
        mean = means.mean(axis=0)
        within = covariances.mean(axis=0)
        moves = (means - mean) / np.sqrt(len(means))
    pooled = mean[:count]
    return Effects(
        regressors=tuple(prior.regressors),
        coefficients=np.vstack([pooled, pooled + mean[count:].reshape(-1, count)]),
        covariance=(within + moves.T @ moves)[:count, :count],
        kind=kind,
    )
