"""The command `estimate`."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

import bayeslgp as lgp
from bayeslgp.cli.inputs import read_files
from bayeslgp.cli.text import ids_or_file, number_or_text, pairs, say, split
from bayeslgp.data.network import require_places
from bayeslgp.errors import InputError
from bayeslgp.export.estimates import write_with_columns
from bayeslgp.export.files import PICTURES, TABLE_FORMATS, check_format, save_figure, write_pieces

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AS_GIVEN = (
    "start",
    "end",
    "days",
    "hours",
    "weekend",
    "by",
    "groups",
    "weights",
    "keep_faults",
    "model",
    "method",
    "draws",
)


def estimate(options: Namespace) -> None:
    suffix = _check_outputs(options)
    network, readings = read_files(options)
    assert readings
    if suffix not in TABLE_FORMATS:
        require_places(network, f"a {suffix} file")
    found = lgp.estimate(
        network,
        readings,
        options.statistic,
        holidays=split(options.holidays),
        free_flow=options.free_flow and number_or_text(options.free_flow),
        path=ids_or_file(options.path),
        sensors=options.sensors and number_or_text(options.sensors),
        priors=dict(pairs(options.prior, "--prior")),
        level=options.level,
        seed=options.seed,
        progress=not options.quiet,
        **{name: getattr(options, name) for name in _AS_GIVEN},
    )

    table = found.table
    groups = found.groups
    threshold = {"above": options.above, "below": options.below}
    if options.statistic == "lottr" or any(each is not None for each in threshold.values()):
        table = table.assign(chance=found.chance(**threshold)["chance"])
        groups = groups.join(found.share(**threshold)[["mean", "lower", "upper"]].add_prefix("share_"))
    write_with_columns(found, table, options.out, tiles=options.tiles)
    if options.groups_out:
        write_pieces([groups], options.groups_out)
    _write_either(options.ranks_out, lambda: found.ranks(options.top), lambda: lgp.plots.ranks(found, options.top))
    _write_either(options.trend_out, found.trend, lambda: lgp.plots.trend(found))
    say(options, [*found.notes, f"Wrote {len(table):,} estimates to {options.out}."])


def _check_outputs(options: Namespace) -> str:
    suffix = check_format(options.out, TABLE_FORMATS) if options.path else check_format(options.out)
    if options.groups_out:
        check_format(options.groups_out, TABLE_FORMATS)
    for path in filter(None, (options.ranks_out, options.trend_out)):
        check_format(path, TABLE_FORMATS + PICTURES)
    if options.trend_out and options.by not in ("week", "month"):
        raise InputError("A trend needs an estimate by week or by month. Give --by month.")
    return suffix


def _write_either(path: str | None, table: Callable[[], pd.DataFrame], figure: Callable[[], "Figure"]) -> None:
    if path and Path(path).suffix.lower() in PICTURES:
        save_figure(figure(), path)
    elif path:
        write_pieces([table()], path)
