"""The stages of a fit, from top to bottom. Each is given the modes of those before it.

Nothing here depends on the seed. Where a large city is thinned, the choice is fixed.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from bayeslgp.compute.executor import Executor
from bayeslgp.forecasting.noise import CountLaw
from bayeslgp.learning.segment_field import SegmentField
from bayeslgp.live.effects import Effects
from bayeslgp.live.forecast import LivePredictor
from bayeslgp.live.parts import EFFECTS, FAR, NEAR, OWN, UNSENSED, LiveParts
from bayeslgp.live.response.examples import Examples
from bayeslgp.live.response.functions import Response
from bayeslgp.live.response.process import posterior_mean
from bayeslgp.live.stages.days import Days, Weekdays, held_out_effect
from bayeslgp.live.stages.deviation import learn_deviation
from bayeslgp.live.stages.effects import effects_cell, effects_posterior, kinds_of_road
from bayeslgp.live.stages.feed import fit_count_law
from bayeslgp.live.stages.profile import out_of_fold, profile_cell
from bayeslgp.live.stages.regression import identified
from bayeslgp.live.stages.regressors import find_regressors
from bayeslgp.live.stages.responses import allowance_for, learn_responses
from bayeslgp.live.stages.surroundings import average_neighbours, survey, with_weekdays
from bayeslgp.live.stages.usual import THINNING, measure_spread, usual_everywhere
from bayeslgp.live.window import Window
from bayeslgp.posterior.estimate import PREDICTION_DRAWS
from bayeslgp.posterior.trained import train
from bayeslgp.writing.words import some_of

STAGES = 6
FEW_SENSORS = 4


def fit_by_map(parts: LiveParts, executor: Executor) -> LivePredictor:
    """Add every cell to `parts`, at its mode, and return the state that forecasts."""
    problem = parts.problem
    tuning = parts.tuning
    cells = parts.cells
    rng = np.random.default_rng(0)
    problem.expect_tiles()
    with executor.bar("stages", STAGES) as progress:
        # 1. The covariates' effects, which all later stages see taken out; then the level and the profile.
        effects = _learn_effects(parts)
        window = Window(problem=problem, tuning=tuning, count_law=fit_count_law(problem.history)).without(effects)
        cells["level"] = train(parts.process_of("level"), window.level.training_cell(tuning.level_sensors, rng))
        level, _ = window.level.predict(cells["level"], cells["level"].mode.theta, problem.sensed)
        cells["profile"] = train(parts.process_of("profile"), profile_cell(window, level, rng))
        progress.update()

        # 2. Residuals from profiles that have not seen their day, so that they are as large as tomorrow's.
        unseen = out_of_fold(window, cells["level"], cells["profile"], level)
        expected = window.folds.held_out(unseen.own)
        progress.update()

        # 3. Each road's spread and its days of the week, which complete what is usual on it.
        spread = measure_spread(window, window.speed - expected)
        cells["spread"] = train(parts.process_of("spread"), spread.training_cell(tuning.level_sensors, rng))
        usual = usual_everywhere(window, cells, spread, [parts.modes])
        days = Days.of(window)
        weekdays = Weekdays(days, usual.spread[problem.sensed], window) if tuning.by_weekday else None
        if weekdays and weekdays.of_sensors is not None:
            expected = expected + held_out_effect(weekdays.of_sensors, window)
        progress.update()

        # 4. The deviation, for the city and for each cell of the NMF.
        deviations = (window.speed - expected) / usual.spread[problem.sensed, None]
        memberships = learn_deviation(parts, window, deviations, executor)
        progress.update()

        # 5. Gaussian forecasts of the window's own readings.
        surroundings, held_out = survey(parts, window, usual, unseen, expected, days, spread, memberships)
        if weekdays:
            usual, held_out = with_weekdays(weekdays, usual, held_out)
        near_features = tuple(dict.fromkeys(parts.features_of(NEAR) + parts.features_of(OWN)))
        near = held_out.near(near_features)
        # The others are made when they are needed, on the core that the near response's optimiser leaves idle.
        examples: dict[str, Callable[[], Examples]] = {
            NEAR: lambda: near,
            FAR: lambda: held_out.far(parts.features_of(FAR)),
            UNSENSED: cache(lambda: held_out.unsensed(parts.features_of(UNSENSED))),
        }
        progress.update()

        # 6. The responses, from the errors of those forecasts.
        responses = learn_responses(parts, examples)
        progress.update()

    if len(problem.sensed) < min(FEW_SENSORS, len(problem.network)):
        parts.notes.append("So few sensors say little of other roads, whose intervals rest mostly on the priors.")
    return LivePredictor(
        tuning=tuning,
        usual=usual,
        surroundings=surroundings,
        count_law=window.count_law,
        near=responses.near,
        own=responses.own,
        far=responses.far,
        unsensed=responses.unsensed,
        few_sensors=allowance_for(len(problem.sensed), tuning),
        measured_spread=spread.measured,
        sensed_checks=held_out.for_checks(near),
        unsensed_checks=held_out.for_checks(examples[UNSENSED]()),
        effects=effects,
    )


def average_over_draws(parts: LiveParts, at_mode: LivePredictor) -> LivePredictor:
    """The Gaussian parts take their posterior means and variances over the cells' draws, and responses their means."""
    problem = parts.problem
    cells = parts.cells
    draws = parts.thinned(PREDICTION_DRAWS)
    problem.expect_tiles()
    effects = at_mode.effects
    if effects and cells[EFFECTS].draws:
        effects = effects_posterior(parts.effects_prior, cells[EFFECTS], effects.kind)
    # The usual speed must lack the very effects that forecasts add back.
    window = Window(problem=problem, tuning=parts.tuning, count_law=at_mode.count_law).without(effects)
    usual = usual_everywhere(window, cells, SegmentField(problem=problem, measured=at_mode.measured_spread), draws)
    usual = replace(usual, by_weekday=at_mode.usual.by_weekday)
    before = at_mode.surroundings
    surroundings = replace(
        before,
        curves=replace(before.curves, speed=usual.speed[problem.sensed]),
        spread=usual.spread[problem.sensed],
        neighbours=average_neighbours(parts, draws[::THINNING], before.neighbours),
        time=parts.time_covariance(before.memberships, *draws[::THINNING]),
    )

    def averaged(label: str, response: Response | None) -> Response | None:
        if response is None or cells[label].draws is None:
            return response
        return posterior_mean(response, cells[label], cells[label].thetas(PREDICTION_DRAWS))

    return replace(
        at_mode,
        effects=effects,
        usual=usual,
        surroundings=surroundings,
        near=averaged(NEAR, at_mode.near),
        far=averaged(FAR, at_mode.far),
        unsensed=averaged(UNSENSED, at_mode.unsensed),
    )


def _learn_effects(parts: LiveParts) -> Effects | None:
    regressors, notes = find_regressors(parts.problem, parts.model.effects)
    parts.notes += notes
    if not regressors:
        return None
    as_read = Window(problem=parts.problem, tuning=parts.tuning, count_law=CountLaw())
    parts.regressors = tuple(identified(as_read, regressors))
    if idle := [each.term for each in regressors if each not in parts.regressors]:
        parts.notes.append(
            f"{some_of(idle, 10)} are constant in the window or follow from the others, and are left out."
        )
    if not parts.regressors:
        return None
    prior = parts.effects_prior
    kind = kinds_of_road(prior.window, parts.problem.settings.clusters or parts.tuning.clusters)
    cell = effects_cell(prior, kind)
    parts.cells[EFFECTS] = train(parts.process_of(EFFECTS), cell)
    return effects_posterior(prior, parts.cells[EFFECTS], kind)
