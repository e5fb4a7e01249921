"""The options by which files are read, and the reading of them.

The readers are imported only where there is a file for them, as they would slow a forecast from a saved fit alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal

from cyclopts import Parameter

import bayeslgp as lgp
from bayeslgp.cli.options import Commas, option, pairs, say
from bayeslgp.data.covariates import CovariateRecipe, CovariateTable
from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings, Recipe
from bayeslgp.errors import InputError

Decimal = Annotated[Literal[".", ","] | None, option("The decimal mark.")]
TimeFormat = Annotated[str | None, option("Like %y%m%d%H%M, or epoch, or 15min for steps from midnight.")]
RecordedIn = Annotated[str | None, option("The zone of times that carry none, if it is not the city's.")]


@Parameter(name="*", group="Reading files")
@dataclass(frozen=True, kw_only=True)
class Reading:
    """Each file has ids, so a `--column segment=NAME` need only fit one of them."""

    column: Annotated[Sequence[str], option("ROLE=NAME names a column, and A+B an id's two. Repeatable.")] = ()
    timezone: Annotated[str | None, option("The city's clock, like Europe/Copenhagen.")] = None
    recorded_in: RecordedIn = None
    interval: Annotated[str | None, option("Resample to this, like 15min.")] = None
    day_first: Annotated[bool | None, option("Whether 01/02/2024 is in February.", negative="--month-first")] = None
    year_first: Annotated[bool | None, option("24/02/01 is 1 February 2024.")] = None
    time_format: TimeFormat = None
    start: Annotated[str | None, option("The time of the first row of a matrix that has no times.")] = None
    zero_is_gap: Annotated[bool | None, option("Whether 0 means no reading.", negative="--zero-is-standstill")] = None
    unit: Annotated[Literal["km/h", "mph"] | None, option("Of the speeds, or for travel times to convert to.")] = None
    sensor_locations: Annotated[str | None, option("Places of the readings' ids, to be matched to segments.")] = None
    max_distance: Annotated[float, option("Of a sensor from its segment, in metres.")] = 50.0
    encoding: Annotated[str | None, option("Of text files, like cp1250.")] = None
    decimal: Decimal = None

    def newer(self, sources: Sequence[str], fit: "lgp.Fit") -> Readings | None:
        """What these options leave open is as it was for the fit's history."""
        readings = self._readings(sources, fit.network, set(), fit.problem.history)
        say(*readings.notes if readings else ())
        return readings

    def _readings(
        self,
        sources: Sequence[str],
        network: Network,
        used: set[str],
        like: Readings | None = None,
        crs: str | None = None,
    ) -> Readings | None:
        readings = None
        if sources:
            from bayeslgp.readers.columns import READING_ROLES
            from bayeslgp.readers.readings import Request, read_requested

            def of_sensors(columns: dict[str, str]) -> Network:
                return self._sensors({role: name for role, name in columns.items() if role in READING_ROLES}, crs)

            def of_speeds(columns: dict[str, str]) -> Readings:
                names = "recorded_in", "time_format", "zero_is_gap", "unit", "encoding", "decimal"
                recipe = Recipe(
                    **{name: getattr(self, name) for name in names}, dayfirst=self.day_first, yearfirst=self.year_first
                )
                recipe = replace(
                    recipe, columns={role: name for role, name in columns.items() if role in READING_ROLES}
                )
                given = {name: getattr(self, name) for name in ("interval", "timezone", "start", "max_distance")}
                request = Request(recipe=recipe, sensor_locations=places, **given)
                return read_requested(sources[0] if len(sources) == 1 else list(sources), network, request, like)

            places = self._with_its_ids(of_sensors, used) if self.sensor_locations else None
            readings = self._with_its_ids(of_speeds, used)
        if unused := {name for role, name in self._columns if role == "segment" and name} - used:
            raise InputError(f"No file has a column {min(unused)!r}. Check --column, or run inspect without it.")
        return readings

    @cached_property
    def _columns(self) -> list[tuple[str, str]]:
        return pairs(self.column, "--column")

    def _with_its_ids[Read](self, read: Callable[[dict[str, str]], Read], used: set[str], blank: bool = False) -> Read:
        """By the first column of ids that the file has, which is added to those `used`. A network's may be `blank`."""
        from bayeslgp.readers.columns import MissingColumn

        columns = {role: name for role, name in self._columns if role != "segment"}
        for name in [name for role, name in self._columns if role == "segment" and (name or blank)]:
            try:
                found = read(columns | {"segment": name})
            except MissingColumn as error:
                if error.role != "segment":
                    raise
            else:
                used.add(name)
                return found
        return read(columns)

    def _sensors(self, columns: dict[str, str], crs: str | None) -> Network:
        """`--crs` is the network's, so the sensors take it only if they cannot do without."""
        from bayeslgp.readers.columns import MissingColumn

        given: dict = {"columns": columns | {"oneway": ""}, "encoding": self.encoding, "decimal": self.decimal}
        try:
            return lgp.read_network(str(self.sensor_locations), **given)
        except InputError as error:
            if crs is None or isinstance(error, MissingColumn):
                raise
            return lgp.read_network(str(self.sensor_locations), crs=crs, **given)


@Parameter(name="*", group="Reading files")
@dataclass(frozen=True, kw_only=True)
class Files(Reading):
    crs: Annotated[str | None, option("The network's coordinates, like EPSG:25832, where its file states none.")] = None
    layer: Annotated[str | None, option("The network's layer of a GeoPackage.")] = None
    swap_axes: Annotated[bool, option("Exchange longitude and latitude.")] = False
    features: Annotated[Commas, option("Further columns of the network, to use as side information.")] = ()

    def as_they_are(self, network: str, sources: Sequence[str]) -> tuple[Network, Readings | None]:
        given = {name: getattr(self, name) for name in ("crs", "layer", "swap_axes", "features", "encoding", "decimal")}
        used: set[str] = set()
        roads = self._with_its_ids(
            lambda columns: lgp.read_network(network, columns=columns, **given), used, blank=True
        )
        return roads, self._readings(sources, roads, used, crs=self.crs)

    def read(self, network: str, sources: Sequence[str]) -> tuple[Network, Readings]:
        """With the readings on the network's ids. What the readers had to say is printed."""
        from bayeslgp.readers.newer import as_readings

        roads, readings = self.as_they_are(network, sources)
        assert readings
        say(*roads.notes, *readings.notes)
        return roads, as_readings(readings, roads)


@Parameter(name="*", group="Covariates")
@dataclass(frozen=True, kw_only=True)
class CovariateFiles:
    covariates: Annotated[Sequence[str], option("A file of the weather, events and so on. Repeatable.")] = ()
    covariates_use: Annotated[Commas, option("The columns to use. By default all, or a download's main ones.")] = ()
    covariates_categories: Annotated[Commas, option("Columns whose numbers are codes.")] = ()
    covariates_ending: Annotated[Commas, option("Columns whose time ends their period, as rain's often does.")] = ()
    covariates_column: Annotated[Sequence[str], option("ROLE=NAME names the segment, time, date or end.")] = ()
    covariates_recorded_in: RecordedIn = None
    covariates_day_first: Annotated[bool | None, option("In dates.", negative="--covariates-month-first")] = None
    covariates_year_first: Annotated[bool | None, option("In dates.")] = None
    covariates_time_format: TimeFormat = None
    covariates_decimal: Decimal = None

    def table(self) -> CovariateTable | None:
        """The files with their options. They are read once the readings' clock is known."""
        given = {name.removeprefix("covariates_").replace("_first", "first"): each for name, each in vars(self).items()}
        files = given.pop("covariates")
        recipe = CovariateRecipe(columns=dict(pairs(given.pop("column"), "--covariates-column")), **given)
        if recipe.stated and not files:
            raise InputError("Options for covariates are given, but no file of them. Give --covariates FILE.")
        return CovariateTable(files[0] if len(files) == 1 else list(files), recipe) if files else None


READING = Reading()
FILES = Files()
COVARIATES = CovariateFiles()
