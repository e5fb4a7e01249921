"""Reading speeds, long or wide, from files or a DataFrame."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from bayeslgp.arguments import (
    DurationLike,
    NetworkLike,
    ReadingsLike,
    TableSource,
)
from bayeslgp.data.ids import among
from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings, last_step
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.readers.columns import READING_ROLES, SECONDS, SPEED_UNITS, Roles, listing, plain, unit_of
from bayeslgp.readers.gridding import to_grid
from bayeslgp.readers.ledger import Ledger, naming
from bayeslgp.readers.matching import MAX_DISTANCE, match_sensors, move_to_segments
from bayeslgp.readers.tables import Table, TextOptions, find_members, frame_table, read_table
from bayeslgp.readers.times import find_zone, join_date_and_time, read_stamps
from bayeslgp.readers.values import distinct, match_ids, to_numbers, to_text

MAX_SPEED = 250.0
MAX_UNREADABLE_SHARE = 0.2


@dataclass(frozen=True, kw_only=True)
class Rows:
    """One file in long form. `value` is a speed, or seconds if `is_time`; `line` is each row's place in a wide file."""

    segment: pd.Series
    time: pd.Series
    value: np.ndarray
    unreadable: np.ndarray | None
    count: np.ndarray | None = None
    unit: str | None = None
    is_time: bool = False
    line: np.ndarray | None = None


def read_readings(
    source: TableSource,
    network: Network | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    interval: DurationLike | None = None,
    timezone: str | None = None,
    recorded_in: str | None = None,
    dayfirst: bool | None = None,
    zero_is_gap: bool = False,
    unit: str | None = None,
    sensor_locations: NetworkLike | None = None,
    max_distance: float = MAX_DISTANCE,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Readings:
    """Read speeds or travel times from a file, a folder, a glob or a DataFrame. docs/inputs.md lists the forms.

    Args:
        network: Supplies lengths for travel times, the city's clock, and the spelling of ids.
        columns: The column of each role that is not recognised, such as `{"speed": "v"}`.
        interval: Resample to this, such as `15min`.
        timezone, recorded_in: The city's clock, and the zone of times that carry none if that differs.
        dayfirst: The order of dates like 01/02/2024, where the column cannot show it.
        unit: `km/h` or `mph`: a label for speeds, and the unit that travel times convert to.
        sensor_locations: Places of the readings' ids, to be matched to segments within `max_distance` metres.
    """
    if unit not in (None, "km/h", "mph"):
        raise InputError(f"Unknown unit {unit!r}. Choose km/h or mph.")
    if sensor_locations is not None and network is None:
        raise InputError("Sensor locations are matched to a network. Pass network=... too.")
    zones = find_zone(timezone or (network.timezone if network else None)), find_zone(recorded_in)
    ledger = Ledger("the readings" if isinstance(source, pd.DataFrame | list | tuple) else str(source))
    with naming(ledger.source):
        rows = _gather(source, Roles(READING_ROLES, columns or {}), TextOptions(encoding, decimal), ledger)
        codes, names = distinct(rows.segment)
        matches = (
            None
            if network is None or sensor_locations is None
            else match_sensors(network, sensor_locations, max_distance=max_distance)
        )
        known = matches["sensor"].unique() if matches is not None else [] if network is None else network.segments
        spelled = match_ids(pd.Index([*to_text(names), ""], dtype=str), pd.Index(known, dtype=str))
        number, segments = pd.factorize(spelled.where(spelled != ""), sort=True)
        row = number.astype(np.int32)[codes]
        stamps = read_stamps(rows.time, row, *zones, dayfirst, ledger)

        speed, unit = rows.value, unit or rows.unit
        if rows.is_time:
            speed, unit = _from_travel_times(rows.value, row, segments, network if matches is None else None, unit)
        keep = _screen(rows, row, np.isnan(np.append(stamps.values, np.nan))[stamps.codes], speed, zero_is_gap, ledger)
        count, rows = rows.count, replace(rows, segment=names, time=names)
        readings = to_grid(segments, row, stamps, speed, count, keep, interval, ledger)
        if network is not None and matches is not None:
            readings = move_to_segments(readings, matches, ledger)
        elif network is not None and 0 < len(strangers := segments.difference(network.segments)) < len(segments):
            ledger.note(f"{len(strangers):,} ids in the readings, such as {strangers[0]!r}, are not in the network.")
    unit = unit or (network._source.get("unit") if network else None)
    return replace(readings, unit=unit, notes=ledger.all_notes(), _source=ledger.account())


def as_readings(given: ReadingsLike, network: Network, like: Readings | None = None) -> Readings:
    """Readings on the network's ids and clock, from readings or from anything that `read_readings` accepts."""
    zone = like.start.tz if like is not None else find_zone(network.timezone)
    if not isinstance(given, Readings):
        given = read_readings(
            given, network, timezone=getattr(zone, "key", None), interval=like.interval if like else None
        )
    if like is not None and _clocks_changed(like, given):
        given = replace(given, start=_wall_clock_start(given))
    if zone is not None and given.start.tz is None and like is not None:
        given = read_readings(
            given.to_frame(),
            timezone=getattr(zone, "key", None),
            interval=given.interval,
            unit=given.unit if given.unit != "m/s" else None,
        )
        given = given if given.start.tz else replace(given, start=given.start.tz_localize(zone))
    if like is not None and like.start.tz is None and given.start.tz is not None:
        given = replace(given, start=given.start.tz_localize(None))
    if like is not None and like.unit and given.unit and like.unit != given.unit:
        raise InputError(f"The new readings are in {given.unit} but the fit is in {like.unit}. Convert them.")
    segments = match_ids(given.segments, network.segments)
    if not among(segments, network.segments).any():
        source = given._source.get("file", "The table of readings")
        raise InputError(
            f"{source} (ids like {segments[0]!r}) shares no segment with the network "
            f"(ids like {network.segments[0]!r}). Name the ids with --column segment=NAME, or give --sensor-locations."
        )
    return replace(given, segments=segments) if segments.is_unique else given


def _clocks_changed(history: Readings, newer: Readings) -> bool:
    """Whether a history that knows only an offset, such as +01:00, meets its clock's summer or winter time."""
    before, after = history.start.utcoffset(), (newer.start + last_step(newer) * newer.interval).utcoffset()
    if before is None or after is None or hasattr(history.start.tz, "key"):
        return False
    if not timedelta(0) < abs(after - before) <= timedelta(hours=1):
        return False
    if before and (after or getattr(newer.start.tz, "key", "UTC") != "UTC"):
        return True
    warnings.warn(
        "The fit and the new readings are an hour apart, and one is in UTC, so the fit's clock is kept. If the "
        "clocks have changed, fit again with --timezone.",
        FitWarning,
        stacklevel=2,
    )
    return False


def _wall_clock_start(readings: Readings) -> pd.Timestamp:
    """The start that puts the latest readings, which matter most, on the clock that they were written in."""
    length = last_step(readings) * readings.interval
    return (readings.start + length).tz_localize(None) - length


def _gather(source: TableSource, roles: Roles, options: TextOptions, ledger: Ledger) -> Rows:
    if isinstance(source, pd.DataFrame):
        return _long_form(frame_table(source), roles, None, ledger)

    def plan(names: Sequence[str]) -> dict[str, str]:
        found = _roles_of(names, roles, ledger.source)
        kinds = {"segment": "text", "date": "text", "time": "time"}
        wide = dict.fromkeys(names, "number") if _is_wide(found) else {}
        return wide | {name: kinds.get(role, "number") for role, name in found.items()}

    members, parts = find_members(source), []
    for member in members:
        table = read_table(member, roles, plan, options, ledger)
        if len(members) > 1 and ("time" not in _roles_of(table.names, roles, ledger.source) or table.frame.empty):
            ledger.note(f"{member.path.name} holds no readings and was skipped.")
            continue
        with naming(str(member.path)):
            parts.append(_long_form(table, roles, member.path.name.split(".")[0] if len(members) > 1 else None, ledger))
    if not parts:
        raise InputError("No file there has a column of times. Name it with --column time=NAME.")
    return parts[0] if len(parts) == 1 else _concatenate(parts)


def _roles_of(names: Sequence[str], roles: Roles, source: str) -> dict[str, str]:
    found = roles.assign(names, source)
    if "speed" in found:
        found.pop("travel_time", None)
    if "time" not in found and "date" in found:
        found["time"] = found.pop("date")
    if "time" not in found and _is_wide(found) and plain(names[0]) in ("column1", "unnamed0", "index"):
        found["time"] = names[0]
    return found


def _is_wide(found: Mapping[str, str]) -> bool:
    return not {"segment", "speed", "travel_time"} & set(found)


def _long_form(table: Table, roles: Roles, own_id: str | None, ledger: Ledger) -> Rows:
    frame, found = table.frame, _roles_of(table.names, roles, ledger.source)
    value_role = "travel_time" if "travel_time" in found else "speed"
    needed = ["time"] if _is_wide(found) else ["time", value_role, *([] if own_id else ["segment"])]
    if missing := [role for role in needed if role not in found]:
        raise InputError(
            f"Found no {missing[0]} column among: {listing(table.names)}. Name it with --column {missing[0]}=NAME."
        )
    if frame.empty:
        raise InputError("It has a header but no rows. Give a file with readings.")
    ledger.facts |= {"layout": "wide" if _is_wide(found) else "long", "columns": found}
    time = frame[found["time"]]
    time = join_date_and_time(frame[found["date"]], time) if "date" in found else time
    if _is_wide(found):
        return _unpivot(table, time, [name for name in table.names if name not in found.values()], ledger)

    name = found[value_role]
    value, unreadable, written = to_numbers(frame[name], table.decimal_comma)
    suffix = unit_of(value_role, name)
    count = to_numbers(frame[found["count"]], table.decimal_comma)[0] if "count" in found else None
    segment = frame[found["segment"]] if "segment" in found else pd.Series(own_id, index=frame.index, dtype="category")
    if value_role == "travel_time":
        seconds = value * SECONDS.get(suffix, 1.0)
        return Rows(segment=segment, time=time, value=seconds, unreadable=unreadable, count=count, is_time=True)
    unit = written or SPEED_UNITS.get(suffix)
    return Rows(segment=segment, time=time, value=value, unreadable=unreadable, count=count, unit=unit)


def _unpivot(table: Table, time: pd.Series, names: list[str], ledger: Ledger) -> Rows:
    names = [name for name in names if not name.startswith(("(column ", "Unnamed: "))]
    parsed = [to_numbers(table.frame[name], table.decimal_comma) for name in names]
    if not names or (len(names) < 6 and len(time) > 3 and time.nunique() < 0.6 * time.count()):
        raise InputError(
            f"Found no segment or speed column among: {listing(table.names)}. "
            "Name them with --column segment=NAME --column speed=NAME."
        )
    unreadable = np.concatenate([np.zeros(len(time), bool) if bad is None else bad for _, bad, _ in parsed])
    number, ids = pd.factorize(pd.Index(names).str.strip())
    segment = pd.Categorical.from_codes(np.repeat(number, len(time)), ids)
    codes, times = distinct(time)
    repeated = pd.Series(pd.Categorical.from_codes(np.tile(codes, len(names)), pd.Index(times)), name=time.name)
    values, line = (
        np.concatenate([each[0] for each in parsed]),
        np.tile(np.arange(len(time), dtype=np.int32), len(names)),
    )
    return Rows(
        segment=pd.Series(segment),
        time=repeated,
        value=values,
        unreadable=unreadable,
        unit=parsed[0][2] or None,
        line=line,
    )


def _concatenate(parts: list[Rows]) -> Rows:
    if len({part.is_time for part in parts}) > 1 or len({part.unit for part in parts} - {None}) > 1:
        raise InputError("The files mix speeds, travel times or units. Read each kind on its own.")

    def joined(columns: list[pd.Series]) -> pd.Series:
        if len({column.dtype for column in columns}) == 1 and columns[0].dtype.kind == "M":
            return pd.concat(columns, ignore_index=True)
        pieces = []
        for codes, values in map(distinct, columns):
            number, texts = pd.factorize(pd.Index([*to_text(values), ""], dtype=str))
            pieces.append(pd.Categorical.from_codes(number[codes], texts))
        return pd.Series(union_categoricals(pieces), name=columns[0].name)

    def stacked(name: str, blank: float) -> np.ndarray | None:
        arrays = [getattr(part, name) for part in parts]
        filled = [np.full(len(part.value), blank) if each is None else each for part, each in zip(parts, arrays)]
        return np.concatenate(filled) if any(each is not None for each in arrays) else None

    segment, time = joined([part.segment for part in parts]), joined([part.time for part in parts])
    unit = next((part.unit for part in parts if part.unit), None)
    value = np.concatenate([part.value for part in parts])
    unreadable, count = stacked("unreadable", False), stacked("count", np.nan)
    return Rows(
        segment=segment, time=time, value=value, unreadable=unreadable, count=count, unit=unit, is_time=parts[0].is_time
    )


def _from_travel_times(
    seconds: np.ndarray, row: np.ndarray, segments: pd.Index, network: Network | None, unit: str | None
) -> tuple[np.ndarray, str]:
    if network is None or "length_m" not in network.table:
        raise InputError(
            "Travel times need the lengths of their own segments. Give a network with those ids and lengths."
        )
    unit = unit or network._source.get("unit") or "km/h"
    metres = np.append(network.table["length_m"].reindex(segments).to_numpy(dtype=float), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        speed = (metres * 3600 / (1609.344 if unit == "mph" else 1000))[row] / seconds
    return np.where(seconds <= 0, -1.0, speed), unit


def _screen(
    rows: Rows, row: np.ndarray, no_time: np.ndarray, speed: np.ndarray, zero_is_gap: bool, ledger: Ledger
) -> np.ndarray:
    """Which rows are readings. Many unreadable values mean a misunderstood file, not gaps."""
    keep, given = np.ones(len(row), dtype=bool), ~np.isnan(rows.value)
    if (lost := no_time & given).sum() > max(MAX_UNREADABLE_SHARE * given.sum(), 2) or no_time.all():
        example = rows.time.iloc[lost.argmax()]
        raise InputError(
            f"Cannot read times like {str(example)!r}. Write them like 2014-08-28 08:00, or give --column time=NAME."
        )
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
        ledger.drop(keep, find(), reason, rows.line)
    if not keep.any():
        raise InputError(
            f"No reading is left. {ledger.all_notes()[-1]} Check the columns, and that ids match the network's."
        )
    if (zeros := np.count_nonzero((speed == 0) & keep)) > 0.005 * keep.sum():
        ledger.note(f"{zeros:,} speeds of 0 count as standstills. If they mean no reading, give --zero-is-gap.")
    return keep
