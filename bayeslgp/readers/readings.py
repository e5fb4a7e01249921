"""Reading speeds, long or wide, from files or a DataFrame."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import time, tzinfo
from functools import partial

import numpy as np
import pandas as pd

from bayeslgp.arguments import DurationLike, TableSource, TimeLike
from bayeslgp.data.network import Network, NetworkLike
from bayeslgp.data.readings import LAG_SECONDS, ON_CITY_CLOCK, TRUCKS, Readings, Recipe, converted, moment_in
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import SECONDS
from bayeslgp.readers.gridding import find_steps, parse_interval, to_grid
from bayeslgp.readers.ids import require_no_better_ids
from bayeslgp.readers.layout import known_among
from bayeslgp.readers.ledger import Ledger, naming
from bayeslgp.readers.matching import MAX_DISTANCE, match_sensors, move_to_segments
from bayeslgp.readers.network import as_network
from bayeslgp.readers.rows import Gatherer, Rows
from bayeslgp.readers.times import Stamps, drop_strays, find_zone, read_stamps, unreadable_times
from bayeslgp.readers.values import distinct, match_ids, to_text
from bayeslgp.readers.versions import lengths_at
from bayeslgp.readers.zeros import drop_missing_zeros

MAX_SPEED = 250.0
MAX_UNREADABLE_SHARE = 0.2
# In km/h. A city's median speed lies in this range, whose width leaves room for only one unit of time.
MEDIAN_SPEEDS = (3.0, 180.0)


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `read_readings`: the `recipe`, which a fit remembers, and those of this one call.

    `like` is the history of a fit that these readings are to continue.
    """

    recipe: Recipe = field(default_factory=Recipe)
    interval: DurationLike | None = None
    timezone: str | None = None
    start: TimeLike | None = None
    sensor_locations: NetworkLike | None = None
    max_distance: float = MAX_DISTANCE
    like: Readings | None = None


def read_readings(
    source: TableSource,
    network: NetworkLike | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    interval: DurationLike | None = None,
    timezone: str | None = None,
    recorded_in: str | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool = False,
    time_format: str | None = None,
    start: TimeLike | None = None,
    zero_is_gap: bool | None = None,
    unit: str | None = None,
    sensor_locations: NetworkLike | None = None,
    max_distance: float = MAX_DISTANCE,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Readings:
    """Read speeds or travel times from a file, a folder, a glob or a DataFrame. docs/inputs.md lists the forms.

    Args:
        source: The files or the table.
        network: A result of `read_network`. It supplies lengths for travel times, the clock, and the spelling of ids.
        columns: The column of each role that is not recognised, such as `{"speed": "v", "segment": "from+to"}`.
        interval: A longer step to resample to, such as `15min`.
        timezone: The zone of the city's clock, such as `Europe/Copenhagen`.
        recorded_in: The zone of times that carry none, if that is not the city's.
        dayfirst: Whether 01/02/2024 is in February, where the dates do not show it.
        yearfirst: Whether 24/02/01 is 1 February 2024.
        time_format: A `strptime` pattern, `epoch`, or the length of the steps that a column counts from midnight.
        start: The time of the first row of a matrix that has no times. It needs `interval` too.
        zero_is_gap: Whether a speed of 0 means no reading, or a standstill. By default the readings settle it.
        unit: `km/h` or `mph`: that of the result. Travel times, and speeds whose file states another, are converted.
        sensor_locations: The places of the readings' ids, if those are sensors' and not segments'.
        max_distance: The furthest that such a sensor may lie from its segment, in metres.
        encoding: The encoding of a text file, such as `cp1250`, if it is neither Unicode nor Windows-1252.
        decimal: The decimal mark, `.` or `,`, where the file does not show it.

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
        zero_is_gap=zero_is_gap,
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
    return read_requested(source, None if network is None else as_network(network), request)


def read_requested(
    source: TableSource, network: Network | None, request: Request, like: Readings | None = None
) -> Readings:
    """With `like`, whatever the request leaves open is as it was for those readings, if these are of their kind."""
    name = "the readings" if isinstance(source, pd.DataFrame | list | tuple) else str(source)
    if like is not None:
        zone = request.timezone or getattr(like.start.tz, "key", None)
        request = replace(request, interval=request.interval or like.interval, timezone=zone, like=like)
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

        # A unit that the file states has been converted to any that was asked for.
        unit = rows.unit or (request.like and request.like.unit) or (network and network.source.get("unit")) or None
        as_written = rows
        rows = replace(rows, unit=unit)
        if rows.is_time:
            metres = _lengths(row, segments, stamps, None if len(matches) else network, ledger)
            rows = _from_travel_times(rows, metres, ledger)
        speed = rows.value
        no_time = np.isnan(np.append(stamps.values, np.nan))[stamps.codes]
        keep = _screen(as_written, row, no_time, speed, ledger)
        if keep.any():
            drop_strays(keep, row, stamps, ledger)
        zero_is_gap = drop_missing_zeros(keep, rows, row, stamps, recipe.zero_is_gap, ledger)
        if not keep.any():
            raise InputError(
                f"No reading is left. {ledger.all_notes()[-1]} Check the columns, and that ids match the network's."
            )
        steps = find_steps(row, stamps, request.interval, request.like, ledger)
        readings = to_grid(segments, row, stamps, rows, keep, steps, ledger)
        if rows.trucks is not None:
            trucks = replace(rows, value=speed * rows.trucks)
            of_trucks = to_grid(segments, row, stamps, trucks, keep, steps, Ledger("", ledger.facts))
            readings = replace(readings, ratios={TRUCKS: of_trucks.speed / readings.speed})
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
        zero_is_gap=zero_is_gap,
        unit=rows.unit if rows.is_time else None,
    )
    used = replace(
        recipe.over(settled),
        time_column=found["time"],
        matches=matches.dropna(subset="segment").groupby("sensor")["segment"].agg(list).to_dict(),
    )
    return replace(
        readings,
        lag=readings.lag + pd.Timedelta(seconds=getattr(source, "attrs", {}).get(LAG_SECONDS, 0)),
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


def _lengths(
    row: np.ndarray, segments: pd.Index, stamps: Stamps, network: Network | None, ledger: Ledger
) -> np.ndarray:
    """(rows,) metres."""
    if network is None or "length_m" not in network.table:
        raise InputError(
            "Travel times need the lengths of their own segments. Give a network with those ids and lengths."
        )
    metres = np.append(network.table["length_m"].reindex(segments).to_numpy(dtype=float), np.nan)[row]
    return lengths_at(metres, network.versions, segments, row, stamps, ledger)


def _from_travel_times(rows: Rows, metres: np.ndarray, ledger: Ledger) -> Rows:
    """With speeds as their values. Times with no stated unit are in the one that gives the speeds of traffic."""
    with np.errstate(divide="ignore", invalid="ignore"):
        kmh = np.where(rows.value <= 0, -1.0, 3.6 * metres / rows.value)
    sample = kmh[:: len(kmh) // 100_000 + 1]
    if not rows.states_seconds and (sample > 0).any():
        low, high = MEDIAN_SPEEDS
        median = np.median(sample[sample > 0])
        if name := next((name for name in ("minutes", "hours") if low < median / SECONDS[name] < high), None):
            ledger.note(f"As seconds, its travel times would mean {median:,.0f} km/h, so they are read as {name}.")
            kmh /= SECONDS[name]
    unit = rows.unit or "km/h"
    return replace(rows, value=converted(kmh, "km/h", unit), unit=unit)


def _screen(rows: Rows, row: np.ndarray, no_time: np.ndarray, speed: np.ndarray, ledger: Ledger) -> np.ndarray:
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
    }
    for reason, find in reasons.items():
        ledger.drop(keep, find(), reason)
    for reason, bad in rows.left_out.items():
        ledger.drop(keep, bad, reason)
    return keep
