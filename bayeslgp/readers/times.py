"""Putting timestamps on the city's clock."""

import re
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from bayeslgp.data.recipe import Recipe
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import ZONE_WORDS
from bayeslgp.readers.dates import offset_seconds, parse_times
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.values import distinct

DAY = 86400


@dataclass(frozen=True)
class Stamps:
    """Row i has the time `values[codes[i]]`, or none if its code is −1. Seconds count from 1970.

    `values` are instants where there is a `zone`, and otherwise readings of the wall clock.
    """

    codes: np.ndarray
    values: np.ndarray
    zone: tzinfo | None

    def on_clock(self, seconds: float) -> pd.Timestamp:
        return pd.Timestamp(int(seconds), unit="s", tz="UTC").tz_convert(self.zone or UTC).tz_localize(None)


def find_zone(name: str | None) -> tzinfo | None:
    try:
        return None if name is None else ZoneInfo("UTC" if name.upper() == "UTC" else name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"Unknown time zone {name!r}. Write it like Europe/Copenhagen or UTC.") from None


def read_stamps(
    column: pd.Series, heading: str, segment: np.ndarray, city: tzinfo | None, recipe: Recipe, ledger: Ledger
) -> Stamps:
    """`heading` may name a zone. `segment` (rows,) tells apart the two passes of an hour that the clocks repeat."""
    codes, values = distinct(column)
    written = parse_times(values, recipe, ledger)
    recorded_in = find_zone(recipe.recorded_in)
    wall = written.wall
    offset = written.offset
    city = city or written.zone
    seconds = np.where(wall.isna(), np.nan, wall.dt.round("s").to_numpy("datetime64[s]").astype(np.int64))
    if recorded_in is None and np.isnan(offset[wall.notna()]).any() and (named := _zone_in(heading, ledger)):
        if isinstance(named, timezone):
            offset = np.where(np.isnan(offset), named.utcoffset(None).total_seconds(), offset)
        else:
            city = city or named
            recorded_in = named
    if recipe.recorded_in is not None and (is_utc := (offset == 0) & ~np.isnan(seconds)).any():
        # Many exports write the local clock with a Z. Any other offset was meant.
        offset = np.where(is_utc, np.nan, offset)
        ledger.note(f"Times that are marked as UTC are read as those of {recipe.recorded_in}, as --recorded-in says.")
    marked = ~np.isnan(offset + seconds)
    if marked.any() and city is None and recorded_in is None:
        offsets = np.unique(offset[marked])
        if len(offsets) > 1 and 0 in offsets and np.ptp(offsets) > 3600:
            raise InputError("Its times mix UTC with other offsets. Name the city's clock with --timezone.")
        if len(offsets) > 1 or not marked[~np.isnan(seconds)].all():
            ledger.note(
                "Times were read as the local clock, less their offsets. Give --timezone to keep a repeated hour."
            )
            return Stamps(codes, seconds, None)
        city = timezone(timedelta(seconds=offsets[0])) if offsets[0] else UTC
        if not offsets[0]:
            ledger.note(
                "Times are in UTC, and so are days and forecasts. Give --timezone for the city's clock, and "
                "--recorded-in too if they are that clock's already."
            )
    if city is None:
        if recorded_in is not None:
            raise InputError("--recorded-in needs the city's clock too. Give --timezone.")
        return Stamps(codes, seconds, None)

    if marked.any() and recorded_in is None and not offset[marked].any() and getattr(city, "key", "UTC") != "UTC":
        ledger.note(
            f"Times are marked as UTC, and were moved to {city}. If they are that city's clock already, give "
            f"--recorded-in {city}."
        )

    def instants(summer: bool) -> np.ndarray:
        naive = pd.DatetimeIndex(wall.dt.round("s")).as_unit("s")
        local = naive.tz_localize(recorded_in or city, ambiguous=np.full(len(naive), summer), nonexistent="NaT")
        return np.where(marked, seconds - offset, np.where(local.isna(), np.nan, local.asi8))

    first = instants(True)
    second = instants(False)
    if (second > first).any():
        return Stamps(_by_pass(codes, seconds, second > first, segment, ledger), np.concatenate([first, second]), city)
    return Stamps(codes, first, city)


def unreadable_times(example: str) -> InputError:
    if re.fullmatch(r"(?i)\s*\d\d?:\d\d(:\d\d)?( ?[ap]m)?\s*", example):
        return InputError(f"Times like {example!r} have no date. Name the column of dates with --column date=NAME.")
    return InputError(
        f"Cannot read times like {example!r}. Write them like 2014-08-28 08:00, or give --time-format or "
        "--column time=NAME."
    )


def _zone_in(heading: str, ledger: Ledger) -> tzinfo | None:
    remedy = f"The name {heading!r} says that its times are in"
    if found := re.search(r"(?i)(?:utc|gmt|zulu)(?: ?([+-]\d\d?(?::?\d\d)?))?", heading):
        zone: tzinfo = timezone(timedelta(seconds=offset_seconds(found[1] or "")))
    elif found := re.search(r"(Africa|America|Asia|Australia|Europe|Pacific|US)/[A-Za-z_]+", heading):
        zone = find_zone(found[0]) or UTC
    else:
        if words := set(re.findall("[a-z]+", heading.lower())) & set(ZONE_WORDS):
            ledger.note(
                f"{remedy} {min(words).upper()}, which has several meanings, so they are taken as the city's clock. "
                "If they are not, give --recorded-in and --timezone."
            )
        return None
    ledger.note(f"{remedy} {zone}. If they are not, give --recorded-in.")
    return zone


def _by_pass(codes: np.ndarray, wall: np.ndarray, twice: np.ndarray, segment: np.ndarray, ledger: Ledger) -> np.ndarray:
    """Codes raised by `len(wall)` for the repeated hour's second pass. The rows around it show how the file runs."""
    nearby = np.abs(wall[:, None] // DAY - np.unique(wall[twice] // DAY)).min(axis=1) <= 1
    at = np.flatnonzero(np.append(nearby, False)[codes])
    rows = pd.DataFrame({"segment": segment[at], "wall": wall[codes[at]], "twice": twice[codes[at]]}, at)
    steps = np.sign(rows.groupby("segment")["wall"].diff())
    # The step back that the clocks take is no evidence.
    forward = (
        steps[(steps.abs() == 1) & ~(rows["twice"] & rows.groupby("segment")["twice"].shift(fill_value=False))] > 0
    ).mean()
    rows = rows[rows["twice"]]
    codes = codes.astype(np.int64)
    if 0.25 < forward < 0.75:
        ledger.note(
            "The clocks went back, and the rows are in no order that tells the repeated hour's two passes apart."
        )
        codes[rows.index] = -1
        return codes
    rows = rows[::-1] if forward <= 0.25 else rows
    rows = rows.assign(day=rows["wall"] // DAY)
    night = rows.groupby(["segment", "day"])
    moment = rows.groupby(["segment", "wall"])
    rows["later"] = night["wall"].diff() < 0
    stepped_back = rows.groupby(["segment", "day"])["later"]
    # Sorted by the clock, a time's rows lie together, and the second half of them is the second pass.
    later = stepped_back.cummax().where(
        stepped_back.transform("sum") == 1, 2 * moment.cumcount() >= moment["wall"].transform("size")
    )
    codes[rows.index[later]] += len(wall)
    order = "last" if forward <= 0.25 else "first"
    ledger.note(
        f"The clocks went back: as the file runs, a segment's {order} reading of a repeated time is the earlier."
    )
    return codes
