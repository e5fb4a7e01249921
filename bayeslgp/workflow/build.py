"""From a network and readings to a fit."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from bayeslgp.arguments import (
    Assignment,
    Method,
    PriorsLike,
    SchedulerLike,
    SensorsLike,
    TimeLike,
    require_count,
)
from bayeslgp.compute.executor import Executor, one_thread
from bayeslgp.compute.threads import sharing_cores
from bayeslgp.data.covariates import CovariatesLike
from bayeslgp.data.days import USUAL_WEEKEND
from bayeslgp.data.ids import among, in_natural_order
from bayeslgp.data.network import Network, NetworkLike
from bayeslgp.data.readings import Readings, ReadingsLike, clock, last_step, on_segments, origin_step
from bayeslgp.data.window import Calendar, history_note, history_until, interval_minutes, minute_of_day, minutes_of
from bayeslgp.errors import InputError
from bayeslgp.forecasting.problem import Problem
from bayeslgp.forecasting.settings import Settings, require_method
from bayeslgp.gp.declaring.priors import as_text
from bayeslgp.learning.learner import Learner
from bayeslgp.live.model import LiveModel
from bayeslgp.presets.catalog import ModelLike, NamedModel, find_model
from bayeslgp.readers.covariates.reading import as_covariates
from bayeslgp.readers.network import as_network, note_on_places
from bayeslgp.readers.newer import as_readings
from bayeslgp.readers.sensors import choose_sensors
from bayeslgp.storage.contents import About, Contents
from bayeslgp.workflow.choice import calendar_for, make_learner
from bayeslgp.workflow.drawing import cells_named_like, warn_of_problems, with_own_draws
from bayeslgp.workflow.fitted import MAX_STEPS, Fitted, cannot_answer
from bayeslgp.workflow.result import Fit
from bayeslgp.workflow.screening import Screened, heard_in_the_window, screen_history


def fit(
    network: NetworkLike,
    readings: ReadingsLike,
    model: ModelLike = "live",
    *,
    until: TimeLike | None = None,
    sensors: SensorsLike | None = None,
    covariates: CovariatesLike | None = None,
    steps: int = 6,
    method: Method = "map",
    seed: int = 0,
    priors: PriorsLike | None = None,
    clusters: int | None = None,
    assignment: Assignment = "draw",
    max_points: int = 600,
    clusterings: int = 1,
    weekdays: int | None = None,
    weekend_days: int | None = None,
    holidays: Iterable[str] = (),
    weekend: str | Iterable[str] = USUAL_WEEKEND,
    times: Iterable[str] = (),
    keep_faults: bool = False,
    chains: int = 4,
    draws: int | None = None,
    tune: int = 80,
    target_accept: float = 0.8,
    cells: Iterable[str] = (),
    workers: int | None = None,
    scheduler: SchedulerLike | None = None,
    progress: bool = False,
    **unknown: object,
) -> Fit:
    """Fit a model to the readings up to `until`, by default the last.

    Args:
        network, readings: What `read_network` and `read_readings` return, or anything that they accept.
        model: A preset's name, a declaration's path, a `Model` or a `LiveModel`.
        sensors: Segment ids, a file of them or a fraction. Other segments' readings are hidden.
        covariates: A table of `time`, perhaps `segment`, and numbers, flags or categories. Later rows serve `predict`.
        steps: Cells that serve this many steps after `until` are fitted now, and others when first needed.
        method: The posterior's mode, normal draws from the curvature there, or NUTS.
        priors: Replacements by name, as text such as `HalfNormal(5)` or as `pm.HalfNormal.dist(5)`.
        clusters: K, for roads and for times of day. By default 3 for `live`, and cross-validated for the rest.
        assignment, max_points: How the paper's variants label clusters, and the most points in one of their cells.
        clusterings: The paper's variants average over so many random labellings and training sets.
        weekdays, weekend_days, holidays: Days in the window, and dates that count as weekend days.
        weekend: The weekend's days of the week, such as `("fri", "sat")`.
        times: Times of day such as `08:15`, or `all`, whose cells are fitted or sampled in place of `steps`'.
        keep_faults: Whether readings that `health` finds faulty are kept, here and in `predict`.
        chains, tune, target_accept, cells: For sampling. `cells` are names or patterns such as `road 1*`.
        draws: Per chain. By default NUTS goes on until each cell has converged, and shows 300 in `idata`.
        workers, scheduler: Local processes, or a Dask address or client. By default, whichever is quicker here.
        progress: Whether long work shows a bar.
        unknown: Refused, with the list of settings.
        seed: The same input and seed give the same fit, on any number of workers.

    Examples:
        >>> local = lgp.fit(network, readings, "lgp+", until="2024-03-12 08:00", sensors=0.5, max_points=100)
        >>> forecast = local.predict(steps=6)
    """
    named = find_model(model)
    settings = settings_among(locals(), unknown)
    executor = Executor(workers=workers, scheduler=scheduler, progress=progress)
    require_count("steps", steps, 0, MAX_STEPS)
    network = as_network(network)
    readings = as_readings(readings, network)
    chosen = choose_sensors(network, sensors, settings.seed)
    if covariates is not None:
        if not takes_covariates(named):
            raise cannot_answer(named.name, "take covariates")
        readings = replace(readings, _covariates=as_covariates(covariates, network, readings))
    return Fit(fit_model(network, readings, named, settings, executor, sensors=chosen, until=until, steps=steps))


def takes_covariates(named: NamedModel) -> bool:
    return isinstance(named.model, LiveModel) and named.version > 1


def settings_among(arguments: Mapping, unknown: Mapping[str, object]) -> Settings:
    """The settings among a function's `arguments`. A misspelt one is a user's mistake, not a TypeError."""
    given = {each.name: arguments[each.name] for each in fields(Settings)}
    if unknown:
        raise InputError(f"There is no setting {min(unknown)!r}. Choose from: {', '.join(given)}.")
    require_method(given["method"])
    given["priors"] = {name: as_text(name, prior) for name, prior in (given["priors"] or {}).items()}
    return Settings(**given)


def fit_model(
    network: Network,
    readings: Readings,
    named: NamedModel,
    settings: Settings,
    executor: Executor,
    *,
    sensors: pd.Index,
    until: TimeLike | None,
    steps: int,
) -> Fitted:
    began = time.perf_counter()
    calendar = calendar_for(named, settings, interval_minutes(readings))
    # Version 1 took the sensors as the network listed them, and so depended on the order of its rows.
    history = visible_history(readings, in_natural_order(sensors) if named.version > 1 else sensors, until, calendar)
    screens = named.version > 1 and not settings.keep_faults
    screened = screen_history(network, history, named.version > 2) if screens else Screened(history=history)
    if takes_covariates(named):
        screened = heard_in_the_window(screened, calendar)
    silent = sensors[~among(sensors, history.segments)]
    history = screened.history
    problem = Problem(network=network, history=history, calendar=calendar, settings=settings)
    learner = make_learner(named, problem)
    learner.notes += [*note_on_places(network), *screened.notes]
    learner.notes += _note_on_the_window(readings, history) if named.version > 2 else []
    minute, weekend = _target_times(problem, steps)
    learner.notes += filter(None, (history_note(history, calendar, day_type) for day_type in np.unique(weekend)))
    with one_thread(), sharing_cores(executor.workers):
        serving = _to_sample(learner, learner.learn(minute, weekend, executor))
        at_mode = learner.state
        map_seconds = time.perf_counter() - began
        if settings.method != "map":
            learner.cells.update(with_own_draws(learner, serving, settings, executor))
        if any(each.draws for each in learner.cells.values()):
            learner.state = learner.state_given_draws()
    warn_of_problems(learner.cells)
    about = About(
        model=named.name,
        preset=named.preset,
        version=named.version,
        structure=named.structure,
        notes=tuple(learner.notes),
        seconds=time.perf_counter() - began,
        map_seconds=map_seconds,
        serving=tuple(serving),
        awaits_any=named.version > 2 and len(sensors) == len(network),
        awaited=tuple(silent) if named.version > 2 and len(sensors) < len(network) else (),
    )
    earlier = None if at_mode is learner.state else at_mode
    contents = Contents(
        about=about,
        problem=problem,
        cells=learner.cells,
        state=learner.state,
        state_at_mode=earlier,
        withheld=screened.withheld,
        search=screened.search,
    )
    fitted = Fitted(contents, named)
    fitted.learner = learner
    return fitted


def visible_history(readings: Readings, sensors: pd.Index, until: TimeLike | None, calendar: Calendar) -> Readings:
    """All that a model may see: the window, of the sensors that have a reading in it."""
    origin = origin_step(readings, until)
    history = history_until(on_segments(readings, sensors[among(sensors, readings.segments)]), origin, calendar)
    heard = history.segments[~np.isnan(history.speed).all(axis=1)]
    if not len(heard):
        raise InputError(
            "No sensor has a reading in the window before the origin. Choose other sensors or a later one."
        )
    return on_segments(history, heard)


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
    times = clock(history, last_step(history) + np.arange(min(steps, 1), steps + 1))
    weekend = problem.calendar.day_type(times)
    if not wanted:
        return minute_of_day(times), weekend
    minute = np.arange(0, 1440, min(problem.design.inputs.interval, 30)) if wanted == ("all",) else minutes_of(wanted)
    return minute, np.full(len(minute), weekend[0])


def _to_sample(learner: Learner, serving: list[str]) -> list[str]:
    settings = learner.problem.settings
    # A fit by MAP has never refused its `cells`, which it does not use.
    if settings.cells and settings.method != "map":
        chosen = cells_named_like(settings.cells, list(learner.cells))
        serving = serving if learner.is_pooled else chosen
    return [label for label in serving if np.isfinite(learner.cells[label].mode.log_posterior)]
