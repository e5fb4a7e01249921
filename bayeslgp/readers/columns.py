"""Recognising columns: one table of aliases for every agency."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from bayeslgp.errors import InputError


def _end_aliases(ends: str, axes: str) -> str:
    pairs = [(end, axis) for end in ends.split() for axis in axes.split()]
    return " ".join([end + axis for end, axis in pairs] + [axis + end for end, axis in pairs])


_FROM = "from start begin beg origin source point1 1 0 a u s f"
_TO = "to end destination dest target point2 2 b v e t"
_LON = "lon lng long longitude x easting utmx"
_LAT = "lat latitude y northing utmy"
# Names in lower case without punctuation. `|` separates ranks: a better rank wins, and a tie is ambiguous.
ALIASES = {
    "segment": "segment | segmentid segid tmc tmccode xd xdsegid xdid reportid | linkid link edgeid sectionid"
    " | sensorid sensor detectorid detector stationid station siteid site locationid pairid | id | roadid"
    " | osmid osmwayid wayid | objectid fid gid",
    "time": "time timestamp datetime measurementtstamp | tstamp ts dataasof measurementtime observationtime localtime"
    " timelocal timeutc utctimestamp timestamputc datetimeutc epoch epochseconds unixtime | starttime intervalstart"
    " recordedat pemstimestamp | timeofday timeperiodending | hour hr hh | endtime lastupdated",
    "date": "date | day measurementdate reportdate | dayofmonth dy dd",
    "year": "year | yr yyyy",
    "month": "month | mon mo mm",
    "minute": "minute minutes | min mi mn",
    "start": "start starts begin begins beginning from since validfrom startdatetime begindatetime"
    " | starttime begintime fromtime timefrom starttimestamp",
    "start_date": "startdate begindate fromdate datefrom firstday",
    "end": "end ends stop finish to until validto validuntil enddatetime"
    " | endtime stoptime finishtime totime timeto endtimestamp",
    "end_date": "enddate stopdate finishdate todate dateto lastday",
    "speed": "speed | avgspeed averagespeed meanspeed speedavg speedmean currentspeed velocity spd | medianspeed",
    "travel_time": "travel_time traveltime | traveltimeallvehicles avgtraveltime averagetraveltime meantraveltime tt"
    " journeytime avgmeasuredtime | duration",
    "truck_travel_time": "traveltimefreighttrucks traveltimetrucks trucktraveltime",
    "status": "status | sensorstatus detectorstatus datastatus statuscode",
    "count": "count | vehiclecount vehicles numvehicles samplesize | volume flow totalflow",
    "lane": "lane | laneid laneno lanenumber lanenum laneindex",
    "vehicle_class": "vehicleclass | vehicletype vehclass vehtype vehiclecategory | class",
    "confidence": "confidencescore | confidence",
    "observed": "percentobserved pctobserved observedpercent observedpct",
    "weekday": "isweekday weekday",
    "weekend": "isweekend weekend",
    "geometry": "geometry | wkt geom thegeom geometrywkt wktgeom wkb | shape linestring"
    " | linkpoints points polyline coordinates coords latlons latlngs",
    "from_lon": _end_aliases(_FROM, _LON),
    "from_lat": _end_aliases(_FROM, _LAT),
    "to_lon": _end_aliases(_TO, _LON),
    "to_lat": _end_aliases(_TO, _LAT),
    "lon": "lon lng long longitude | x easting xcoord xcoordinate coordx pointx utmx xutm utme utmeast utmeasting",
    "lat": "lat latitude | y northing ycoord ycoordinate coordy pointy utmy yutm utmn utmnorth utmnorthing",
    "from_node": "fromnode | fromnodeid startnode startnodeid fnode anode nodefrom point1name u | from source",
    "to_node": "tonode | tonodeid endnode endnodeid tnode bnode nodeto point2name v | to target",
    "length_m": "length | distance segmentlength seglength linklength len miles | shapelength shapeleng",
    "lanes": "lanes | thrulanesunidir | thrulanes throughlanes numlanes nlanes numberoflanes lanecount",
    "oneway": "oneway | isoneway onewaydir dirtravel trafdir",
    "direction": "direction | dir traveldirection directionoftravel | bearing heading azimuth",
    "road_type": "roadtype | highway roadclass fclass functionalclass funcclass | frc | fsystem | class",
    "road": "road | roadname streetname street stname | freeway fwy | name fullname | route",
    "speed_limit": "speedlimit | maxspeed postedspeed speedlim",
    "reference_speed": "referencespeed | refspeed freeflowspeed freeflow freespeed ndt",
    "timezone": "timezone timezonename tz",
    "period": "activestartdate validfrom startdate | year",
}
PARTS = ("lane", "vehicle_class")
# The parts of a time that may have columns of their own, beside the day and the hour.
CALENDAR = ("year", "month", "minute")
_MEASURED = ("speed", "travel_time", "truck_travel_time", "count", *PARTS, "confidence", "observed", "status")
READING_ROLES = ("segment", "time", "date", *_MEASURED, *CALENDAR)
COVARIATE_ROLES = ("segment", "end", "end_date", "start", "start_date", "time", "date", *CALENDAR)
_TIME_ROLES = ("time", "date", "start", "start_date", "end", "end_date")
ZONE_WORDS = (
    "cet",
    "cest",
    "eet",
    "eest",
    "bst",
    "est",
    "edt",
    "cst",
    "cdt",
    "mst",
    "mdt",
    "pst",
    "pdt",
    "aest",
    "jst",
)
# Between the names of an id's columns, and between their values.
NAME_JOIN = "+"
ID_JOIN = "-"
NETWORK_ROLES = ("segment", *list(ALIASES)[list(ALIASES).index("geometry") :])
METRES = {"m": 1.0, "meters": 1.0, "metres": 1.0, "km": 1000.0, "mi": 1609.344, "miles": 1609.344}
METRES |= {"ft": 0.3048, "feet": 0.3048}
SECONDS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "min": 60.0, "mins": 60.0, "minutes": 60.0}
SECONDS |= {"hrs": 3600.0, "hours": 3600.0}
SPEED_UNITS = {"mph": "mph", "kmh": "km/h", "kph": "km/h", "kmph": "km/h", "kmhr": "km/h", "ms": "m/s", "mps": "m/s"}
_UNITS: dict[str, Iterable[str]] = {"length_m": METRES, "travel_time": SECONDS}
_UNITS |= dict.fromkeys(["speed", "speed_limit", "reference_speed"], SPEED_UNITS)
_RANKS = {
    role: {alias: rank for rank, names in enumerate(text.split("|")) for alias in names.split()}
    for role, text in ALIASES.items()
}
_ZONE = re.compile(rf"(?i)(utc|gmt|zulu)( ?[+-][\d:]+)?|[a-z]+/[a-z_]+\)?$|(?<![a-z])({'|'.join(ZONE_WORDS)})(?![a-z])")


class MissingColumn(InputError):
    """A file lacks the column chosen for `role`."""

    def __init__(self, role: str, message: str) -> None:
        super().__init__(message)
        self.role = role


def plain(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name).casefold())


def parts_of(name: str, names: Sequence[str]) -> list[str]:
    """The one column that `name` stands for, or the several that make up an id."""
    return [name] if name in names else name.split(NAME_JOIN)


def unit_of(role: str, name: object) -> str:
    """The unit that ends a column's name, as in `Speed (mph)`; blank if none does."""
    key = plain(name)
    if key in _RANKS[role] and key not in _UNITS.get(role, ()):
        return ""
    return max((unit for unit in _UNITS.get(role, ()) if key.endswith(unit)), key=len, default="")


def _rank(role: str, name: object) -> int | None:
    key = plain(str(name).replace("%", "percent") if role == "observed" else name)
    if role in _TIME_ROLES and key not in _RANKS[role] and (bare := plain(_ZONE.sub("", str(name)))) != key:
        # A column that names its zone yields to one on the city's clock.
        return _RANKS[role][bare] + 1 if bare in _RANKS[role] else 2 if not bare and role == "time" else None
    stem = key.removesuffix(unit_of(role, name))
    if role == "speed" and stem != key and stem in ("avg", "average", "mean"):
        return max(_RANKS[role].values())
    return next((_RANKS[role][form] for form in (key, stem, stem.removesuffix("in")) if form in _RANKS[role]), None)


@dataclass(frozen=True)
class Roles:
    """The roles to look for, and the user's own choices; choosing a blank name turns a role off."""

    wanted: Sequence[str]
    chosen: Mapping[str, str]

    def __post_init__(self) -> None:
        if unknown := set(self.chosen) - set(ALIASES):
            raise InputError(f"There is no column role {min(unknown)!r}. Choose from: {', '.join(ALIASES)}.")

    def score(self, names: Sequence[str]) -> int:
        """How many roles a row's cells could name: the header scores highest."""
        picked = {plain(name) for name in self.chosen.values() if name} & {plain(name) for name in names}
        words = [name for name in names if not name[:1].isdigit()]
        return len(picked) + sum(any(_rank(role, name) is not None for name in words) for role in self.wanted)

    def assign(self, names: Sequence[str], source: str) -> dict[str, str]:
        """The column of each role that has one."""
        found = {}
        for role in self.wanted:
            if name := self.chosen.get(role):
                parts = [_column(name, names)]
                if parts == [None] and role == "segment":
                    parts = [_column(part.strip(), names) for part in name.split(NAME_JOIN)]
                if None in parts:
                    raise MissingColumn(role, f"{source} has no column {name!r}. Choose from: {listing(names)}.")
                found[role] = NAME_JOIN.join(filter(None, parts))
        for role in self.wanted:
            if role in found or self.chosen.get(role) == "":
                continue
            ranks = {n: rank for n in names if n not in found.values() and (rank := _rank(role, n)) is not None}
            best = [name for name, rank in ranks.items() if rank == min(ranks.values())]
            best = [name for name in best if plain(name) == plain(role)] or best
            if len(best) > 1 and role in ("segment", "time", "speed", "from_lon", "from_lat", "to_lon", "to_lat"):
                raise InputError(
                    f"{source}: both {best[0]!r} and {best[1]!r} could be the {role}. Choose with --column {role}=NAME."
                )
            if best:
                found[role] = best[0]
        if self.chosen.get("travel_time") and not self.chosen.get("speed"):
            found.pop("speed", None)
        return found


def _column(wanted: str, names: Sequence[str]) -> str | None:
    return wanted if wanted in names else next((name for name in names if plain(name) == plain(wanted)), None)


def listing(names: Sequence[str]) -> str:
    """The first few, fit to be printed."""
    shown = ("".join(filter(str.isprintable, str(name)[:60])) for name in names[:12])
    return ", ".join(shown) + (", ..." if len(names) > 12 else "")
