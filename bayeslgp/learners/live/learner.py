"""Learning the default model, stage by stage. Each stage is given the modes of those before it."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeslgp.compute.executor import Executor
from bayeslgp.compute.threads import in_threads
from bayeslgp.data.readings import Readings
from bayeslgp.errors import InputError
from bayeslgp.forecasting.cells import Memberships, cell_label
from bayeslgp.forecasting.noise import CountLaw
from bayeslgp.gp.compiling.compiled import compiled
from bayeslgp.gp.declaring.process import Process
from bayeslgp.learners.live import moments, profile, simulate
from bayeslgp.learners.live.basis import learn_basis
from bayeslgp.learners.live.cells import CLUSTERS, find_memberships
from bayeslgp.learners.live.cross_validation import Examples, spread_out
from bayeslgp.learners.live.data import TrainingData, measure_spread
from bayeslgp.learners.live.deviation import average_neighbours
from bayeslgp.learners.live.effects import LABEL as EFFECTS
from bayeslgp.learners.live.effects import EffectsPart
from bayeslgp.learners.live.own_response import learn_own_response
from bayeslgp.learners.live.parts import GAUSSIAN_PARTS, PartsLearner
from bayeslgp.learners.live.regressors import find_regressors
from bayeslgp.learners.live.response import draw_changes, feature_inputs, posterior_mean, response_cell
from bayeslgp.learners.live.responses import FAR, FEATURES, NEAR, OWN, PLANS, UNSENSED
from bayeslgp.learners.live.surroundings import THINNING, survey, usual_everywhere
from bayeslgp.learners.live.usual import out_of_fold
from bayeslgp.learners.live.window import fit_count_law
from bayeslgp.learning.learner import HeldOut, Points, Replicas
from bayeslgp.posterior.estimate import PREDICTION_DRAWS
from bayeslgp.posterior.trained import train
from bayeslgp.predictors.live.effects import Effects
from bayeslgp.predictors.live.past import LONGEST_LAG
from bayeslgp.predictors.live.predictor import FewSensors, LivePredictor
from bayeslgp.predictors.live.response import LOG_SCALE, SHIFT, OwnResponse, Response

STAGES = 6
MAX_PROFILE_SENSORS = 100
LEAST_EXAMPLES = 500
LOG_LIKELIHOOD_POINTS = 1000
HALF_BELIEVED_SENSORS = 17
# A term that the city lacks and a cell needs would have two modes there: one at its prior, and one at the data's value.
LEAST_LOCAL_AMPLITUDE = 0.25


@dataclass(eq=False, kw_only=True)
class LiveLearner(PartsLearner[LivePredictor]):
    """Nothing here depends on the seed. Where a large city is thinned, the choice is fixed."""

    window = (15, 6)

    def learn(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> list[str]:
        deque(executor.bar("stages", STAGES, self._stages(executor)), maxlen=0)
        return self._serving(self.state.around.memberships, minute)

    def _stages(self, executor: Executor) -> Iterator[None]:
        """Pauses after each, for the progress bar."""
        cells, sensed, effects = self.cells, self.problem.sensed, self._learn_effects()
        data = self.data = self._training_data(fit_count_law(self.problem.history), effects)
        problem, rng = data.problem, np.random.default_rng(0)

        cells["level"] = train(self.process_of("level"), data.mean_speed.training_cell(rng))
        level = data.mean_speed.predict(cells["level"], cells["level"].mode.theta, sensed)[0]
        grid = profile.training_cell(problem, data.binned, level, MAX_PROFILE_SENSORS, rng)
        cells["profile"] = train(self.process_of("profile"), grid)
        yield
        unseen = out_of_fold(data, cells, level)
        residual = data.speed - data.window.by_fold(unseen.own)
        yield
        spread = measure_spread(residual)
        cells["spread"] = train(self.process_of("spread"), data.trait(spread).training_cell(rng))
        usual = usual_everywhere(data, cells, spread, [self.modes])
        yield
        memberships = self._learn_deviation(residual / usual.spread[sensed, None], executor)
        yield
        around, held_out = survey(
            data, cells, usual, unseen, spread, memberships, self.tabulate(memberships, self.modes)
        )
        soon = held_out.near(tuple(dict.fromkeys(self._features_of(NEAR) + self._features_of(OWN))))
        hidden = held_out.unsensed(self._features_of(UNSENSED))
        later = {FAR: held_out.far(self._features_of(FAR))} if self.model.response else {}
        yield
        responses = self._learn_responses({NEAR: soon} | later | {UNSENSED: hidden})
        self.state = LivePredictor(
            usual=usual,
            around=around,
            count_law=data.count_law,
            near=responses.get(NEAR),
            own=self._learn_own_response(soon, responses.get(NEAR)),
            far=responses.get(FAR),
            unsensed=responses.get(UNSENSED),
            few_sensors=allow_for(len(sensed)),
            measured_spread=spread,
            sensed_checks=held_out.for_checks(soon),
            unsensed_checks=held_out.for_checks(hidden),
            effects=effects,
        )
        yield

    def state_given_draws(self) -> LivePredictor:
        """The Gaussian parts take their posterior means and variances over the draws, and the responses their means."""
        state, cells, thetas, sensed = self.state, self.cells, self._thinned(PREDICTION_DRAWS), self.problem.sensed
        if state.effects and self._effects and cells[EFFECTS].draws:
            state = replace(state, effects=self._effects.posterior(cells[EFFECTS], state.effects.kind))
            # The usual speed must lack the very effects that forecasts add back.
            self.data = self._training_data(state.count_law, state.effects)
        usual = usual_everywhere(self.data, cells, state.measured_spread, thetas)
        around, some = state.around, thetas[::THINNING]
        around = replace(
            around,
            habits=replace(around.habits, speed=usual.speed[sensed]),
            spread=usual.spread[sensed],
            neighbours=average_neighbours(self.problem, cells["deviation"], some, self.data.tiles, around.neighbours),
            time=self.tabulate(around.memberships, *some),
        )

        def averaged(label: str, response: Response | None) -> Response | None:
            if response is None or cells[label].draws is None:
                return response
            return posterior_mean(response, cells[label], cells[label].thetas(PREDICTION_DRAWS))

        near, far, unsensed = averaged(NEAR, state.near), averaged(FAR, state.far), averaged(UNSENSED, state.unsensed)
        return replace(state, usual=usual, around=around, near=near, far=far, unsensed=unsensed)

    @cached_property
    def _effects(self) -> EffectsPart | None:
        regressors, notes = find_regressors(self.problem, self.model.effects)
        self.notes += notes
        as_read = TrainingData(problem=self.problem, count_law=CountLaw())
        return EffectsPart(data=as_read, regressors=regressors) if regressors else None

    def _learn_effects(self) -> Effects | None:
        if not self._effects:
            return None
        kind = self._effects.kinds(self.problem.settings.clusters or CLUSTERS)
        cell = self._effects.cell(kind)
        self.cells[EFFECTS] = train(self.process_of(EFFECTS), cell)
        return self._effects.posterior(self.cells[EFFECTS], kind)

    def _learn_deviation(self, residual: np.ndarray, executor: Executor) -> Memberships:
        data, every, used = self.data, np.arange(len(residual)), self.data.window.fold >= 0
        clusters = self.problem.settings.clusters or CLUSTERS
        memberships = find_memberships(residual, data.window.minute, clusters, seed=0)
        summary = moments.summarise(data, residual, every, used, size=4)
        if summary is None:
            self.cells["deviation"] = train(self.process_of("deviation"), moments.empty_cell(data, residual))
            self.notes.append("There are too few readings to learn the deviation, so it keeps its priors.")
            return memberships
        rough = train(self.process_of("deviation"), moments.tempered(summary.cell, moments.FIRST_GUESS))
        share = moments.worth(replace(rough, cell=summary.cell), summary)
        city = train(rough.process, moments.tempered(summary.cell, share), start=rough.mode.theta)
        self.cells["deviation"] = city
        if clusters > 1 and city.graphs.temporal_names():
            road, time, local = memberships.road_label(every), memberships.time_label(data.window.minute), {}
            for pair in np.ndindex(clusters, clusters):
                if found := moments.summarise(data, residual, every[road == pair[0]], used & (time == pair[1]), size=2):
                    local[cell_label(*pair)] = moments.tempered(found.cell, share)
            self._train_local_cells(local, clusters, executor, LEAST_LOCAL_AMPLITUDE)
        return memberships

    def _learn_responses(self, examples: Mapping[str, Examples]) -> dict[str, Response]:
        if (model := self.model).response is None:
            return {}
        plans = {
            label: replace(PLANS[label], shift=PLANS[label].shift and model.correct_mean, heavy_tails=model.heavy_tails)
            for label, each in examples.items()
            if len(each.sensor) >= LEAST_EXAMPLES and np.nanmean(np.abs(each.observed - each.mean)) > 1e-3
        }
        if len(plans) < len(examples):
            self.notes.append("There are too few readings to learn a response, so errors are taken as normal.")
        # The smaller bases are learned while the largest is.
        responses, tasks = {}, [(examples[label], self._features_of(label), plan) for label, plan in plans.items()]
        for label, first in zip(plans, list(in_threads(lambda task: learn_basis(*task), tasks))):
            process = self.process_of(label)
            cell = response_cell(examples[label], first, process.inputs, plans[label].shift)
            trained = self.cells[label] = train(process, cell)
            responses[label] = posterior_mean(first, trained, trained.thetas(1))
        return responses

    def _learn_own_response(self, examples: Examples, near: Response | None) -> OwnResponse | None:
        if near is None or not self.model.correct_mean or not (names := self._features_of(OWN)):
            return None
        own, self.cells[OWN] = learn_own_response(examples, near, names, self.process_of(OWN), len(self.problem.sensed))
        return own

    def _features_of(self, label: str) -> tuple[str, ...]:
        """Those that the declared kernels act on."""
        return compiled(self.process_of(label)).segment_columns(FEATURES[label]) if self.model.response else ()

    def draw(
        self, readings: Readings, horizons: np.ndarray, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        gaps = np.isnan(readings.speed[:, -LONGEST_LAG:])
        scores = simulate.error_scores(self.data, self.cells, self.state, gaps, horizons, rows, count, rng)
        return simulate.with_margins(scores, self.predict(readings, horizons, rows))

    def held_out(self, leave_out: str) -> HeldOut:
        sensed = leave_out == "point"
        sample = self.state.sensed_checks if sensed else self.state.unsensed_checks
        forecast = self.state.checked_law(sensed, self.state.checked_parameters(sensed))
        row, observed = self.problem.sensed[sample.sensor], sample.observed.astype(float)
        return HeldOut(row=row, minute=sample.minute, observed=observed, forecast=forecast)

    def replicate(self, count: int, prior: bool, rng: np.random.Generator) -> Replicas:
        if prior:
            return simulate.from_priors(self.data, self.cells, count, rng)
        return simulate.roll_forward(self.data, self.cells["deviation"], self.state, count, rng)

    def points(self) -> Points:
        sample, kept = self.state.sensed_checks, self._one_step_ahead
        row, speed = self.problem.sensed[sample.sensor[kept]], sample.observed[kept].astype(float)
        return Points(row=row, minute=sample.minute[kept], cell=np.full(len(row), NEAR), speed=speed)

    def pointwise(self, group: str, thetas: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """Each reading given those before it and a profile that lacks its day, under each draw of the response."""
        sample, near, kept, shape = (
            self.state.sensed_checks,
            self.state.near,
            self._one_step_ahead,
            thetas["level"].shape,
        )
        parameters = np.repeat(self.state.checked_parameters(sensed=True)[:, None, kept], shape[0] * shape[1], axis=1)
        if near is not None:
            flat, features = thetas[NEAR].reshape(parameters.shape[1], -1), sample.features_named(near.basis.features)
            changes = draw_changes(near, self.cells[NEAR], flat, features[:, kept], group == "prior_predictive", rng)
            parameters[[SHIFT, LOG_SCALE]] += changes
        values = []
        for chain in np.split(parameters, shape[0], axis=1):
            forecast = self.state.checked_law(True, chain, kept)
            values.append(
                forecast.log_density(sample.observed[kept]) if group == "log_likelihood" else forecast.sample(rng)
            )
        return np.array(values)

    @property
    def _one_step_ahead(self) -> np.ndarray:
        found = np.flatnonzero(self.state.sensed_checks.horizon == 1)
        return found[spread_out(len(found), LOG_LIKELIHOOD_POINTS)]

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        return self._labels(self.state.around.memberships)

    @cached_property
    def data(self) -> TrainingData:
        return self._training_data(self.state.count_law, self.state.effects)

    def _training_data(self, count_law: CountLaw, effects: Effects | None) -> TrainingData:
        """All later stages see the speeds as they would have been with every covariate at its reference."""
        problem, history, sensed, offset = self.problem, self.problem.history, self.problem.sensed, None
        if effects:
            offset = effects.offset(history._covariates, sensed, history.times).astype(np.float32)
            problem = problem.with_history(replace(history, speed=history.speed - offset, _covariates=None))
        data = TrainingData(problem=problem, count_law=count_law, offset=offset)
        blocks = [(np.union1d(rows, sensed[near]), np.sort(sensed[near])) for rows, near in data.tiles]
        self.problem.design.roads.expect(blocks)
        return data

    def _bind_parts(self) -> dict[str, Process]:
        network, response = self.problem.design.inputs, self.model.response
        parts = {name: Process(declare=getattr(self.model, name), inputs=network) for name in GAUSSIAN_PARTS}
        parts |= {EFFECTS: self._effects.process} if self._effects else {}
        if response is None:
            return self._with_priors(parts)
        for label, names in FEATURES.items():
            prefix = label.removesuffix(NEAR).replace(" ", "_")
            parts[label] = Process(declare=response, inputs=feature_inputs(names, network), prefix=prefix)
        bound = self._with_priors(parts)
        for label, names in FEATURES.items():
            graphs = compiled(bound[label])
            if any(term.time is not None for term in graphs.terms) or not graphs.segment_columns(names):
                raise InputError(f"The {label} needs terms with no time kernel, on some of: {', '.join(names)}.")
        return bound


def allow_for(sensors: int) -> FewSensors:
    # Student's t: a new value's sd over its estimate, when a normal's mean and variance come from so few.
    inflation = float(np.sqrt((sensors + 1) / max(sensors - 3, 1.0)))
    # Steep, since even a little less than the whole of a skewed law widens its short tail.
    return FewSensors(inflation=inflation, response_share=1 / (1 + (HALF_BELIEVED_SENSORS / sensors) ** 4))
