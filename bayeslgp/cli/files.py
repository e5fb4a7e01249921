"""Reading a command's network and readings, as its options say."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace

from bayeslgp.cli.text import pairs, split
from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings
from bayeslgp.data.recipe import Recipe
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import READING_ROLES, MissingColumn
from bayeslgp.readers.network import read_network
from bayeslgp.readers.readings import Request, read_requested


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
