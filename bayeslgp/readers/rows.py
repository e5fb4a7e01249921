"""Files of readings as one long table, whatever their layout."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from bayeslgp.arguments import TableSource
from bayeslgp.data.readings import Recipe, converted
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import PARTS, READING_ROLES, SECONDS, SPEED_UNITS, Roles, listing, parts_of, unit_of
from bayeslgp.readers.dates import join_date_and_time
from bayeslgp.readers.layout import (
    as_a_matrix,
    by_content,
    is_wide,
    known_among,
    naming_advice,
    roles_of,
    segment_columns,
)
from bayeslgp.readers.ledger import Ledger, naming
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.sources.catalog import HEADERS, READING_RULES
from bayeslgp.readers.tables import Table, TextOptions, find_members, frame_table, read_table
from bayeslgp.readers.time_columns import with_full_timestamps, with_whole_times
from bayeslgp.readers.values import WRITTEN_SPEED_UNITS, distinct, to_numbers, to_text

_TOTALS = ["all", "total", "sum", "all vehicles", "all lanes", "all classes"]
NAME_THE_TIME = "Name it with --column time=NAME, and any separate date with --column date=NAME."


@dataclass(frozen=True, kw_only=True)
class Piece:
    """The rows that came from one file: how many, and how many `lines` they took there.

    `others` loads the columns that have no role.
    """

    file: str
    rows: int
    lines: int
    others: Callable[[], pd.DataFrame] = pd.DataFrame


@dataclass(frozen=True, kw_only=True)
class Rows:
    """`value` is a speed, or a travel time if `is_time`. `part` names each row's lane and class of vehicle.

    Attributes:
        unit: Of speeds, where the file or the user states it.
        states_seconds: Whether the file gave its travel times a unit, so that they are known to be seconds now.
        trucks: The speed of trucks over that of all vehicles, where the file has both.
    """

    segment: pd.Series
    time: pd.Series
    value: np.ndarray
    pieces: Sequence[Piece]
    unreadable: np.ndarray | None
    count: np.ndarray | None = None
    part: pd.Series | None = None
    unit: str | None = None
    is_time: bool = False
    states_seconds: bool = False
    trucks: np.ndarray | None = None
    left_out: Mapping[str, np.ndarray] = field(default_factory=dict)

    def describe(self, at: np.ndarray) -> pd.DataFrame:
        sizes, lines = np.array([(piece.rows, piece.lines) for piece in self.pieces]).T
        piece = np.searchsorted(np.cumsum(sizes), at, "right")
        number, files = pd.factorize(pd.Index([each.file for each in self.pieces]))
        place = {"file": pd.Categorical.from_codes(number[piece], files)}
        place["row"] = (at - (np.cumsum(sizes) - sizes)[piece]) % lines[piece] + 1
        return pd.DataFrame(
            place | {"segment": self.segment.array[at], "time": self.time.array[at], "value": self.value[at]}
        )


@dataclass(frozen=True, kw_only=True)
class Gatherer:
    """`known` are the ids that readings may name, in their file's order. `clock` times the rows of a bare matrix."""

    recipe: Recipe
    known: pd.Index
    clock: Callable[[int], pd.DatetimeIndex] | None
    ledger: Ledger

    def gather(self, source: TableSource) -> Rows:
        roles = Roles(READING_ROLES, self.recipe.columns)
        ledger = self.ledger
        if isinstance(source, pd.DataFrame):
            return self._in_one_unit([self._long_form(frame_table(source), roles, ledger.source, None)])[0]

        def plan(names: Sequence[str]) -> dict[str, str]:
            found = roles_of(names, roles, ledger.source)
            if is_wide(found) and names[-1].startswith("(column ") and len(names) == 3 and not self.clock:
                return dict.fromkeys(names, "text")
            kinds = dict.fromkeys(("segment", "date", "status", *PARTS), "text") | {"time": "time"}
            wide = dict.fromkeys(names, "number") if is_wide(found) else {}
            return wide | {part: kinds.get(role, "number") for role in found for part in parts_of(found[role], names)}

        def header(row: Sequence[str]) -> list[str] | None:
            return next(filter(None, (each(row) for each in HEADERS)), None)

        members = find_members(source)
        parts = []
        if self.clock and len(members) > 1:
            raise InputError("--start gives the time of one file's first row. Give one file.")
        options = TextOptions(self.recipe.encoding, self.recipe.decimal)
        for member in members:
            table = read_table(member, roles, plan, options, ledger, header)
            stem = member.path.name.split(".")[0]
            if len(members) > 1 and ("time" not in roles_of(table.names, roles, ledger.source) or table.frame.empty):
                ledger.note(f"{member.path.name} holds no readings and was skipped.")
                continue
            own_id = stem if len(members) > 1 or known_among([stem], self.known).any() else None
            with naming(str(member.path)):
                parts.append(self._long_form(table, roles, str(member.path), own_id))
        if not parts:
            raise InputError("No file there has a column of times. Name it with --column time=NAME.")
        if len(parts) > 1 and ledger.facts["layout"] == "wide":
            self._refuse_one_segment_per_file(*parts[:2])
        parts = self._in_one_unit(parts)
        return parts[0] if len(parts) == 1 else _concatenate(parts)

    def _in_one_unit(self, parts: list[Rows]) -> list[Rows]:
        """The one that the user asks for, or else the first that a file states."""
        unit = self.recipe.unit or next((part.unit for part in parts if part.unit), None)
        for number, part in enumerate(parts):
            if unit and part.unit not in (None, unit):
                self.ledger.note(f"Speeds that are stated in {part.unit} are converted to {unit}.")
                parts[number] = replace(part, value=converted(part.value, str(part.unit), unit))
        return [replace(part, unit=unit) for part in parts]

    def _long_form(self, table: Table, roles: Roles, file: str, own_id: str | None) -> Rows:
        ledger = self.ledger
        sheet = Sheet(table=table, found=roles_of(table.names, roles, ledger.source), chosen=roles.chosen)
        if table.frame.empty and sheet.found:
            raise InputError("It has a header but no rows. Give a file with readings.")
        sheet = self._timed(sheet) if self.clock else by_content(sheet, self.known, ledger)
        self._require_columns(sheet, own_id)
        for rule in (with_whole_times, with_full_timestamps, *READING_RULES):
            sheet = rule(sheet, ledger)
        frame = sheet.table.frame
        found = sheet.found
        ledger.facts |= {"layout": "wide" if is_wide(found) else "long", "columns": dict(found)}
        time = frame[found["time"]]
        if "date" in found:
            step = self.recipe.time_format or ledger.facts.get("time_format")
            time = join_date_and_time(frame[found["date"]], time, step, ledger)
        if is_wide(found):
            return _unpivot(sheet.table, time, segment_columns(sheet, time, self.known, ledger), file)

        role = "travel_time" if "travel_time" in found else "speed"
        is_time = role == "travel_time"
        spellings = dict(zip(SECONDS, SECONDS)) if is_time else WRITTEN_SPEED_UNITS
        value, unreadable, written = to_numbers(frame[found[role]], table.decimal_comma, spellings)
        suffix = unit_of(role, found[role])
        trucks = None
        if is_time and "truck_travel_time" in found:
            # Where no truck passed, the federal rule takes the time of all traffic.
            of_trucks = sheet.numbers(found["truck_travel_time"])
            trucks = np.divide(value, of_trucks, out=np.ones(len(value)), where=of_trucks > 0)
        used = {part for name in found.values() for part in parts_of(name, table.names)}
        others = [name for name in table.names if name not in used]
        part = None
        for name in (found[each] for each in PARTS if each in found):
            sheet = _without_parts_of_totals(sheet, name)
            part = frame[name] if part is None else part.astype(str) + "\t" + sheet.text(name)
        return Rows(
            segment=sheet.ids() if "segment" in found else pd.Series(own_id, index=frame.index, dtype="category"),
            time=time,
            value=value * SECONDS[written or suffix] if is_time and (written or suffix) else value,
            pieces=[Piece(file=file, rows=len(frame), lines=len(frame), others=partial(table.load, others))],
            unreadable=unreadable,
            count=sheet.numbers(found["count"]) if "count" in found else None,
            part=part,
            unit=None if is_time else written or SPEED_UNITS.get(suffix),
            is_time=is_time,
            states_seconds=bool(written or suffix),
            trucks=trucks,
            left_out=sheet.left_out,
        )

    def _timed(self, sheet: Sheet) -> Sheet:
        assert self.clock
        sheet = replace(sheet, table=as_a_matrix(sheet.table, self.known, self.ledger))
        if sheet.table.headless:
            sheet = replace(sheet, found={})
        name = sheet.found.get("time")
        counts_rows = name and (np.diff(pd.to_numeric(sheet.text(name), errors="coerce")) == 1).all()
        if not is_wide(sheet.found) or (name and not counts_rows):
            raise InputError("--start is for a matrix with a column per segment and no times. Leave it out.")
        return sheet.with_role("time", name if name and counts_rows else "(time)", self.clock(len(sheet)))

    def _require_columns(self, sheet: Sheet, own_id: str | None) -> None:
        found = sheet.found
        names = listing(sheet.table.names)
        if "time" not in found:
            if (
                is_wide(found)
                and sum(name[:1].isdigit() for name in sheet.table.names)
                + known_among(sheet.table.names, self.known).sum()
                > len(sheet.table.names) / 2
            ):
                raise InputError(
                    f"Every column ({names}) is a segment, and none holds times. Give the first row's time and the "
                    "step, like --start '2024-03-05 08:00' --interval 5min."
                )
            raise InputError(f"Found no time column among: {names}. {NAME_THE_TIME}")
        if not is_wide(found) and "speed" not in found and "travel_time" not in found:
            raise InputError(f"Found no speed column among: {names}. Name it with --column speed=NAME.")
        if not is_wide(found) and "segment" not in found and not own_id:
            raise InputError(f"Found no segment column among: {names}. {naming_advice(sheet, self.known)}")

    def _refuse_one_segment_per_file(self, first: Rows, second: Rows) -> None:
        headings = first.segment.cat.categories
        alike = headings.equals(second.segment.cat.categories) and not known_among(headings, self.known).any()
        if alike and (
            first.time.isin(second.time.cat.categories).mean() > 0.5
            or (not headings.str.contains(r"\d").any() and len(headings) == 1)
        ):
            raise InputError(
                f"The files have the same columns ({listing(list(headings))}), so each seems to hold one segment. Name "
                f"the speeds, like --column speed={headings[0]}, and the files' names become the ids."
            )


def _without_parts_of_totals(sheet: Sheet, name: str) -> Sheet:
    """Some sources give each lane or class, and then all of them together."""
    codes, values = distinct(sheet.table.frame[name])
    total = np.append(pd.Series(to_text(values), dtype=str).str.lower().isin(_TOTALS), False)[codes]
    return (
        sheet.without(total, f"a total over {name!r}, whose parts are there too") if 0 < total.mean() <= 0.5 else sheet
    )


def _unpivot(table: Table, time: pd.Series, ids: Mapping[str, str], file: str) -> Rows:
    parsed = [to_numbers(table.frame[name], table.decimal_comma) for name in ids]
    number, segments = pd.factorize(pd.Index(list(ids.values())))
    codes, times = distinct(time)
    return Rows(
        segment=pd.Series(pd.Categorical.from_codes(np.repeat(number, len(time)), segments)),
        time=pd.Series(pd.Categorical.from_codes(np.tile(codes, len(ids)), pd.Index(times)), name=time.name),
        value=np.concatenate([each[0] for each in parsed]),
        pieces=[Piece(file=file, rows=len(time) * len(ids), lines=len(time))],
        unreadable=np.concatenate([np.zeros(len(time), bool) if bad is None else bad for _, bad, _ in parsed]),
        unit=parsed[0][2] or None,
    )


def _concatenate(parts: list[Rows]) -> Rows:
    if len({(part.is_time, part.is_time and part.states_seconds) for part in parts}) > 1:
        raise InputError("The files mix speeds and travel times, or times with a unit and without. Make them alike.")

    def joined(columns: list[pd.Series]) -> pd.Series:
        if len({column.dtype for column in columns}) == 1 and columns[0].dtype.kind == "M":
            return pd.concat(columns, ignore_index=True)
        pieces = []
        for codes, values in map(distinct, columns):
            number, texts = pd.factorize(pd.Index([*to_text(values), ""], dtype=str))
            pieces.append(pd.Categorical.from_codes(number[codes], texts))
        return pd.Series(union_categoricals(pieces), name=columns[0].name)

    def stacked(arrays: list[np.ndarray | None], blank: float) -> np.ndarray:
        return np.concatenate([np.full(len(p.value), blank) if a is None else a for p, a in zip(parts, arrays)])

    whole = Rows(
        segment=joined([part.segment for part in parts]),
        time=joined([part.time for part in parts]),
        value=np.concatenate([part.value for part in parts]),
        pieces=[piece for part in parts for piece in part.pieces],
        unreadable=stacked([part.unreadable for part in parts], False),
        unit=parts[0].unit,
        is_time=parts[0].is_time,
        states_seconds=parts[0].states_seconds,
        left_out={
            why: stacked([each.left_out.get(why) for each in parts], False)
            for why in dict.fromkeys(why for part in parts for why in part.left_out)
        },
    )
    if any(part.count is not None for part in parts):
        whole = replace(whole, count=stacked([part.count for part in parts], np.nan))
    if any(part.trucks is not None for part in parts):
        whole = replace(whole, trucks=stacked([part.trucks for part in parts], 1.0))
    if any(part.part is not None for part in parts):
        blank = [pd.Series("", range(len(each.value))) if each.part is None else each.part for each in parts]
        whole = replace(whole, part=joined(blank))
    return whole
