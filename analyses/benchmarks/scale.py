"""Time and memory of each command as segments, sensors and history grow tenfold. Traffic is simulated.

Each runs in a new process, and covers reading and writing. With --streets, a real network takes the cases' place.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import bayeslgp as lgp
from analyses.common.measure import run_measured
from analyses.common.study import choose, parse, write_table

# Segments, sensors and days. Aarhus has 449 segments and 180 sensors.
CASES = {
    "base": (449, 180, 14),
    "10× segments": (4_490, 180, 14),
    "10× segments and sensors": (4_490, 1_800, 14),
    "10× history": (449, 180, 140),
}


def commands(folder: Path, streets: str, readings: lgp.Readings, days: int) -> Iterator[list[str]]:
    files, fit, times = [streets, str(folder / "speeds.parquet")], str(folder / "fit.nc"), readings.times
    window, table = ["--weekdays", str(days * 5 // 7), "--weekend-days", str(days * 2 // 7)], folder / "out.parquet"
    yield ["fit", *files, *window, "--until", str(times[-12]), "--out", fit]
    yield ["predict", fit, files[1], "--out", str(table if given.quick else folder / "map.html")]
    if given.quick:
        return
    yield ["effects", fit, "--out", str(table)]
    yield ["alerts", fit, files[1], "--out", str(table)]
    yield ["place", fit, "--add", "100", "--out", str(table)]
    yield ["health", *files, "--out", str(table)]
    # Both periods grow with the history.
    since = ["--from", str(times[-len(times) // 14])]
    yield ["fill", *files, *window, *since, "--to", str(times[-1]), "--out", str(table)]
    yield ["impact", *files, *window, *since, "--segments", ",".join(readings.segments[:5]), "--out", str(table)]


given = parse(__doc__, lambda add: add("--streets", help="a real network, to be simulated with 5%% sensed"))
cases = {"base": (48, 20, 7)} if given.quick else {"base": (0, 0, 14)} if given.streets else CASES
rows = {}
with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    for name, (segments, sensors, days) in cases.items():
        streets = given.streets or str(folder / "streets.gpkg")
        if segments:
            city = lgp.simulate_city(segments, days=1)[0].to_geodataframe()
            city[["road", "road_type", "lanes", "speed_limit", "geometry"]].to_file(streets)
        network = lgp.read_network(streets)
        sensed = choose(network, sensors / len(network) or 0.05, given.seed)
        readings = lgp.simulate_traffic(network, days, segments=sensed)
        readings.to_frame().to_parquet(folder / "speeds.parquet")
        for words in commands(folder, streets, readings, days):
            rows[words[0], name] = run_measured([sys.executable, "-m", "bayeslgp", *words, "--quiet"])
            print(name, words[0], rows[words[0], name], f"{Path(words[-1]).stat().st_size:,} bytes", file=sys.stderr)

table = pd.DataFrame(rows, index=["seconds", "gigabytes"]).T.rename_axis(["command", "case"])
ratios = table.div(table.xs("base", level="case"), level="command").add_suffix("_ratio")
write_table(given.out, "scale", table.join(ratios))
