"""Writing CSV that a spreadsheet opens as data."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from bayeslgp.arguments import PathLike
from bayeslgp.writing.atomic import atomic_path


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
