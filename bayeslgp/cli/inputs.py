"""From command-line options to a network, readings, a saved fit and settings."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

from bayeslgp.data.covariates import CovariateRecipe, CovariateTable
from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings
from bayeslgp.data.recipe import Recipe
from bayeslgp.errors import InputError
from bayeslgp.forecasting.settings import Settings
from bayeslgp.readers.columns import READING_ROLES, MissingColumn
from bayeslgp.readers.network import read_network
from bayeslgp.readers.readings import Request, read_requested

if TYPE_CHECKING:
    from bayeslgp.workflow.result import Fit


def say(options: Namespace, notes: Iterable[str]) -> None:
    for note in () if options.quiet else notes:
        print(f"note: {note}", file=sys.stderr)


def split(text: str | None) -> list[str]:
    return [part.strip() for part in (text or "").split(",") if part.strip()]


def ids_or_file(given: str | None) -> Path | list[str] | None:
    """A file of ids, or the ids with commas between."""
    if given is None:
        return None
    return Path(given) if Path(given).is_file() or Path(given).suffix in (".txt", ".csv") else split(given)


def pairs(given: list[str], option: str) -> list[tuple[str, str]]:
    if bad := [text for text in given if "=" not in text]:
        raise InputError(f"{option} takes a name, = and a value, not {bad[0]!r}. See --help.")
    return [(name.strip(), value.strip()) for name, _, value in (text.partition("=") for text in given)]


class Files:
    """Reads a command's files. Each has ids, so a `--column segment=NAME` need only fit one of them."""

    def __init__(self, options: Namespace) -> None:
        self.options = options
        self.columns = pairs(options.column, "--column")
        self.unused = {name for role, name in self.columns if role == "segment" and name}
        self.text = {"encoding": options.encoding, "decimal": options.decimal}

    def read_both(self) -> tuple[Network, Readings | None]:
        options = self.options
        given = {"crs": options.crs, "features": split(options.features), "layer": options.layer}
        given["swap_axes"] = options.swap_axes
        network = self._read(read_network, options.network, **given)
        return network, self.read_readings(network)

    def read_readings(self, network: Network, like: Readings | None = None) -> Readings | None:
        """With `like`, options default to those with which a fit's history was read."""
        options = self.options
        readings = None
        if options.readings:
            request = Request(**{name: getattr(options, name) for name in ("interval", "timezone", "max_distance")})
            if options.sensor_locations:
                self.columns = [pair for pair in self.columns if pair[0] in READING_ROLES]
                places = self._read(_read_sensors, options.sensor_locations, crs=getattr(options, "crs", None))
                request = replace(request, sensor_locations=places)
            source = options.readings[0] if len(options.readings) == 1 else options.readings
            names = "recorded_in", "dayfirst", "yearfirst", "time_format", "unit"
            stated = {name: getattr(options, name) for name in names}
            stated["zero_is_gap"] = options.zero_is_gap or None

            def read(columns: dict[str, str], encoding: str | None, decimal: str | None) -> Readings:
                own = {role: name for role, name in columns.items() if role in READING_ROLES}
                recipe = Recipe(columns=own, encoding=encoding, decimal=decimal, **stated)
                return read_requested(source, network, replace(request, recipe=recipe, start=options.first_time), like)

            readings = self._read(read)
        if self.unused:
            raise InputError(f"No file has a column {min(self.unused)!r}. Check --column, or run inspect without it.")
        return readings

    def _read[Read](self, reader: Callable[..., Read], *sources: object, **given: object) -> Read:
        columns = {role: name for role, name in self.columns if role != "segment"}
        for name in [name for role, name in self.columns if role == "segment"]:
            if not name and reader is not read_network:
                continue
            try:
                result = reader(*sources, columns=columns | {"segment": name}, **self.text, **given)
            except MissingColumn as error:
                if error.role != "segment":
                    raise
            else:
                self.unused.discard(name)
                return result
        return reader(*sources, columns=columns, **self.text, **given)


def _read_sensors(
    path: str, columns: dict[str, str], crs: str | None, encoding: str | None, decimal: str | None
) -> Network:
    """`--crs` is the network's, so the sensors take it only if they cannot do without."""
    columns = columns | {"oneway": ""}
    try:
        return read_network(path, columns=columns, encoding=encoding, decimal=decimal)
    except InputError as error:
        if crs is None or isinstance(error, MissingColumn):
            raise
        return read_network(path, columns=columns, crs=crs, encoding=encoding, decimal=decimal)


def read_files(options: Namespace) -> tuple[Network, Readings | None]:
    network, readings = Files(options).read_both()
    say(options, [*network.notes, *(readings.notes if readings else ())])
    return network, readings


def resume(options: Namespace) -> tuple["Fit", Readings | None]:
    from bayeslgp.workflow.result import fitted_of, load

    fitted = load(options.fit, options.model)
    readings = Files(options).read_readings(fitted.network, like=fitted_of(fitted).problem.history)
    say(options, readings.notes if readings else ())
    return fitted, readings


def covariates_of(options: Namespace) -> CovariateTable | None:
    """The files with their options. They are read once the readings' clock is known."""
    lists: dict = {
        name: tuple(split(getattr(options, f"covariates_{name}"))) for name in ("use", "categories", "ending")
    }
    names = "recorded_in", "dayfirst", "yearfirst", "time_format", "decimal"
    recipe = CovariateRecipe(
        columns=dict(pairs(options.covariates_column, "--covariates-column")),
        **lists,
        **{name: getattr(options, f"covariates_{name}") for name in names},
    )
    if not options.covariates:
        if recipe.stated:
            raise InputError("Options for covariates are given, but no file of them. Give --covariates FILE.")
        return None
    source = options.covariates[0] if len(options.covariates) == 1 else options.covariates
    return CovariateTable(source, recipe)


def fit_arguments(options: Namespace) -> dict:
    names = [*(field.name for field in fields(Settings)), "workers", "scheduler"]
    given = {name: getattr(options, name, None) for name in names}
    given |= {"holidays": split(options.holidays), "times": split(options.times), "progress": not options.quiet}
    given |= {
        "covariates": covariates_of(options),
        "priors": dict(pairs(options.prior, "--prior")),
        "sensors": options.sensors and number_or_text(options.sensors),
    }
    return {name: value for name, value in given.items() if value is not None}


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
