"""What the scripts here share: their options, their data, and how they write results."""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayeslgp as lgp

plt.rcParams.update({"figure.constrained_layout.use": True, "axes.spines.top": False, "axes.spines.right": False})
plt.style.use("tableau-colorblind10")


@dataclass(frozen=True)
class Study:
    network: lgp.Network
    readings: lgp.Readings
    sensors: list[str]
    days: list[pd.Timestamp]
    options: argparse.Namespace

    @property
    def quick(self) -> bool:
        return bool(self.options.quick)

    @property
    def morning(self) -> pd.Timestamp:
        return self.days[0] + pd.Timedelta(hours=8)

    @property
    def settings(self) -> dict[str, Any]:
        """Keywords for `fit` and `evaluate`."""
        return {"sensors": self.sensors, "seed": self.options.seed} | ({"max_points": 80} if self.quick else {})

    @property
    def sampling(self) -> dict[str, Any]:
        """Keywords for `pm.sample`."""
        brief = {"draws": 10, "tune": 10, "cores": 1, "max_treedepth": 3} if self.quick else {}
        return {"random_seed": self.options.seed, "progressbar": False} | brief

    def label(self, quantity: str = "speed") -> str:
        return f"{quantity} ({self.readings.unit})" if self.readings.unit else quantity

    def table(self, name: str, table: pd.DataFrame) -> None:
        write_table(self.options.out, name, table)

    def figure(self, name: str, figure: Any) -> None:
        if not self.options.data:
            figure.suptitle("Simulated data", x=0.01, ha="left", fontsize=9)
        figure.savefig(self.options.out / f"{name}.png", dpi=130)
        plt.close(figure)

    def rolling(self, fit: lgp.Fit, origins: pd.DatetimeIndex, steps: int = 6) -> pd.DataFrame:
        """Forecasts from one fit at each origin. Later readings only condition them."""
        return pd.concat([fit.predict(self.readings, at=origin, steps=steps) for origin in origins])

    def origins(self, day: pd.Timestamp, every: str = "60min") -> pd.DatetimeIndex:
        return pd.date_range(day, day + pd.Timedelta(hours=23), freq="8h" if self.quick else every)


def write_table(folder: Path, name: str, table: pd.DataFrame) -> None:
    """As CSV, and to the screen."""
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / f"{name}.csv", float_format="%.5g")
    print(f"\n{name}\n{table.to_string(float_format='{:.4g}'.format)}", flush=True)


def start(purpose: str | None, more: Callable[..., Any] | None = None, read: Callable[..., Any] | None = None) -> Study:
    """Read the command line and the data. `more` adds options; `read` replaces the reader of speeds."""
    return load_study(parse(purpose, more), read)


def parse(purpose: str | None, more: Callable[..., Any] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=purpose, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add(
        "--data",
        nargs="+",
        type=Path,
        metavar="PATH",
        help="NETWORK READINGS, or a folder with segments.* and speeds.*",
    )
    add("--sensors", help="a file of ids or a fraction (default: the folder's sensors.txt, else 0.4)")
    add("--day", nargs="+", help="test days (default: the last whole weekday)")
    add("--unit", choices=["km/h", "mph"])
    add("--out", type=Path, default=Path("results") / Path(sys.argv[0]).stem)
    add("--seed", type=int, default=0)
    add("--quick", action="store_true", help="a small run that only shows that the script works")
    if more:
        more(add)
    return parser.parse_args()


def load_study(options: argparse.Namespace, read: Callable[..., Any] | None = None) -> Study:
    try:
        network, readings = _load(options, read or lgp.read_readings)
    except lgp.InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    options.out.mkdir(parents=True, exist_ok=True)
    dates = readings.times[readings.times.hour == 23].normalize().unique()
    days = list(pd.to_datetime(options.day or dates[dates.day_of_week < 5][-1:]))
    return Study(network, readings, _sensors(options, network), days, options)


def choose(network: lgp.Network, share: float, seed: int) -> list[str]:
    return list(np.random.default_rng(seed).permutation(network.segments)[: max(2, round(share * len(network)))])


def write_city(network: lgp.Network, readings: lgp.Readings, folder: Path) -> list[str]:
    """As two files, for a command to read."""
    files = [str(folder / "segments.parquet"), str(folder / "speeds.parquet")]
    network.to_geodataframe().drop(columns=["from_x", "from_y", "to_x", "to_y"]).to_parquet(files[0])
    speed = f"speed_{readings.unit}".replace("/", "") if readings.unit else "speed"
    readings.to_frame().rename(columns={"speed": speed}).to_parquet(files[1])
    return files


def pooled(scores: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Scores over all horizons, with a row per model and a column per group and metric."""
    rows = scores[scores["horizon"] == "all"]
    return rows.pivot(index="model", columns="group", values=list(columns)).loc[rows["model"].unique()]


def _load(options: argparse.Namespace, read: Callable[..., lgp.Readings]) -> tuple[lgp.Network, lgp.Readings]:
    if not options.data:
        print("No --data is given, so the city is simulated.")
        return lgp.simulate_city(48 if options.quick else 360, days=9 if options.quick else 12, seed=options.seed)
    paths = options.data if len(options.data) > 1 else [options.data[0] / name for name in ("segments.*", "speeds.*")]
    network = lgp.read_network(paths[0])
    return network, read(paths[1], network, unit=options.unit)


def _sensors(options: argparse.Namespace, network: lgp.Network) -> list[str]:
    listed = options.data and options.data[0] / "sensors.txt"
    given = Path(options.sensors or (listed if listed and listed.is_file() else "0.4"))
    return given.read_text().split() if given.is_file() else choose(network, float(str(given)), options.seed)
