"""From a network and readings to an estimate."""

import warnings
from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from bayeslgp.arguments import (
    Method,
    PathLike,
    PriorsLike,
    SegmentsLike,
    SensorsLike,
    TimeLike,
    require_count,
    require_share,
)
from bayeslgp.data.days import USUAL_WEEKEND
from bayeslgp.data.network import Network, NetworkLike
from bayeslgp.data.readings import Readings, ReadingsLike, between, step_at
from bayeslgp.data.window import Calendar
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.gp.declaring.declaration import Declaration
from bayeslgp.inference.diagnostics import problems
from bayeslgp.inference.settings import Settings
from bayeslgp.models.catalog import find_model
from bayeslgp.models.live.model import LiveModel
from bayeslgp.models.paper.model import Model
from bayeslgp.parallel import Executor, one_thread, sharing_cores
from bayeslgp.presets import live
from bayeslgp.questions.estimating.ahead import carried_ahead, period_to_come
from bayeslgp.questions.estimating.direct import measure, seconds_per_pace, shown_beside, to_its_unit
from bayeslgp.questions.estimating.errors import Noisy, SharedErrors, with_errors
from bayeslgp.questions.estimating.groups import GroupsLike, NumbersLike, find_groups, person_miles
from bayeslgp.questions.estimating.idata import arviz_groups
from bayeslgp.questions.estimating.linearised import Logarithm
from bayeslgp.questions.estimating.periods import NO_DATES, Times, part_periods, reported, split
from bayeslgp.questions.estimating.pooling import pool
from bayeslgp.questions.estimating.readings import (
    PATH,
    for_statistic,
    in_quarter_hours,
    readings_between,
    whole_trips,
    with_every_travel_time,
    without_faults,
)
from bayeslgp.questions.estimating.result import Estimate, Found
from bayeslgp.questions.estimating.statistics import Function, Statistic, find_statistic
from bayeslgp.readers.network import as_network, note_on_places
from bayeslgp.readers.newer import as_readings
from bayeslgp.readers.sensors import choose_sensors, named_segments
from bayeslgp.words import some_of

# Of single precision, so 3.6 GB. Drawing and summing up take the room of so many further periods.
MOST_DRAWN_VALUES = 900_000_000
SCRATCH_PERIODS = 6
LEAST_DRAWS = 40
# From which a period to come is predicted.
LONGEST_PAST = pd.Timedelta(days=400)


def estimate(
    network: NetworkLike,
    readings: ReadingsLike,
    statistic: str | Function = "speed",
    *,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    days: str | Iterable[str] | None = None,
    hours: str | None = None,
    holidays: Iterable[str] = (),
    weekend: str | Iterable[str] = USUAL_WEEKEND,
    by: str | None = None,
    groups: GroupsLike | None = None,
    weights: NumbersLike | None = None,
    free_flow: float | NumbersLike | None = None,
    path: SegmentsLike | None = None,
    sensors: SensorsLike | None = None,
    keep_faults: bool = False,
    model: Declaration | Model | LiveModel | PathLike | None = None,
    priors: PriorsLike | None = None,
    method: Method = "map",
    draws: int = 1000,
    level: float = 0.9,
    seed: int = 0,
    progress: bool = False,
) -> Estimate:
    """A statistic of a period for every segment, with or without readings, and joint draws of them all.

    It is the value that many more days like these would give. docs/estimates.md has the method.

    Args:
        network: What `read_network` returns, or anything that it accepts.
        readings: What `read_readings` returns, or anything that it accepts.
        statistic: `speed`, `travel-time` (in seconds), `travel-time-index`, `planning-time-index`, `lottr` or `tttr`;
            or a function from a segment's speeds, as a Series by time, to a number.
        start: The first time, by default that of the first reading. A period that starts after the last is predicted.
        end: The last time, by default that of the last reading. A date includes that day.
        days: The days that count: `all`, `weekdays`, `weekends`, or names like `tue,wed,thu`.
        hours: The hours that count, like `06:00-10:00`. The range leaves out its end, and may pass midnight. With
            neither `days` nor `hours`, `lottr` and `tttr` take the federal periods.
        holidays: Dates that count as weekend days. The federal periods have none.
        weekend: The days of the week that make the weekend, such as `fri,sat`.
        by: Split the time by `hour`, `weekday`, `week` or `month`.
        groups: Which segments are summed up together: a column of the network, or a table or file of `segment, group`.
        weights: The weight of each segment in its group: a column, or numbers by segment. By default its length, and
            for `lottr` its person-miles if the network has a column `aadt`.
        free_flow: For the two indices: a speed, a column or speeds by segment, in the unit of the readings unless they
            state another. By default the 85th percentile of each segment's own.
        path: Segments in the order of a trip. The estimate is then of whole trips, in one row named `path`.
        sensors: The segments whose readings are used: ids, a file of them or a fraction. By default all.
        keep_faults: Whether to keep the readings that `health` finds faulty.
        model: A declaration with no time kernels and a noise of 1, or a model or a file that holds one. By default
            `presets.live.level`.
        priors: Priors that replace the declared ones, by name: text such as `HalfNormal(5)`, or a `.dist()`.
        method: How the hyperparameters are found: `map`, `laplace` or `nuts`.
        draws: How many joint draws.
        level: The probability of the central intervals.
        seed: The seed of the random numbers.
        progress: Whether long work shows a progress bar.

    Examples:
        >>> reliability = lgp.estimate(network, readings, "lottr", groups="road_type")
        >>> unreliable = reliability.share(above=1.5)
    """
    wanted = find_statistic(statistic)
    require_count("draws", draws, LEAST_DRAWS, 100_000)
    require_share("level", level)
    settings = Settings.of({"method": method, "seed": seed, "priors": priors, "holidays": holidays, "weekend": weekend})
    declare = _declaration(model)
    executor = Executor(workers=None, progress=progress)
    is_federal = bool(wanted.federal_periods) and days is None and hours is None
    named: dict = {" ".join(each): each for each in wanted.federal_periods} if is_federal else {"": (days, hours)}
    times = {name: Times.of(on, at, settings.weekend) for name, (on, at) in named.items()}

    # 1. The readings of the period, with and without those of broken sensors.
    network = as_network(network)
    given = for_statistic(as_readings(readings, network), wanted)
    ahead = period_to_come(given, start, end, by)
    span = (max(given.times[0], given.times[-1] - LONGEST_PAST), None) if ahead else (start, end)
    as_read = readings_between(given, choose_sensors(network, sensors, seed), *span)
    notes = []
    of_readers = (*network.notes, *given.notes)
    if weights is None and wanted.name == "lottr" and (weights := person_miles(network)) is not None:
        notes.append("Segments are weighted by their person-miles: length times AADT.")
    in_groups = find_groups(network, groups, weights)
    sound, on_faults, doubtful = (as_read, [], []) if keep_faults else without_faults(network, as_read, executor)
    notes += on_faults
    if wanted.federal_periods:
        as_read = with_every_travel_time(as_read)
    if path is None:
        notes += note_on_places(network)
    else:
        if groups is not None or not isinstance(free_flow, int | float | np.number | None):
            raise InputError("A path is one row, with no groups and one free-flow speed. Leave those out.")
        segments = named_segments(network, path)
        doubtful = [PATH] * int(segments.isin(doubtful).any())
        as_read = whole_trips(network, as_read, segments)[1]
        network, sound = whole_trips(network, sound, segments)
        in_groups = find_groups(network, None, None)
    if wanted.federal_periods:
        as_read, sound = map(in_quarter_hours, (as_read, sound))
    days_off = NO_DATES if is_federal else pd.to_datetime(list(settings.holidays))
    periods = split(sound.times, times, by, days_off)
    if parts := part_periods(sound.times, times, by):
        periods = [each for each in periods if each.label not in parts]
        notes.append(
            f"The {by}s from {some_of(sorted(f'{each:%Y-%m-%d}' for each in parts))} lack days, and are left out."
        )
        if not periods:
            raise InputError(f"The readings hold no whole {by}. Give a longer time, or do not split it by {by}.")
    factor = to_its_unit(wanted, network, sound)
    if draws > (most := MOST_DRAWN_VALUES // ((len(periods) + SCRATCH_PERIODS) * len(network))):
        remedy = f"Give draws={most}" if most >= LEAST_DRAWS else "Split the time less, or clip the network"
        raise InputError(f"So many draws of every segment and period would not fit in memory. {remedy}.")

    with one_thread(), sharing_cores():
        # 2. Each sensor's own statistic, with its errors from the scatter between days.
        measured = measure(network, sound, periods, wanted, free_flow)
        rows = network.segments.get_indexer(sound.segments)
        noisy = [with_errors(each, wanted.scale, rows) for each in measured.directs]
        beside = shown_beside(network, as_read, measured, wanted)
        if ahead:
            as_read = between(sound, step_at(sound, ahead[0]), step_at(sound, ahead[1]))
            whole = between(sound, 0, step_at(sound, ahead[1]))
            steps = {each.in_words: each for each in split(whole.times, times, by, days_off)}
            calendar = Calendar.of(settings.holidays, settings.weekend)
            noisy = [
                carried_ahead(past, rows, whole, wanted, steps[each.in_words], step_at(sound, ahead[0]), calendar)
                for past, each in zip(noisy, measured.periods)
            ]
            beside |= {"direct": np.nan * beside["direct"], "readings": 0 * beside["readings"]}
            notes.append(f"This is a prediction, from the readings up to {sound.times[-1]}. It knows of no seasons.")

        # 3. Joint draws of every segment. A path has no neighbours to learn from.
        pooled = pool(network, noisy, wanted.scale, declare, settings, draws, executor) if path is None else None
        values = pooled.draws if pooled else _unpooled(noisy, draws, seed)
    if pooled and (troubles := problems(pooled.level)):
        warnings.warn(f"The segments' level: {'; '.join(troubles)}.", FitWarning, stacklevel=2)

    # 4. Back to the statistic's own scale, and to the periods that are reported.
    values = wanted.scale.back(values, highest=max(each.value.max() for each in noisy))
    values *= factor
    shown = reported(measured.periods, by, is_federal)
    caution = np.where(network.segments.isin(doubtful), "doubtful sensor", "").astype(object)
    notes += measured.notes + _further_notes(wanted, network, sound, is_federal and by is not None)
    unit = (sound.unit or "") if wanted.unit == "speed" else wanted.unit
    of_model = "log ratio" if isinstance(wanted.scale, Logarithm) else unit
    return Estimate(
        Found(
            name=wanted.name,
            title=wanted.title,
            when=_in_words(as_read, days, hours, is_federal),
            unit=unit,
            speed_unit=sound.unit,
            level=level,
            lower_is_worse=wanted.lower_is_worse,
            network=network,
            groups=in_groups,
            periods=shown.labels,
            middles=shown.middles,
            draws=shown.combined(values, np.maximum),
            columns={
                "direct": shown.combined(beside["direct"] * factor, np.fmax),
                "readings": shown.combined(beside["readings"], np.add),
                "sensed": shown.combined(beside["used"] > 0, np.logical_or),
                "caution": np.tile(caution, (len(shown.members), 1)),
            },
            arviz_groups=partial(arviz_groups, pooled.level if pooled else None, draws, of_model),
            notes=(*notes, *of_readers),
        )
    )


def _declaration(model: Declaration | Model | LiveModel | PathLike | None) -> Declaration:
    if model is None:
        return live.level
    if callable(model):
        return model
    if not (declarations := find_model(model).model.declarations()):
        raise InputError("A baseline declares no process. Give a declaration, or leave the model out.")
    return next(iter(declarations.values()))


def _unpooled(periods: list[Noisy], draws: int, seed: int) -> np.ndarray:
    """(draws, periods, 1) under a flat prior."""
    rng = np.random.default_rng(seed)
    common = SharedErrors.drawn([each.sources for each in periods], draws, rng)
    return np.stack([each.value - each.errors(common, rng) for each in periods], axis=1)


def _further_notes(statistic: Statistic, network: Network, readings: Readings, is_worst_only: bool) -> list[str]:
    notes = []
    if statistic.federal_periods and np.isnan(seconds_per_pace(network, readings)).any():
        notes.append("Without lengths and a unit, `direct` cannot round travel times to a second, as the rule does.")
    if is_worst_only:
        notes.append("Each figure is the highest over the federal periods. Give days or hours for any other times.")
    return notes


def _in_words(readings: Readings, days: str | Iterable[str] | None, hours: str | None, is_federal: bool) -> str:
    first, last = readings.times[[0, -1]].strftime("%Y-%m-%d")
    named = "all days" if days in (None, "all") else days if isinstance(days, str) else ", ".join(days or ())
    return f"{first} to {last}, " + ("the federal periods" if is_federal else f"{named}, {hours or 'all hours'}")
