"""Learning the four responses from cross-validated forecasts."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bayeslgp.data.tiles import spread_out
from bayeslgp.inference.optimize import train
from bayeslgp.inference.posterior import Trained
from bayeslgp.models.live import tuning
from bayeslgp.models.live.learner import Learner
from bayeslgp.models.live.response.distribution import Parameters
from bayeslgp.models.live.response.examples import Examples, fit_standardiser, targets_of
from bayeslgp.models.live.response.functions import Basis, OwnResponse, Response, passes, volatility
from bayeslgp.models.live.response.optimiser import Freedom, optimise_response
from bayeslgp.models.live.response.process import inducing_cell, interpolation, posterior_mean
from bayeslgp.models.live.stages.newton import Scoring, response_cell
from bayeslgp.models.live.state import FAR, NEAR, OWN, UNSENSED, FewSensors
from bayeslgp.parallel import in_threads


def learn_responses(
    learner: Learner, examples: Mapping[str, Callable[[], Examples]], allowed: Freedom
) -> dict[str, Response]:
    """Optimise each that has enough examples, then give its shift and scale their declared prior in a new cell."""
    if NEAR not in learner.declarations:
        return {}
    plans = {NEAR: tuning.NEAR_PLAN, FAR: tuning.FAR_PLAN, UNSENSED: tuning.UNSENSED_PLAN}
    names = {label: learner.features_of(label) for label in examples}

    def freedom(label: str) -> Freedom:
        # The sensors are too few to learn a shift that holds on other roads.
        return replace(allowed, shift=False) if label == UNSENSED else allowed

    def trained(label: str, given: Examples, optimum: Response) -> Trained:
        process = learner.process_of(label)
        return train(process, response_cell(given, optimum, process.inputs, freedom(label).shift))

    def optimised(label: str) -> tuple[Response | None, Trained | None]:
        given = examples[label]()
        if not given.can_teach:
            return None, None
        optimum = optimise_response(given, names[label], plans[label], freedom(label))
        # The smaller ones are finished while the near one is optimised. Its own sums then have every core.
        return optimum, None if label == NEAR else trained(label, given, optimum)

    shared = {}
    for label, (optimum, finished) in zip(examples, list(in_threads(optimised, examples))):
        if optimum is not None:
            cell = learner.cells[label] = finished or trained(label, examples[label](), optimum)
            shared[label] = posterior_mean(optimum, cell, cell.thetas(1))
    if len(shared) < len(examples):
        learner.notes.append("There are too few readings to learn a response, so errors are taken as normal.")

    return shared


def allowance_for(sensors: int) -> FewSensors:
    return FewSensors(
        # Student's t: a new value's sd over its estimate, when a normal's mean and variance come from so few.
        inflation=((sensors + 1) / max(sensors - 3, 1.0)) ** 0.5,
        # Steep, since even a little less than the whole of a skewed distribution widens its short tail.
        response_share=1 / (1 + (tuning.FEW_SENSORS / sensors) ** 4),
        scatter=tuning.ROAD_SCATTER / sensors,
    )


def learn_own_response(learner: Learner, examples: Examples, shared: Response) -> OwnResponse:
    """Each sensed road's own: a small Gaussian process on what the `shared` response leaves of its errors."""
    names = learner.features_of(OWN)
    process = learner.process_of(OWN)
    features = examples.features_named(names)
    basis = _basis(names, features)
    score, information = _by_case(examples, shared)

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
        scorings[each].estimate(basis, design_effect) for each in spread_out(len(scorings), tuning.OWN_SENSORS)
    ]
    readings = int((~np.isnan(examples.observed)).sum())
    trained = learner.cells[OWN] = train(process, inducing_cell(basis, process.inputs, estimates, readings))

    # The posterior mean of each sensor's coefficients, whose prior follows from that of the function's values.
    factors = trained.graphs.factors(trained.cell)(trained.mode.theta)
    to_values = interpolation(basis)
    prior = np.linalg.solve(to_values, np.linalg.solve(to_values, np.asarray(factors.static)).T)
    noise = (factors.noise * design_effect + 1e-9) * np.eye(len(prior))
    coefficients = np.zeros((len(learner.problem.sensed), len(prior)), dtype=np.float32)
    for sensor, each in zip(heard, scorings):
        coefficients[sensor] = np.linalg.solve(prior @ each.information + noise, prior @ each.group_scores.sum(axis=0))
    return OwnResponse(basis=basis, coefficients=coefficients)


def _basis(names: tuple[str, ...], features: np.ndarray) -> Basis:
    """With inducing points at an even sample of the examples."""
    metric = np.eye(len(names), dtype=np.float32) / tuning.OWN_LENGTH_SCALE
    basis = Basis(features=names, standardiser=fit_standardiser(features), metric=metric, inducing=metric)
    chosen = features[:, spread_out(features.shape[1], tuning.OWN_INDUCING_POINTS)]
    return replace(basis, inducing=np.unique((metric @ basis.standardiser.scores(chosen)).T, axis=0))


def _by_case(examples: Examples, shared: Response) -> np.ndarray:
    """(2, cases): the score and information of each case's own shift, by weighted least squares over its horizons."""
    targets = targets_of(examples)
    features = examples.features_named(shared.basis.features)

    def in_pass(part: slice) -> np.ndarray:
        some = targets.take(part)
        parameters = shared.parameters(features[:, part], examples.horizon[:, 0])
        residual = some.error - some.shift_unit * Parameters.of(parameters).shift
        size = volatility(parameters, examples.sd[:, part], examples.free[part])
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
