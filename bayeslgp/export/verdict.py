"""What a fit's checks found, in plain words, each with what to try."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
import xarray as xr

COVERAGE_SLACK = 0.05
QUARTER_SLACK = 0.07
MIN_QUARTER_VALUES = 200

# For each statistic: what it means if the replicas' value is too low, and if it is too high; then the remedy.
_MISFITS = {
    "slow tail": (
        "The model's slowest speeds are slower than the real ones",
        "The real traffic gets slower than the model expects",
        "If the window's last day was unusual, name it in `holidays` or check at another origin. Otherwise use "
        "`live` with its response and heavy tails.",
    ),
    "depth of the peak": (
        "Rush hours are deeper in the data than in the model",
        "Rush hours are shallower in the data than in the model",
        "If traffic has changed lately, shorten the window with `weekdays`. Otherwise loosen the priors of the time "
        "kernel's amplitude and length scale.",
    ),
    "lag-1 autocorrelation": (
        "Speeds stay as they are for longer than the model expects",
        "Speeds jump about more than the model expects",
        "Change the terms that vary in time: a rougher or a slower kernel, or another prior on the noise.",
    ),
    "correlation of neighbours": (
        "Nearby roads move together more than the model expects",
        "Nearby roads move together less than the model expects",
        "Change the terms that roads share, such as `inputs.road_field`, and look for one sensor listed twice.",
    ),
    "correlation of departures": (
        "Nearby roads leave their usual speed together more than the model expects",
        "Nearby roads leave their usual speed together less than the model expects",
        "Change the terms that roads share in the deviation. Intervals for unsensed roads and for routes rest on them.",
    ),
    "length of jams": (
        "Jams last longer than the model expects",
        "Jams clear sooner than the model expects",
        "Distrust forecasts past the next few steps of a jam. A longer window gives `live` more jams to learn from.",
    ),
}
_ROADS = {"point left out": "roads with a sensor", "segment left out": "roads with no sensor"}


@dataclass(frozen=True, kw_only=True)
class Concern:
    finding: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.finding} {self.remedy}"


def about_cells(summary: pd.DataFrame) -> list[Concern]:
    found = []
    for label, text in summary["problems"].items():
        for problem in filter(None, text.split("; ")):
            finding, _, remedy = problem.rpartition(": ")
            found.append(Concern(finding=f"Cell “{label}”: {finding}.", remedy=f"{remedy[0].upper()}{remedy[1:]}."))
    return found


def coverage_by_quarter(table: pd.DataFrame) -> pd.Series:
    quarter = table["pit"].between(0.05, 0.95).groupby(table["minute"] // 360 * 6)
    coverage = quarter.mean().where(quarter.size() >= MIN_QUARTER_VALUES)
    return coverage.rename(lambda hour: f"{hour:02.0f}:00 to {hour + 6:02.0f}:00")


def about_coverage(held: Mapping[str, pd.DataFrame]) -> list[Concern]:
    """A quarter of the day is named only if the whole day passes."""
    found = []
    for name, table in held.items():
        whole = table["pit"].between(0.05, 0.95).mean()
        parts = {f" from {period}": value for period, value in coverage_by_quarter(table).dropna().items()}
        failing = {"": whole} if abs(whole - 0.9) > COVERAGE_SLACK else {}
        failing = failing or {when: value for when, value in parts.items() if abs(value - 0.9) > QUARTER_SLACK}
        found += [
            Concern(
                finding=f"On {_ROADS[name]}, 90% intervals cover {value:.0%} of held-out values{when}, so they are too "
                f"{'narrow' if value < 0.9 else 'wide'}.",
                remedy="Confirm it on later days with `evaluate`. If it holds, try method='nuts' or a longer window.",
            )
            for when, value in failing.items()
        ]
    return found


def about_replicas(result: xr.Dataset) -> list[Concern]:
    found = []
    for name in result["statistic"].values[result["missed"].values]:
        one = result.sel(statistic=name)
        too_low, too_high, remedy = _MISFITS[name]
        data = float(one["observed"])
        model = float(one["simulated"].median())
        finding = f"{too_low if model < data else too_high} ({name}: {data:.3g} in the data, {model:.3g} in replicas)."
        found.append(Concern(finding=finding, remedy=remedy))
    return found
