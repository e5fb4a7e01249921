"""`bayeslgp demo`: the main job on a simulated city."""

from argparse import Namespace
from pathlib import Path

import matplotlib.pyplot as plt

import bayeslgp as lgp
from bayeslgp.atomic import atomic_path, check_writable
from bayeslgp.cli.commands import score_table
from bayeslgp.cli.inputs import say

DAY, ORIGIN = "2024-03-13", "2024-03-13 08:00"
SENSED_SHARE = 0.4


def demo(options: Namespace) -> None:
    out = Path(options.out)
    check_writable(out / "forecast.csv")
    network, readings = lgp.simulate_city(options.segments, days=10, seed=options.seed)
    given = {"sensors": SENSED_SHARE, "seed": options.seed, "progress": not options.quiet}
    say(options, [f"Simulated a city of {len(network):,} segments. Scoring four models at four origins of {DAY}."])
    result = lgp.evaluate(network, readings, DAY, ["live", "lgp+", "window-mean", "last-value"], every="6h", **given)
    print(f"Simulated city, {SENSED_SHARE:.0%} of segments sensed, 5 to 30 minutes ahead, errors in km/h:")
    print(score_table(result.scores), flush=True)

    say(options, [f"Forecasting and checking live at {ORIGIN}."])
    fitted = lgp.fit(network, readings, until=ORIGIN, **given)
    forecast = fitted.predict()
    fitted.save(out / "fit.nc")
    for name in ("forecast.csv", "forecast.html"):
        lgp.write_forecast(forecast, out / name, fitted, title="Speed forecast for a simulated city")
    speeds = forecast[forecast["horizon"] == 3].set_index("segment")["mean"]
    figure = lgp.plots.speed_map(network, speeds, label="speed (km/h)", title="Simulated city: forecast for 08:15")
    with atomic_path(out / "map.png") as scratch:
        figure.savefig(scratch, dpi=130)
    plt.close(figure)
    lgp.write_report(fitted, out / "report.html", title="Checks of live on a simulated city")

    # The inputs too, so that the other commands can be tried on them.
    roads = network.to_geodataframe()[["road", "road_type", "lanes", "speed_limit", "geometry"]]
    with atomic_path(out / "simulated_segments.geojson") as scratch:
        roads.to_file(scratch)
    with atomic_path(out / "simulated_speeds.parquet") as scratch:
        readings.to_frame().rename(columns={"speed": "speed_kmh"}).to_parquet(scratch)
    print(f"\nOpen {out / 'forecast.html'} for the map and {out / 'report.html'} for the checks.")
