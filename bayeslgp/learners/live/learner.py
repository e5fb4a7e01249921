"""Learning the default model, stage by stage. Each stage is given the modes of those before it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bayeslgp.data.flow import next_sensor
from bayeslgp.data.readings import Readings
from bayeslgp.errors import InputError
from bayeslgp.gp.compiled import compiled
from bayeslgp.gp.process import Process
from bayeslgp.learners.base import HeldOut, Points, Replicas
from bayeslgp.learners.live import moments, profile, simulate
from bayeslgp.learners.live.basis import learn_basis
from bayeslgp.learners.live.cells import CLUSTERS, find_memberships
from bayeslgp.learners.live.cross_validation import CrossValidation, Examples
from bayeslgp.learners.live.data import TrainingData, measure_spread
from bayeslgp.learners.live.deviation import average_neighbours, find_neighbours
from bayeslgp.learners.live.parts import PartsLearner
from bayeslgp.learners.live.response import draw_parameters, feature_inputs, posterior_mean, response_cell
from bayeslgp.learners.live.responses import RESPONSES
from bayeslgp.learners.live.usual import OutOfFold, condition_profile, daily_curves, out_of_fold
from bayeslgp.learners.live.window import fit_count_law
from bayeslgp.parallel import Executor
from bayeslgp.posterior.estimate import PREDICTION_DRAWS
from bayeslgp.posterior.trained import train
from bayeslgp.predictors.cells import Memberships, cell_label
from bayeslgp.predictors.live.background import AlongTheRoad, Habits, Surroundings, Usual
from bayeslgp.predictors.live.past import LONGEST_LAG, Past
from bayeslgp.predictors.live.predictor import LivePredictor
from bayeslgp.predictors.live.response import LOG_SCALE, SHIFT, Response, law
from bayeslgp.predictors.live.shifts import day_medians
from bayeslgp.predictors.live.traffic import NEIGHBOURS
from bayeslgp.predictors.measured import Measured
from bayeslgp.predictors.noise import CountLaw

MAX_PROFILE_SENSORS = 100
LEAST_EXAMPLES = 500
# Conditioning the profile is the costly step, and its draws differ little.
PROFILE_DRAWS = 8


@dataclass(eq=False, kw_only=True)
class LiveLearner(PartsLearner[LivePredictor]):
    """Nothing here depends on the seed. Where a large city is thinned, the choice is fixed."""

    window = (15, 6)

    def learn(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> list[str]:
        problem, cells, sensed = self.problem, self.cells, self.problem.sensed
        data = self.data = self._training_data(fit_count_law(problem.history))
        rng, level_trait = np.random.default_rng(0), data.level

        cells["level"] = train(self.process_of("level"), level_trait.training_cell(rng))
        level = level_trait.predict(cells["level"], cells["level"].mode.theta, sensed)[0]
        grid = profile.training_cell(problem, data.binned, level, MAX_PROFILE_SENSORS, rng)
        cells["profile"] = train(self.process_of("profile"), grid)
        unseen = out_of_fold(data, cells["profile"], level)
        expected = data.window.by_fold(unseen.own) + level[:, None]

        spread_trait = data.trait(measure_spread(data.speed - expected))
        cells["spread"] = train(self.process_of("spread"), spread_trait.training_cell(rng))
        usual = self._usual(spread_trait.measured, [self.modes])
        memberships = self._learn_deviation((data.speed - expected) / usual.spread[sensed, None], executor)

        around, checking = self._surroundings(usual, memberships, unseen, level, spread_trait.measured)
        sources = dict(zip(RESPONSES, (checking.near, checking.far, checking.unsensed)))
        examples = {label: source(self._features_of(label)) for label, source in sources.items()}
        near, far, unsensed = (self._learn_response(label, each) for label, each in examples.items())
        self.state = LivePredictor(
            usual=usual,
            around=around,
            count_law=data.count_law,
            near=near,
            far=far,
            unsensed=unsensed,
            unsensed_inflation=small_sample_inflation(len(sensed)),
            measured_level=level_trait.measured,
            measured_spread=spread_trait.measured,
            sensed_checks=checking.for_checks(examples["response"]),
            unsensed_checks=checking.for_checks(examples["unsensed response"]),
        )
        return self._serving(memberships, minute)

    def state_given_draws(self) -> LivePredictor:
        """The Gaussian parts take their posterior means and variances over the draws, and the responses their means."""
        state, cells, thetas = self.state, self.cells, self._thinned(PREDICTION_DRAWS)
        usual = self._usual(state.measured_spread, thetas)
        around, sensed = state.around, self.problem.sensed
        some = thetas[:: PREDICTION_DRAWS // PROFILE_DRAWS]
        around = replace(
            around,
            habits=replace(around.habits, speed=usual.speed[sensed]),
            spread=usual.spread[sensed],
            neighbours=average_neighbours(self.problem, cells["deviation"], some, self.data.tiles, around.neighbours),
            time=self.tabulate(around.memberships, *some),
        )
        responses: dict = {
            kind.field: posterior_mean(getattr(state, kind.field), cells[label], cells[label].thetas(PREDICTION_DRAWS))
            for label, kind in RESPONSES.items()
            if label in cells
        }
        return replace(state, usual=usual, around=around, **responses)

    def _usual(self, measured_spread: Measured, thetas: list[dict[str, np.ndarray]]) -> Usual:
        """Averaged over `thetas`, by the law of total variance."""
        data, cells, sensed = self.data, self.cells, self.problem.sensed
        every = np.arange(len(self.problem.network))

        def over_draws(label: str, step: int = 1) -> list[np.ndarray]:
            return [each[label] for each in (thetas[::step] if cells[label].draws else thetas[:1])]

        level, variance = _pooled(data.level.predict(cells["level"], theta, every) for theta in over_draws("level"))
        some = over_draws("profile", PREDICTION_DRAWS // PROFILE_DRAWS)
        curves, more = _pooled(condition_profile(data, cells["profile"], theta, level[sensed]) for theta in some)
        trait = data.trait(measured_spread)
        log_spread = np.mean(
            [trait.predict(cells["spread"], theta, every)[0] for theta in over_draws("spread")], axis=0
        )
        speed = (level[:, None] + curves).astype(np.float32)
        free = free_speed(speed)
        free[sensed] = data.free_speed
        return Usual(speed=speed, variance=variance + more, spread=np.exp(log_spread), free=free)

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
            self._train_local_cells(local, clusters, executor)
        return memberships

    def _surroundings(
        self, usual: Usual, memberships: Memberships, unseen: OutOfFold, level: np.ndarray, measured_spread: Measured
    ) -> tuple[Surroundings, CrossValidation]:
        """As forecasts see them, and as cross-validation does."""
        problem, data, cells, sensed = self.problem, self.data, self.cells, self.problem.sensed
        folds, spread, speed = len(unseen.own), usual.spread[sensed], problem.history.speed
        own_curves = unseen.own + level[:, None].astype(np.float32)
        expected = data.window.by_fold(own_curves)
        variability = daily_curves(data, np.abs(speed - expected))
        roughness = daily_curves(data, np.abs(np.diff(speed, axis=1, prepend=np.nan)))
        alone, variance = data.level.leave_one_out(cells["level"])
        hidden_curves = unseen.hidden + alone[:, None].astype(np.float32)
        hidden_error = daily_curves(data, np.abs(speed - data.window.by_fold(hidden_curves)))[-1]
        medians = day_medians(speed - expected, problem.design.inputs.interval)
        around = Surroundings(
            habits=Habits(speed=usual.speed[sensed], variability=variability[-1], roughness=roughness[-1]),
            free=usual.free[sensed],
            spread=spread,
            activity=data.activity,
            unsensed_error=hidden_error.mean(axis=0, keepdims=True),
            ordinary_shift=_ordinary_shift(medians / spread[:, None], data.free_speed),
            along=_along_the_road(problem.design.roads.flow.metres, sensed),
            neighbours=find_neighbours(problem, cells["deviation"], self.modes["deviation"], data.tiles, NEIGHBOURS),
            memberships=memberships,
            time=self.tabulate(memberships, self.modes),
        )

        def stacked(curves: np.ndarray) -> np.ndarray:
            return curves[:folds].reshape(-1, curves.shape[-1])

        habits = Habits(speed=stacked(own_curves), variability=stacked(variability), roughness=stacked(roughness))
        own = Usual(
            speed=habits.speed,
            variance=np.tile(usual.variance[sensed], folds),
            spread=np.tile(spread, folds),
            free=np.tile(around.free, folds),
        )
        hidden = Usual(
            speed=stacked(hidden_curves),
            variance=np.tile(variance + unseen.variance, folds),
            spread=np.tile(np.exp(data.trait(measured_spread).leave_one_out(cells["spread"])[0]), folds),
            free=free_speed(stacked(hidden_curves)),
        )
        past = Past(speed, expected, data.weight, medians, spread)
        return around, CrossValidation(
            data=data, around=replace(around, habits=habits), past=past, own=own, hidden=hidden
        )

    def _features_of(self, label: str) -> tuple[str, ...]:
        """Those that the declared kernels act on."""
        if self.model.response is None:
            return ()
        return compiled(self.process_of(label)).segment_columns(RESPONSES[label].features)

    def _learn_response(self, label: str, examples: Examples) -> Response | None:
        if self.model.response is None:
            return None
        error = np.abs(examples.observed - examples.mean)
        if len(examples.sensor) < LEAST_EXAMPLES or not np.nanmean(error) > 1e-3:
            self.notes.append(
                f"The window has too little to learn the {label} from, so its errors are taken as normal."
            )
            return None
        plan, process = RESPONSES[label].plan, self.process_of(label)
        plan = replace(plan, shift=plan.shift and self.model.correct_mean, heavy_tails=self.model.heavy_tails)
        first = learn_basis(examples, plan)
        trained = self.cells[label] = train(
            process, response_cell(examples, first, process.inputs, self.model.correct_mean)
        )
        return posterior_mean(first, trained, trained.thetas(1))

    def draw(
        self, readings: Readings, horizons: np.ndarray, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        gaps = np.isnan(readings.speed[:, -LONGEST_LAG:])
        scores = simulate.error_scores(self.data, self.cells, self.state, gaps, horizons, rows, count, rng)
        return simulate.with_margins(scores, self.predict(readings, horizons, rows))

    def held_out(self, leave_out: str) -> HeldOut:
        state = self.state
        sample, response = (
            (state.unsensed_checks, state.unsensed) if leave_out == "segment" else (state.sensed_checks, state.near)
        )
        forecast = law(sample.mean, sample.sd, sample.parameters(response))
        return HeldOut(row=sample.row, minute=sample.minute, observed=sample.observed.astype(float), forecast=forecast)

    def replicate(self, count: int, prior: bool, rng: np.random.Generator) -> Replicas:
        if prior:
            return simulate.from_priors(self.data, self.cells, count, rng)
        return simulate.roll_forward(self.data, self.cells["deviation"], self.state, count, rng)

    def points(self) -> Points:
        sample = self.state.sensed_checks
        first = sample.horizon == 1
        cell = np.full(first.sum(), "response")
        return Points(
            row=sample.row[first], minute=sample.minute[first], cell=cell, speed=sample.observed[first].astype(float)
        )

    def pointwise(self, group: str, thetas: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """Each reading given those before it and a profile that lacks its day, under each draw of the response."""
        sample, response, shape = self.state.sensed_checks, self.state.near, thetas["level"].shape[:2]
        first = sample.horizon == 1
        parameters = np.repeat(sample.parameters(response)[:, None, first], shape[0] * shape[1], axis=1)
        if response is not None:
            flat, prior = thetas["response"].reshape(parameters.shape[1], -1), group == "prior_predictive"
            change = draw_parameters(response, self.cells["response"], flat, sample.features[:, first], prior, rng)
            parameters[[SHIFT, LOG_SCALE]] += change
        forecast = law(sample.mean[first], sample.sd[first], parameters)
        values = forecast.log_density(sample.observed[first]) if group == "log_likelihood" else forecast.sample(rng)
        return values.reshape(*shape, -1)

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        return self._labels(self.state.around.memberships)

    @cached_property
    def data(self) -> TrainingData:
        return self._training_data(self.state.count_law)

    def _training_data(self, count_law: CountLaw) -> TrainingData:
        data, sensed = TrainingData(problem=self.problem, count_law=count_law), self.problem.sensed
        self.problem.design.roads.expect(
            [(np.union1d(rows, sensed[own]), np.sort(sensed[own])) for rows, own in data.tiles]
        )
        return data

    def _bind_parts(self) -> dict[str, Process]:
        model, network = self.model, self.problem.design.inputs
        parts = {
            name: Process(declare=getattr(model, name), inputs=network)
            for name in ("level", "spread", "profile", "deviation")
        }
        for label, kind in RESPONSES.items() if model.response else ():
            assert model.response
            parts[label] = Process(
                declare=model.response, inputs=feature_inputs(kind.features, network), prefix=kind.prefix
            )
        bound = self._with_priors(parts)
        for label in RESPONSES if model.response else ():
            graphs = compiled(bound[label])
            if any(term.time is not None for term in graphs.terms) or not graphs.segment_columns(
                RESPONSES[label].features
            ):
                raise InputError(
                    f"The {label} needs terms with no time kernel that act on some of: {', '.join(RESPONSES[label].features)}."
                )
        return bound


def free_speed(curves: np.ndarray) -> np.ndarray:
    """Of a road that is known only by its usual speed, (segments, knots)."""
    return np.maximum(np.quantile(curves, 0.9, axis=1), 1.0)


def small_sample_inflation(sensors: int) -> float:
    """A new value's sd over its estimate, when a normal's mean and variance come from so few: Student's t."""
    return float(np.sqrt((sensors + 1) / max(sensors - 3, 1.0)))


def _pooled(draws: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the variance of each row, of an equal mixture of (mean, variance)."""
    count, total, squares = 0, np.zeros(1), np.zeros(1)
    for count, (mean, variance) in enumerate(draws, start=1):  # noqa: B007
        total, squares = total + mean, squares + variance + (mean**2).reshape(len(mean), -1).mean(axis=1)
    mean = total / count
    return mean, (squares / count - (mean**2).reshape(len(mean), -1).mean(axis=1)).clip(0)


def _ordinary_shift(medians: np.ndarray, free: np.ndarray) -> float:
    """A robust standard deviation, and never so small that a hundredth of a road's speed would count as a shift."""
    known = np.abs(medians[medians != 0])
    return max(1.48 * float(np.median(known)) if len(known) else 0.0, 0.01 * float(free.mean()))


def _along_the_road(metres: sp.csr_array, sensed: np.ndarray) -> AlongTheRoad:
    sensors, distances = [], []
    for direction in (metres, sp.csr_array(metres.T)):
        first, away = next_sensor(direction, sensed)
        second = np.where(first >= 0, first[sensed[first]], -1)
        # Round a block, the sensor after next may be the segment's own.
        second[sensed[second] == np.arange(len(first))] = -1
        sensors += [first, second]
        distances += [away, np.where(second >= 0, away + away[sensed[first]], np.inf)]
    return AlongTheRoad(sensor=np.column_stack(sensors), metres=np.column_stack(distances).astype(np.float32))
