"""From the periods' direct estimates to joint draws for every segment, through the declared process."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeslgp.data.network import Network
from bayeslgp.data.tiles import tiles
from bayeslgp.errors import InputError
from bayeslgp.gp.compiling.compiled import compiled, with_priors
from bayeslgp.gp.declaring.declaration import Declaration
from bayeslgp.gp.declaring.design import build_design
from bayeslgp.gp.declaring.process import Process
from bayeslgp.inference.optimize import train
from bayeslgp.inference.posterior import Trained
from bayeslgp.inference.sampling import with_draws
from bayeslgp.inference.settings import Settings
from bayeslgp.models.field import Measured
from bayeslgp.parallel import Executor, in_threads
from bayeslgp.questions.estimating.errors import Noisy, SharedErrors
from bayeslgp.questions.estimating.field import RobustField
from bayeslgp.questions.estimating.linearised import Plain

ROUNDS = 50
PRIOR_SENSORS = 2


@dataclass(frozen=True, kw_only=True)
class TwoWay:
    """Estimates as a level for each segment, plus a shift for each period, plus the rest, by weighted least squares.

    A sensor is thus compared with itself, and one that comes or goes does not move the city's figure.

    Attributes:
        levels: Of each sensor that any period has.
        of_a_day: The variance that each would have from a single day.
        shifts: (periods,).
        places: For each period, where its estimates lie among the levels.
        shares: For each period, the weight of each of its estimates in that sensor's level.
        rest: For each period, what is left of its estimates.
        scatter: The variance of that.
        is_repeated: (levels,) whether the sensor has several periods, so that what is left of it says something.
    """

    levels: Measured
    of_a_day: np.ndarray
    shifts: np.ndarray
    places: list[np.ndarray]
    shares: list[np.ndarray]
    rest: list[Measured]
    scatter: float
    is_repeated: np.ndarray


def two_way(periods: Sequence[Noisy]) -> TwoWay:
    rows = np.unique(np.concatenate([each.rows for each in periods]))
    places = [np.searchsorted(rows, each.rows) for each in periods]
    value, variance, of_a_day = np.zeros((3, len(rows), len(periods)))
    is_seen = np.zeros(value.shape, dtype=bool)
    for column, (each, place) in enumerate(zip(periods, places)):
        value[place, column] = each.value
        variance[place, column] = each.variance
        of_a_day[place, column] = each.of_a_day
        is_seen[place, column] = True

    shifts = np.zeros(len(periods))
    scatter = 1.0
    freedom = max(is_seen.sum() - len(rows) - len(periods) + 1, 1)
    for _ in range(ROUNDS):
        weight = is_seen / (variance + scatter + 1e-12)
        share = weight / weight.sum(axis=1, keepdims=True)
        level = (share * (value - shifts)).sum(axis=1)
        shifts = np.average(value - level[:, None], axis=0, weights=weight)
        rest = is_seen * (value - level[:, None] - shifts)
        scatter = (rest**2).sum() / freedom

    count = is_seen.sum(axis=1)
    # A level is the mean over all the periods, some of which a sensor may have missed.
    level_variance = (share**2 * variance).sum(axis=1) + scatter * (1 / count - 1 / len(periods))
    return TwoWay(
        levels=Measured(rows=rows, value=level, variance=level_variance),
        of_a_day=(share * of_a_day).sum(axis=1),
        shifts=shifts,
        places=places,
        shares=[share[place, column] for column, place in enumerate(places)],
        rest=[
            Measured(rows=each.rows, value=rest[place, column], variance=each.variance)
            for column, (each, place) in enumerate(zip(periods, places))
        ],
        scatter=scatter,
        is_repeated=count > 1,
    )


@dataclass(frozen=True, kw_only=True)
class Pooled:
    """`draws` (draws, periods, segments) on the scale of the model, and the process of the segments' `level`."""

    draws: np.ndarray
    level: Trained


def pool(
    network: Network,
    periods: Sequence[Noisy],
    scale: Plain,
    declare: Declaration,
    settings: Settings,
    draws: int,
    executor: Executor,
) -> Pooled:
    """The level is fitted by the method of the `settings`, and each period's departures from it by MAP."""
    # No kernel here acts on time, so the interval is never used.
    design = build_design(network, interval=60.0)
    process = with_priors({"": Process(declare=declare, inputs=design.inputs)}, settings.priors)[""]
    _require_known_noise(process)
    layout = two_way(periods)
    # Most periods have the same sensors, and so can share the road field's blocks.
    sensed = layout.levels.rows
    design.roads.expect([tile.block(sensed) for tile in tiles(design.places, sensed)])

    # The priors are sized by how far the sensors differ, which one or two cannot show.
    values = layout.levels.value
    squares = len(values) * np.var(values) + PRIOR_SENSORS * scale.between_roads(values) ** 2
    spread = np.sqrt(squares / (len(values) - 1 + PRIOR_SENSORS))
    level = train(process, replace(layout.levels.cell(design), scale=max(float(spread), 1e-6)))
    if settings.method != "map":
        level = with_draws({"level": level}, settings, executor).get("level", level)

    def departure(number: int) -> RobustField:
        rest = layout.rest[number]
        is_telling = layout.is_repeated[layout.places[number]]
        cell = (rest.some(is_telling) if is_telling.any() else rest).cell(design)
        # The user's priors are of the level, and too wide for departures from it.
        trained = train(replace(process, priors={}), replace(cell, scale=max(cell.scale, layout.scatter**0.5)))
        return RobustField(trained, rest, periods[number].of_a_day, design)

    with executor.bar("periods", 3 * len(periods)) as progress:
        field = RobustField(level, layout.levels, layout.of_a_day, design)
        departures = []
        for each in in_threads(departure, range(len(periods)) if len(periods) > 1 else ()):
            departures.append(each)
            progress.update()
        rng = np.random.default_rng(settings.seed)
        return Pooled(draws=joint_draws(periods, layout, field, departures, draws, rng, progress.update), level=level)


def _require_known_noise(process: Process) -> None:
    graphs = compiled(process)
    noise = graphs.covariance.noise
    if any(term.time is not None for term in graphs.terms) or not isinstance(noise, int | float) or noise != 1:
        raise InputError(
            "The model needs terms with no time kernel, and noise=1.0, since estimates come with their own "
            "errors. Give segments their own variation with inputs.same('segment'), as presets.live.level does."
        )


def joint_draws(
    periods: Sequence[Noisy],
    layout: TwoWay,
    level: RobustField,
    departures: Sequence[RobustField],
    draws: int,
    rng: np.random.Generator,
    step_done: Callable[[], object],
) -> np.ndarray:
    """(draws, periods, segments) on the scale of the model. With one period there are no `departures`.

    A city is simulated from the prior, and its estimates with their real errors. Kriging the difference between the
    true estimates and those then moves the simulated city to a draw from the posterior.
    """
    common = SharedErrors.drawn([each.sources for each in periods], draws, rng)
    levels = level.simulate(draws, rng)
    city = np.empty((draws, len(periods), levels.shape[1]), dtype=np.float32)
    streams = rng.spawn(len(periods))

    def simulate(number: int) -> np.ndarray:
        """(draws, estimates): how far the period's true estimates lie from the simulated ones."""
        period = periods[number]
        city[:, number] = layout.shifts[number] + levels
        if departures:
            city[:, number] += departures[number].simulate(draws, streams[number])
        return (period.value - city[:, number, period.rows] - period.errors(common, streams[number])).astype(np.float32)

    gaps = []
    gap_of_levels = np.zeros((draws, len(layout.levels.rows)))
    for number, gap in enumerate(in_threads(simulate, range(len(periods)))):
        gaps.append(gap)
        gap_of_levels[:, layout.places[number]] += layout.shares[number] * gap
        step_done()

    correction = level.smooth(gap_of_levels)
    correction += level.reshaping(levels + correction)

    def correct(number: int) -> None:
        city[:, number] += correction
        if departures:
            city[:, number] += departures[number].smooth(gaps[number] - correction[:, periods[number].rows])

    for _ in in_threads(correct, range(len(periods))):
        step_done()
    return city
