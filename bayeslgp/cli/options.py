"""The kinds of option that commands share, and how a command prints a note."""

import sys
from collections.abc import Iterable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter, Token

from bayeslgp.errors import InputError
from bayeslgp.inference.settings import Settings

QUIET = ContextVar("quiet", default=False)
# A reader's notes are printed as soon as they are known, and come again with the result.
SAID: set[str] = set()


def say(*notes: str) -> None:
    for note in () if QUIET.get() else notes:
        if note not in SAID:
            SAID.add(note)
            print(f"note: {note}", file=sys.stderr)


def _split(_: type, tokens: Sequence[Token]) -> tuple[str, ...]:
    return tuple(part.strip() for token in tokens for part in token.value.split(",") if part.strip())


def _ids_or_file(hint: type, tokens: Sequence[Token]) -> Path | tuple[str, ...]:
    path = Path(tokens[0].value)
    return path if path.is_file() or path.suffix in (".txt", ".csv") else _split(hint, tokens)


def _number_or_text(_: type, tokens: Sequence[Token]) -> float | str:
    try:
        return float(tokens[0].value)
    except ValueError:
        return tokens[0].value


def pairs(given: Iterable[str], option: str) -> list[tuple[str, str]]:
    if bad := [text for text in given if "=" not in text]:
        raise InputError(f"{option} takes a name, = and a value, not {bad[0]!r}. See --help.")
    return [(name.strip(), value.strip()) for name, _, value in (text.partition("=") for text in given)]


def option(help: str, *names: str, **more: Any) -> Parameter:
    return Parameter(name=names or None, help=help, **more)


Commas = Annotated[Sequence[str], Parameter(converter=_split, metavar="A,B,...")]
Ids = Annotated[Any, Parameter(converter=_ids_or_file, metavar="FILE|A,B,...")]
NumberOrText = Annotated[Any, Parameter(converter=_number_or_text)]

NetworkFile = Annotated[str, option("A file of road segments or point sensors.")]
ReadingFiles = Annotated[Sequence[str], option("Files, a folder or a glob of speeds.")]
FitFile = Annotated[str, option("A file that `bayeslgp fit` wrote.")]
ModelName = Annotated[
    str, option("live, local, gp, gp+, lgp, lgp+, lgr, lgr+, last-value, window-mean, or a declaration.")
]
DeclarationFile = Annotated[str | None, option("The file of your own declaration, if the fit used one.")]
Until = Annotated[str | None, option("The last time whose readings are learned from. By default the last of all.")]
Origin = Annotated[str | None, option("The forecast's origin. By default the time of the last reading.")]
From = Annotated[str | None, option("The first time.", "--from")]
To = Annotated[str | None, option("The last time.", "--to")]
Steps = Annotated[int, option("How many steps ahead, or 0 for the origin itself.")]
Level = Annotated[float, option("The probability of the central intervals.")]
Sensors = Annotated[NumberOrText, option("A file of ids, or a fraction. Other segments' readings are hidden.")]
Priors = Annotated[Sequence[str], option("NAME=PRIOR, like 'noise=HalfNormal(5)'. Repeatable.", "--prior")]
KeepFaults = Annotated[bool, option("Keep the readings that `health` finds faulty.")]
TableFile = Annotated[str, option("A .csv or .parquet file.")]
ResultFile = Annotated[str, option("The extension picks the format: .csv, .parquet, .geojson, .gpkg or .html.")]
Seed = Annotated[int, option("The seed of the random numbers.")]
Json = Annotated[bool, option("Print JSON.", "--json")]
Picture = Annotated[str | None, option("Draw it too, in a .png, .svg or .pdf file.")]
Tiles = Annotated[str | None, option("A map's background, like `https://HOST/{z}/{x}/{y}.png`.")]


@Parameter(name="*", group="Fitting")
@dataclass(frozen=True, kw_only=True)
class Fitting(Settings):
    __doc__ = Settings.__doc__

    sensors: Sensors = None
    priors: Priors = ()  # type: ignore[assignment]
    holidays: Commas = ()  # type: ignore[assignment]
    weekend: Commas = Settings.weekend  # type: ignore[assignment]
    times: Commas = ()  # type: ignore[assignment]
    cells: Annotated[tuple[str, ...], Parameter(name="--cell")] = ()
    workers: Annotated[int | None, option("Local processes. By default, as the size of the job calls for.")] = None
    scheduler: Annotated[str | None, option("The address of a Dask scheduler.")] = None

    def keywords(self) -> dict:
        """For `fit` and `evaluate`, whose own defaults stand for what is not given."""
        given = vars(self) | {"priors": dict(pairs(self.priors, "--prior")), "progress": not QUIET.get()}
        return {name: value for name, value in given.items() if value is not None}


@Parameter(name="*", group="More about each forecast")
@dataclass(frozen=True, kw_only=True)
class Columns:
    steps: Steps = 6
    level: Level = 0.9
    quantiles: Annotated[Commas, option("Add these, such as 0.1,0.5.")] = ()
    below: Annotated[Commas, option("Add the chance of a speed under each of these.")] = ()
    decompose: Annotated[bool, option("Add the parts of the mean.")] = False
    underlying: Annotated[bool, option("Describe the speed itself, without a reading's noise.")] = False


FITTING = Fitting()
COLUMNS = Columns()
