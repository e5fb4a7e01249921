"""`bayeslgp demo`: the main job on a simulated city, or on a real one."""

from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import bayeslgp as lgp
from bayeslgp.cli.commands import score_table
from bayeslgp.cli.text import say
from bayeslgp.data.simulate import with_trouble
from bayeslgp.export.files import save_figure, write_pieces
from bayeslgp.readers.sensors import choose_sensors
from bayeslgp.writing.atomic import atomic_path, check_writable

SENSED_SHARE = 0.4


@dataclass(frozen=True, kw_only=True)
class City:
    """`name` goes into titles, and `prefix` before the names of its files."""

    name: str
    prefix: str
    network: lgp.Network
    readings: lgp.Readings
    sensors: pd.Index
    origin: pd.Timestamp


def demo(options: Namespace) -> None:
    out = Path(options.out)
    check_writable(out / "forecast.csv")
    city = _simulated(options) if options.city == "simulated" else _los_angeles(options)
    network = city.network
    readings = city.readings
    origin = city.origin
    day = f"{city.origin:%Y-%m-%d}"
    given: dict = {"sensors": city.sensors, "seed": options.seed, "progress": not options.quiet}
    say(options, [f"Scoring four models on {len(network):,} segments of {city.name}, at four origins of {day}."])
    result = lgp.evaluate(network, readings, day, ["live", "lgp+", "window-mean", "last-value"], every="6h", **given)
    place = city.name.removeprefix("a ")
    setting = f"{SENSED_SHARE:.0%} of segments sensed, 5 to 30 minutes ahead, errors in {readings.unit}"
    print(f"{place[0].upper()}{place[1:]}, {setting}:")
    print(score_table(result.scores), flush=True)

    say(options, [f"Forecasting and checking live at {origin:%Y-%m-%d %H:%M}."])
    fitted = lgp.fit(network, readings, until=origin, **given)
    forecast = fitted.predict()
    fitted.save(out / "fit.nc")
    for name in ("forecast.csv", "forecast.html"):
        lgp.write_forecast(forecast, out / name, fitted, title=f"Speed forecast for {city.name}")
    speeds = forecast[forecast["horizon"] == 3].set_index("segment")["mean"]
    save_figure(
        lgp.plots.speed_map(network, speeds, label=f"speed ({readings.unit})", title=f"08:15 in {city.name}"),
        out / "map.png",
    )
    lgp.write_report(fitted, out / "report.html", title=f"Checks of live on {city.name}")

    health = lgp.health(network, readings, until=origin)
    alerts = lgp.alerts(fitted, start=origin - pd.Timedelta(hours=1))
    write_pieces([health], out / "health.csv")
    write_pieces([alerts], out / "alerts.csv")
    print()
    for row in health[health["status"] != "ok"].head(5).itertuples():
        print(f"Broken sensor: {row.segment} is {row.status} since {row.since}. {row.evidence}")
    for _, rows in alerts.groupby("incident"):
        found = f"{rows['speed'].mean():.0f} {readings.unit} where {rows['expected'].mean():.0f} is usual"
        print(f"Incident: from {rows['start'].min():%H:%M} on {', '.join(rows['segment'].unique()[:5])}, {found}.")

    # The inputs too, so that the other commands can be tried on them.
    stated = [name for name in ("road", "road_type", "lanes", "speed_limit") if name in network.table]
    roads = network.to_geodataframe()[[*stated, *["direction"] * (city.prefix != "simulated"), "geometry"]]
    with atomic_path(out / f"{city.prefix}_segments.geojson") as scratch:
        roads.to_file(scratch)
    speed = f"speed_{readings.unit}".replace("/", "")
    write_pieces([readings.to_frame().rename(columns={"speed": speed})], out / f"{city.prefix}_speeds.parquet")
    print(f"\nOpen {out / 'forecast.html'} for the map and {out / 'report.html'} for the checks.")


def _simulated(options: Namespace) -> City:
    network, readings = lgp.simulate_city(options.segments, days=10, seed=options.seed)
    sensors = choose_sensors(network, SENSED_SHARE, options.seed)
    origin = pd.Timestamp("2024-03-13 08:00")
    readings = with_trouble(network, readings, sensors, origin)
    return City(
        name="a simulated city", prefix="simulated", network=network, readings=readings, sensors=sensors, origin=origin
    )


def _los_angeles(options: Namespace) -> City:
    network, readings = lgp.datasets.los_angeles()
    sensors = choose_sensors(network, SENSED_SHARE, options.seed)
    origin = pd.Timestamp("2012-03-07 08:00")
    return City(
        name="Los Angeles", prefix="los_angeles", network=network, readings=readings, sensors=sensors, origin=origin
    )
