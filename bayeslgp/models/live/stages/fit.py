"""The stages of a fit, from top to bottom. Each is given the modes of those before it.

Nothing here depends on the seed. Where a large city is thinned, the choice is fixed.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

from bayeslgp.inference.optimize import train
from bayeslgp.inference.posterior import PREDICTION_DRAWS
from bayeslgp.models.live import tuning
from bayeslgp.models.live.effects import Effect, Effects
from bayeslgp.models.live.forecast import LivePredictor
from bayeslgp.models.live.learner import Learner
from bayeslgp.models.live.response.examples import Examples
from bayeslgp.models.live.response.functions import Response
from bayeslgp.models.live.response.optimiser import Freedom
from bayeslgp.models.live.response.process import posterior_mean
from bayeslgp.models.live.stages.curves import fit_count_noise
from bayeslgp.models.live.stages.days import Days, Weekdays, held_out_effect
from bayeslgp.models.live.stages.deviation import learn_deviation
from bayeslgp.models.live.stages.effects import effects_cell, effects_posterior, kinds_of_road
from bayeslgp.models.live.stages.profile import out_of_fold, profile_cell
from bayeslgp.models.live.stages.regression import identified
from bayeslgp.models.live.stages.regressors import find_regressors
from bayeslgp.models.live.stages.responses import allowance_for, learn_own_response, learn_responses
from bayeslgp.models.live.stages.surroundings import average_neighbours, survey, with_weekdays
from bayeslgp.models.live.stages.usual import THINNING, measure_spread, usual_everywhere
from bayeslgp.models.live.state import EFFECTS, FAR, NEAR, OWN, UNSENSED
from bayeslgp.models.live.window import Window
from bayeslgp.parallel import Executor
from bayeslgp.words import some_of

STAGES = 6
HARDLY_ANY_SENSORS = 4


def fit_by_map(learner: Learner, declared: Sequence[Effect], freedom: Freedom, executor: Executor) -> LivePredictor:
    """Add every cell to `learner`, at its mode, and return the state that forecasts."""
    problem = learner.problem
    cells = learner.cells
    problem.expect_tiles()
    with executor.bar("stages", STAGES) as progress:
        # 1. The covariates' effects, which all later stages see taken out; then the level and the profile.
        effects = _learn_effects(learner, declared)
        window = Window(problem=problem, count_noise=fit_count_noise(problem.history), effects=effects)
        cells["level"] = train(learner.process_of("level"), window.levels.cell(problem.design))
        level = window.field(cells["level"]).moments(cells["level"].thetas(1))[0][0, problem.sensed]
        cells["profile"] = train(learner.process_of("profile"), profile_cell(window, level))
        progress.update()

        # 2. Residuals from profiles that have not seen their day, so that they are as large as tomorrow's.
        unseen = out_of_fold(window, cells["level"], cells["profile"], level)
        expected = window.folds.held_out(unseen.own)
        progress.update()

        # 3. Each road's spread and its days of the week, which complete what is usual.
        spread = measure_spread(window, window.speed - expected)
        if "spread" in learner.declarations:
            cells["spread"] = train(learner.process_of("spread"), spread.cell(problem.design))
        usual = usual_everywhere(window, cells, spread, learner.thinned(1))
        days = Days.of(window)
        weekdays = Weekdays(days, usual.spread[problem.sensed], window)
        if weekdays.of_sensors is not None:
            expected = expected + held_out_effect(weekdays.of_sensors, window)
        progress.update()

        # 4. The deviation, for the city and for each cell of the NMF.
        deviations = (window.speed - expected) / usual.spread[problem.sensed, None]
        memberships = learn_deviation(learner, window, deviations, executor)
        progress.update()

        # 5. Gaussian forecasts of the window's own readings.
        surroundings, held_out = survey(learner, window, usual, unseen, expected, days, spread, memberships)
        usual, held_out = with_weekdays(weekdays, usual, held_out)
        near_features = tuple(dict.fromkeys(learner.features_of(NEAR) + learner.features_of(OWN)))
        near = held_out.near(near_features)
        # The others are made when they are needed, on the core that the near response's optimiser leaves idle.
        examples: dict[str, Callable[[], Examples]] = {
            NEAR: lambda: near,
            FAR: lambda: held_out.far(learner.features_of(FAR)),
            UNSENSED: cache(lambda: held_out.unsensed(learner.features_of(UNSENSED))),
        }
        progress.update()

        # 6. The responses, from the errors of those forecasts.
        responses = learn_responses(learner, examples, freedom)
        own = learn_own_response(learner, near, responses[NEAR]) if NEAR in responses and freedom.shift else None
        progress.update()

    if len(problem.sensed) < min(HARDLY_ANY_SENSORS, len(problem.network)):
        learner.notes.append("So few sensors say little of other roads, whose intervals rest mostly on the priors.")
    return LivePredictor(
        usual=usual,
        surroundings=surroundings,
        count_noise=window.count_noise,
        near=responses.get(NEAR),
        own=own,
        far=responses.get(FAR),
        unsensed=responses.get(UNSENSED),
        few_sensors=allowance_for(len(problem.sensed)),
        measured_spread=spread,
        sensed_checks=held_out.for_checks(near),
        unsensed_checks=held_out.for_checks(examples[UNSENSED]()),
        effects=effects,
    )


def average_over_draws(learner: Learner, at_mode: LivePredictor) -> LivePredictor:
    """The Gaussian parts take their posterior means and variances over the cells' draws, and responses their means."""
    problem = learner.problem
    cells = learner.cells
    draws = learner.thinned(PREDICTION_DRAWS)
    problem.expect_tiles()
    effects = at_mode.effects
    if effects and cells[EFFECTS].draws:
        effects = effects_posterior(learner.effects_prior, cells[EFFECTS], effects.kind)
    # The usual speed must lack the very effects that forecasts add back.
    window = Window(problem=problem, count_noise=at_mode.count_noise, effects=effects)
    usual = usual_everywhere(window, cells, at_mode.measured_spread, draws)
    usual = replace(usual, by_weekday=at_mode.usual.by_weekday)
    before = at_mode.surroundings
    surroundings = replace(
        before,
        curves=replace(before.curves, speed=usual.speed[problem.sensed]),
        spread=usual.spread[problem.sensed],
        neighbours=average_neighbours(learner, draws[::THINNING], before.neighbours),
        time=learner.time_covariance(before.memberships, *draws[::THINNING]),
    )

    # The inflation stands in for the uncertainty of the level's hyperparameters, which their draws now carry.
    few_sensors = replace(at_mode.few_sensors, inflation=1.0) if cells["level"].draws else at_mode.few_sensors

    def averaged(label: str, response: Response | None) -> Response | None:
        if response is None or cells[label].draws is None:
            return response
        return posterior_mean(response, cells[label], cells[label].thetas(PREDICTION_DRAWS))

    return replace(
        at_mode,
        effects=effects,
        usual=usual,
        few_sensors=few_sensors,
        surroundings=surroundings,
        near=averaged(NEAR, at_mode.near),
        far=averaged(FAR, at_mode.far),
        unsensed=averaged(UNSENSED, at_mode.unsensed),
    )


def _learn_effects(learner: Learner, declared: Sequence[Effect]) -> Effects | None:
    regressors, notes = find_regressors(learner.problem, declared)
    learner.notes += notes
    if not regressors:
        return None
    as_read = Window(problem=learner.problem)
    learner.regressors = tuple(identified(as_read, regressors))
    if idle := [each.term for each in regressors if each not in learner.regressors]:
        learner.notes.append(
            f"{some_of(idle, 10)} are constant in the window or follow from the others, and are left out."
        )
    if not learner.regressors:
        return None
    prior = learner.effects_prior
    kind = kinds_of_road(prior.window, learner.problem.settings.clusters or tuning.CLUSTERS)
    cell = effects_cell(prior, kind)
    learner.cells[EFFECTS] = train(learner.process_of(EFFECTS), cell)
    return effects_posterior(prior, learner.cells[EFFECTS], kind)
