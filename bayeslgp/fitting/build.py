"""From a network and readings to a fit."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayeslgp.arguments import (
    SchedulerLike,
    SensorsLike,
    TimeLike,
)
from bayeslgp.data.covariates import CovariatesLike
from bayeslgp.data.days import read_weekend
from bayeslgp.data.faults.fault import screened
from bayeslgp.data.faults.search import search
from bayeslgp.data.network import Network, NetworkLike, among, in_natural_order
from bayeslgp.data.readings import Known, Readings, ReadingsLike, clock, last_step, on_segments, origin_step
from bayeslgp.data.window import (
    Calendar,
    history_note,
    history_until,
    in_window,
    minute_of_day,
    minutes_of,
)
from bayeslgp.errors import InputError
from bayeslgp.fitting.feed import Feed
from bayeslgp.fitting.result import Fit, cannot_answer, cells_named_like
from bayeslgp.fitting.saving import About
from bayeslgp.inference.diagnostics import warn_of_problems
from bayeslgp.inference.sampling import with_draws
from bayeslgp.inference.settings import Settings, takes_settings
from bayeslgp.models.base import DeclaredModel, FittedModel
from bayeslgp.models.catalog import ModelLike, NamedModel, find_model
from bayeslgp.models.problem import Problem, horizons_of
from bayeslgp.parallel import Executor, one_thread, sharing_cores
from bayeslgp.readers.covariates.reading import as_covariates
from bayeslgp.readers.network import as_network, note_on_places
from bayeslgp.readers.newer import as_readings
from bayeslgp.readers.sensors import choose_sensors


@takes_settings
def fit(
    network: NetworkLike,
    readings: ReadingsLike,
    model: ModelLike = "live",
    *,
    until: TimeLike | None = None,
    sensors: SensorsLike | None = None,
    covariates: CovariatesLike | None = None,
    steps: int = 6,
    workers: int | None = None,
    scheduler: SchedulerLike | None = None,
    progress: bool = False,
    **settings: object,
) -> Fit:
    """Fit a model to a city's latest readings.

    Args:
        network: What `read_network` returns, or anything that it accepts.
        readings: What `read_readings` returns, or anything that it accepts.
        model: A preset's name, a declaration's path, a `Model` or a `LiveModel`.
        until: The last time whose readings it learns from. By default that of the last reading.
        sensors: The segments whose readings are used: ids, a file of them or a fraction. By default all.
        covariates: A table of `time`, perhaps `segment`, and numbers, flags or categories. Its rows after `until` serve
            `predict`.
        steps: Cells that serve this many steps after `until` are fitted now, and others when first needed.
        workers: How many local processes. By default as many as the size of the job calls for.
        scheduler: The address or the client of a Dask cluster, to use in place of local processes.
        progress: Whether long work shows a progress bar.
        settings: Those of `Settings`.

    Examples:
        >>> local = lgp.fit(network, readings, "lgp+", until="2024-03-12 08:00", sensors=0.5, max_points=100)
        >>> forecast = local.predict(steps=6)
    """
    named = find_model(model)
    chosen = Settings.of(settings)
    executor = Executor(workers=workers, scheduler=scheduler, progress=progress)
    horizons_of(steps)
    network = as_network(network)
    known = Known.of(as_readings(readings, network))
    listed = choose_sensors(network, sensors, chosen.seed)
    if covariates is not None:
        if not named.model.takes_covariates:
            raise cannot_answer(named.name, "take covariates")
        known = replace(known, covariates=as_covariates(covariates, network, known))
    return fit_model(network, known, named, chosen, executor, sensors=listed, until=until, steps=steps)


def fit_model(
    network: Network,
    readings: Known,
    named: NamedModel,
    settings: Settings,
    executor: Executor,
    *,
    sensors: pd.Index,
    until: TimeLike | None,
    steps: int,
) -> Fit:
    began = time.perf_counter()
    feed, notes = feed_of(network, readings, named.model.window, settings, sensors, until)
    day_types = np.unique(_target_times(feed.problem, steps)[1])
    notes += filter(None, (history_note(feed.problem.history, feed.problem.calendar, each) for each in day_types))

    at_mode = by_map(named.model, feed.problem, steps, executor)
    map_seconds = time.perf_counter() - began
    fitted = by_its_method(at_mode, executor)
    about = About(
        model=named.name,
        preset=named.preset,
        structure=named.structure,
        notes=(*notes, *fitted.notes, *network.notes, *readings.notes),
        seconds=time.perf_counter() - began,
        map_seconds=map_seconds,
        data=Path(readings.source.get("file", "")).name,
    )
    return Fit(about, feed, fitted)


def feed_of(
    network: Network,
    readings: Known,
    window: tuple[int, int],
    settings: Settings,
    sensors: pd.Index,
    until: TimeLike | None,
) -> tuple[Feed, list[str]]:
    """The sensors' screened history up to `until`, with notes. `window` is the model's weekdays and weekend days."""
    weekdays, weekend_days = window
    calendar = Calendar(
        weekdays=settings.weekdays or weekdays,
        weekend_days=settings.weekend_days or weekend_days,
        holidays=settings.holidays,
        weekend=read_weekend(settings.weekend),
    )
    # In their natural order, so that the order of a file's rows moves nothing.
    visible = on_segments(readings, in_natural_order(sensors[among(sensors, readings.segments)]))
    as_read = heard_in_the_window(history_until(visible, origin_step(readings, until), calendar), calendar)
    found = None if settings.keep_faults else search(network, as_read)
    faults = found.faults if found else ()
    sound, notes = screened(as_read, faults)
    history = heard_in_the_window(sound, calendar)
    faulty = as_read.segments[as_read.segments.isin([each.segment for each in faults if not each.is_doubtful])]
    is_all_set_aside = len(faulty) and sound is as_read
    feed = Feed(
        problem=Problem(network=network, history=history, calendar=calendar, settings=settings),
        search=found.kept_for(as_read, history) if found and not is_all_set_aside else None,
        withheld=on_segments(as_read, faulty) if len(faulty) and not is_all_set_aside else None,
        awaits_any=len(sensors) == len(network),
        awaited=tuple(sensors[~among(sensors, as_read.segments)]) if len(sensors) < len(network) else (),
    )
    return feed, [*note_on_places(network), *notes, *_note_on_the_window(readings, history)]


def by_map(model: DeclaredModel, problem: Problem, steps: int, executor: Executor) -> FittedModel:
    with one_thread(), sharing_cores(executor.workers):
        return model.learn(problem, *_target_times(problem, steps), executor)


def by_its_method(at_mode: FittedModel, executor: Executor) -> FittedModel:
    """With the draws that its settings ask for, if any, and with a warning for each cell that has a problem."""
    settings = at_mode.problem.settings
    fitted = at_mode
    if settings.method != "map":
        named = cells_named_like(settings.cells, list(at_mode.cells))
        labels = named if named and not at_mode.is_pooled else at_mode.serving
        with one_thread(), sharing_cores(executor.workers):
            drawn = with_draws({label: at_mode.cells[label] for label in labels}, settings, executor)
        fitted = replace(at_mode, serving=tuple(labels)).with_cells(drawn)
    warn_of_problems(fitted.estimates)
    return fitted


def heard_in_the_window(history: Known, calendar: Calendar) -> Known:
    """Of the sensors that have a reading on the window's days."""
    heard = history.segments[~np.isnan(history.speed[:, in_window(history, calendar)]).all(axis=1)]
    if not len(heard):
        raise InputError(
            "No sensor has a reading in the window before the origin. Choose other sensors or a later one."
        )
    return history if len(heard) == len(history.segments) else on_segments(history, heard)


def _note_on_the_window(readings: Readings, history: Readings) -> list[str]:
    if history.start - readings.start < pd.Timedelta(days=1):
        return []
    first, last = clock(history, np.array([0, last_step(history)])).strftime("%Y-%m-%d")
    earlier = (history.start - readings.start).days
    return [
        f"The window runs from {first} to {last}. "
        f"The {earlier:,} days before it are not used, unless `weekdays` is raised."
    ]


def _target_times(problem: Problem, steps: int) -> tuple[np.ndarray, np.ndarray]:
    history = problem.history
    wanted = problem.settings.times
    times = clock(history, last_step(history) + horizons_of(steps))
    weekend = problem.calendar.day_type(times)
    if not wanted:
        return minute_of_day(times), weekend
    minute = np.arange(0, 1440, min(problem.design.inputs.interval, 30)) if wanted == ("all",) else minutes_of(wanted)
    return minute, np.full(len(minute), weekend[0])
