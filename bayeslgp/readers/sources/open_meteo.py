"""Open-Meteo's downloads: a preamble that states one offset from UTC, and then a table for each interval."""

import re
from dataclasses import replace
from datetime import timezone, tzinfo
from itertools import pairwise

import pandas as pd

from bayeslgp.errors import InputError
from bayeslgp.readers.columns import plain
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.tables import Member, Table
from bayeslgp.readers.text import decode
from bayeslgp.readers.times import find_zone
from bayeslgp.readers.values import to_text
from bayeslgp.writing.words import some_of

_OFFSET = "utc_offset_seconds"
# Its documentation gives these as of the hour before their time.
_SUMS = r"(precipitation|rain|showers|snowfall)\b"


def longest_table(member: Member, ledger: Ledger) -> Member:
    """The file with its preamble and just that one, where it has current, hourly and daily values."""
    if member.path.suffix.lower() != ".csv" or _OFFSET.encode() not in member.sample()[:200]:
        return member
    preamble, *tables = re.split(r'\n(?="?(?:location_id\W+)?time\W)', decode(member.whole()))
    if len(tables) < 2:
        return member
    ledger.note(f"Of its {len(tables)} tables, the one with most rows is read.")
    longest = max(tables, key=lambda each: each.count("\n"))
    return Member(member.path, f"{preamble}\n{longest}".encode())


def with_its_zone(table: Table) -> Table:
    """Its one offset holds for every row, whatever the season. Dates are local, and Unix times need none."""
    if not (stated := _preamble(table)) or "time" not in table.names:
        return table
    text = pd.Series(to_text(table.frame["time"]), dtype=str)
    if not text.str.contains(":").any():
        return table
    try:
        offset = pd.Timedelta(seconds=float(stated[_OFFSET]))
    except ValueError:
        raise InputError(f"Its {_OFFSET} is {stated[_OFFSET]!r}, which is no number. Download it again.") from None
    wall = pd.to_datetime(text, format="ISO8601", errors="coerce")
    if wall.count() < (text != "").sum() / 2:
        # A spreadsheet has rewritten them, and the general reader must settle the order of their dates.
        marked = text + pd.Timestamp(0, tz=timezone(offset)).strftime("%z")
        return replace(table, frame=table.frame.assign(time=marked.where(text != "", "")))
    zone = stated.get("timezone", "")
    times = (wall - offset).dt.tz_localize("UTC").dt.tz_convert(find_zone(zone if "/" in zone else "UTC"))
    return replace(table, frame=table.frame.assign(time=times))


def apply_layout(sheet: Sheet, city: tzinfo | None, ledger: Ledger) -> Sheet:
    if not _preamble(sheet.table):
        return sheet
    sheet = sheet.with_station(sheet.named("location_id"))
    names = [name for name in sheet.table.names if name not in sheet.found.values()]
    offered = [name for name in names if not plain(name).startswith(("sunrise", "sunset", "isday"))]
    if sums := [name for name in offered if re.match(_SUMS, name)]:
        ledger.note(
            f"Open-Meteo sums {some_of(sums)} over the hour before each time. To read them so, and not as of the hour "
            "after it, name them in --covariates-ending."
        )
    return replace(sheet, offered=offered)


def _preamble(table: Table) -> dict[str, str]:
    """Of its first place. It is empty for any other source's table."""
    rows = [row for row in table.preamble if any(row)]
    for names, values in pairwise(rows):
        if _OFFSET in (names := [each.strip().lower() for each in names]):
            return dict(zip(names, map(str.strip, values)))
    return {}
