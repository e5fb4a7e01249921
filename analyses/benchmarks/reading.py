"""Reading 20 million simulated rows of CSV, against pyarrow alone. Each reader runs in a new process."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from analyses.common.measure import run_measured
from analyses.common.study import parse, write_table

READERS = {"pyarrow": "import pyarrow.csv; pyarrow.csv.read_csv", "bayeslgp": "import bayeslgp; bayeslgp.read_readings"}

given = parse(__doc__)
segments, steps = (20, 500) if given.quick else (2000, 10_000)
times = pd.date_range("2024-03-04", periods=steps, freq="5min").as_unit("s").to_numpy()
columns = {
    "segment": pa.array([f"107-{number:05d}" for number in range(segments)]).take(np.arange(segments).repeat(steps)),
    "time": np.tile(times, segments),
    "speed": np.random.default_rng(given.seed).uniform(5, 110, segments * steps).round(1),
}
with tempfile.TemporaryDirectory() as scratch:
    path = Path(scratch) / "speeds.csv"
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))
    runs = {
        name: np.median(
            [run_measured([sys.executable, "-c", f"{code}({str(path)!r})"]) for _ in range(1 if given.quick else 3)],
            axis=0,
        )
        for name, code in READERS.items()
    }
table = pd.DataFrame(runs, ["seconds", "gigabytes"])
write_table(given.out, "reading", table.assign(ratio=table["bayeslgp"] / table["pyarrow"]))
