"""Time and memory of live as segments, sensors and history grow, and on a real city's streets. Traffic is simulated.

Each case runs in a new process and covers reading, features, the fit and a 6-step forecast of every segment.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import bayeslgp as lgp

# Segments, sensors and days. Aarhus has 449 segments and 180 sensors.
CASES = {
    "1× Aarhus": (449, 180, 14),
    "10× segments": (4_490, 180, 14),
    "10× segments and sensors": (4_490, 1_800, 14),
    "100× segments, 10× sensors": (44_900, 1_800, 14),
    "10× history": (449, 180, 140),
}


def one_case(streets: str, speeds: str, days: str, report: str) -> None:
    network = lgp.read_network(streets)
    readings = lgp.read_readings(speeds, network)
    window = {"weekdays": int(days) * 5 // 7, "weekend_days": int(days) * 2 // 7}
    fit = lgp.fit(network, readings, until=readings.times[-4], **window)
    fit.predict()
    began = time.perf_counter()
    fit.predict(readings)
    facts = {"segments": len(network), "sensors": len(fit.sensors), "days": int(days), "fit_seconds": fit.seconds}
    Path(report).write_text(json.dumps(facts | {"next_forecast_seconds": time.perf_counter() - began}))


def main() -> None:
    from measure import run_measured
    from study import choose, start

    study = start(__doc__, lambda add: add("--streets", help="a real network, to be simulated with 5%% sensed"))
    cases = {"small": (48, 20, 7)} if study.quick else CASES
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        files = [str(Path(scratch) / name) for name in ("streets.gpkg", "speeds.parquet", "report.json")]
        for name, (segments, sensors, days) in (
            cases | ({"real streets": (0, 0, 14)} if study.options.streets else {})
        ).items():
            streets = files[0] if segments else study.options.streets
            if segments:
                city = lgp.simulate_city(segments, days=1)[0].to_geodataframe()
                city[["road", "road_type", "lanes", "speed_limit", "geometry"]].to_file(streets)
            network = lgp.read_network(streets)
            sensed = choose(network, sensors / len(network) or 0.05, study.options.seed)
            lgp.simulate_traffic(network, days, segments=sensed).to_frame().to_parquet(files[1])
            seconds, gigabytes = run_measured(
                [sys.executable, __file__, "case", streets, files[1], str(days), files[2]]
            )
            rows[name] = json.loads(Path(files[2]).read_text()) | {"seconds": seconds, "gigabytes": gigabytes}
    study.table("scale", pd.DataFrame.from_dict(rows, orient="index"))


if __name__ == "__main__":
    one_case(*sys.argv[2:]) if sys.argv[1:2] == ["case"] else main()
