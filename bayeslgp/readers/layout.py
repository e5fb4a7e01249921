"""Whether a table of readings is long or wide, and what its columns are when no name says so."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslgp.data.network import among
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import Roles, listing, plain
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.sources.speeds import is_a_historical_speed
from bayeslgp.readers.tables import Table, frame_table
from bayeslgp.readers.text import STAMP, unique_names
from bayeslgp.readers.values import distinct, match_ids, to_text
from bayeslgp.words import some_of

VALUES = ("speed", "travel_time")
_UNNAMED = ("(column ", "Unnamed: ")


def roles_of(names: Sequence[str], roles: Roles, source: str) -> dict[str, str]:
    found = roles.assign(names, source)
    if "speed" not in roles.chosen and is_a_historical_speed(found):
        del found["speed"]
    if "speed" in found:
        found.pop("travel_time", None)
    if "time" not in found and "date" in found:
        found["time"] = found.pop("date")
    if "time" not in found and is_wide(found) and plain(names[0]) in ("column1", "unnamed0", "index"):
        found["time"] = names[0]
    return found


def is_wide(found: Mapping[str, str]) -> bool:
    """Whether no name speaks against it."""
    return not {"segment", *VALUES} & set(found)


def known_among(ids: Sequence[str] | np.ndarray, known: pd.Index) -> np.ndarray:
    return among(match_ids(pd.Index(ids, dtype=str), known), known)


def by_content(sheet: Sheet, known: pd.Index, ledger: Ledger) -> Sheet:
    """For a table with no header and three columns: one of times, one of ids, and so one of speeds."""
    if not sheet.table.headless or not is_wide(sheet.found):
        return sheet
    cells = {name: pd.Series(to_text(sheet.table.frame[name].head(200)), dtype=str) for name in sheet.table.frame}
    times = [name for name, text in cells.items() if text.str.contains(STAMP).mean() > 0.5]
    ids = [
        name
        for name, text in cells.items()
        if name not in times and (known_among(text, known).mean() > 0.5 or text.str.contains("[A-Za-z]").mean() > 0.5)
    ]
    if not times and len(known) in sheet.table.frame.shape:
        raise InputError(
            "It is a bare matrix, as NumPy saves, with no header and no times. Give the first row's time and the step, "
            "like --start '2024-03-05 08:00' --interval 5min."
        )
    if len(cells) != 3 or len(times) != 1 or len(ids) != 1:
        raise InputError(
            "It has no header, and its values do not show which column is which. Add a header, or name them by "
            "position, like --column segment=column1 --column time=column2 --column speed=column3."
            + " If it is a matrix with a column for each row of the network, give --start and --interval."
            * (not times)
        )
    roles = {"segment": ids[0], "time": times[0], "speed": min(set(cells) - {*ids, *times})}
    order = ", ".join(sorted(roles, key=roles.__getitem__))
    ledger.note(f"It has no header, so by their values the columns are taken as {order}.")
    for role, name in roles.items():
        sheet = sheet.with_role(role, name)
    return sheet


def as_a_matrix(table: Table, known: pd.Index, ledger: Ledger) -> Table:
    """Of a table with no times: headless, and with a column for each segment, wherever its shape shows that."""
    values = table.frame
    if not table.headless:
        first = pd.to_numeric(pd.Series(table.names).str.strip(), errors="coerce")
        # pandas heads a bare matrix with its columns' positions.
        is_data = first.between(0, 250).all() and not (first.diff()[1:] == 1).all()
        if len(first) != len(known) or not is_data or known_among(first.map("{:g}".format), known).mean() > 0.5:
            return table
        ledger.note("Its first row holds no ids of the network, so it is taken as speeds.")
        values = pd.DataFrame([first.to_list(), *values.to_numpy(dtype=object)])
    elif values.shape[0] == len(known) != values.shape[1]:
        ledger.note("It has a row for each segment, so its columns are taken as the times.")
        values = values.T.infer_objects()
    else:
        return table
    bare = frame_table(values.set_axis(unique_names([""] * len(known)), axis=1).reset_index(drop=True))
    return replace(bare, decimal_comma=table.decimal_comma, headless=True)


def segment_columns(sheet: Sheet, time: pd.Series, known: pd.Index, ledger: Ledger) -> dict[str, str]:
    """Each column of a wide table with its segment's id. Refuses a table that nothing shows to be wide."""
    others = [name for name in sheet.table.names if name not in sheet.found.values()]
    if sheet.table.headless:
        if len(others) != len(known):
            raise InputError(
                f"It has no header, and {len(others):,} columns for the network's {len(known):,} segments. Put the "
                "segments' ids in a first row."
            )
        ledger.note("It has no header, so its columns are taken as the network's segments in their order.")
        return dict(zip(others, known))
    names = [name for name in others if not name.startswith(_UNNAMED)]
    matched = known_among([name.strip() for name in names], known)
    repeats = len(time) > 1 and time.nunique() < 0.6 * time.count()
    words = not any(re.search(r"\d", name) for name in names)
    # Sensors numbered from 1 may share an id with a column by chance, but then the times repeat too.
    if not names or (matched.mean() < 0.5 and repeats) or (not matched.any() and len(known) and words):
        raise InputError(
            f"Found no segment or speed column among: {listing(sheet.table.names)}. {naming_advice(sheet, known)}"
        )
    if not matched.any():
        ledger.note(
            f"Each column, such as {names[0]!r}, is taken as a segment. If one holds the speeds instead, give "
            "--column speed=NAME."
        )
    return {name: name.strip() for name in names}


def naming_advice(sheet: Sheet, known: pd.Index) -> str:
    others = [name for name in sheet.table.names if name not in sheet.found.values()]
    frame = sheet.table.load(others) if others and len(known) else pd.DataFrame()
    holders = [name for name in frame if known_among(to_text(distinct(frame[name].head(1000))[1]), known).mean() > 0.5]
    speed = " --column speed=NAME" * (not {*VALUES} & {*sheet.found})
    if holders:
        return f"{some_of(holders)} holds the network's ids. Give --column segment={holders[0]}{speed}."
    return f"Give --column segment=NAME{speed}. For an id in two columns, write segment=NAME+NAME."
