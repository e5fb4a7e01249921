"""From a network and readings to a fit."""

import time
import warnings
from dataclasses import fields
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings, clock, last_step, on_segments, step_at
from bayeslgp.data.window import Calendar, history_note, history_until, minute_of_day, minutes_of
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.fitting.result import MAX_SILENCE, MAX_STEPS, Fit
from bayeslgp.forecasters.base import Forecaster, Problem
from bayeslgp.forecasters.choice import FORECASTERS, calendar_for
from bayeslgp.gp.priors import as_text
from bayeslgp.inference.executor import Executor, one_thread
from bayeslgp.inference.sampling import problems, sample_cells
from bayeslgp.presets.catalog import find_model
from bayeslgp.readers.network import as_network
from bayeslgp.readers.readings import as_readings
from bayeslgp.readers.sensors import choose_sensors
from bayeslgp.settings import Settings, require_count


def fit(
    network: Any,
    readings: Any,
    model: Any = "live",
    *,
    until: Any = None,
    sensors: Any = None,
    steps: int = 6,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **settings: Any,
) -> Fit:
    """Fit a model to the readings up to `until`, by default the last.

    Args:
        network, readings: What `read_network` and `read_readings` return, or anything that they accept.
        model: A preset's name, a declaration's path, a `Model` or a `LiveModel`.
        sensors: Segment ids, a file of them or a fraction. Other segments' readings are hidden.
        steps: Cells that serve this many steps after `until` are fitted now, and others when first needed.
        workers, scheduler: Local processes, or a Dask address or client. By default, whichever is quicker here.
        progress: Whether long work shows a bar.
        **settings: `method`, `seed`, `priors`, `clusters`, `assignment`, `max_points`, `weekdays`, `weekend_days`,
            `holidays`, `times`, and for NUTS `chains`, `draws`, `tune`, `target_accept` and `cells`.
    """
    name, model = find_model(model)
    chosen, executor = make_settings(settings), Executor(workers, scheduler, progress)
    require_count("steps", steps, 0, MAX_STEPS)
    network = as_network(network)
    readings = as_readings(readings, network)

    began, calendar = time.perf_counter(), calendar_for(model, chosen)
    history = visible_history(network, readings, choose_sensors(network, sensors, chosen.seed), until, calendar)
    forecaster = FORECASTERS[type(model)](Problem(network, history, calendar, chosen), model)
    minute, weekend = _target_times(forecaster.problem, steps)
    forecaster.notes += filter(None, (history_note(history, calendar, day_type) for day_type in np.unique(weekend)))
    with one_thread():
        serving = forecaster.learn(minute, weekend, executor)
    forecaster.arrays["map_seconds"] = np.array([time.perf_counter() - began])
    if chosen.method == "nuts":
        forecaster.cells.update(sample_cells(_to_sample(forecaster, serving), chosen, executor))
    for label, trained in forecaster.cells.items():
        if found := problems(trained):
            warnings.warn(f"Cell '{label}': {'; '.join(found)}.", FitWarning, stacklevel=2)
    return Fit(forecaster, name, time.perf_counter() - began)


def make_settings(given: dict[str, Any]) -> Settings:
    names = [field.name for field in fields(Settings)]
    if unknown := set(given) - set(names):
        raise InputError(f"There is no setting {min(unknown)!r}. Choose from: {', '.join(names)}.")
    priors = {name: as_text(name, prior) for name, prior in (given.get("priors") or {}).items()}
    given = given | {"priors": priors}
    return Settings(**given)


def visible_history(
    network: Network, readings: Readings, sensors: pd.Index, until: Any, calendar: Calendar
) -> Readings:
    """All that a model may see: the window, of the sensors that have a reading in it."""
    origin = last_step(readings) if until is None else step_at(readings, until)
    if origin < 0 or (origin - last_step(readings)) * readings.interval > MAX_SILENCE:
        side = "before" if origin < 0 else "over a day after"
        first, last = clock(readings, np.array([0, last_step(readings)]))
        raise InputError(f"The origin {until} is {side} the readings. Choose a time from {first} to {last}.")
    history = history_until(on_segments(readings, sensors[sensors.isin(readings.segments)]), origin, calendar)
    heard = history.segments[~np.isnan(history.speed).all(axis=1)]
    if not len(heard):
        raise InputError(
            "No sensor has a reading in the window before the origin. Choose other sensors or a later one."
        )
    return on_segments(history, heard)


def _target_times(problem: Problem, steps: int) -> tuple[np.ndarray, np.ndarray]:
    history, wanted = problem.history, problem.settings.times
    times = clock(history, last_step(history) + np.arange(min(steps, 1), steps + 1))
    weekend = problem.calendar.day_type(times)
    if not wanted:
        return minute_of_day(times), weekend
    minute = np.arange(0, 1440, min(problem.design.inputs.interval, 30)) if wanted == ("all",) else minutes_of(wanted)
    return minute, np.full(len(minute), weekend[0])


def _to_sample(forecaster: Forecaster, serving: list[str]) -> dict[str, Any]:
    cells, patterns = forecaster.cells, forecaster.problem.settings.cells
    for pattern in patterns:
        if not any(fnmatchcase(label, pattern) for label in cells):
            raise InputError(f"No cell is named like {pattern!r}. Choose from: {list(cells)}.")
    if patterns:
        serving = [label for label in cells if any(fnmatchcase(label, pattern) for pattern in patterns)]
    return {label: cells[label] for label in serving if np.isfinite(cells[label].mode.log_posterior)}
