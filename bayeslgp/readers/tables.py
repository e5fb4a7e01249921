"""Opening files, folders, globs and archives as tables."""

import glob
import io
import lzma
import os
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as parquet

from bayeslgp.arguments import TableSource
from bayeslgp.errors import InputError
from bayeslgp.readers import formats
from bayeslgp.readers.columns import Roles
from bayeslgp.readers.delimited import read_csv
from bayeslgp.readers.formats import read_hdf5
from bayeslgp.readers.ledger import Ledger, naming
from bayeslgp.readers.text import as_utf_8, header_position, is_data, shows_decimal_comma, sniff, unique_names

SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods")
HDF5 = (".h5", ".hdf5", ".hdf")
TABLES = (*HDF5, ".csv", ".tsv", ".txt", ".dat", ".parquet", ".pq", ".gz", ".bz2", ".xz", ".zst", ".zip", *SPREADSHEETS)
SAMPLE_BYTES = 1 << 20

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
                frame = parquet.read_table(whole).to_pandas(self_destruct=True, split_blocks=True)
                # Arrow keeps what it has freed, which is more than the table.
                pa.default_memory_pool().release_unused()
                return frame_table(frame)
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
        return frame_table(formats.geojson_properties(as_utf_8(member.whole(), options.encoding)))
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
    data = as_utf_8(member.whole(), options.encoding, ledger)
    layout = sniff(data[:SAMPLE_BYTES].decode(errors="ignore"), roles.score)
    if layout.headless and (names := header(layout.rows[0])):
        layout = replace(layout, names=names, headless=False)
    comma = options.decimal_comma(layout.rows)
    comma = False if comma is None and layout.delimiter == "," else comma

    def load(kinds: dict[str, str]) -> pd.DataFrame:
        return read_csv(data, layout, kinds, bool(comma)) if kinds else pd.DataFrame()

    frame = load(plan(layout.names))
    return Table(frame, layout.names, lambda names: load(as_text(names)), comma, layout.headless, layout.preamble)
