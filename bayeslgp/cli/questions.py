"""The commands that ask a model about effects, the past, a change, or the sensors."""

from argparse import Namespace
from typing import TYPE_CHECKING

import numpy as np

import bayeslgp as lgp
from bayeslgp.arguments import require_share
from bayeslgp.cli.inputs import covariates_of, fit_arguments, read_files, resume
from bayeslgp.cli.text import ids_or_file, say
from bayeslgp.data.days import read_weekend
from bayeslgp.data.readings import between, last_step, step_at
from bayeslgp.data.window import Calendar, slots_per_day
from bayeslgp.export.files import PICTURES, TABLE_FORMATS, check_format, save_figure, write_pieces, write_table
from bayeslgp.readers.newer import as_readings

if TYPE_CHECKING:
    from bayeslgp.export.page import Page


def effects(options: Namespace) -> None:
    _check_outputs(options)
    table = lgp.effects(lgp.load(options.fit, options.model), level=options.level)
    write_pieces([table], options.out)
    if options.plot:
        save_figure(lgp.plots.effects(table), options.plot)
    say(options, [*table.attrs["notes"], f"Wrote the effects of {len(table):,} terms to {options.out}."])


def fill(options: Namespace) -> None:
    from bayeslgp.live.tuning import Tuning
    from bayeslgp.questions.filling import filled_pieces, period_of

    _check_outputs(options)
    network, readings = _read(options)
    first, last = period_of(readings, options.start, options.end)
    # The window holds the whole period and a few days after it, where there are any.
    until = min(last + 3 * slots_per_day(readings), last_step(readings))
    given = fit_arguments(options)
    dates = between(readings, first, until).times.normalize().unique()
    calendar = Calendar(weekdays=1, weekend_days=1, holidays=given["holidays"], weekend=read_weekend(options.weekend))
    weekend = calendar.day_type(dates)
    days = np.clip(np.bincount(weekend, minlength=2), (Tuning.weekdays, Tuning.weekend_days), (260, 104)).tolist()
    given = dict(zip(("weekdays", "weekend_days"), days)) | given
    fit = lgp.fit(network, readings, options.model, until=readings.start + until * readings.interval, **given)
    say(options, fit.notes)
    pieces = filled_pieces(
        fit,
        readings,
        options.start,
        options.end,
        ids_or_file(options.segments),
        options.level,
        progress=not options.quiet,
    )
    write_pieces(pieces, options.out)
    say(options, [f"Wrote {last + 1 - first:,} steps to {options.out}."])


def impact(options: Namespace) -> None:
    from bayeslgp.questions.impact import require_history
    from bayeslgp.readers.sensors import named_segments

    _check_outputs(options)
    network, readings = _read(options)
    segments = named_segments(network, ids_or_file(options.segments) or ())
    before = step_at(readings, options.start, later=True) - 1
    require_history(readings, options.start)
    # The response shapes short-term forecasts, and has no part in a comparison of days.
    model = lgp.LiveModel(response=None) if options.model == "live" else options.model
    fit = lgp.fit(network, readings, model, until=readings.start + before * readings.interval, **fit_arguments(options))
    given = {name: getattr(options, name) for name in ("start", "end", "buffer", "by_time", "level")}
    table = lgp.impact(fit, readings, segments, exclude=ids_or_file(options.exclude), **given)
    write_pieces([table], options.out)
    if options.plot:
        save_figure(lgp.plots.impact(table), options.plot)
    pooled = table[table["segment"] == "all"].iloc[0]
    found = f"{pooled['effect']:+.2f} ({pooled['lower']:+.2f} to {pooled['upper']:+.2f})"
    say(
        options,
        [
            *fit.notes,
            *table.attrs["notes"],
            f"Against {table.attrs['controls']:,} other sensors, the pooled effect is {found}. Wrote {options.out}.",
        ],
    )


def health(options: Namespace) -> None:
    check_format(options.out)
    network, readings = _read(options)
    table = lgp.health(network, readings, until=options.until)

    def page() -> "Page":
        from bayeslgp.export.maps import health_map

        return health_map(table, network, readings)

    write_table(table, options.out, network, page, layer="health", tiles=options.tiles)
    counts = ", ".join(f"{count:,} {status}" for status, count in table["status"].value_counts().items())
    say(options, [f"Sensors: {counts}. Wrote {options.out}."])


def alerts(options: Namespace) -> None:
    from bayeslgp.export.maps import alerts_map

    check_format(options.out)
    fit, readings = resume(options)
    given = {name: getattr(options, name) for name in ("start", "end", "per_day", "keep_faults")}
    table = lgp.alerts(fit, readings, covariates=covariates_of(options), **given)
    write_table(
        table, options.out, fit.network, lambda: alerts_map(table, fit, readings), layer="alerts", tiles=options.tiles
    )
    say(options, table.attrs.get("notes", ()))
    period = f"from {table.attrs['from']} to {table.attrs['to']}"
    say(
        options,
        [f"Wrote {len(table):,} slowdowns in {table['incident'].nunique():,} incidents, {period}, to {options.out}."],
    )


def place(options: Namespace) -> None:
    from bayeslgp.export.maps import placement_map
    from bayeslgp.readers.sensors import read_weights

    check_format(options.out)
    fit = lgp.load(options.fit, options.model)
    weights = read_weights(options.weights, fit.network) if options.weights else None
    table = lgp.place(fit, options.add, candidates=ids_or_file(options.candidates), weights=weights)
    write_table(table, options.out, fit.network, lambda: placement_map(table, fit), layer="place", tiles=options.tiles)
    say(options, [f"They would remove {1 - (1 - table['gain']).prod():.1%} of the variance. Wrote {options.out}."])


def _check_outputs(options: Namespace) -> None:
    check_format(options.out, TABLE_FORMATS)
    require_share("level", options.level)
    if getattr(options, "plot", None):
        check_format(options.plot, PICTURES)


def _read(options: Namespace) -> tuple[lgp.Network, lgp.Readings]:
    network, readings = read_files(options)
    assert readings
    return network, as_readings(readings, network)
