"""`bayeslgp demo`: the main job on a simulated city, or on a real one."""

from pathlib import Path
from typing import Annotated, Literal

import pandas as pd

import bayeslgp as lgp
from bayeslgp.cli.commands import score_table
from bayeslgp.cli.options import QUIET, Seed, option, say
from bayeslgp.data.simulate import with_trouble
from bayeslgp.output import atomic_path, check_writable
from bayeslgp.readers.sensors import choose_sensors
from bayeslgp.report.files import save_figure, write_pieces

SENSED_SHARE = 0.4


def demo(
    *,
    city: Annotated[Literal["simulated", "los-angeles"], option("A real one is downloaded.")] = "simulated",
    out: Annotated[Path, option("A folder.")] = Path("bayeslgp-demo"),
    segments: Annotated[int, option("The simulated city's size.")] = 360,
    seed: Seed = 0,
) -> None:
    check_writable(out / "forecast.csv")
    is_simulated = city == "simulated"
    name = "a simulated city" if is_simulated else "Los Angeles"
    prefix = city.replace("-", "_")
    origin = pd.Timestamp("2024-03-13 08:00" if is_simulated else "2012-03-07 08:00")
    network, readings = lgp.simulate_city(segments, days=10, seed=seed) if is_simulated else lgp.datasets.los_angeles()
    sensors = choose_sensors(network, SENSED_SHARE, seed)
    readings = with_trouble(network, readings, sensors, origin) if is_simulated else readings
    day = f"{origin:%Y-%m-%d}"
    given: dict = {"sensors": sensors, "seed": seed, "progress": not QUIET.get()}

    say(f"Scoring four models on {len(network):,} segments of {name}, at four origins of {day}.")
    result = lgp.evaluate(network, readings, day, ["live", "lgp+", "window-mean", "last-value"], every="6h", **given)
    place = name.removeprefix("a ")
    setting = f"{SENSED_SHARE:.0%} of segments sensed, 5 to 30 minutes ahead, errors in {readings.unit}"
    print(f"{place[0].upper()}{place[1:]}, {setting}:")
    print(score_table(result.scores), flush=True)

    say(f"Forecasting and checking live at {origin:%Y-%m-%d %H:%M}.")
    fitted = lgp.fit(network, readings, until=origin, **given)
    forecast = fitted.predict()
    fitted.save(out / "fit.nc")
    for file in ("forecast.csv", "forecast.html"):
        lgp.write_forecast(forecast, out / file, fitted, title=f"Speed forecast for {name}")
    speeds = forecast[forecast["horizon"] == 3].set_index("segment")["mean"]
    save_figure(
        lgp.plots.speed_map(network, speeds, label=f"speed ({readings.unit})", title=f"08:15 in {name}"),
        out / "map.png",
    )
    lgp.write_report(fitted, out / "report.html", title=f"Checks of live on {name}")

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
    roads = network.to_geodataframe()[[*stated, *["direction"] * (not is_simulated), "geometry"]]
    with atomic_path(out / f"{prefix}_segments.geojson") as scratch:
        roads.to_file(scratch)
    speed = f"speed_{readings.unit}".replace("/", "")
    write_pieces([readings.to_frame().rename(columns={"speed": speed})], out / f"{prefix}_speeds.parquet")
    print(f"\nOpen {out / 'forecast.html'} for the map and {out / 'report.html'} for the checks.")
