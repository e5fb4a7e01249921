"""The paper's protocol: refit at each origin of a day, forecast every segment, and score."""

import hashlib
import json
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayeslgp.arguments import (
    DurationLike,
    PathLike,
    SchedulerLike,
    SensorsLike,
    TimeLike,
    require_count,
    require_share,
)
from bayeslgp.checks.scores import daily_scores, paired_tests, score, with_standard_errors
from bayeslgp.data.covariates import CovariatesLike
from bayeslgp.data.network import Network, NetworkLike, among
from bayeslgp.data.readings import (
    Known,
    Readings,
    ReadingsLike,
    between,
    last_step,
    moment_in,
    moment_known,
    on_segments,
    step_known_at,
)
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.fitting.build import fit_model
from bayeslgp.fitting.forecasts import forecast_table
from bayeslgp.fitting.result import cannot_answer
from bayeslgp.inference.settings import Settings, takes_settings
from bayeslgp.models.catalog import ModelLike, NamedModel, find_model
from bayeslgp.models.problem import Query, horizons_of
from bayeslgp.output import atomic_path, check_writable, write_csv
from bayeslgp.parallel import Executor
from bayeslgp.pickling import dumps_by_value
from bayeslgp.readers.covariates.reading import as_covariates
from bayeslgp.readers.gridding import parse_interval
from bayeslgp.readers.network import as_network
from bayeslgp.readers.newer import as_readings
from bayeslgp.readers.sensors import choose_sensors
from bayeslgp.version import __version__
from bayeslgp.words import Summarised, Summary


@dataclass(frozen=True, repr=False)
class Evaluation(Summarised):
    """Made by `evaluate`.

    Attributes:
        predictions: The forecast columns with `model`, `origin`, `observed`, `crps` and `seconds`.
        scores: As `score` gives them, with the median `seconds` to fit and forecast one origin. Over several days,
            columns like `rmse_se` hold standard errors.
        tests: Paired Wilcoxon tests over origins. A negative `median_difference` favours the `first` model.
        notes: What was assumed.

    Examples:
        >>> result = lgp.evaluate(network, readings, "2024-03-12", ["last-value"], every="12h")
        >>> overall = result.scores.query("horizon == 'all'")
    """

    predictions: pd.DataFrame
    scores: pd.DataFrame
    tests: pd.DataFrame
    notes: tuple[str, ...] = ()

    def _summary(self) -> Summary:
        origins = self.predictions["origin"]
        level = self.predictions.attrs.get("level", 0.9)
        pooled = self.scores[self.scores["horizon"] == "all"].set_index(["model", "group"])
        title = f"Evaluation at {origins.nunique()} origins from {origins.min()}, with {level:.0%} intervals"
        return Summary(
            title=title,
            table=pooled.filter(["mae", "rmse", "rmse_se", "crps", "coverage", "coverage_se", "seconds"]),
            notes=self.notes,
        )


@takes_settings
def evaluate(
    network: NetworkLike,
    readings: ReadingsLike,
    day: TimeLike,
    models: Sequence[ModelLike] | Mapping[str, ModelLike] = ("live",),
    *,
    days: int = 1,
    sensors: SensorsLike | None = 0.4,
    covariates: CovariatesLike | None = None,
    every: DurationLike = "60min",
    steps: int = 6,
    level: float = 0.9,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: SchedulerLike | None = None,
    progress: bool = False,
    **settings: object,
) -> Evaluation:
    """Fit each model at every origin of a day, with most segments hidden, and score its forecasts on all of them.

    Args:
        network: What `read_network` returns, or anything that it accepts.
        readings: What `read_readings` returns, or anything that it accepts.
        day: The first day. Origins run from its 00:00.
        models: Presets' names, declarations' paths or models; or a dictionary of them by name.
        days: How many days are scored. With several, the scatter between them gives standard errors.
        sensors: The segments whose readings the models see: ids, a file of them or a fraction.
        covariates: A table of the weather, events and so on. It is taken as known in advance.
        every: The time between origins.
        steps: How many steps ahead each forecast reaches.
        level: The probability of the central intervals.
        out: A folder for the results. A repeated call resumes from it.
        workers: How many local processes. By default as many as the size of the job calls for.
        scheduler: The address or the client of a Dask cluster, to use in place of local processes.
        progress: Whether long work shows a progress bar.
        settings: Those of `Settings`.

    Examples:
        >>> result = lgp.evaluate(network, readings, "2024-03-11", ["window-mean", "last-value"], days=2, every="6h")
    """
    given = [models] if isinstance(models, str) else models
    named = _name_models(given)
    chosen = Settings.of(settings)
    executor = Executor(workers=workers, scheduler=scheduler, progress=progress)
    horizons = horizons_of(steps)
    require_share("level", level)
    network = as_network(network)
    readings = as_readings(readings, network)
    listed = choose_sensors(network, sensors, chosen.seed)
    require_count("days", days, 1, 366)
    origins = _origins(readings, day, days, every)
    visible = Known.of(on_segments(readings, listed[among(listed, readings.segments)]))
    notes = [*network.notes, *readings.notes]
    if covariates is not None:
        if not (takers := [name for name, each in named.items() if each.model.takes_covariates]):
            raise cannot_answer(", ".join(named), "take covariates")
        visible = replace(visible, covariates=as_covariates(covariates, network, visible))
        notes.append(
            f"The covariates were taken as known in advance, and given to {', '.join(takers)}. Forecasts that must "
            "rely on a forecast of them will do worse."
        )
    if days > 1:
        # A day with no reading could verify nothing.
        dates = readings.times.normalize()
        heard = dates[~np.isnan(readings.speed).all(axis=0)]
        origins = [origin for origin, is_heard in zip(origins, dates[origins].isin(heard)) if is_heard]
        if (scored := dates[origins].nunique()) < days:
            notes.append(f"Only {scored} of the {days} days have readings, and are scored.")
    truths = [on_segments(between(readings, o + horizons[0], o + steps), network.segments).speed for o in origins]
    if np.isnan(truths).all():
        raise InputError(f"No reading on {day} could verify a forecast. Choose a day that the readings cover.")

    kept = None
    if out is not None:
        listed_models = given.values() if isinstance(given, Mapping) else given
        sources = [Path(m).read_bytes() for m in listed_models if isinstance(m, str | Path) and Path(m).is_file()]
        parts = [value for each in named.values() for value in vars(each.model).values()]
        run = {"network": digest(network.table, network.features), "sensors": digest(listed)}
        run["readings"] = digest(readings.segments, readings.speed, readings.count, readings.start, readings.interval)
        run["models"] = digest(list(named), *sources, *(p for p in parts if _travels_whole(p)))
        run |= {"settings": digest(chosen, steps, level), "origins": digest(origins), "version": __version__}
        if visible.covariates:
            run["covariates"] = digest(*(part for each in visible.covariates.columns for part in vars(each).values()))
        kept = Progress(Path(out), run)
    tables = [kept and kept.load(number) for number in range(len(origins))]
    pending = [number for number, table in enumerate(tables) if table is None]
    options = chosen, steps, level
    tasks = [(network, visible, origins[number], truths[number], named, *options) for number in pending]
    guess = sum(each.model.seconds for each in named.values())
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
    predictions["sensed"] = among(predictions["segment"], visible.segments)
    predictions.attrs = {"level": level, "unit": readings.unit, "notes": notes}
    seconds = predictions.groupby(["model", "origin"])["seconds"].first().groupby("model").median()
    scores = score(predictions).join(seconds, on="model")
    by_day = daily_scores(predictions)
    result = Evaluation(
        predictions=predictions,
        scores=with_standard_errors(scores, by_day) if days > 1 else scores,
        tests=paired_tests(predictions),
        notes=tuple(notes),
    )
    if out is not None:
        with atomic_path(Path(out) / "predictions.parquet") as scratch:
            predictions.to_parquet(scratch)
        write_csv(result.scores, Path(out) / "scores.csv")
        if days > 1:
            write_csv(by_day, Path(out) / "days.csv")
        write_csv(result.tests, Path(out) / "tests.csv")
    return result


def _travels_whole(part: object) -> bool:
    """A file's functions are hashed as its bytes, which do not depend on where it lies."""
    return getattr(part, "__module__", "") != "bayeslgp_declaration"


def _name_models(models: Sequence[ModelLike] | Mapping[str, ModelLike]) -> dict[str, NamedModel]:
    if isinstance(models, Mapping):
        named = {name: find_model(model) for name, model in models.items()}
    else:
        named = {each.name: each for each in map(find_model, models)}
    if not named or len(named) < len(models):
        raise InputError("The models need distinct names. List each once, or give a dictionary of them.")
    return named


def _origins(readings: Readings, day: TimeLike, days: int, every: DurationLike) -> list[int]:
    midnight = moment_in(readings.start.tz, day).tz_localize(None).normalize()
    spacing = pd.Timedelta(seconds=parse_interval(every, "spacing of origins"))
    times = pd.date_range(
        midnight, midnight + pd.Timedelta(days=days), freq=max(spacing, readings.interval), inclusive="left"
    )
    origins = sorted({step for time in times if 0 <= (step := step_known_at(readings, time)) <= last_step(readings)})
    if not origins:
        raise InputError(
            f"{day} is outside the readings. Choose a day from {readings.times[0]} to {readings.times[-1]}."
        )
    return origins


def _trial(
    network: Network,
    visible: Known,
    origin: int,
    truth: np.ndarray,
    models: Mapping[str, NamedModel],
    settings: Settings,
    steps: int,
    level: float,
) -> tuple[pd.DataFrame, list[str]]:
    """One origin's forecasts, and the trouble that their cells reported."""
    tables = []
    messages = []
    until = moment_known(visible, origin)
    sensors = visible.segments
    when = until.tz_localize(None)
    for name, model in models.items():
        began = time.perf_counter()
        with warnings.catch_warnings(record=True, category=FitWarning, action="always") as caught:
            seen = visible if model.model.takes_covariates else replace(visible, covariates=None)
            fit = fit_model(network, seen, model, settings, Executor(), sensors=sensors, until=until, steps=steps)
        query = Query(known=fit.problem.history, horizons=horizons_of(steps), rows=np.arange(len(network)))
        forecast = fit.fitted.predict(query)
        table = forecast_table(fit.problem, query, forecast, level)
        seconds = time.perf_counter() - began
        messages += [f"{name} at {when}: {each.message}" for each in caught if each.category is FitWarning]
        scored = {"observed": truth.ravel(), "crps": forecast.crps(truth).ravel(), "seconds": seconds}
        # The origin and the horizon already tell the passes of a repeated hour apart.
        table = table.drop(columns="utc_offset", errors="ignore")
        tables.append(table.assign(model=name, origin=when.as_unit("s"), **scored))
    return pd.concat(tables, ignore_index=True), messages


def digest(*parts: object) -> str:
    """A short hash of tables, arrays, bytes, functions and plain values."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, pd.DataFrame | pd.Index):
            part = pd.util.hash_pandas_object(part).to_numpy()
        if isinstance(part, np.ndarray):
            part = np.ascontiguousarray(np.nan_to_num(part, nan=-1)).tobytes()
        total.update(
            part if isinstance(part, bytes) else dumps_by_value(part) if callable(part) else repr(part).encode()
        )
    return total.hexdigest()[:16]


class Progress:
    """The folder `origins` in `out`: a description of the run, and one file per finished origin."""

    def __init__(self, out: Path, run: Mapping[str, str]) -> None:
        self.folder = out / "origins"
        self.run = dict(run)
        self.manifest = self.folder / "run.json"
        check_writable(self.manifest)
        if self.manifest.exists():
            try:
                earlier = json.loads(self.manifest.read_text("utf-8"))
            except ValueError:
                earlier = {}
            if changed := [name for name in {**earlier, **run} if earlier.get(name) != run.get(name)]:
                raise InputError(
                    f"{out} holds an evaluation that differs in its {', '.join(changed)}. "
                    "Choose another --out, or delete that folder to start again."
                )

    def load(self, number: int) -> pd.DataFrame | None:
        path = self.folder / f"{number}.parquet"
        return pd.read_parquet(path) if self.manifest.exists() and path.exists() else None

    def save(self, number: int, table: pd.DataFrame) -> None:
        if not self.manifest.exists():
            for stale in self.folder.glob("*.parquet"):
                if stale.stem.isdigit():
                    stale.unlink()
            with atomic_path(self.manifest) as scratch:
                scratch.write_text(json.dumps(self.run, indent=1), "utf-8")
        with atomic_path(self.folder / f"{number}.parquet") as scratch:
            table.to_parquet(scratch)
