"""The time and memory of `estimate`, as ratios in one run. Each measurement has a process of its own.

With `--data` as the folder of cities, Berlin's year is set beside a fit of Aarhus, and Pittsburgh's streets are
estimated from simulated traffic on 5% of them. In any case a simulated year of many segments is set beside reading it.
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as parquet

import bayeslgp as lgp
from analyses.common.measure import run_measured
from analyses.common.study import choose, parse, write_city, write_table

PROGRAM = """
import sys, time
import bayeslgp as lgp
fit, estimate = lgp.fit, lgp.estimate
began = time.perf_counter()
network = lgp.read_network(sys.argv[1])
readings = lgp.read_readings(sys.argv[2], network, unit="km/h")
read = time.perf_counter()
{work}
open(sys.argv[3], "w").write(f"{{read - began}} {{time.perf_counter() - read}}")
"""


def measured(network: object, readings: object, work: str) -> dict[str, float]:
    arguments = [sys.executable, "-c", PROGRAM.format(work=work), str(network), str(readings), str(folder / "times")]
    gigabytes = run_measured(arguments, None)[1]
    reading, working = map(float, (folder / "times").read_text().split())
    return {"reading": reading, "working": working, "gigabytes": gigabytes}


def write_a_year(about: int, days: int) -> tuple[str, Path]:
    """A long table of `about` so many segments at 15 minutes. A simulated fortnight is repeated, with fresh noise."""
    network, fortnight = lgp.simulate_city(about, days=14)
    segments = len(network)
    network_file, _ = write_city(network, lgp.simulate_traffic(network, 1, segments=network.segments[:1]), folder)
    rng = np.random.default_rng(0)
    ids = pa.DictionaryArray.from_arrays(np.arange(segments, dtype=np.int32).repeat(96), list(fortnight.segments))
    schema = pa.schema({"segment": ids.type, "time": pa.timestamp("s"), "speed": pa.float32()})
    with parquet.ParquetWriter(folder / "year.parquet", schema) as writer:
        for day in range(days):
            speed = fortnight.speed[:, day % 14 * 288 :][:, :288:3] * rng.lognormal(0, 0.03, (segments, 96))
            times = pd.date_range(fortnight.times[0] + pd.Timedelta(days=day), periods=96, freq="15min", unit="s")
            writer.write_table(pa.table([ids, np.tile(times, segments), speed.round(1).ravel()], schema=schema))
    return network_file, folder / "year.parquet"


def record(name: str, ours: float, reference: float, target: str) -> None:
    rows[name] = {"estimate": ours, "reference": reference, "ratio": ours / reference, "target": target}
    print(name, rows[name], file=sys.stderr, flush=True)


def options(add: Callable[..., object]) -> None:
    add("--segments", type=int, default=5000, help="of the simulated year (default 5000)")


given = parse(__doc__, options)
rows: dict[str, dict] = {}
with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    if given.data:
        aarhus, berlin = (
            [given.data[0] / city / name for name in ("segments.csv", "speeds.parquet")]
            for city in ("aarhus", "berlin")
        )
        fit = measured(*aarhus, f"fit(network, readings, sensors={str(aarhus[0].with_name('sensors.txt'))!r})")
        year = measured(*berlin, "estimate(network, readings).table")
        record("seconds: Berlin's year, beside a fit of Aarhus", year["working"], fit["working"], "≤ 1")

        streets = given.data[0] / "pittsburgh" / "streets.gpkg"
        network = lgp.read_network(streets)
        lgp.simulate_traffic(network, 7, segments=choose(network, 0.05, 0)).to_frame().to_parquet(
            folder / "streets.parquet"
        )
        city = measured(streets, folder / "streets.parquet", "estimate(network, readings).table")
        record("gigabytes: Pittsburgh, beside one dense matrix", city["gigabytes"], 8 * len(network) ** 2 / 1e9, "≪ 1")
        record("seconds: Pittsburgh, beside a fit of Aarhus", city["working"], fit["working"], "")

    files = write_a_year(48, 14) if given.quick else write_a_year(given.segments, 365)
    read = measured(*files, "")
    year = measured(*files, "estimate(network, readings, 'lottr').table")
    record("seconds: a simulated year's LOTTR, beside reading it", year["working"], year["reading"], "≤ 2")
    record("gigabytes: reading it and its LOTTR, beside reading it", year["gigabytes"], read["gigabytes"], "≤ 2")
write_table(given.out, "estimate", pd.DataFrame(rows).T.infer_objects())
