"""Reading speeds, long or wide, from files or a DataFrame."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import time, tzinfo
from functools import partial

import numpy as np
import pandas as pd

from bayeslgp.arguments import DurationLike, TableSource, TimeLike
from bayeslgp.data.network import Network, NetworkLike
from bayeslgp.data.readings import ON_CITY_CLOCK, Readings, Recipe, moment_in
from bayeslgp.errors import InputError
from bayeslgp.readers.gridding import parse_interval, to_grid
from bayeslgp.readers.ids import require_no_better_ids
from bayeslgp.readers.layout import known_among
from bayeslgp.readers.ledger import Ledger, naming
from bayeslgp.readers.matching import MAX_DISTANCE, match_sensors, move_to_segments
from bayeslgp.readers.rows import Gatherer, Rows
from bayeslgp.readers.times import Stamps, drop_strays, find_zone, read_stamps, unreadable_times
from bayeslgp.readers.values import distinct, match_ids, to_text
from bayeslgp.readers.versions import lengths_at

MAX_SPEED = 250.0
MAX_UNREADABLE_SHARE = 0.2


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `read_readings`: the `recipe`, which a fit remembers, and those of this one call."""

    recipe: Recipe = field(default_factory=Recipe)
    interval: DurationLike | None = None
    timezone: str | None = None
    start: TimeLike | None = None
    sensor_locations: NetworkLike | None = None
    max_distance: float = MAX_DISTANCE


def read_readings(
    source: TableSource,
    network: Network | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    interval: DurationLike | None = None,
    timezone: str | None = None,
    recorded_in: str | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool = False,
    time_format: str | None = None,
    start: TimeLike | None = None,
    zero_is_gap: bool = False,
    unit: str | None = None,
    sensor_locations: NetworkLike | None = None,
    max_distance: float = MAX_DISTANCE,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Readings:
    """Read speeds or travel times from a file, a folder, a glob or a DataFrame. docs/inputs.md lists the forms.

    Args:
        source: The files or the table.
        network: Supplies lengths for travel times, the city's clock, and the spelling of ids.
        columns: The column of each role that is not recognised, such as `{"speed": "v", "segment": "from+to"}`.
        interval: Resample to this, such as `15min`.
        timezone, recorded_in: The city's clock, and the zone of times that carry none if that differs.
        dayfirst, yearfirst: The order of dates like 01/02/24, where the column cannot show it.
        time_format: A `strptime` pattern, `epoch`, or the length of the steps that a column counts from midnight.
        start: The time of the first row of a matrix that has no times. It needs `interval` too.
        unit: `km/h` or `mph`: a label for speeds, and the unit that travel times convert to.
        sensor_locations: Places of the readings' ids, to be matched to segments within `max_distance` metres.
        zero_is_gap: Whether a speed of 0 means no reading.
        encoding, decimal: Of a text file, such as `cp1252` and `,`, where they are not recognised.

    Examples:
        >>> lgp.read_readings(readings.to_frame(), network, interval="15min", unit="km/h").interval
        Timedelta('0 days 00:15:00')
    """
    recipe = Recipe(
        columns=dict(columns or {}),
        recorded_in=recorded_in,
        dayfirst=dayfirst,
        yearfirst=yearfirst or None,
        time_format=time_format,
        zero_is_gap=zero_is_gap or None,
        unit=unit,
        encoding=encoding,
        decimal=decimal,
    )
    request = Request(
        recipe=recipe,
        interval=interval,
        timezone=timezone,
        start=start,
        sensor_locations=sensor_locations,
        max_distance=max_distance,
    )
    return read_requested(source, network, request)


def read_requested(
    source: TableSource, network: Network | None, request: Request, like: Readings | None = None
) -> Readings:
    """With `like`, whatever the request leaves open is as it was for those readings, if these are of their kind."""
    name = "the readings" if isinstance(source, pd.DataFrame | list | tuple) else str(source)
    if like is not None:
        zone = request.timezone or getattr(like.start.tz, "key", None)
        request = replace(request, interval=request.interval or like.interval, timezone=zone)
        earlier = like.recipe
        is_tidy = isinstance(source, pd.DataFrame) and source.attrs.get(ON_CITY_CLOCK)
        if (recalled := [key for key in earlier.stated if key != "time_column"]) and not is_tidy:
            ledger = Ledger(name, notes=[f"Read as the fit's readings were, with its {', '.join(recalled)}."])
            try:
                found = _read(source, network, replace(request, recipe=request.recipe.over(earlier)), ledger)
                if found.recipe.time_column == earlier.time_column:
                    return found
            except InputError:
                if ledger.facts.get("columns", {}).get("time") == earlier.time_column:
                    raise
            unlike = f"Its columns are not those of the fit's readings, so their {', '.join(recalled)} do not apply."
            return _read(source, network, request, Ledger(name, notes=[unlike]))
    return _read(source, network, request, Ledger(name))


def _read(source: TableSource, network: Network | None, request: Request, ledger: Ledger) -> Readings:
    recipe = request.recipe
    if recipe.unit not in (None, "km/h", "mph"):
        raise InputError(f"Unknown unit {recipe.unit!r}. Choose km/h or mph.")
    if request.sensor_locations is not None and network is None:
        raise InputError("Sensor locations are matched to a network. Pass network=... too.")
    if request.start is not None and request.interval is None:
        raise InputError("--start needs the time between rows too. Give --interval, like 5min.")
    city = find_zone(request.timezone or (network.timezone if network else None))
    matches = pd.Series(recipe.matches, name="segment").explode().rename_axis("sensor").reset_index()
    if network is not None and request.sensor_locations is not None:
        matches = match_sensors(network, request.sensor_locations, max_distance=request.max_distance)
        ledger.notes += matches.attrs["notes"]
    on_network = pd.Index([], dtype=str) if network is None else network.segments
    known = pd.Index(matches["sensor"].unique(), dtype=str) if len(matches) else on_network
    with naming(ledger.source):
        clock = None if request.start is None else partial(_clock, request, find_zone(recipe.recorded_in) or city)
        rows = Gatherer(recipe=recipe, known=known, clock=clock, ledger=ledger).gather(source)
        ledger.describe = rows.describe
        codes, names = distinct(rows.segment)
        ids = pd.Index([*to_text(names), ""], dtype=str)
        if request.sensor_locations is None and known_among(ids, on_network).sum() > known_among(ids, known).sum():
            matches = matches[:0]
            known = on_network
        spelled = match_ids(ids, known)
        number, segments = pd.factorize(spelled.where(spelled != ""), sort=True)
        row = number.astype(np.int32)[codes]
        if network is not None and not len(matches):
            require_no_better_ids(network, segments)
        found = ledger.facts["columns"]
        heading = " ".join(found[role] for role in ("date", "time") if role in found)
        stamps = read_stamps(rows.time, heading, row, city, recipe, ledger)
        if rows.part is None:
            _require_times_of_day(stamps, row, found["time"])

        speed = rows.value
        unit = recipe.unit or rows.unit
        if rows.is_time:
            unit = unit or (network and network.source.get("unit")) or "km/h"
            speed = _from_travel_times(
                rows.value, row, segments, stamps, None if len(matches) else network, unit, ledger
            )
        no_time = np.isnan(np.append(stamps.values, np.nan))[stamps.codes]
        keep = _screen(rows, row, no_time, speed, bool(recipe.zero_is_gap), ledger)
        drop_strays(keep, row, stamps, ledger)
        readings = to_grid(segments, row, stamps, speed, rows, keep, request.interval, ledger)
        if rows.is_time and len(fast := np.flatnonzero((speed > MAX_SPEED) & (row >= 0) & ~no_time)):
            instants = pd.to_datetime(stamps.values[stamps.codes[fast]], unit="s", utc=True)
            times = instants.tz_convert(stamps.zone or "UTC").tz_localize(None)
            too_fast = pd.DataFrame({"segment": segments[row[fast]], "time": times, "speed": speed[fast]})
            readings = replace(readings, too_fast=too_fast)
        if len(matches):
            readings = move_to_segments(readings, matches, ledger)
        elif network is not None and 0 < len(strangers := segments.difference(network.segments)) < len(segments):
            ledger.note(f"{len(strangers):,} ids in the readings, such as {strangers[0]!r}, are not in the network.")
    settled = Recipe(
        dayfirst=ledger.facts.get("dayfirst"),
        yearfirst=ledger.facts.get("yearfirst"),
        time_format=ledger.facts.get("time_format"),
        unit=unit if rows.is_time else None,
    )
    used = replace(
        recipe.over(settled),
        time_column=found["time"],
        matches=matches.dropna(subset="segment").groupby("sensor")["segment"].agg(list).to_dict(),
    )
    return replace(
        readings,
        unit=unit or (network.source.get("unit") if network else None),
        notes=ledger.all_notes(),
        source=ledger.account(),
        recipe=used,
        dropped=tuple(ledger.left_out),
    )


def _clock(request: Request, zone: tzinfo | None, rows: int) -> pd.DatetimeIndex:
    assert request.start is not None and request.interval is not None
    step = pd.Timedelta(seconds=parse_interval(request.interval))
    return pd.date_range(moment_in(zone, request.start), periods=rows, freq=step)


def _require_times_of_day(stamps: Stamps, row: np.ndarray, name: str) -> None:
    """Several rows for each segment's midnight mean that the time of day is in a column which was not recognised."""
    seconds = stamps.values[~np.isnan(stamps.values)]
    if not len(seconds) or any(stamps.on_clock(each).time() != time() for each in seconds[:50]):
        return
    if pd.DataFrame({"row": row[:100_000], "time": stamps.codes[:100_000]}).duplicated().mean() > 0.4:
        raise InputError(
            f"Column {name!r} holds dates alone, with several readings on each. Give --column date={name} and name the "
            "time of day with --column time=NAME."
        )


def _from_travel_times(
    seconds: np.ndarray,
    row: np.ndarray,
    segments: pd.Index,
    stamps: Stamps,
    network: Network | None,
    unit: str,
    ledger: Ledger,
) -> np.ndarray:
    if network is None or "length_m" not in network.table:
        raise InputError(
            "Travel times need the lengths of their own segments. Give a network with those ids and lengths."
        )
    metres = np.append(network.table["length_m"].reindex(segments).to_numpy(dtype=float), np.nan)[row]
    metres = lengths_at(metres, network.versions, segments, row, stamps, ledger)
    with np.errstate(divide="ignore", invalid="ignore"):
        speed = metres * 3600 / (1609.344 if unit == "mph" else 1000) / seconds
    return np.where(seconds <= 0, -1.0, speed)


def _screen(
    rows: Rows, row: np.ndarray, no_time: np.ndarray, speed: np.ndarray, zero_is_gap: bool, ledger: Ledger
) -> np.ndarray:
    """Which rows are readings. Many unreadable values mean a misunderstood file, not gaps."""
    keep = np.ones(len(row), dtype=bool)
    given = ~np.isnan(rows.value)
    if (lost := no_time & given).sum() > max(MAX_UNREADABLE_SHARE * given.sum(), 2) or no_time.all():
        raise unreadable_times(str(rows.time.iloc[lost.argmax()]))
    if rows.unreadable is not None and rows.unreadable.sum() > max(given.sum(), 2):
        raise InputError("Most speeds are not numbers. Name the right columns with --column speed=NAME.")
    reasons = {
        "no segment id": lambda: row < 0,
        "a time that is blank, unreadable or skipped by the clocks": lambda: no_time,
        "a value that is not a number": lambda: rows.unreadable,
        "a blank value": lambda: ~given,
        "a travel time but no length": lambda: np.isnan(speed),
        "a count of 0": lambda: None if rows.count is None else rows.count == 0,
        "a negative value": lambda: speed < 0,
        f"a speed over {MAX_SPEED:g}": lambda: speed > MAX_SPEED,
        "a speed of 0": lambda: speed == 0 if zero_is_gap else None,
    }
    for reason, find in reasons.items():
        ledger.drop(keep, find(), reason)
    for reason, bad in rows.left_out.items():
        ledger.drop(keep, bad, reason)
    if not keep.any():
        raise InputError(
            f"No reading is left. {ledger.all_notes()[-1]} Check the columns, and that ids match the network's."
        )
    if (zeros := np.count_nonzero((speed == 0) & keep)) > 0.005 * keep.sum():
        ledger.note(f"{zeros:,} speeds of 0 count as standstills. If they mean no reading, give --zero-is-gap.")
    return keep
