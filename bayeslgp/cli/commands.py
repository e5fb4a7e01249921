"""The commands that fit or use a model. Each mirrors a function of the package."""

import json
from argparse import Namespace
from dataclasses import fields

import pandas as pd

import bayeslgp as lgp
from bayeslgp.atomic import check_writable
from bayeslgp.cli.inputs import Files, pairs, say, split
from bayeslgp.export.forecast import check_forecast_path
from bayeslgp.readers.network import as_network
from bayeslgp.settings import Settings, require_share
from bayeslgp.workflow.result import behind


def forecast(options: Namespace) -> None:
    check_forecast_path(options.out)
    require_share("level", options.level)
    fitted = _fit(options, options.at)
    _write(fitted.predict(steps=options.steps, level=options.level), fitted, options)


def fit(options: Namespace) -> None:
    check_writable(options.out)
    fitted = _fit(options, options.until)
    fitted.save(options.out)
    say(options, [f"Saved {fitted.model}, fitted until {fitted.until} in {fitted.seconds:.1f} s, to {options.out}."])


def predict(options: Namespace) -> None:
    check_forecast_path(options.out)
    fitted, readings = _resume(options)
    _write(fitted.predict(readings, at=options.at, steps=options.steps, level=options.level), fitted, options)


def check(options: Namespace) -> None:
    concerns = lgp.write_report(lgp.load(options.fit, options.model), options.out)
    print("\n".join(concerns) or "No check found a problem.")
    say(options, [f"Wrote {options.out}."])


def evaluate(options: Namespace) -> None:
    given = {"every": options.every, "steps": options.steps, "level": options.level, "out": options.out}
    network, readings = _read(options)
    result = lgp.evaluate(network, readings, options.day, split(options.models), **given, **_fit_arguments(options))
    print(score_table(result.scores))
    say(options, [f"Wrote predictions.parquet, scores.csv and tests.csv to {options.out}."])


def route(options: Namespace) -> None:
    fitted, readings = _resume(options)
    given = {name: getattr(options, name) for name in ("start", "end", "at", "depart", "unit", "draws", "seed")}
    trip = lgp.route(fitted, split(options.segments) or None, readings=readings, **given)
    if not options.unit and not behind(fitted).problem.history.unit:
        say(options, ["The speeds have no stated unit and are taken as km/h. If they are mph, give --unit mph."])
    low, high = trip.interval(options.level)
    facts: dict[str, object] = {"segments": trip.segments, "metres": trip.metres, "depart": trip.depart.isoformat()}
    facts |= {"median_minutes": trip.median, "lower_minutes": low, "upper_minutes": high, "level": options.level}
    lines = [
        f"{len(trip.segments)} segments, {trip.metres / 1000:.1f} km, leaving {trip.depart:%Y-%m-%d %H:%M}",
        f"Median {trip.median:.1f} min; {options.level:.0%} interval {low:.1f} to {high:.1f} min",
    ]
    if options.deadline:
        facts["chance_by_deadline"] = trip.chance_by(_number_or_text(options.deadline))
        lines.append(f"Chance of arriving by the deadline: {facts['chance_by_deadline']:.1%}")
    print(json.dumps(facts, indent=1) if options.json else "\n".join([*lines, f"Path: {','.join(trip.segments)}"]))


def score_table(scores: pd.DataFrame) -> str:
    columns = ["model", "group", "rows", "mae", "rmse", "mape", "crps", "coverage", "seconds"]
    return scores.loc[scores["horizon"] == "all", columns].to_string(index=False, float_format="{:.3f}".format)


def _read(options: Namespace) -> tuple[lgp.Network, lgp.Readings | None]:
    network, readings = Files(options).read_both()
    as_network(network)
    say(options, [*network.notes, *(readings.notes if readings else ())])
    return network, readings


def _fit(options: Namespace, until: str | None) -> lgp.Fit:
    from bayeslgp.presets.catalog import find_model

    # A misspelt model is refused before the files are read.
    find_model(options.model)
    fitted = lgp.fit(*_read(options), options.model, until=until, steps=options.steps, **_fit_arguments(options))
    say(options, fitted.notes)
    return fitted


def _resume(options: Namespace) -> tuple[lgp.Fit, lgp.Readings | None]:
    fitted = lgp.load(options.fit, options.model)
    readings = Files(options).read_readings(fitted.network, like=behind(fitted).problem.history)
    say(options, readings.notes if readings else ())
    return fitted, readings


def _write(table: pd.DataFrame, fitted: lgp.Fit, options: Namespace) -> None:
    lgp.write_forecast(table, options.out, fitted)
    say(options, [f"Wrote {len(table):,} forecasts for {len(fitted.network):,} segments to {options.out}."])


def _fit_arguments(options: Namespace) -> dict:
    names = [*(field.name for field in fields(Settings)), "workers", "scheduler"]
    given = {name: getattr(options, name, None) for name in names}
    given |= {"holidays": split(options.holidays), "times": split(options.times), "progress": not options.quiet}
    given |= {
        "priors": dict(pairs(options.prior, "--prior")),
        "sensors": options.sensors and _number_or_text(options.sensors),
    }
    return {name: value for name, value in given.items() if value is not None}


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
