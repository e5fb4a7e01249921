"""Writing CSV that a spreadsheet opens as data."""

from pathlib import Path

import pandas as pd

from bayeslgp.atomic import atomic_path


def write_csv(table: pd.DataFrame, path: str | Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading quote. A plain signed number is no formula."""
    safe = table.copy()
    for name in table.select_dtypes(["object", "str", "category"]):
        text = table[name].astype(str)
        risky = text.str.match(r"\s*[=+\-@]|[\t\r]") & ~text.str.fullmatch(r"-\d+(\.\d+)?")
        safe[name] = text.where(~risky, "'" + text)
    with atomic_path(path) as scratch:
        safe.to_csv(scratch, index=False, float_format="%.7g", date_format="%Y-%m-%d %H:%M:%S")
