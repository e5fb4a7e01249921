"""Opening files, folders, globs and archives as tables."""

import glob
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv
import pyarrow.parquet as parquet

from bayeslgp.arguments import TableSource
from bayeslgp.errors import InputError
from bayeslgp.readers import formats
from bayeslgp.readers.columns import Roles
from bayeslgp.readers.hdf5 import read_hdf5
from bayeslgp.readers.ledger import Ledger, naming
from bayeslgp.readers.text import (
    DAMAGED_UTF8,
    Layout,
    codec_of,
    decode,
    detect_encoding,
    header_position,
    is_data,
    shows_decimal_comma,
    sniff,
    unique_names,
)
from bayeslgp.readers.values import BLANKS

SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods")
HDF5 = (".h5", ".hdf5", ".hdf")
TABLES = (*HDF5, ".csv", ".tsv", ".txt", ".dat", ".parquet", ".pq", ".gz", ".bz2", ".xz", ".zst", ".zip", *SPREADSHEETS)
SAMPLE_BYTES = 1 << 20
_TEXT = pa.dictionary(pa.int32(), pa.string())

# Given a file's column names, says which to load, each as "text", "number" or "time".
type Plan = Callable[[Sequence[str]], dict[str, str]]
# Given the first row of a file with no header, names its columns if it can.
type Header = Callable[[Sequence[str]], list[str] | None]


def as_text(names: Sequence[str]) -> dict[str, str]:
    return dict.fromkeys(names, "text")


@dataclass(frozen=True)
class Member:
    """A file on disk, or `data` from inside an archive."""

    path: Path
    data: bytes | None = None

    def open(self) -> IO[bytes]:
        if self.path.suffix.lower() == ".xz":
            return lzma.open(self.path if self.data is None else io.BytesIO(self.data))
        codec = {".gz": "gzip", ".bz2": "bz2", ".zst": "zstd"}.get(self.path.suffix.lower())
        return pa.input_stream(self.path if self.data is None else pa.py_buffer(self.data), compression=codec)

    def sample(self) -> bytes:
        with self.open() as stream:
            return stream.read(SAMPLE_BYTES)

    def whole(self) -> bytes:
        with self.open() as stream:
            return stream.read()


@dataclass(frozen=True)
class Table:
    """`frame` holds the planned columns of `names`, and `load` gives any others.

    `decimal_comma` is None where nothing shows it. A `headless` table's names are `(column 1)` and so on.
    `preamble` holds the rows above the header. Where a table `is_typed`, its columns' types are the user's own.
    """

    frame: pd.DataFrame
    names: list[str]
    load: Callable[[list[str]], pd.DataFrame]
    decimal_comma: bool | None = False
    headless: bool = False
    preamble: Sequence[Sequence[str]] = ()
    is_typed: bool = False


@dataclass(frozen=True)
class TextOptions:
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark {self.decimal!r} is neither '.' nor ','. Give one of those.")

    def encoding_of(self, data: bytes) -> str:
        """One option serves all of a command's files, so it yields where a file is plainly Unicode."""
        found = detect_encoding(data)
        is_unicode = found.startswith("utf") and not (found == "utf-8" and data.isascii()) and "-16-" not in found
        return found if is_unicode or not self.encoding else self.encoding

    def explain(self, encoding: str, ledger: Ledger) -> None:
        if encoding == DAMAGED_UTF8:
            ledger.note("The text is UTF-8 with stray bytes, each read as a replacement character.")
        elif not self.encoding and not encoding.startswith("utf"):
            ledger.note(f"The text is not UTF-8 and was read as {encoding}; if names look wrong, give --encoding.")

    def decimal_comma(self, rows: Sequence[Sequence[str]]) -> bool | None:
        """As the user said, or else as these rows show; None if they do not."""
        return self.decimal == "," if self.decimal else shows_decimal_comma(rows) or None


def find_members(source: TableSource, suffixes: Sequence[str] = TABLES) -> list[Member]:
    """The files that a path, a folder, a glob, a zip or a list of these stands for."""
    if isinstance(source, list | tuple):
        return [member for each in source for member in find_members(each, suffixes)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Cannot read a {type(source).__name__}. Give a path or a DataFrame.")

    def wanted(path: Path) -> bool:
        return path.suffix.lower() in suffixes and not path.name.startswith((".", "~$"))

    path = Path(source).expanduser()
    if path.is_file() and path.suffix.lower() != ".zip":
        return [Member(path)]
    if path.is_file():
        try:
            with zipfile.ZipFile(path) as archive:
                names = [name for name in sorted(archive.namelist()) if wanted(Path(name)) and name[-4:] != ".zip"]
                members = [Member(path / name, archive.read(name)) for name in names]
        except (zipfile.BadZipFile, RuntimeError) as error:
            raise InputError(f"{path} is a damaged or locked zip ({error}). Download it again.") from None
    else:
        found = filter(wanted, path.rglob("*")) if path.is_dir() else map(Path, glob.glob(str(path), recursive=True))
        members = find_members(sorted(each for each in found if each.is_file()), suffixes)
    if not members:
        raise InputError(f"Found no file to read at {source}. Check the path.")
    return members


def frame_table(frame: pd.DataFrame) -> Table:
    """A DataFrame, with a named or dated index as a column."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(level=named)
    names = unique_names([str(name) for name in frame.columns])
    frame = pd.DataFrame(frame).set_axis(names, axis=1).reset_index(drop=True)
    return Table(frame, names, frame.__getitem__, is_typed=True)


def read_table(
    member: Member, roles: Roles, plan: Plan, options: TextOptions, ledger: Ledger, header: Header = lambda _: None
) -> Table:
    suffix = member.path.suffix.lower()
    whole = member.path if member.data is None else io.BytesIO(member.data)
    with naming(str(member.path)):
        try:
            if suffix in (".parquet", ".pq"):
                return frame_table(parquet.read_table(whole).to_pandas())
            if suffix in HDF5:
                return frame_table(read_hdf5(whole))
            if suffix in SPREADSHEETS:
                return _read_spreadsheet(whole, roles, options, ledger)
            if (kind := formats.format_of(member.sample())) == formats.TEXT:
                return _read_text(member, roles, plan, options, ledger, header)
            return _read_other(member, kind, options)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            cause = str(error).strip().splitlines()[0] if str(error).strip() else type(error).__name__
            raise InputError(
                f"Cannot read it as a table ({cause}). Check that it is whole, or save it again."
            ) from None


def _read_other(member: Member, kind: str, options: TextOptions) -> Table:
    if kind == formats.NUMPY:
        return replace(frame_table(formats.numpy_matrix(io.BytesIO(member.whole()))), headless=True)
    if kind == formats.GEOJSON:
        data = member.whole()
        return frame_table(formats.geojson_properties(decode(data, options.encoding_of(data))))
    raise formats.not_read(kind)


def _read_spreadsheet(source: Path | IO[bytes], roles: Roles, options: TextOptions, ledger: Ledger) -> Table:
    found = []
    preambles = {}
    for title, sheet in pd.read_excel(source, None, header=None, dtype=object, engine="calamine").items():
        rows = sheet.head(50).fillna("").astype(str).to_numpy().tolist()
        if any(cell.strip() for row in rows for cell in row):
            header = header_position(rows, roles.score)
            headless = is_data(rows[header], rows[header + 1 :], roles.score)
            names = unique_names([""] * len(rows[0]) if headless else rows[header])
            preambles[title] = rows[:header]
            header = header - headless
            found.append((roles.score(names), title, sheet.iloc[header + 1 :].set_axis(names, axis=1)))
    if not found:
        raise InputError("The workbook is empty. Give one with a header and rows.")
    first = max(found, key=lambda each: each[0])[2]
    alike = [(title, sheet) for _, title, sheet in found if list(sheet) == list(first)]
    if len(found) > 1:
        ledger.note(f"Of {len(found)} sheets, read {', '.join(repr(title) for title, _ in alike)}.")
    comma = options.decimal_comma(first.head(200).fillna("").astype(str).to_numpy().tolist())
    frame = pd.concat([sheet for _, sheet in alike], ignore_index=True).infer_objects()
    headless = all(name.startswith("(column ") for name in first)
    return Table(frame, list(first), frame.__getitem__, comma, headless, preamble=preambles[alike[0][0]])


def _read_text(member: Member, roles: Roles, plan: Plan, options: TextOptions, ledger: Ledger, header: Header) -> Table:
    sample = member.sample()
    encoding = options.encoding_of(sample)
    text = (
        decode(sample, encoding) if len(sample) < SAMPLE_BYTES else sample.decode(codec_of(encoding), errors="ignore")
    )
    layout = sniff(text, roles.score)
    if layout.headless and (names := header(layout.rows[0])):
        layout = replace(layout, names=names, headless=False)
    comma = options.decimal_comma(layout.rows)
    comma = False if comma is None and layout.delimiter == "," else comma

    def load(kinds: dict[str, str]) -> pd.DataFrame:
        if not kinds:
            return pd.DataFrame()
        frame = _quickly(member, layout, kinds, bool(comma)) if encoding in ("utf-8", "utf-8-sig") else None
        if frame is not None:
            return frame
        data = member.whole()
        options.explain(found := options.encoding_of(data), ledger)
        return _forgivingly(decode(data, found), layout)[list(kinds)]

    frame = load(plan(layout.names))
    return Table(frame, layout.names, lambda names: load(as_text(names)), comma, layout.headless, layout.preamble)


def _quickly(member: Member, layout: Layout, kinds: dict[str, str], comma: bool) -> pd.DataFrame | None:
    """Read a regular UTF-8 file with pyarrow, typed if it can be and otherwise as text."""
    first = dict(zip(layout.names, layout.rows[0] if layout.rows else ()))

    def arrow_type(name: str, kind: str) -> pa.DataType:
        if kind == "time" and re.fullmatch(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?", first.get(name, "")):
            return pa.timestamp("s")
        return pa.float32() if kind == "number" else _TEXT

    if layout.delimiter == " " or any(cell[:1] == '"' for cell in first.values()):
        return None
    nulls = [spelling for blank in BLANKS for spelling in (blank, blank.upper())]
    quoted_lines = any("\n" in cell for row in layout.rows for cell in row)
    for types in ({name: arrow_type(name, kind) for name, kind in kinds.items()}, dict.fromkeys(kinds, _TEXT)):
        try:
            with member.open() as stream:
                table = arrow_csv.read_csv(
                    stream,
                    arrow_csv.ReadOptions(skip_rows=layout.skip, column_names=layout.names, block_size=4 << 20),
                    arrow_csv.ParseOptions(delimiter=layout.delimiter, newlines_in_values=quoted_lines),
                    arrow_csv.ConvertOptions(
                        column_types=types,
                        include_columns=list(kinds),
                        null_values=nulls,
                        decimal_point="," if comma else ".",
                    ),
                )
            return table.to_pandas(self_destruct=True, split_blocks=True)
        except pa.ArrowInvalid:
            continue
    return None


def _forgivingly(text: str, layout: Layout) -> pd.DataFrame:
    """Read any text as text. Short rows are padded; long ones are refused, since their values may have shifted."""
    stream = io.StringIO(text, newline=None)
    for _ in range(layout.skip):
        stream.readline()
    spare = [f"(spare {number})" for number in range(8)]
    header = layout.delimiter.join(["x"] * (len(layout.names) + len(spare)))
    options = {"dtype": str, "keep_default_na": False, "skipinitialspace": True, "header": 0}
    frame = pd.read_csv(
        io.StringIO(f"{header}\n{stream.read()}"), sep=layout.delimiter, names=layout.names + spare, **options
    )
    if (overlong := (frame[spare].fillna("") != "").any(axis=1)).any():
        raise InputError(
            f"Row {overlong.argmax() + 1} has more values than the header has names. "
            f"Put quotes around values that hold {layout.delimiter!r}."
        )
    return frame
