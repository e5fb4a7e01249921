"""Tables that pandas saved with `to_hdf`. Only arrays are read: what pandas pickled stays unopened."""

import re
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from bayeslgp.errors import InputError

REMEDY = "Open it with pandas, if you trust it, and save it with to_parquet."


def read_hdf5(source: Path | IO[bytes]) -> pd.DataFrame:
    import h5py

    with h5py.File(source, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        frames = [file[name] for name in names if _text(file[name].attrs.get("pandas_type")) == "frame"]
        if len(frames) != 1:
            raise InputError(f"It holds {len(frames)} tables in pandas' fixed format, and one is needed. {REMEDY}")
        [group] = frames
        if "axis0" not in group or "axis1" not in group:
            raise InputError(f"Its rows or columns have several levels. {REMEDY}")

        def values(name: str) -> np.ndarray | pd.DatetimeIndex:
            data = group[name]
            if data.dtype.kind == "O":
                raise InputError(f"Its {name} is pickled, and opening that could run code. {REMEDY}")
            if data.dtype.kind == "S":
                return np.char.decode(data[()], _text(group.attrs.get("encoding")) or "utf-8")
            kind = _text(data.attrs.get("kind", data.attrs.get("value_type")))
            if not kind.startswith("datetime64"):
                return data[()]
            times = pd.to_datetime(data[()].ravel(), unit=next(iter(re.findall(r"\[(\w+)", kind)), "ns"))
            if (zone := _text(data.attrs.get("tz"))) in ("", "N."):
                return times
            # With a zone, pandas stores instants.
            return times.tz_localize("UTC").tz_convert(zone if re.fullmatch(r"\w+/[\w/\-]+", zone) else "UTC")

        index = pd.Index(values("axis1"))
        columns: dict[object, np.ndarray | pd.DatetimeIndex] = {}
        for block in range(int(group.attrs["nblocks"])):
            labels = values(f"block{block}_items")
            found = values(f"block{block}_values")
            if isinstance(found, pd.DatetimeIndex):
                columns |= {label: found[number :: len(labels)] for number, label in enumerate(labels)}
            else:
                columns |= dict(zip(labels, found.reshape(len(index), -1).T))
        return pd.DataFrame(columns, index)[list(values("axis0"))]


def _text(attribute: object) -> str:
    return (
        attribute.decode("latin-1") if isinstance(attribute, bytes) else attribute if isinstance(attribute, str) else ""
    )
