"""Turning a file's bytes into text, and finding its delimiter and header."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from charset_normalizer import from_bytes

from bayeslgp.errors import InputError

HEADER_SEARCH_ROWS = 40
DATE = r"\d[/.\-]\d+[/.\-]\d"
STAMP = r"\d[/.\-]\d+[/.\-]\d+[ T]\d\d?:\d\d"
DAMAGED_UTF8 = "UTF-8 with stray bytes"
_MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig")]
_MARKS += [(codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]


def detect_encoding(data: bytes) -> str:
    """`data` may stop in the middle of a character."""
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    if data[:2000].count(0) > len(data[:2000]) / 4:
        return "utf-16-le" if data[1:2000:2].count(0) > data[:2000:2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        text = data.decode("utf-8", errors="replace")
        if 3 * text.count("\ufffd") <= len(re.findall("[^\x00-\x7f\ufffd]", text)):
            return DAMAGED_UTF8
        # Detection cannot tell Western code pages apart from a few accents, so it decides only for other scripts.
        if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
            return "cp1252"
        best = from_bytes(data).best()
        return "latin-1" if best is None else best.encoding
    return "utf-8"


def codec_of(encoding: str) -> str:
    return "utf-8" if encoding == DAMAGED_UTF8 else encoding


def decode(data: bytes, encoding: str | None = None) -> str:
    encoding = encoding or detect_encoding(data)
    try:
        text = data.decode(codec_of(encoding), errors="replace" if encoding == DAMAGED_UTF8 else "strict")
        return text.lstrip("\ufeff").rstrip("\x1a\x00")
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


def sniff(sample: str, score: Callable[[Sequence[str]], int]) -> Layout:
    """Choose the delimiter under which the header names the most roles, then the one that gives most columns."""
    layouts = []
    for delimiter in ",;\t| ":
        reader = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
        rows = []
        ends = []
        try:
            for row in reader:
                rows.append(row)
                ends.append(reader.line_num)
                if len(rows) > 200:
                    break
        except csv.Error:
            continue
        if any(cell.strip() for row in rows[:HEADER_SEARCH_ROWS] for cell in row):
            header = header_position(rows, score)
            # Where an earlier row is as wide, a few blanks in it made a later one look like the header.
            top = next(number for number, row in enumerate(rows) if len(row) == len(rows[header]))
            if is_data(rows[top], rows[top + 1 :], score) and is_data(rows[header], rows[header + 1 :], score):
                skip = ends[top - 1] if top else 0
                layouts.append(Layout(delimiter, skip, unique_names([""] * len(rows[top])), rows[top:], headless=True))
            else:
                names = unique_names(rows[header])
                layouts.append(Layout(delimiter, ends[header], names, rows[header + 1 :], preamble=rows[:header]))
    if not layouts:
        raise InputError("It is empty or not a table. Give a file with a header and rows.")
    return max(
        layouts, key=lambda each: (len(each.names) > 1 and each.delimiter != " ", score(each.names), len(each.names))
    )
