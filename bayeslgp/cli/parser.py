"""The command line's grammar. It imports nothing heavy, so that help is instant."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from bayeslgp.version import __version__

MODELS = "live (the default), gp, gp+, lgp, lgp+, lgr, lgr+, last-value, window-mean, or a declaration's path"
MODELS += "; live@2 is release 2.0's default, and NAME@1 release 1.0's version"
IDS = "FILE|A,B,..."
FORMATS = "the extension picks the format: .csv, .parquet, .geojson, .gpkg or .html"


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later option shares its start.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayeslgp: {message}. See `{self.prog} --help`.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(prog="bayeslgp", description="Speed forecasts with honest uncertainty for every road in a city.")
    parser.add_argument("--version", action="version", version=f"bayeslgp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *groups: Callable[[argparse.ArgumentParser], None]) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose[0].upper() + purpose[1:] + ".")
        for group in groups:
            group(added)
        added.add_argument("--quiet", action="store_true", help="print no notes or progress")
        return added

    demo = command("demo", "forecast, score and check a simulated city, or a real one")
    demo.add_argument(
        "--city", choices=["simulated", "los-angeles"], default="simulated", help="a real one is downloaded"
    )
    demo.add_argument("--out", default="bayeslgp-demo", metavar="DIR", help="default: bayeslgp-demo")
    demo.add_argument("--segments", type=int, default=360, metavar="N", help="the city's size (default 360)")
    demo.add_argument("--seed", type=int, default=0)

    inspect = command("inspect", "show how the files are understood", _network, _optional_readings, _file_options)
    _covariates(inspect)
    inspect.add_argument("--json", action="store_true", help="print JSON")
    inspect.add_argument("--left-out", metavar="FILE.csv", help="write every row that was left out, with its reason")
    inspect.add_argument("--plot", metavar="FILE.png", help="draw the network with its directions and sensors")

    fitting = _network, _readings, _file_options, _covariates, _fit_options
    forecast = command("forecast", "fit and predict in one", *fitting, _model, _origin, _horizon, _columns)

    fit = command("fit", "fit a model and save it", *fitting, _model)
    fit.add_argument("--until", metavar="TIME", help="the last time whose readings are used (default: the last)")
    fit.add_argument("--steps", type=int, default=6, metavar="N", help="fit the cells for N steps ahead (default 6)")
    fit.add_argument("--out", required=True, metavar="FIT.nc")

    resuming = _saved_fit, _optional_readings, _reading_options, _origin, _covariates
    predict = command("predict", "forecast from a saved fit and any newer readings", *resuming, _horizon, _columns)

    check = command("check", "write a saved fit's diagnostics and predictive checks", _saved_fit)
    check.add_argument("--out", required=True, metavar="REPORT.html")

    evaluate = command("evaluate", "score models at each origin of a day", *fitting, _horizon)
    evaluate.add_argument("--day", required=True, metavar="DATE", help="origins run from its 00:00")
    evaluate.add_argument("--days", type=int, default=1, metavar="N", help="score N days, with standard errors")
    evaluate.add_argument("--every", default="60min", metavar="DURATION", help="between origins (default 60min)")
    evaluate.add_argument("--models", "--model", default="live", metavar="A,B,...", help=MODELS)
    evaluate.add_argument("--out", required=True, metavar="DIR", help="an interrupted run resumes from here")

    route = command("route", "give the travel time of a route", *resuming)
    route.add_argument("--segments", metavar="A,B,...", help="the route's segments in order")
    route.add_argument(
        "--from", dest="start", nargs=2, type=float, metavar=("LON", "LAT"), help="with --to, the fastest path"
    )
    route.add_argument("--to", dest="end", nargs=2, type=float, metavar=("LON", "LAT"))
    route.add_argument("--depart", metavar="TIME", help="default: the origin")
    route.add_argument("--deadline", metavar="TIME", help="a date and time, or minutes after departure")
    _level(route)
    route.add_argument("--draws", type=int, default=2000, metavar="N", help="default 2000")
    route.add_argument("--seed", type=int, default=0)
    route.add_argument("--json", action="store_true", help="print JSON")

    effects = command(
        "effects", "give the effects of covariates and of the roads' features", _saved_fit, _level, _table
    )
    effects.add_argument("--plot", metavar="FILE.png", help="draw them too")

    fill = command("fill", "give every segment's speed at every past step", *fitting, _model, _level, _table)
    _period(fill, required=("--from", "--to"))
    fill.add_argument("--segments", metavar=IDS, help="only these")

    impact = command("impact", "measure what a change on some roads did", *fitting, _model, _level, _table)
    _period(impact, required=("--from",))
    impact.add_argument("--segments", required=True, metavar=IDS, help="the roads that were changed")
    impact.add_argument("--buffer", type=float, default=0.0, metavar="METRES", help="sensors this near are no controls")
    impact.add_argument("--exclude", metavar=IDS, help="nor are these")
    impact.add_argument("--by-time", action="store_true", help="add a row for each three hours of the day")
    impact.add_argument("--plot", metavar="FILE.png", help="draw it too, with the placebo dates")

    health = command("health", "name the sensors that are broken", _network, _readings, _file_options)
    health.add_argument("--until", metavar="TIME", help="the last time whose readings are used (default: the last)")

    alerts = command("alerts", "list unusual slowdowns", _saved_fit, _optional_readings, _reading_options, _covariates)
    _period(alerts)
    alerts.add_argument(
        "--per-day", type=float, default=30, metavar="N", help="incidents on a typical day, at most (default 30)"
    )

    place = command("place", "rank the segments for new sensors", _saved_fit)
    place.add_argument("--add", type=int, required=True, metavar="N", help="how many")
    place.add_argument("--candidates", metavar=IDS, help="default: every segment with no sensor")
    place.add_argument("--weights", metavar="FILE", help="a table of `segment` and `weight`: how much each matters")
    purpose = "give a period's speed, travel time or reliability on every segment"
    estimate = command("estimate", purpose, _network, _readings, _file_options, _period, _level, _estimate_options)
    for each in (predict, route, alerts):
        each.add_argument("--keep-faults", action="store_true", help="keep newer readings that `health` finds faulty")
    for each in (forecast, predict, health, alerts, place, estimate):
        each.add_argument("--out", required=True, metavar="FILE", help=FORMATS)
        each.add_argument("--tiles", metavar="URL", help="a map's background, like https://HOST/{z}/{x}/{y}.png")
    return parser


def _period(parser: argparse.ArgumentParser, required: tuple[str, ...] = ()) -> None:
    for option, name, which in (("--from", "start", "first"), ("--to", "end", "last")):
        parser.add_argument(option, dest=name, required=option in required, metavar="TIME", help=f"the {which} time")


def _estimate_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what to estimate").add_argument
    statistics = ["speed", "travel-time", "travel-time-index", "planning-time-index", "lottr", "tttr"]
    add(
        "--statistic",
        choices=statistics,
        default="speed",
        metavar="NAME",
        help=f"{', '.join(statistics)} (default speed)",
    )
    add("--days", help="all (the default), weekdays, weekends, or names like tue,wed,thu")
    add("--hours", metavar="HH:MM-HH:MM", help="default: all; for lottr and tttr with no --days, the federal periods")
    add("--holidays", metavar="DATE,...", help="dates that count as weekend days")
    add("--weekend", default="sat,sun", metavar="DAY,...", help="default sat,sun")
    add("--by", choices=["hour", "weekday", "week", "month"])
    add("--groups", metavar="COLUMN|FILE", help="a column of the network, or a table of segment and group")
    add("--weights", metavar="COLUMN", help="of segments in their groups (default: their lengths)")
    add("--free-flow", metavar="SPEED|COLUMN", help="for the indices (default: each segment's 85th percentile)")
    add("--path", metavar=IDS, help="estimate whole trips along these segments, in order")
    add = parser.add_argument_group("the model").add_argument
    add("--sensors", metavar="FILE|FRACTION", help="hide all other segments")
    add("--keep-faults", action="store_true", help="keep the readings that `health` finds faulty")
    add("--model", metavar="PATH", help="a declaration of your own")
    add("--prior", action="append", default=[], metavar="NAME=PRIOR", help="like 'level_own_sd=HalfNormal(5)'")
    add("--method", choices=["map", "laplace", "nuts"], default="map", help="default map")
    add("--draws", type=int, default=1000, metavar="N", help="joint draws (default 1000)")
    add("--seed", type=int, default=0)
    add = parser.add_argument_group("further results").add_argument
    add("--above", type=float, metavar="X", help="add the chance of X or more (for lottr, 1.5 by default)")
    add("--below", type=float, metavar="X", help="add the chance of under X")
    add("--groups-out", metavar="FILE", help="write the groups, with the share of each that passes such a threshold")
    add("--ranks-out", metavar="FILE", help="write the ranks, as a table or a picture")
    add("--top", type=int, default=10, metavar="N", help="how many count as the worst (default 10)")
    add("--trend-out", metavar="FILE", help="write the groups' trends, as a table or a picture")


def _table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="FILE", help=".csv or .parquet")


def _level(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--level", type=float, default=0.9, help="of the central interval (default 0.9)")


def _covariates(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("covariates")
    group.add_argument("--covariates", action="append", metavar="FILE", help="the weather, events, ...; repeatable")

    def add(name: str, **options: Any) -> None:
        group.add_argument(f"--covariates-{name}", **options)

    add("use", metavar="A,B,...", help="the columns to use (default: all, or a download's main ones)")
    add("categories", metavar="A,B,...", help="columns whose numbers are codes")
    add("ending", metavar="A,B,...", help="columns whose time ends their period, as rain's often does")
    add("column", action="append", default=[], metavar="ROLE=NAME", help="name the segment, time, date or end")
    add("recorded-in", metavar="ZONE", help="the zone of times that carry none, if it is not the city's")
    for order, is_first in (("day", True), ("month", False)):
        add(f"{order}-first", dest="covariates_dayfirst", action="store_const", const=is_first, help="in their dates")
    add("year-first", dest="covariates_yearfirst", action="store_const", const=True, help="in their dates")
    add("time-format", metavar="PATTERN", help="as --time-format")
    add("decimal", choices=[".", ","], metavar="MARK", help="as --decimal")


def _columns(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("more about each forecast").add_argument
    add("--quantiles", metavar="0.1,0.5,...", help="add these")
    add("--below", metavar="SPEED,...", help="add the chance of a speed under each")
    add("--decompose", action="store_true", help="add the parts of the mean")
    add("--underlying", action="store_true", help="describe the speed itself, without a reading's noise")


def _network(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", metavar="NETWORK", help="a file of road segments or point sensors")


def _readings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("readings", metavar="READINGS", nargs="+", help="files, a folder or a glob of speeds")


def _optional_readings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("readings", metavar="READINGS", nargs="*", help="files, a folder or a glob of speeds")


def _saved_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT.nc", help="written by `bayeslgp fit`")
    parser.add_argument("--model", metavar="PATH", help="your declaration again, if the fit used one")


def _model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", default="live", help=MODELS)


def _origin(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--at", metavar="TIME", help="the last time whose readings are used (default: the last)")


def _horizon(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--steps", type=int, default=6, metavar="N", help="1 to N steps ahead, or 0 for the origin (default 6)"
    )
    _level(parser)


def _file_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the network").add_argument
    add("--crs", help="the coordinate system, like EPSG:25832, where the file states none")
    add("--layer", help="which layer of a GeoPackage")
    add("--swap-axes", action="store_true", help="exchange longitude and latitude")
    add("--features", metavar="A,B,...", help="further columns to use as side information")
    _reading_options(parser)


def _reading_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading files").add_argument
    add(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="name a column, or an id's two as A+B; repeatable",
    )
    add("--timezone", metavar="ZONE", help="the city's clock, like Europe/Copenhagen")
    add("--recorded-in", metavar="ZONE", help="the zone of timestamps that carry none, if it differs")
    add("--interval", metavar="DURATION", help="resample to this, like 15min")
    add("--day-first", dest="dayfirst", action="store_const", const=True, help="01/02/2024 is 1 February")
    add("--month-first", dest="dayfirst", action="store_const", const=False, help="01/02/2024 is 2 January")
    add("--year-first", dest="yearfirst", action="store_const", const=True, help="24/02/01 is 1 February 2024")
    add("--time-format", metavar="PATTERN", help="like %%y%%m%%d%%H%%M, or epoch, or 15min for steps from midnight")
    add("--start", dest="first_time", metavar="TIME", help="of the first row of a matrix that has no times")
    add("--zero-is-gap", action="store_true", help="a speed of 0 means no reading")
    add("--unit", choices=["km/h", "mph"], help="of the speeds, or for travel times to convert to")
    add("--sensor-locations", metavar="FILE", help="places of the readings' ids, to be matched to segments")
    add("--max-distance", type=float, default=50.0, metavar="METRES", help="of a sensor from its segment (default 50)")
    add("--encoding", help="of text files, like cp1250")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")


def _fit_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("fitting").add_argument
    add("--sensors", metavar="FILE|FRACTION", help="hide all other segments (default: none hidden; 0.4 in evaluate)")
    add("--method", choices=["map", "laplace", "nuts"], help="default map")
    add("--seed", type=int, help="default 0")
    add("--prior", action="append", default=[], metavar="NAME=PRIOR", help="like 'noise=HalfNormal(5)'; repeatable")
    add("--clusters", type=int, metavar="K", help="default: by cross-validation, or 3 for live")
    add("--assignment", choices=["draw", "argmax"], help="how lgp and lgp+ label clusters (default draw)")
    add("--max-points", type=int, metavar="N", help="in a cell of the paper's variants (default 600)")
    add("--clusterings", type=int, metavar="N", help="average the paper's variants over N random ones (default 1)")
    add("--weekdays", type=int, metavar="N", help="in the window (default 5, or 15 for live)")
    add("--weekend-days", type=int, metavar="N", help="in the window (default 3, or 6 for live)")
    add("--holidays", metavar="DATE,...", help="dates that count as weekend days")
    add("--weekend", default="sat,sun", metavar="DAY,...", help="its days of the week (default sat,sun)")
    add("--times", metavar="HH:MM,...", help="fit or sample the cells for these times of day, or all")
    add("--keep-faults", action="store_const", const=True, help="keep the readings that `health` finds faulty")
    add("--workers", type=int, metavar="N", help="local processes (default: by the size of the job)")
    add("--scheduler", metavar="ADDRESS", help="of a Dask scheduler")
    add = parser.add_argument_group("with --method nuts or laplace").add_argument
    add("--chains", type=int, metavar="N", help="default 4")
    add("--draws", type=int, metavar="N", help="per chain (default: until converged, keeping 300)")
    add("--tune", type=int, metavar="N", help="per chain (default 80)")
    add("--target-accept", type=float, metavar="P", help="default 0.8")
    add(
        "--cell",
        dest="cells",
        action="append",
        metavar="NAME",
        help="sample only this cell; * is a wildcard; repeatable",
    )
