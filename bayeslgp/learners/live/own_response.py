"""Each sensed road's own response: a small Gaussian process on what the city-wide one leaves of its errors."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from bayeslgp.compute.threads import in_threads
from bayeslgp.gp.declaring.process import Process
from bayeslgp.learners.live.basis import standard_errors, standardise
from bayeslgp.learners.live.cross_validation import Examples, spread_out
from bayeslgp.learners.live.response import estimate_values, inducing_cell, interpolation
from bayeslgp.posterior.trained import Trained, train
from bayeslgp.predictors.live.response import CASES_PER_PASS, SHIFT, Basis, OwnResponse, Response, volatility

INDUCING_POINTS = 48
# The hyperparameters are learned from this many sensors, and then serve all.
TRAINING_SENSORS = 32
LLOYD_ROUNDS = 5
# How much a feature counts in a distance, where that is not a fifth.
RELEVANCE = {"last_speed": 0.6, "clock_cos_soon": 0.4, "clock_sin_soon": 0.4, "usual_speed_soon": 0.3}
RELEVANCE |= {"downstream_speed": 0.3, "upstream_speed": 0.3}
# The shift builds up over about this many steps.
ONSET_STEPS = 1.2


def learn_own_response(
    examples: Examples, shared: Response, names: tuple[str, ...], process: Process, sensors: int
) -> tuple[OwnResponse, Trained]:
    """`examples` hold the features of the `shared` response, and `names`."""
    horizons, features = examples.horizon[:, 0], examples.features_named(names)
    onset = -np.expm1(-np.arange(1, horizons.max() + 1) / ONSET_STEPS)
    (error, weight, unit), shared_features = standard_errors(examples), examples.features_named(shared.basis.features)

    def left_over(first: int) -> np.ndarray:
        """(3, cases): each case's score and information for its own shift, and the size of its error."""
        part = slice(first, first + CASES_PER_PASS)
        parameters = shared.parameters(shared_features[:, part], horizons)
        left, slope = error[:, part] - unit[:, part] * parameters[SHIFT], unit[:, part] * onset[horizons - 1, None]
        slope *= volatility(parameters, examples.sd[:, part], examples.free[part])
        size = np.abs(((weight[:, part] > 0) * left / unit[:, part]).mean(axis=0))
        return np.array([*((weight[:, part] * slope * each).sum(axis=0) for each in (left, slope)), size])

    pull, information, size = np.hstack(list(in_threads(left_over, range(0, len(examples.sensor), CASES_PER_PASS))))
    basis = _basis(names, features, size)

    grams, scores = np.zeros((sensors, *(len(basis.inducing),) * 2)), np.zeros((sensors, len(basis.inducing)))
    order, scatter, fitted = np.argsort(examples.sensor, kind="stable"), 0.0, 0.0
    for sensor, own in enumerate(np.split(order, np.searchsorted(examples.sensor[order], np.arange(1, sensors)))):
        if len(own):
            kernels = basis.kernels(features[:, own]).astype(float)
            grams[sensor] = kernels * information[own] @ kernels.T
            by_unit = np.add.reduceat(kernels * pull[own], np.unique(examples.unit[own], return_index=True)[1], axis=1)
            scores[sensor] = by_unit.sum(axis=1)
            # Examples of one stretch err together, so the errors' size comes from the scatter between stretches.
            inverse = np.linalg.inv(grams[sensor] + interpolation(basis))
            scatter, fitted = scatter + np.vdot(inverse @ by_unit, by_unit), fitted + np.vdot(inverse, grams[sensor])
    dispersion = max(scatter / max(fitted, 1e-9), 1e-6)

    heard = np.flatnonzero(grams.any(axis=(1, 2)))
    some = heard[spread_out(len(heard), TRAINING_SENSORS)]
    estimates = [estimate_values(basis, grams[each], scores[each], dispersion) for each in some]
    trained = train(process, inducing_cell(basis, process.inputs, estimates, int((weight > 0).sum())))

    factors = trained.graphs.factors(trained.cell)(trained.mode.theta)
    prior = np.linalg.solve(interpolation(basis), np.linalg.solve(interpolation(basis), np.asarray(factors.static)).T)
    noise = (factors.noise * dispersion + 1e-9) * np.eye(len(prior))
    coefficients = np.linalg.solve(prior @ grams + noise, (scores @ prior)[..., None])[..., 0]
    return OwnResponse(basis=basis, coefficients=coefficients.astype(np.float32), onset=onset), trained


def _basis(names: tuple[str, ...], features: np.ndarray, size: np.ndarray) -> Basis:
    """Inducing points by k-means, on examples drawn in proportion to the `size` of their errors."""
    metric = np.diag([RELEVANCE.get(name, 0.2) for name in names]).astype(np.float32)
    basis = Basis(features=names, standardiser=standardise(features), metric=metric, inducing=metric)
    share = np.cumsum(size + 1e-3 * size.mean() + 1e-12, dtype=float)
    drawn = np.unique(np.searchsorted(share, share[-1] * (np.arange(5000) + 0.5) / 5000))
    points = (metric @ basis.standardiser.scores(features[:, drawn])).T
    centres = np.unique(points[spread_out(len(points), INDUCING_POINTS)], axis=0)
    for _ in range(LLOYD_ROUNDS):
        nearest = cdist(points, centres).argmin(axis=1)
        centres = np.array([points[nearest == each].mean(axis=0) for each in np.unique(nearest)])
    return replace(basis, inducing=centres.astype(np.float32))
