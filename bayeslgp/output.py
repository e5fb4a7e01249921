"""Writing files: whole or not at all, and with users' text kept as text."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from bayeslgp.arguments import PathLike
from bayeslgp.errors import InputError

# On Windows 0o700 would give an access list of the owner alone, which the finished file would take along. There the
# scratch folder inherits that of the folder in which the file is to stand.
SCRATCH_MODE = 0o777 if os.name == "nt" else 0o700


def check_writable(path: PathLike) -> None:
    """Refuse an output path before long work is spent on it."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"Cannot write {path}: {parent} is not a writable folder. Choose another place.")


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move it onto `path` if the block succeeds."""
    path = Path(path)
    check_writable(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    folder = path.parent / f".writing-{secrets.token_hex(8)}"
    scratch = folder / path.name
    # Both making and removing the folder are inside the `try`, since Ctrl-C can come during either.
    try:
        folder.mkdir(mode=SCRATCH_MODE)
        yield scratch
        if path.exists():
            _take_over_access(path, scratch)
        os.replace(scratch, path)
        shutil.rmtree(folder)
    except BaseException as error:
        shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, OSError) and error.errno and str(error.filename or folder).startswith(str(folder)):
            # The user knows nothing of the scratch file.
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise


def _take_over_access(old: Path, new: Path) -> None:
    """Writing over a file must not open it to more readers."""
    shutil.copymode(old, new)
    if new.stat().st_gid != old.stat().st_gid:
        try:
            shutil.chown(new, group=old.stat().st_gid)
        except OSError:
            new.chmod(new.stat().st_mode & ~stat.S_IRWXG)


def write_csv(table: pd.DataFrame | Iterable[pd.DataFrame], path: PathLike) -> None:
    """From one table, or from its pieces."""
    with atomic_path(path) as scratch:
        for number, piece in enumerate([table] if isinstance(table, pd.DataFrame) else table):
            _append(piece.copy(), scratch, header=not number)


def _append(table: pd.DataFrame, path: Path, header: bool) -> None:
    """Text that a spreadsheet would run as a formula gets a leading quote. A plain signed number is no formula."""
    for name in table.select_dtypes(["object", "str", "category"]):
        text = table[name].astype(str)
        risky = text.str.match(r"\s*[=+\-@]|[\t\r]") & ~text.str.fullmatch(r"-\d+(\.\d+)?")
        table[name] = text.where(~risky, "'" + text)
    table.to_csv(path, mode="a", header=header, index=False, float_format="%.7g", date_format="%Y-%m-%d %H:%M:%S")
