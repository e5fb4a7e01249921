"""Each sensed road's own response: a small Gaussian process on what the city-wide one leaves of its errors."""

from dataclasses import replace

import numpy as np

from bayeslgp.compute.threads import in_threads
from bayeslgp.gp.declaring.process import Process
from bayeslgp.live.response.examples import Examples, fit_standardiser, targets_of
from bayeslgp.live.response.functions import Basis, OwnResponse, Response, passes, volatility
from bayeslgp.live.response.law import LawParameters
from bayeslgp.live.response.process import inducing_cell, interpolation
from bayeslgp.live.stages.newton import Scoring
from bayeslgp.live.tuning import Tuning
from bayeslgp.localize.tiles import spread_out
from bayeslgp.posterior.trained import Trained, train


def learn_own_response(
    examples: Examples, shared: Response, names: tuple[str, ...], process: Process, sensors: int, tuning: Tuning
) -> tuple[OwnResponse, Trained]:
    """On the features `names`. The `examples` hold those of the `shared` response too."""
    features = examples.features_named(names)
    basis = _basis(names, features, tuning)
    score, information = _by_case(examples, shared, tuning)

    def scoring(sensor: int) -> Scoring:
        own = np.flatnonzero(examples.sensor == sensor)
        kernels = basis.kernels(features[:, own]).astype(float)
        # A sensor's examples are in order of time, so each group's lie together.
        starts = np.unique(examples.group[own], return_index=True)[1]
        return Scoring(
            information=kernels * information[own] @ kernels.T,
            group_scores=np.add.reduceat(kernels * score[own], starts, axis=1).T,
        )

    heard = np.unique(examples.sensor)
    scorings = list(in_threads(scoring, heard))
    design_effect = _pooled_design_effect(scorings, basis)
    estimates = [
        scorings[each].estimate(basis, design_effect) for each in spread_out(len(scorings), tuning.own_sensors)
    ]
    trained = train(process, inducing_cell(basis, process.inputs, estimates, int((~np.isnan(examples.observed)).sum())))

    # The posterior mean of each sensor's coefficients, whose prior follows from that of the function's values.
    factors = trained.graphs.factors(trained.cell)(trained.mode.theta)
    to_values = interpolation(basis)
    prior = np.linalg.solve(to_values, np.linalg.solve(to_values, np.asarray(factors.static)).T)
    noise = (factors.noise * design_effect + 1e-9) * np.eye(len(prior))
    coefficients = np.zeros((sensors, len(prior)), dtype=np.float32)
    for sensor, each in zip(heard, scorings):
        coefficients[sensor] = np.linalg.solve(prior @ each.information + noise, prior @ each.group_scores.sum(axis=0))
    return OwnResponse(basis=basis, coefficients=coefficients), trained


def _basis(names: tuple[str, ...], features: np.ndarray, tuning: Tuning) -> Basis:
    """With inducing points at an even sample of the examples."""
    metric = np.eye(len(names), dtype=np.float32) / tuning.own_length_scale
    basis = Basis(features=names, standardiser=fit_standardiser(features), metric=metric, inducing=metric)
    chosen = features[:, spread_out(features.shape[1], tuning.own_inducing_points)]
    return replace(basis, inducing=np.unique((metric @ basis.standardiser.scores(chosen)).T, axis=0))


def _by_case(examples: Examples, shared: Response, tuning: Tuning) -> np.ndarray:
    """(2, cases): the score and information of each case's own shift, by weighted least squares over its horizons."""
    targets = targets_of(examples, tuning.objective)
    features = examples.features_named(shared.basis.features)

    def in_pass(part: slice) -> np.ndarray:
        some = targets.take(part)
        parameters = shared.parameters(features[:, part], examples.horizon[:, 0])
        residual = some.error - some.shift_unit * LawParameters.of(parameters).shift
        size = volatility(parameters, examples.sd[:, part], examples.free[part], tuning.most_volatility)
        slope = some.shift_unit * size
        return np.array([(some.weight * slope * residual).sum(axis=0), (some.weight * slope**2).sum(axis=0)])

    return np.hstack(list(in_threads(in_pass, passes(len(examples.sensor)))))


def _pooled_design_effect(scorings: list[Scoring], basis: Basis) -> float:
    """One road has too few groups for its own, so the scatter of all is set against what all claim."""
    to_values = interpolation(basis)
    scatter = 0.0
    claimed = 0.0
    for each in scorings:
        inverse = np.linalg.inv(each.information + to_values)
        scatter += np.vdot(each.group_scores @ inverse, each.group_scores)
        claimed += np.vdot(inverse, each.information)
    return max(scatter / max(claimed, 1e-9), 1e-6)
