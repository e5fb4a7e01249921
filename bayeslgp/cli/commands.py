"""The commands that fit or use a model. Each mirrors a function of the package."""

import json
from collections.abc import Sequence
from typing import Annotated

import pandas as pd

import bayeslgp as lgp
from bayeslgp.arguments import require_share
from bayeslgp.cli.inputs import COVARIATES, FILES, READING, CovariateFiles, Files, Reading
from bayeslgp.cli.options import (
    COLUMNS,
    FITTING,
    Columns,
    Commas,
    DeclarationFile,
    FitFile,
    Fitting,
    Json,
    KeepFaults,
    Level,
    ModelName,
    NetworkFile,
    NumberOrText,
    Origin,
    ReadingFiles,
    ResultFile,
    Seed,
    Steps,
    Tiles,
    Until,
    option,
    say,
)
from bayeslgp.output import check_writable
from bayeslgp.report.files import check_format


def forecast(
    network: NetworkFile,
    readings: ReadingFiles,
    /,
    *,
    out: ResultFile,
    model: ModelName = "live",
    until: Until = None,
    at: Annotated[str | None, option("The forecast's origin. By default --until, which defaults to this.")] = None,
    tiles: Tiles = None,
    columns: Columns = COLUMNS,
    fitting: Fitting = FITTING,
    files: Files = FILES,
    covariates: CovariateFiles = COVARIATES,
) -> None:
    check_format(out)
    require_share("level", columns.level)
    given = {"until": until or at, "steps": columns.steps, "covariates": covariates.table()} | fitting.keywords()
    fitted, speeds = _fitted(network, readings, files, model, given)
    newer = speeds if until and at else None
    _write(fitted.predict(newer, at=at if until else None, **vars(columns)), out, fitted, newer, tiles)


def fit(
    network: NetworkFile,
    readings: ReadingFiles,
    /,
    *,
    out: Annotated[str, option("The file to save it in, like fit.nc.")],
    model: ModelName = "live",
    until: Until = None,
    steps: Annotated[int, option("Fit the cells that serve so many steps ahead.")] = 6,
    fitting: Fitting = FITTING,
    files: Files = FILES,
    covariates: CovariateFiles = COVARIATES,
) -> None:
    check_writable(out)
    given = {"until": until, "steps": steps, "covariates": covariates.table()} | fitting.keywords()
    fitted, _ = _fitted(network, readings, files, model, given)
    fitted.save(out)
    say(f"Saved {fitted.model}, fitted until {fitted.until} in {fitted.seconds:.1f} s, to {out}.")


def predict(
    fit: FitFile,
    readings: ReadingFiles = (),
    /,
    *,
    out: ResultFile,
    model: DeclarationFile = None,
    at: Origin = None,
    keep_faults: KeepFaults = False,
    tiles: Tiles = None,
    columns: Columns = COLUMNS,
    reading: Reading = READING,
    covariates: CovariateFiles = COVARIATES,
) -> None:
    check_format(out)
    fitted = lgp.load(fit, model)
    newer = reading.newer(readings, fitted)
    table = fitted.predict(newer, at=at, covariates=covariates.table(), keep_faults=keep_faults, **vars(columns))
    _write(table, out, fitted, newer, tiles)


def check(fit: FitFile, /, *, out: Annotated[str, option("An .html file.")], model: DeclarationFile = None) -> None:
    concerns = lgp.write_report(lgp.load(fit, model), out)
    print("\n".join(concerns) or "No check is missed by enough to matter. The report gives what each measured.")
    say(f"Wrote {out}.")


def evaluate(
    network: NetworkFile,
    readings: ReadingFiles,
    /,
    *,
    day: Annotated[str, option("Origins run from this date's 00:00.")],
    out: Annotated[str, option("A folder. An interrupted run resumes from it.")],
    days: Annotated[int, option("Score so many days, with standard errors.")] = 1,
    every: Annotated[str, option("The time between origins.")] = "60min",
    models: Annotated[Commas, option("Presets' names or declarations.", "--models", "--model")] = ("live",),
    steps: Steps = 6,
    level: Level = 0.9,
    fitting: Fitting = FITTING,
    files: Files = FILES,
    covariates: CovariateFiles = COVARIATES,
) -> None:
    given: dict = {"days": days, "every": every, "steps": steps, "level": level, "covariates": covariates.table()}
    result = lgp.evaluate(*files.read(network, readings), day, models, out=out, **given | fitting.keywords())
    print(score_table(result.scores))
    say(*result.notes, f"Wrote predictions.parquet, scores.csv and tests.csv to {out}.")


def route(
    fit: FitFile,
    readings: ReadingFiles = (),
    /,
    *,
    segments: Annotated[Commas, option("The route's segments, in order.")] = (),
    start: Annotated[
        tuple[float, float] | None, option("Or the longitude and latitude of its start.", "--from")
    ] = None,
    end: Annotated[tuple[float, float] | None, option("Those of its end. The fastest path is taken.", "--to")] = None,
    model: DeclarationFile = None,
    at: Origin = None,
    depart: Annotated[str | None, option("The time of departure. By default the origin.")] = None,
    deadline: Annotated[NumberOrText, option("A date and time, or minutes after the departure.")] = None,
    level: Level = 0.9,
    draws: Annotated[int, option("How many trips are simulated.")] = 2000,
    seed: Seed = 0,
    keep_faults: KeepFaults = False,
    as_json: Json = False,
    reading: Reading = READING,
    covariates: CovariateFiles = COVARIATES,
) -> None:
    fitted = lgp.load(fit, model)
    given: dict = {"start": start, "end": end, "at": at, "depart": depart, "draws": draws, "seed": seed}
    given |= {"unit": reading.unit, "keep_faults": keep_faults, "covariates": covariates.table()}
    trip = lgp.route(fitted, segments or None, readings=reading.newer(readings, fitted), **given)
    say(*trip.notes)
    low, high = trip.interval(level)
    facts: dict[str, object] = {"segments": trip.segments, "metres": trip.metres, "depart": trip.depart.isoformat()}
    facts |= {"median_minutes": trip.median, "lower_minutes": low, "upper_minutes": high, "level": level}
    facts |= {"notes": trip.notes}
    lines = [
        f"{len(trip.segments)} segments, {trip.metres / 1000:.1f} km, leaving {trip.depart:%Y-%m-%d %H:%M}",
        f"Median {trip.median:.1f} min; {level:.0%} interval {low:.1f} to {high:.1f} min",
    ]
    if deadline is not None:
        facts["chance_by_deadline"] = trip.chance_by(deadline)
        lines.append(f"Chance of arriving by the deadline: {facts['chance_by_deadline']:.1%}")
    print(json.dumps(facts, indent=1) if as_json else "\n".join([*lines, f"Path: {','.join(trip.segments)}"]))


def score_table(scores: pd.DataFrame) -> str:
    columns = ["model", "group", "rows", "mae", "rmse", "rmse_se", "mape", "crps", "coverage", "coverage_se", "seconds"]
    return scores[scores["horizon"] == "all"].filter(columns).to_string(index=False, float_format="{:.3f}".format)


def _fitted(
    network: str, readings: Sequence[str], files: Files, model: str, keywords: dict
) -> "tuple[lgp.Fit, lgp.Readings]":
    from bayeslgp.models.catalog import find_model

    # A misspelt model is refused before the files are read.
    find_model(model)
    roads, speeds = files.read(network, readings)
    fitted = lgp.fit(roads, speeds, model, **keywords)
    say(*fitted.notes)
    return fitted, speeds


def _write(table: pd.DataFrame, out: str, fitted: "lgp.Fit", newer: lgp.Readings | None, tiles: str | None) -> None:
    say(*table.attrs["notes"])
    lgp.write_forecast(table, out, fitted, readings=newer, tiles=tiles)
    say(f"Wrote {len(table):,} forecasts for {len(fitted.network):,} segments to {out}.")
