"""The commands that fit or use a model. Each mirrors a function of the package."""

import json
from argparse import Namespace

import pandas as pd

import bayeslgp as lgp
from bayeslgp.arguments import require_share
from bayeslgp.cli.inputs import covariates_of, fit_arguments, read_files, resume
from bayeslgp.cli.text import number_or_text, say, split
from bayeslgp.export.files import check_format
from bayeslgp.workflow.result import fitted_of
from bayeslgp.writing.atomic import check_writable


def forecast(options: Namespace) -> None:
    check_format(options.out)
    require_share("level", options.level)
    columns = _columns(options)
    fitted = _fit(options, options.at)
    _write(fitted.predict(**columns), fitted, None, options)


def fit(options: Namespace) -> None:
    check_writable(options.out)
    fitted = _fit(options, options.until)
    fitted.save(options.out)
    say(options, [f"Saved {fitted.model}, fitted until {fitted.until} in {fitted.seconds:.1f} s, to {options.out}."])


def predict(options: Namespace) -> None:
    check_format(options.out)
    fitted, readings = resume(options)
    given = {"at": options.at, "covariates": covariates_of(options), "keep_faults": options.keep_faults}
    _write(fitted.predict(readings, **given, **_columns(options)), fitted, readings, options)


def check(options: Namespace) -> None:
    concerns = lgp.write_report(lgp.load(options.fit, options.model), options.out)
    print("\n".join(concerns) or "No check is missed by enough to matter. The report gives what each measured.")
    say(options, [f"Wrote {options.out}."])


def evaluate(options: Namespace) -> None:
    given = {name: getattr(options, name) for name in ("days", "every", "steps", "level", "out")}
    network, readings = read_files(options)
    result = lgp.evaluate(network, readings, options.day, split(options.models), **given, **fit_arguments(options))
    print(score_table(result.scores))
    say(options, result.notes)
    say(options, [f"Wrote predictions.parquet, scores.csv and tests.csv to {options.out}."])


def route(options: Namespace) -> None:
    fitted, readings = resume(options)
    given = {name: getattr(options, name) for name in ("start", "end", "at", "depart", "unit", "draws", "seed")}
    given["keep_faults"] = options.keep_faults
    given["covariates"] = covariates_of(options)
    trip = lgp.route(fitted, split(options.segments) or None, readings=readings, **given)
    say(options, trip.notes)
    if not options.unit and not fitted_of(fitted).problem.history.unit:
        say(options, ["The speeds have no stated unit and are taken as km/h. If they are mph, give --unit mph."])
    low, high = trip.interval(options.level)
    facts: dict[str, object] = {"segments": trip.segments, "metres": trip.metres, "depart": trip.depart.isoformat()}
    facts |= {"median_minutes": trip.median, "lower_minutes": low, "upper_minutes": high, "level": options.level}
    facts |= {"notes": trip.notes} if trip.notes else {}
    lines = [
        f"{len(trip.segments)} segments, {trip.metres / 1000:.1f} km, leaving {trip.depart:%Y-%m-%d %H:%M}",
        f"Median {trip.median:.1f} min; {options.level:.0%} interval {low:.1f} to {high:.1f} min",
    ]
    if options.deadline:
        facts["chance_by_deadline"] = trip.chance_by(number_or_text(options.deadline))
        lines.append(f"Chance of arriving by the deadline: {facts['chance_by_deadline']:.1%}")
    print(json.dumps(facts, indent=1) if options.json else "\n".join([*lines, f"Path: {','.join(trip.segments)}"]))


def score_table(scores: pd.DataFrame) -> str:
    columns = ["model", "group", "rows", "mae", "rmse", "rmse_se", "mape", "crps", "coverage", "coverage_se", "seconds"]
    return scores[scores["horizon"] == "all"].filter(columns).to_string(index=False, float_format="{:.3f}".format)


def _fit(options: Namespace, until: str | None) -> lgp.Fit:
    from bayeslgp.presets.catalog import find_model

    # A misspelt model is refused before the files are read.
    find_model(options.model)
    fitted = lgp.fit(*read_files(options), options.model, until=until, steps=options.steps, **fit_arguments(options))
    say(options, fitted.notes)
    return fitted


def _columns(options: Namespace) -> dict:
    given = {name: getattr(options, name) for name in ("steps", "level", "decompose", "underlying")}
    return given | {name: split(getattr(options, name)) for name in ("quantiles", "below")}


def _write(table: pd.DataFrame, fitted: lgp.Fit, readings: lgp.Readings | None, options: Namespace) -> None:
    say(options, table.attrs.get("notes", ()))
    lgp.write_forecast(table, options.out, fitted, readings=readings, tiles=options.tiles)
    say(options, [f"Wrote {len(table):,} forecasts for {len(fitted.network):,} segments to {options.out}."])
