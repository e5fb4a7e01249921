"""Refusing, before any work, an output that would replace one of the command's own inputs."""

import glob
from collections.abc import Mapping
from dataclasses import is_dataclass
from pathlib import Path

from bayeslgp.errors import InputError

INPUTS: tuple[str, ...] = ("network", "readings", "fit", "covariates", "sensor_locations", "model", "sensors")
INPUTS += ("segments", "exclude", "candidates", "weights", "groups", "path", "changes")
OUTPUTS = ("out", "plot", "left_out", "groups_out", "ranks_out", "trend_out", "events_out")
EVALUATION = ("predictions.parquet", "scores.csv", "tests.csv", "days.csv")
# These commands add a layer to a GeoPackage, and leave its others.
ADD_A_LAYER = ("forecast", "predict", "health", "alerts", "place", "estimate")
# Every table that a command writes has one of these columns, and no table of readings has.
RESULT_COLUMNS = {"lower", "faulty_hours", "incident", "gain", "reason"}


def require_inputs_to_survive(command: str, arguments: Mapping[str, object]) -> None:
    options: dict = {}
    for name, value in arguments.items():
        options |= vars(value) if is_dataclass(value) else {name: value}
    written = [Path(options[name]) for name in OUTPUTS if options.get(name)]
    if len({path.resolve() for path in written}) < len(written):
        raise InputError("Two results would be written to one file. Give each a name of its own.")
    if command == "evaluate":
        written = [written[0] / name for name in EVALUATION]
    named = [options.get(name) for name in INPUTS]
    sources = [each for given in named for each in (given if isinstance(given, list | tuple) else [given])]
    for path in filter(Path.is_file, written):
        if path.suffix.lower() == ".gpkg" and command in ADD_A_LAYER:
            continue
        if any(_is_read_from(source, path) for source in sources if isinstance(source, str | Path)):
            raise InputError(f"{path} is one of this command's inputs, and would be lost. Write to another file.")


def _is_read_from(source: str | Path, path: Path) -> bool:
    place = Path(source).expanduser()
    if place.is_file():
        return place.samefile(path)
    if place.is_dir():
        from bayeslgp.readers.tables import TABLES

        is_inside = path.resolve().is_relative_to(place.resolve()) and path.suffix.lower() in TABLES
    else:
        is_inside = any(map(path.samefile, filter(Path.is_file, map(Path, glob.glob(str(place), recursive=True)))))
    return is_inside and not _is_an_earlier_result(path)


def _is_an_earlier_result(path: Path) -> bool:
    from bayeslgp.readers.columns import Roles
    from bayeslgp.readers.ledger import Ledger
    from bayeslgp.readers.tables import Member, TextOptions, read_table

    try:
        names = read_table(Member(path), Roles((), {}), lambda _: {}, TextOptions(), Ledger("")).names
    except InputError:
        return False
    return not RESULT_COLUMNS.isdisjoint(names)
