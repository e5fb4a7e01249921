"""Turning a file's bytes into text, and finding its delimiter and header."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

import chardet

from bayeslgp.errors import InputError
from bayeslgp.readers.ledger import Ledger

HEADER_SEARCH_ROWS = 40
SNIFFED_CHARACTERS = 10_000
DATE = r"\d[/.\-]\d+[/.\-]\d"
STAMP = r"\d[/.\-]\d+[/.\-]\d+[ T]\d\d?:\d\d"
# Code pages cannot be told apart from the few accents of a table, so the commonest stands for all.
CODE_PAGE = "cp1252"
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", CODE_PAGE)


def encoding_of(data: bytes) -> str | None:
    """One of `ENCODINGS`, or None if it is no text."""
    return chardet.detect(data, include_encodings=ENCODINGS, max_bytes=len(data) + 1, compat_names=False)["encoding"]


def as_utf_8(data: bytes, code_page: str | None = None, ledger: Ledger | None = None) -> bytes:
    """One `code_page` serves all of a command's files, so it applies only to those that are not Unicode."""
    data = data.rstrip(b"\x1a")
    encoding = encoding_of(data) or CODE_PAGE
    if encoding == "utf-8":
        return data
    if encoding == CODE_PAGE and code_page:
        encoding = code_page
    elif encoding == CODE_PAGE and ledger:
        ledger.note(f"The text is not UTF-8 and was read as {encoding}; if names look wrong, give --encoding.")
    try:
        return data.decode(encoding).lstrip("\ufeff").rstrip("\x00").encode()
    except (UnicodeError, LookupError) as error:
        raise InputError(f"Cannot read the text as {encoding} ({error}). Name its encoding with --encoding.") from None


@dataclass(frozen=True)
class Layout:
    """`skip` counts the lines up to and including the header; `rows` are the first below it, and `preamble` above."""

    delimiter: str
    skip: int
    names: list[str]
    rows: list[list[str]]
    headless: bool = False
    preamble: Sequence[Sequence[str]] = ()


def shows_decimal_comma(rows: Sequence[Sequence[str]]) -> bool:
    """Whether some number can only be read with a decimal comma."""
    pattern = re.compile(r"-?(\d+,(\d{1,2}|\d{4,})|0,\d+|\d{1,3}(\.\d{3})+,\d+)")
    return any(pattern.fullmatch(cell.strip()) for row in rows for cell in row)


def header_position(rows: Sequence[Sequence[str]], score: Callable[[Sequence[str]], int]) -> int:
    """The first row that names the most roles, among those about as wide as the table, and then that over a date."""
    widths = [sum(bool(cell.strip()) for cell in row) for row in rows[:HEADER_SEARCH_ROWS]]
    filled = [number for number, width in enumerate(widths) if width]
    # A preamble may be wider than the table below it.
    usual = max(widths[number] for number in filled[len(filled) // 2 :])
    over_a_date = {above for above, below in pairwise(filled) if any(re.search(DATE, cell) for cell in rows[below])}
    merits = [
        (2 * width > usual, score(rows[number]), number in over_a_date, width >= usual)
        for number, width in enumerate(widths)
    ]
    # A header whose first cell is blank is narrower than its data, but still comes first.
    best = max(merits)
    return (
        merits.index(best)
        if best[1]
        else next(n for n, width in enumerate(widths) if width >= max(max(widths) - 1, 1) and 2 * width >= max(widths))
    )


def is_data(row: Sequence[str], below: Sequence[Sequence[str]], score: Callable[[Sequence[str]], int]) -> bool:
    """Whether what stands in the header's place is just the first row of values."""

    def is_number(cell: str) -> bool:
        return bool(re.fullmatch(r"(?i)-?\d*[.,]?\d+(e[-+]\d+)?|nan", cell.strip()))

    if any(re.search(STAMP, cell) for cell in row):
        # A row of times, each heading a column, is a header.
        return sum(bool(re.search(STAMP, cell)) for cell in row) <= 2
    fractions = [cell for cell in row if re.fullmatch(r"(?i)-?\d*[.,](\d*[1-9]\d*|\d+e[-+]\d+)", cell.strip())]
    alike = all(is_number(cell) == is_number(other) for cell, other in zip(row, below[0] if below else row) if other)
    return bool(fractions) and alike and not any(score([cell]) for cell in row if not re.search(r"\d", cell))


def unique_names(cells: Sequence[str]) -> list[str]:
    names: dict[str, None] = {}
    for position, cell in enumerate(cells):
        name = " ".join(cell.replace("\ufeff", "").split()) or f"(column {position + 1})"
        # A trailing space keeps a repeated name apart while it still reads as the same role or id.
        while name in names:
            name += " "
        names[name] = None
    return list(names)


def sniff(text: str, score: Callable[[Sequence[str]], int]) -> Layout:
    """From the first lines. `score` counts the roles that a row names."""
    # It takes a fifth of a second to import, which a Parquet file need not wait for.
    from clevercsv import Detector

    dialect = Detector().detect(text[:SNIFFED_CHARACTERS], list(",;\t|"))
    # Dates hold spaces, so a space parts the columns only of a file that has none of these.
    delimiter = (dialect and dialect.delimiter) or (" " if re.match(r"\s*\S+ +\S", text) else ",")
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    numbered = [(row, reader.line_num) for row in islice(reader, 200)]
    rows = [row for row, _ in numbered]
    ends = [0, *(end for _, end in numbered)]
    if not any(cell.strip() for row in rows[:HEADER_SEARCH_ROWS] for cell in row):
        raise InputError("It is empty or not a table. Give a file with a header and rows.")
    header = header_position(rows, score)
    # Where an earlier row is as wide, a few blanks in it made a later one look like the header.
    top = next(number for number, row in enumerate(rows) if len(row) == len(rows[header]))
    if is_data(rows[top], rows[top + 1 :], score) and is_data(rows[header], rows[header + 1 :], score):
        return Layout(delimiter, ends[top], unique_names([""] * len(rows[top])), rows[top:], headless=True)
    return Layout(delimiter, ends[header + 1], unique_names(rows[header]), rows[header + 1 :], preamble=rows[:header])
