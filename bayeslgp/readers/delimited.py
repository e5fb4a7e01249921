"""The rows of delimited text, read by pyarrow."""

import re
from contextlib import suppress

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from bayeslgp.errors import InputError
from bayeslgp.readers.text import Layout
from bayeslgp.readers.values import BLANKS

TEXT = pa.dictionary(pa.int32(), pa.string())


def read_csv(data: bytes, layout: Layout, kinds: dict[str, str], decimal_comma: bool) -> pd.DataFrame:
    """The columns in `kinds` of UTF-8 `data`: as numbers and times where all are plainly such, and else as text."""
    first = dict(zip(layout.names, layout.rows[0] if layout.rows else ()))
    delimiter = layout.delimiter.encode()
    # Padding is no value, and must not hide a quotation mark.
    if delimiter == b" ":
        data = re.sub(rb"(?m)(^| ) +", rb"\1", data)
    elif delimiter + b' "' in data[: 1 << 20]:
        data = data.replace(delimiter + b' "', delimiter + b'"')
    ragged: list[csv.InvalidRow] = []

    def arrow_type(name: str) -> pa.DataType:
        if kinds[name] == "time" and re.fullmatch(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?", first.get(name, "")):
            return pa.timestamp("s")
        return pa.float32() if kinds[name] == "number" else TEXT

    def set_aside(row: csv.InvalidRow) -> str:
        ragged.append(row)
        return "skip"

    def parsed(types: dict[str, pa.DataType]) -> pd.DataFrame:
        table = csv.read_csv(
            pa.BufferReader(data if data.endswith(b"\n") else data + b"\n"),
            csv.ReadOptions(skip_rows=layout.skip, column_names=layout.names, block_size=4 << 20),
            csv.ParseOptions(
                delimiter=layout.delimiter, newlines_in_values=b'"' in data, invalid_row_handler=set_aside
            ),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(kinds),
                null_values=[spelling for blank in BLANKS for spelling in (blank, blank.upper())],
                decimal_point="," if decimal_comma else ".",
            ),
        )
        return table.to_pandas(self_destruct=True, split_blocks=True)

    with suppress(pa.ArrowInvalid):
        frame = parsed({name: arrow_type(name) for name in kinds})
        if not ragged:
            return frame
    frame = parsed(dict.fromkeys(kinds, TEXT))
    if ragged:
        data = _evened(data, ragged, layout)
        ragged.clear()
        frame = parsed(dict.fromkeys(kinds, TEXT))
    if ragged:
        raise InputError(f"A quotation mark is left open near {ragged[0].text[:60]!r}. Close it, or remove it.")
    return frame


def _evened(data: bytes, ragged: list[csv.InvalidRow], layout: Layout) -> bytes:
    """Short rows are padded. Long ones are refused unless their surplus is blank, as their values may have shifted."""
    lines = data.splitlines()
    mended = {}
    for row in ragged:
        surplus = row.actual_columns - row.expected_columns
        kept, *beyond = row.text.rsplit(layout.delimiter, max(surplus, 0))
        if any(value.strip('" ') for value in beyond):
            raise InputError(
                f"The row {row.text[:60]!r} has more values than the header has names. "
                f"Put quotes around values that hold {layout.delimiter!r}."
            )
        mended[row.text.encode()] = (kept + layout.delimiter * -surplus).encode()
    return b"\n".join(mended.get(line, line) for line in lines)
