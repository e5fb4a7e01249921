"""Putting timestamps on the city's clock."""

import re
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from bayeslgp.data.readings import Recipe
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


# Times this far apart belong to different stretches.
APART = 2 * DAY
# A silence this long is worth a note, and a few rows beyond it are stray whatever their place in the file.
FAR = 28 * DAY
MOST_STRAY_TIMES = 3
MOST_STRAY_SHARE = 0.15


def drop_strays(keep: np.ndarray, row: np.ndarray, stamps: Stamps, ledger: Ledger) -> None:
    """Leave out the stretches at either end that hold next to nothing, and name any other long silence."""
    seconds = stamps.values
    if np.diff(np.sort(seconds[seconds == seconds])).max(initial=0) <= APART:
        return
    counts = np.bincount(stamps.codes[keep], minlength=len(seconds))
    used = np.flatnonzero(counts)[np.argsort(seconds[counts > 0])]
    stretches = np.split(used, np.flatnonzero(np.diff(seconds[used]) > APART) + 1)
    body = max(stretches, key=len)
    sensors = np.count_nonzero(np.bincount(row[keep]))

    def is_stray(codes: np.ndarray) -> bool:
        away = np.abs(seconds[body] - seconds[codes[0]]).min()
        share = counts[codes].sum() / counts.sum()
        if len(codes) > MOST_STRAY_TIMES:
            return bool(share < 0.001 and away > 365 * DAY)
        if share > MOST_STRAY_SHARE or len(used) < 3 * len(stretches):
            return False
        # A new snapshot of the whole network is no slip, unless it sits among the rest.
        at = np.flatnonzero(keep & np.isin(stamps.codes, codes))
        others = np.setdiff1d(np.flatnonzero(keep & (row == row[at[0]])), at)
        return bool(away > FAR or 2 * len(set(row[at])) < sensors or 0 < np.searchsorted(others, at[0]) < len(others))

    strays = []
    for end in (0, -1):
        while stretches[end] is not body and is_stray(stretches[end]):
            strays.append(stretches.pop(end))
    # Many small stretches are no slips but a survey, which visits the roads now and then.
    sizes = np.array([counts[each].sum() for each in strays])
    if sizes.sum() > MOST_STRAY_SHARE * counts.sum() or (2 * sizes > sensors).sum() > MOST_STRAY_TIMES:
        return
    if strays:
        bad = keep & np.isin(stamps.codes, np.concatenate(strays))
        first = np.flatnonzero(bad)[:3]
        times = map(stamps.on_clock, seconds[stamps.codes[first]])
        rows = ", ".join(f"row {number} ({time})" for number, time in zip(ledger.describe(first)["row"], times))
        ledger.note(f"Times far from all the others are left out, such as {rows}. Correct them if they are slips.")
        ledger.drop(keep, bad, "a time far from all the others")
    for earlier, later in list(pairwise(stretches))[::-1]:
        before = seconds[earlier[-1]]
        after = seconds[later[0]]
        if after - before > FAR or len(later) <= MOST_STRAY_TIMES:
            ledger.note(
                f"There is no reading between {stamps.on_clock(before)} and {stamps.on_clock(after)}. If the times on "
                "one side are slips, correct them."
            )
            break
