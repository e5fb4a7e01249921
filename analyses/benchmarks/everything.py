"""Time and peak memory of every public function and command, beside reading the input and beside release 3.0.

The cases are a small simulated city, the one given, and that city repeated ten times in space and in time, with fresh
noise. `git worktree add ../bayeslgp-3.0 d89f28d` makes the reference, which needs `loky` installed.
"""

import compileall
import json
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import bayeslgp as lgp
from analyses.benchmarks import jobs
from analyses.common.measure import run_measured
from analyses.common.study import Study, choose, start, write_city

CASES = ("small", "city", "segments", "days")
TENFOLD = 10
type City = tuple[lgp.Network, lgp.Readings, list[str]]


def side_by_side(network: lgp.Network, readings: lgp.Readings, sensors: list[str]) -> City:
    """Copies that lie to the east of one another."""
    roads = network.to_geodataframe()[[*_stated(network), "geometry"]]
    west, _, east, _ = roads.total_bounds
    copies = [
        roads.set_geometry(roads.translate(1.1 * copy * (east - west))).add_suffix(f"-{copy}", axis=0)
        for copy in range(TENFOLD)
    ]

    def renamed(ids: pd.Index | list[str]) -> list[str]:
        return [f"{each}-{copy}" for copy in range(TENFOLD) for each in ids]

    larger = replace(_repeated(readings, (TENFOLD, 1)), segments=pd.Index(renamed(readings.segments)))
    return lgp.read_network(pd.concat(copies).reset_index()), larger, renamed(sensors)


def end_to_end(network: lgp.Network, readings: lgp.Readings, sensors: list[str]) -> City:
    """Copies that go before the readings. These should span whole weeks."""
    earlier = readings.start - (TENFOLD - 1) * readings.speed.shape[1] * readings.interval
    return network, replace(_repeated(readings, (1, TENFOLD)), start=earlier), sensors


def _stated(network: lgp.Network) -> list[str]:
    return [name for name in ("road", "road_type", "lanes", "speed_limit", "direction") if name in network.table]


def _repeated(readings: lgp.Readings, times: tuple[int, int]) -> lgp.Readings:
    speed = np.tile(readings.speed, times)
    speed *= np.random.default_rng(0).lognormal(0, 0.01, speed.shape)
    return replace(
        readings, speed=speed.round(1), count=None if readings.count is None else np.tile(readings.count, times)
    )


def city_of(study: Study, case: str) -> City:
    if case == "small":
        network, readings = lgp.simulate_city(48, days=10)
        return network, readings, choose(network, 0.4, 0)
    city = study.network, study.readings, study.sensors
    return city if case == "city" else side_by_side(*city) if case == "segments" else end_to_end(*city)


def written(city: City, folder: Path) -> dict:
    """The files and the settings that the jobs name. The window holds all the days."""
    network, readings, sensors = city
    given = {f"{name}_file": str(folder / f"{name}.csv") for name in ("weather", "profile", "places", "sensors")}
    given["segments_file"], given["speeds_file"] = write_city(network, readings, folder)
    Path(given["sensors_file"]).write_text("\n".join(sensors))
    hours = pd.date_range(readings.times[0], readings.times[-1], freq="h", name="time")
    pd.DataFrame({"rain": np.random.default_rng(0).exponential(1, len(hours))}, hours).to_csv(given["weather_file"])
    hourly = (
        lgp.window_profile(readings)
        .loc[sensors]
        .iloc[:, :: pd.Timedelta(hours=1) // readings.interval]
        .rename(columns=lambda minute: int(minute // 60))
    )
    hourly.rename_axis(columns="time").stack().dropna().rename("speed").to_csv(given["profile_file"])
    places = shapely.centroid(network.geometry[network.segments.get_indexer(sensors)])
    pd.DataFrame({"id": sensors, "lon": shapely.get_x(places), "lat": shapely.get_y(places)}).to_csv(
        given["places_file"], index=False
    )
    dates = readings.times[readings.times.hour == 23].normalize().unique()
    day = dates[dates.day_of_week < 5][-1]
    given |= {"day": f"{day:%Y-%m-%d}", "until": f"{day:%Y-%m-%d}T08:00", "first_sensor": sensors[0]}
    return given | {"days": len(dates), "weekdays": len(dates) * 5 // 7, "weekend_days": len(dates) * 2 // 7}


def measurements(checkout: Path, given: dict, folder: Path) -> Iterator[tuple[str, dict[str, float]]]:
    """Of one release on one city."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "MPLBACKEND": "agg"}
    given = given | {name: str(folder / name) for name in ("out", "fit_file", "drawn_file")}

    def run(*words: str) -> dict[str, float]:
        return dict(zip(("seconds", "gigabytes"), run_measured([sys.executable, "-P", *words], environment)))

    def command(name: str, *more: str, **replaced: str) -> dict[str, float]:
        return run("-m", "bayeslgp", name, *jobs.COMMANDS[name].format(**given | replaced).split(), "--quiet", *more)

    is_wanted = re.compile(given["only"]).search
    for name in jobs.COMMANDS:
        # The others need its fit.
        if name == "fit" or is_wanted(f"bayeslgp {name}"):
            yield f"bayeslgp {name}", command(name)
    if any(is_wanted(name) and "drawn_file" in str(calls) for name, calls in jobs.PYTHON.items()):
        command("fit", "--method", "nuts", "--cell", "level", "--draws", "100", fit_file=given["drawn_file"])
    run(jobs.__file__, json.dumps(given))
    yield from json.loads(Path(given["out"] + ".json").read_text()).items()


def with_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """The floor is the reading of the speeds, by `read_readings` or by the command `inspect`."""
    releases = {release: rows.droplevel("release") for release, rows in table.groupby("release")}
    now = releases["now"]
    floors = [(case, "bayeslgp inspect" if job.startswith("bayeslgp") else "read_readings") for case, job in now.index]
    now["over_reading"] = now["seconds"] / now["seconds"].reindex(floors).to_numpy()
    if "3.0" in releases:
        now["over_3.0"] = now["seconds"] / releases["3.0"]["seconds"]
    if "city" in now.index.get_level_values("case"):
        now["over_city"] = now["seconds"].div(now["seconds"].xs("city"), level="job")
    return now


def options(add: Callable[..., object]) -> None:
    add("--reference", type=Path, help="a checkout of release 3.0")
    add("--cases", nargs="+", choices=CASES, default=CASES)
    add("--only", default="", help="a regular expression for the jobs' names, such as 'read_|fit$'")


study = start(__doc__, options)
releases = {"now": Path(lgp.__file__).parents[1]} | (
    {"3.0": study.options.reference} if study.options.reference else {}
)
for checkout in releases.values():
    # As an installer would.
    compileall.compile_dir(checkout / "bayeslgp", quiet=2)
only = "^read_|bayeslgp predict" if study.quick else study.options.only
rows = {}
for case in ["small"] if study.quick else study.options.cases:
    with tempfile.TemporaryDirectory() as scratch:
        given = written(city_of(study, case), Path(scratch)) | {"only": only}
        for release, checkout in releases.items():
            for job, cost in measurements(checkout.resolve(), given, Path(tempfile.mkdtemp(dir=scratch))):
                rows[release, case, job] = cost
                print(release, case, job, *(f"{each:.3g}" for each in cost.values()), file=sys.stderr, flush=True)
study.table("everything", with_ratios(pd.DataFrame(rows).T.rename_axis(["release", "case", "job"])))
