"""Keeping finished origins, so that an interrupted evaluation can go on."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bayeslgp.compute.pickling import dumps_by_value
from bayeslgp.errors import InputError
from bayeslgp.writing.atomic import atomic_path, check_writable


def digest(*parts: object) -> str:
    """A short hash of tables, arrays, bytes, functions and plain values."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, pd.DataFrame | pd.Index):
            part = pd.util.hash_pandas_object(part).to_numpy()
        if isinstance(part, np.ndarray):
            part = np.ascontiguousarray(np.nan_to_num(part, nan=-1)).tobytes()
        total.update(
            part if isinstance(part, bytes) else dumps_by_value(part) if callable(part) else repr(part).encode()
        )
    return total.hexdigest()[:16]


class Progress:
    """The folder `origins` in `out`: a description of the run, and one file per finished origin."""

    def __init__(self, out: Path, run: Mapping[str, str]) -> None:
        self.folder = out / "origins"
        self.run = dict(run)
        self.manifest = self.folder / "run.json"
        check_writable(self.manifest)
        if self.manifest.exists():
            try:
                earlier = json.loads(self.manifest.read_text("utf-8"))
            except ValueError:
                earlier = {}
            if changed := [name for name in {**earlier, **run} if earlier.get(name) != run.get(name)]:
                raise InputError(
                    f"{out} holds an evaluation that differs in its {', '.join(changed)}. "
                    "Choose another --out, or delete that folder to start again."
                )

    def load(self, number: int) -> pd.DataFrame | None:
        path = self.folder / f"{number}.parquet"
        return pd.read_parquet(path) if self.manifest.exists() and path.exists() else None

    def save(self, number: int, table: pd.DataFrame) -> None:
        if not self.manifest.exists():
            for stale in self.folder.glob("*.parquet"):
                if stale.stem.isdigit():
                    stale.unlink()
            with atomic_path(self.manifest) as scratch:
                scratch.write_text(json.dumps(self.run, indent=1), "utf-8")
        with atomic_path(self.folder / f"{number}.parquet") as scratch:
            table.to_parquet(scratch)
