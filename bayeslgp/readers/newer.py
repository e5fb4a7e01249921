"""Readings for a network, or for a fit whose clock, unit and recipe they must follow."""

import warnings
from dataclasses import replace
from datetime import timedelta

import pandas as pd

from bayeslgp.data.network import Network, among
from bayeslgp.data.readings import Readings, ReadingsLike, converted, last_moment, last_step
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.readers.ids import column_holding, require_no_better_ids
from bayeslgp.readers.readings import Request, read_readings, read_requested
from bayeslgp.readers.times import find_zone
from bayeslgp.readers.values import match_ids


def as_readings(given: ReadingsLike, network: Network, like: Readings | None = None) -> Readings:
    """Readings on the network's ids and clock, from readings or from anything that `read_readings` accepts."""
    zone = like.start.tz if like is not None else find_zone(network.timezone)
    if not isinstance(given, Readings):
        given = read_requested(given, network, Request(), like)
    if like is not None and given.interval != like.interval:
        raise InputError(
            f"The new readings come every {given.interval.total_seconds():g} s but the fit's every "
            f"{like.interval.total_seconds():g} s. Resample them with --interval."
        )
    if like is not None and _clocks_changed(like, given):
        given = replace(given, start=_wall_clock_start(given))
    if zone is not None and given.start.tz is None and like is not None:
        zoned = read_readings(
            given.to_frame(),
            timezone=getattr(zone, "key", None),
            interval=given.interval,
            zero_is_gap=False,
        )
        start = zoned.start if zoned.start.tz else zoned.start.tz_localize(zone)
        given = replace(zoned, start=start, unit=given.unit, notes=given.notes)
    if like is not None and like.start.tz is None and given.start.tz is not None:
        given = replace(given, start=given.start.tz_localize(None))
    if like is not None and like.unit and given.unit and like.unit != given.unit:
        notes = (*given.notes, f"The new readings are converted from {given.unit} to the fit's {like.unit}.")
        given = replace(given, speed=converted(given.speed, given.unit, like.unit), unit=like.unit, notes=notes)
    segments = match_ids(given.segments, network.segments)
    if not given.recipe.matches:
        require_no_better_ids(network, segments)
    if not among(segments, network.segments).any():
        source = given.source.get("file", "The table of readings")
        raise InputError(
            f"{source} (ids like {segments[0]!r}) shares no segment with the network "
            f"(ids like {network.segments[0]!r}). Name the ids with --column segment="
            f"{column_holding(network, segments) or 'NAME'}, or give --sensor-locations."
        )
    return replace(given, segments=segments) if segments.is_unique else given


def _clocks_changed(history: Readings, newer: Readings) -> bool:
    """Whether a history that knows only an offset, such as +01:00, meets its clock's summer or winter time."""
    before = history.start.utcoffset()
    after = (last_moment(newer)).utcoffset()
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
