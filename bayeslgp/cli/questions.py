"""The commands that ask about effects, the past, a change, the sensors, or a period's statistics."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Literal

import pandas as pd
from cyclopts import Parameter

import bayeslgp as lgp
from bayeslgp.arguments import Method, require_share
from bayeslgp.cli.inputs import COVARIATES, FILES, READING, CovariateFiles, Files, Reading
from bayeslgp.cli.options import (
    FITTING,
    QUIET,
    Commas,
    DeclarationFile,
    FitFile,
    Fitting,
    From,
    Ids,
    KeepFaults,
    Level,
    ModelName,
    NetworkFile,
    NumberOrText,
    Picture,
    Priors,
    ReadingFiles,
    ResultFile,
    Seed,
    Sensors,
    TableFile,
    Tiles,
    To,
    option,
    pairs,
    say,
)
from bayeslgp.data.network import require_places
from bayeslgp.data.readings import on_segments
from bayeslgp.errors import InputError
from bayeslgp.report.files import PICTURES, TABLE_FORMATS, check_format, save_figure, write_pieces, write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def effects(
    fit: FitFile, /, *, out: TableFile, model: DeclarationFile = None, level: Level = 0.9, plot: Picture = None
) -> None:
    _check_outputs(out, level, plot)
    table = lgp.effects(lgp.load(fit, model), level=level)
    write_pieces([table], out)
    if plot:
        save_figure(lgp.plots.effects(table), plot)
    say(*table.attrs["notes"], f"Wrote the effects of {len(table):,} terms to {out}.")


def fill(
    network: NetworkFile,
    readings: ReadingFiles,
    /,
    *,
    start: From,
    end: To,
    out: TableFile,
    segments: Annotated[Ids, option("The segments that are wanted. By default all.")] = None,
    model: ModelName = "live",
    level: Level = 0.9,
    fitting: Fitting = FITTING,
    files: Files = FILES,
    covariates: CovariateFiles = COVARIATES,
) -> None:
    from bayeslgp.questions.filling import filled_pieces, fit_around

    _check_outputs(out, level)
    roads, speeds = files.read(network, readings)
    fit = fit_around(roads, speeds, str(start), str(end), model, covariates=covariates.table(), **fitting.keywords())
    say(*fit.notes)
    write_pieces(filled_pieces(fit, speeds, str(start), str(end), segments, level, progress=not QUIET.get()), out)
    say(f"Wrote the steps from {start} to {end} to {out}.")


def impact(
    network: NetworkFile,
    readings: ReadingFiles,
    /,
    *,
    out: TableFile,
    changes: Annotated[str | None, option("A table of segment and start, and perhaps end and group.")] = None,
    segments: Annotated[Ids, option("Or the roads that were all changed at --from.")] = None,
    start: From = None,
    end: To = None,
    statistic: Annotated[str, option("What is compared: any statistic of `estimate`.")] = "speed",
    days: Annotated[str | None, option("all, weekdays, weekends, or names like tue,wed,thu.")] = None,
    hours: Annotated[str | None, option("A range like 06:00-10:00.")] = None,
    period: Annotated[
        Literal["hour", "day", "week"] | None, option("By what they are compared. By default a day.")
    ] = None,
    buffer: Annotated[float, option("Sensors within so many metres are no controls.")] = 0.0,
    exclude: Annotated[Ids, option("Segments that are never controls.")] = None,
    by_time: Annotated[bool, option("Add rows for each three hours of the day.")] = False,
    model: Annotated[str, option("It has no effect, since no forecast is made.", show=False)] = "live",
    level: Level = 0.9,
    groups_out: Annotated[str | None, option("Write the effects by group and by starting date.")] = None,
    events_out: Annotated[str | None, option("Write the effects by periods since the start.")] = None,
    plot: Picture = None,
    fitting: Fitting = FITTING,
    files: Files = FILES,
    covariates: CovariateFiles = COVARIATES,
) -> None:
    from bayeslgp.readers.sensors import choose_sensors

    _check_outputs(out, level, plot)
    for path in filter(None, (groups_out, events_out)):
        check_format(path, TABLE_FORMATS)
    if bool(changes) == bool(segments) or bool(segments) != bool(start):
        raise InputError("Give either --changes, or --segments and --from. See --help.")
    if changes and not Path(changes).is_file():
        raise InputError(f"There is no file {changes}. Give a table of segment and start.")
    roads, speeds = files.read(network, readings)
    sensed = speeds.segments.intersection(choose_sensors(roads, fitting.sensors, fitting.seed))
    shared = ("keep_faults", "holidays", "weekend", "priors", "method", "draws", "seed")
    found = lgp.impact(
        roads,
        speeds if fitting.sensors is None else on_segments(speeds, sensed),
        changes or segments,
        start=start,
        end=end,
        statistic=statistic,
        days=days,
        hours=hours,
        period=period,
        buffer=buffer,
        exclude=exclude,
        by_time=by_time,
        level=level,
        covariates=covariates.table(),
        **{name: value for name, value in fitting.keywords().items() if name in shared},
    )
    write_pieces([found.table], out)
    if groups_out:
        write_pieces([found.groups], groups_out)
    if events_out:
        write_pieces([found.events], events_out)
    if plot:
        save_figure(lgp.plots.impact(found), plot)
    say(*found.notes, f"{found.sentence()} Wrote {out}.")


def health(
    network: NetworkFile,
    readings: ReadingFiles,
    /,
    *,
    out: ResultFile,
    start: From = None,
    until: Annotated[str | None, option("The last time whose readings are used. By default the last of all.")] = None,
    tiles: Tiles = None,
    files: Files = FILES,
) -> None:
    check_format(out)
    roads, speeds = files.read(network, readings)
    table = lgp.health(roads, speeds, start=start, until=until)
    write_table(table, out, roads, lambda: _maps().health_map(table, roads, speeds), layer="health", tiles=tiles)
    counts = ", ".join(f"{count:,} {status}" for status, count in table["status"].value_counts().items())
    say(f"Sensors: {counts}. Wrote {out}.")


def alerts(
    fit: FitFile,
    readings: ReadingFiles = (),
    /,
    *,
    out: ResultFile,
    start: From = None,
    end: To = None,
    per_day: Annotated[float, option("The most incidents that a typical day would raise.")] = 30,
    model: DeclarationFile = None,
    keep_faults: KeepFaults = False,
    tiles: Tiles = None,
    reading: Reading = READING,
    covariates: CovariateFiles = COVARIATES,
) -> None:
    check_format(out)
    fitted = lgp.load(fit, model)
    newer = reading.newer(readings, fitted)
    table = lgp.alerts(
        fitted, newer, start=start, end=end, per_day=per_day, covariates=covariates.table(), keep_faults=keep_faults
    )
    write_table(
        table, out, fitted.network, lambda: _maps().alerts_map(table, fitted, newer), layer="alerts", tiles=tiles
    )
    say(*table.attrs["notes"])
    period = f"from {table.attrs['from']} to {table.attrs['to']}"
    say(f"Wrote {len(table):,} slowdowns in {table['incident'].nunique():,} incidents, {period}, to {out}.")


def place(
    fit: FitFile,
    /,
    *,
    add: Annotated[int, option("How many new sensors.")],
    out: ResultFile,
    candidates: Annotated[Ids, option("Where they may go. By default any segment with no sensor.")] = None,
    weights: Annotated[str | None, option("A table of `segment` and `weight`: how much each matters.")] = None,
    model: DeclarationFile = None,
    tiles: Tiles = None,
) -> None:
    from bayeslgp.readers.sensors import read_weights

    check_format(out)
    fitted = lgp.load(fit, model)
    table = lgp.place(
        fitted, add, candidates=candidates, weights=read_weights(weights, fitted.network) if weights else None
    )
    write_table(table, out, fitted.network, lambda: _maps().placement_map(table, fitted), layer="place", tiles=tiles)
    say(f"They would remove {1 - (1 - table['gain']).prod():.1%} of the variance. Wrote {out}.")


@Parameter(name="*", group="What to estimate")
@dataclass(frozen=True, kw_only=True)
class Wanted:
    statistic: Literal["speed", "travel-time", "travel-time-index", "planning-time-index", "lottr", "tttr"] = "speed"
    start: From = None
    end: To = None
    days: Annotated[str | None, option("all, weekdays, weekends, or names like tue,wed,thu.")] = None
    hours: Annotated[str | None, option("Like 06:00-10:00. lottr and tttr default to the federal periods.")] = None
    holidays: Annotated[Commas, option("Dates that count as weekend days.")] = ()
    weekend: Annotated[Commas, option("The days of the week that make the weekend.")] = ("sat", "sun")
    by: Annotated[Literal["hour", "weekday", "week", "month"] | None, option("Give a figure for each such period.")] = (
        None
    )
    groups: Annotated[str | None, option("A column of the network, or a table of segment and group.")] = None
    weights: Annotated[
        str | None, option("A column that weighs segments in their groups, by default length or traffic.")
    ] = None
    free_flow: Annotated[NumberOrText, option("A speed or a column. By default each road's 85th percentile.")] = None
    path: Annotated[Ids, option("Estimate whole trips along these segments, in order.")] = None
    sensors: Sensors = None
    keep_faults: KeepFaults = False
    model: Annotated[str | None, option("A declaration of your own.")] = None
    method: Annotated[Method, option("How the hyperparameters are found.")] = "map"
    draws: Annotated[int, option("How many joint draws.")] = 1000
    level: Level = 0.9
    seed: Seed = 0


WANTED = Wanted()


def estimate(
    network: NetworkFile,
    readings: ReadingFiles,
    /,
    *,
    out: ResultFile,
    above: Annotated[float | None, option("Add the chance of this or more. For lottr, 1.5 by default.")] = None,
    below: Annotated[float | None, option("Add the chance of less than this.")] = None,
    groups_out: Annotated[str | None, option("Write the groups, with the share that passes such a threshold.")] = None,
    ranks_out: Annotated[str | None, option("Write the ranks, as a table or a picture.")] = None,
    top: Annotated[int, option("How many count as the worst.")] = 10,
    trend_out: Annotated[str | None, option("Write the groups' trends, as a table or a picture.")] = None,
    prior: Priors = (),
    tiles: Tiles = None,
    wanted: Wanted = WANTED,
    files: Files = FILES,
) -> None:
    from bayeslgp.report.estimates import write_with_columns

    suffix = check_format(out, TABLE_FORMATS) if wanted.path else check_format(out)
    for path, formats in ((groups_out, ()), (ranks_out, PICTURES), (trend_out, PICTURES)):
        if path:
            check_format(path, TABLE_FORMATS + formats)
    if trend_out and wanted.by not in ("week", "month"):
        raise InputError("A trend needs an estimate by week or by month. Give --by month.")
    roads, speeds = files.read(network, readings)
    if suffix not in TABLE_FORMATS:
        require_places(roads, f"a {suffix} file")
    found = lgp.estimate(roads, speeds, priors=dict(pairs(prior, "--prior")), progress=not QUIET.get(), **vars(wanted))
    table = found.table
    groups = found.groups
    if wanted.statistic == "lottr" or above is not None or below is not None:
        table = table.assign(chance=found.chance(above=above, below=below)["chance"])
        groups = groups.join(found.share(above=above, below=below)[["mean", "lower", "upper"]].add_prefix("share_"))
    write_with_columns(found, table, out, tiles=tiles)
    if groups_out:
        write_pieces([groups], groups_out)
    _write_either(ranks_out, lambda: found.ranks(top), lambda: lgp.plots.ranks(found, top))
    _write_either(trend_out, found.trend, lambda: lgp.plots.trend(found))
    say(*found.notes, f"Wrote {len(table):,} estimates to {out}.")


def _write_either(path: str | None, table: Callable[[], pd.DataFrame], figure: Callable[[], "Figure"]) -> None:
    if path and Path(path).suffix.lower() in PICTURES:
        save_figure(figure(), path)
    elif path:
        write_pieces([table()], path)


def _check_outputs(out: str, level: float, plot: str | None = None) -> None:
    check_format(out, TABLE_FORMATS)
    require_share("level", level)
    if plot:
        check_format(plot, PICTURES)


def _maps() -> ModuleType:
    """Imported only for a map, since Bokeh and the models take a second to load."""
    from bayeslgp.report import maps

    return maps
