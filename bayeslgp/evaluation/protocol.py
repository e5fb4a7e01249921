"""The paper's protocol: refit at each origin of a day, forecast every segment, and score."""

import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeslgp.atomic import atomic_path
from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings, between, last_step, moment_in, on_segments, step_at
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.evaluation.resume import Progress, digest
from bayeslgp.evaluation.scores import paired_tests, score
from bayeslgp.fitting.build import fit, make_settings
from bayeslgp.fitting.result import MAX_STEPS
from bayeslgp.inference.executor import Executor
from bayeslgp.presets.catalog import AnyModel, find_model
from bayeslgp.presets.models import Baseline, LiveModel
from bayeslgp.readers.gridding import parse_interval
from bayeslgp.readers.network import as_network
from bayeslgp.readers.readings import as_readings
from bayeslgp.readers.sensors import choose_sensors
from bayeslgp.safe_csv import write_csv
from bayeslgp.settings import require_count, require_share
from bayeslgp.version import __version__


@dataclass(frozen=True)
class Evaluation:
    """Made by `evaluate`.

    Attributes:
        predictions: The forecast columns with `model`, `origin`, `observed`, `crps` and `seconds`.
        scores: As `score` gives them, with the median `seconds` to fit and forecast one origin.
        tests: Paired Wilcoxon tests over origins. A negative `median_difference` favours the `first` model.
    """

    predictions: pd.DataFrame = field(repr=False)
    scores: pd.DataFrame
    tests: pd.DataFrame = field(repr=False)


def evaluate(
    network: Any,
    readings: Any,
    day: Any,
    models: Sequence[Any] | Mapping[str, Any] = ("live",),
    *,
    sensors: Any = 0.4,
    every: Any = "60min",
    steps: int = 6,
    level: float = 0.9,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **settings: Any,
) -> Evaluation:
    """Fit each model at origins from 00:00 of `day`, hiding all but `sensors`, and score it on every segment.

    With `out`, results are written to that folder and a repeated call resumes. The rest is as in `fit`.
    """
    given = [models] if isinstance(models, str) else models
    named = _name_models(given)
    chosen, executor = make_settings(settings), Executor(workers, scheduler, progress)
    require_count("steps", steps, 0, MAX_STEPS)
    require_share("level", level)
    network = as_network(network)
    readings = as_readings(readings, network)
    listed = choose_sensors(network, sensors, chosen.seed)
    origins = _origins(readings, day, every)
    visible = on_segments(readings, listed[listed.isin(readings.segments)])
    horizon = range(min(steps, 1), steps + 1)
    truths = [on_segments(between(readings, o + horizon[0], o + steps), network.segments).speed for o in origins]
    if np.isnan(truths).all():
        raise InputError(f"No reading on {day} could verify a forecast. Choose a day that the readings cover.")

    kept = None
    if out is not None:
        sources = [
            Path(m).read_bytes() for m in (given.values() if isinstance(given, Mapping) else given) if _is_file(m)
        ]
        parts = [value for model in named.values() for value in vars(model).values()]
        run = {"network": digest(network.table, network.features), "sensors": digest(listed)}
        run["readings"] = digest(readings.segments, readings.speed, readings.count, readings.start, readings.interval)
        run["models"] = digest(list(named), *sources, *(p for p in parts if _travels_whole(p)))
        run |= {"settings": digest(chosen, steps, level), "origins": digest(origins), "version": __version__}
        kept = Progress(Path(out), run)
    tables = [kept and kept.load(number) for number in range(len(origins))]
    pending = [number for number, table in enumerate(tables) if table is None]
    options = vars(chosen), steps, level
    tasks = [(network, visible, origins[number], truths[number], named, *options) for number in pending]
    guess = sum(4.0 if isinstance(m, LiveModel) else 0.1 if isinstance(m, Baseline) else 1.5 for m in named.values())
    for position, (table, messages) in executor.completed(
        _trial, tasks, "origins", guess * (1 + 30 * (chosen.method == "nuts"))
    ):
        tables[pending[position]] = table
        if kept:
            kept.save(pending[position], table)
        for message in messages:
            warnings.warn(message, FitWarning, stacklevel=2)

    predictions = pd.concat(tables, ignore_index=True)
    # A listed sensor that is silent in one window stays in its group, so that groups are the same at every origin.
    predictions["sensed"] = predictions["segment"].isin(visible.segments)
    predictions.attrs = {"level": level, "unit": readings.unit}
    seconds = predictions.groupby(["model", "origin"])["seconds"].first().groupby("model").median()
    result = Evaluation(predictions, score(predictions).join(seconds, on="model"), paired_tests(predictions))
    if out is not None:
        with atomic_path(Path(out) / "predictions.parquet") as scratch:
            predictions.to_parquet(scratch)
        write_csv(result.scores, Path(out) / "scores.csv")
        write_csv(result.tests, Path(out) / "tests.csv")
    return result


def _is_file(model: Any) -> bool:
    return isinstance(model, str | Path) and Path(model).is_file()


def _travels_whole(part: Any) -> bool:
    """A file's functions are hashed as its bytes, which do not depend on where it lies."""
    return getattr(part, "__module__", "") != "bayeslgp_declaration"


def _name_models(models: Sequence[Any] | Mapping[str, Any]) -> dict[str, AnyModel]:
    if isinstance(models, Mapping):
        named = {name: find_model(model)[1] for name, model in models.items()}
    else:
        named = dict(map(find_model, models))
    if not named or len(named) < len(models):
        raise InputError("The models need distinct names. List each once, or give a dictionary of them.")
    return named


def _origins(readings: Readings, day: Any, every: Any) -> list[int]:
    midnight = moment_in(readings.start.tz, day).tz_localize(None).normalize()
    spacing = pd.Timedelta(seconds=parse_interval(every, "spacing of origins"))
    times = pd.date_range(
        midnight, midnight + pd.Timedelta(days=1), freq=max(spacing, readings.interval), inclusive="left"
    )
    origins = sorted({step for time in times if 0 <= (step := step_at(readings, time)) <= last_step(readings)})
    if not origins:
        raise InputError(
            f"{day} is outside the readings. Choose a day from {readings.times[0]} to {readings.times[-1]}."
        )
    return origins


def _trial(
    network: Network,
    visible: Readings,
    origin: int,
    truth: np.ndarray,
    models: Mapping[str, AnyModel],
    settings: dict[str, Any],
    steps: int,
    level: float,
) -> tuple[pd.DataFrame, list[str]]:
    """One origin's forecasts, and the trouble that their cells reported."""
    tables, messages = [], []
    until = visible.start + origin * visible.interval
    for name, model in models.items():
        began = time.perf_counter()
        with warnings.catch_warnings(record=True, category=FitWarning, action="always") as caught:
            fitted = fit(network, visible, model, until=until, steps=steps, workers=1, **settings)
        table, forecast = fitted._table(*fitted._query(None, None, steps, None), level)
        seconds = time.perf_counter() - began
        messages += [f"{name} at {fitted.until}: {each.message}" for each in caught if each.category is FitWarning]
        scored = {"observed": truth.ravel(), "crps": forecast.crps(truth).ravel(), "seconds": seconds}
        tables.append(table.assign(model=name, origin=fitted.until, **scored))
    return pd.concat(tables, ignore_index=True), messages
