"""What each check of a report measured, how that came out, and what to try."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum

import pandas as pd
import xarray as xr

from bayeslgp.checks.predictive import UNITS, is_extreme
from bayeslgp.words import counted, some_of

COVERAGE_SLACK = 0.05
QUARTER_SLACK = 0.07
MIN_QUARTER_VALUES = 200

# For each statistic: what it means if the replicas' value is too low, and if it is too high.
_MISFITS = {
    "slow tail": (
        "The model's slowest speeds are slower than the real ones",
        "The real traffic gets slower than the model expects",
    ),
    "depth of the peak": (
        "Rush hours are deeper in the data than in the model",
        "Rush hours are shallower in the data than in the model",
    ),
    "lag-1 autocorrelation": (
        "Speeds stay as they are for longer than the model expects",
        "Speeds jump about more than the model expects",
    ),
    "correlation of neighbours": (
        "Nearby roads move together more than the model expects",
        "Nearby roads move together less than the model expects",
    ),
    "correlation of departures": (
        "Nearby roads leave their usual speed together more than the model expects",
        "Nearby roads leave their usual speed together less than the model expects",
    ),
    "length of jams": ("Jams last longer than the model expects", "Jams clear sooner than the model expects"),
}
_ROADS = {"point left out": "roads with a sensor", "segment left out": "roads with no sensor"}


class Outcome(StrEnum):
    """From the gravest."""

    MISSED = "missed"
    SMALL_MISS = "a small miss"
    NOT_CHECKED = "not checked"
    DESCRIBED = "for information"
    PASSED = "passed"


@dataclass(frozen=True, kw_only=True)
class Finding:
    """`measured` is whole sentences with units. Only a miss has a `remedy`."""

    check: str
    outcome: Outcome
    measured: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.measured} {self.remedy}".strip()


def about_cells(summary: pd.DataFrame) -> list[Finding]:
    """Cells that need the same remedy share a finding."""
    by_remedy: dict[str, list[str]] = {}
    for label, text in summary["problems"].items():
        for problem in filter(None, text.split("; ")):
            finding, _, remedy = problem.rpartition(": ")
            by_remedy.setdefault(f"{remedy[0].upper()}{remedy[1:]}.", []).append(f"In “{label}”, {finding}.")
    found = []
    for remedy, (first, *others) in by_remedy.items():
        more = f" The table of cells has {len(others)} more like it." * bool(others)
        found.append(Finding(check="Convergence", outcome=Outcome.MISSED, measured=first + more, remedy=remedy))
    at_the_mode = summary.index[summary["method"] == "map"]
    measured = f"The optimiser reached a mode in each of {counted(len(summary), 'cell')}."
    if summary["r_hat"].notna().any():
        ess = summary[["ess_bulk", "ess_tail"]].min(axis=None)
        measured = (
            f"The chains converged: the highest R-hat is {summary['r_hat'].max():.3f} and the lowest ESS {ess:,.0f}, "
            "with no divergence."
        )
    if summary["pareto_k"].notna().any():
        measured += f" The highest Pareto k is {summary['pareto_k'].max():.2f}."
    found = found or [Finding(check="Convergence", outcome=Outcome.PASSED, measured=measured)]
    if 0 < len(at_the_mode) < len(summary):
        measured = (
            f"{len(at_the_mode)} of {len(summary)} cells were not sampled, and stay at MAP: {some_of(at_the_mode)}."
        )
        found.append(Finding(check="Convergence", outcome=Outcome.DESCRIBED, measured=measured))
    return found


def coverage_by_quarter(table: pd.DataFrame) -> pd.Series:
    """NaN for a quarter of the day with too few values."""
    quarter = table["pit"].between(0.05, 0.95).groupby(table["minute"] // 360 * 6)
    coverage = quarter.mean().where(quarter.size() >= MIN_QUARTER_VALUES).reindex([0, 6, 12, 18])
    return coverage.rename(lambda hour: f"{hour:02.0f}:00 to {hour + 6:02.0f}:00")


def about_coverage(held: Mapping[str, pd.DataFrame], remedy: str) -> list[Finding]:
    """A quarter of the day is named only if the whole day passes."""
    found = []
    for name, table in held.items():
        check = f"Intervals on {_ROADS[name]}"
        whole = table["pit"].between(0.05, 0.95).mean()
        quarters = coverage_by_quarter(table)
        known = quarters.dropna()
        astray = {f" from {period}": value for period, value in known.items() if abs(value - 0.9) > QUARTER_SLACK}
        failing = {"": whole} if abs(whole - 0.9) > COVERAGE_SLACK else astray
        for when, value in failing.items():
            measured = (
                f"On {_ROADS[name]}, 90% intervals cover {value:.0%} of held-out values{when}, so they are too "
                f"{'narrow' if value < 0.9 else 'wide'}."
            )
            found.append(Finding(check=check, outcome=Outcome.MISSED, measured=measured, remedy=remedy))
        if not failing:
            measured = f"90% intervals cover {whole:.0%} of {len(table):,} held-out values."
            if len(known) > 1:
                least, most = f"{known.min():.0%}", f"{known.max():.0%}"
                measured += f" By quarter of the day they cover {least if least == most else f'{least} to {most}'}."
            found.append(Finding(check=check, outcome=Outcome.PASSED, measured=measured))
        if len(blank := quarters.index.difference(known.index)):
            measured = f"There are under {MIN_QUARTER_VALUES} held-out values from {', and from '.join(blank)}."
            found.append(Finding(check=check, outcome=Outcome.NOT_CHECKED, measured=measured))
    return found


def about_residuals(table: pd.DataFrame, by_segment: pd.Series, unit: str) -> Finding:
    error = table["observed"] - table["mean"]
    worst = by_segment.abs().idxmax()
    measured = (
        f"With its sensor left out, a road's error averages {_amount(error.abs().mean(), unit)}. The worst is "
        f"{worst}, which ran {_amount(abs(by_segment[worst]), unit)} {'slower' if by_segment[worst] < 0 else 'faster'} "
        "than predicted."
    )
    return Finding(check="Residuals", outcome=Outcome.DESCRIBED, measured=measured)


def about_replicas(result: xr.Dataset, remedy_for: Callable[[str], str]) -> list[Finding]:
    found = []
    for name in result["statistic"].values:
        one = result.sel(statistic=name)
        too_low, too_high = _MISFITS[name]
        values = _beside_replicas(one)
        meaning = too_low if one["simulated"].median() < one["observed"] else too_high
        if one["observed"].isnull():
            outcome, measured = Outcome.NOT_CHECKED, "The readings have too few cases to measure it."
        elif one["missed"]:
            outcome, measured = Outcome.MISSED, f"{meaning}: the {name} is {values}."
        elif is_extreme(float(one["p_value"])):
            size = "10%" if UNITS[name] else "0.05"
            measured = f"{meaning}: {values}. That is beyond chance, but at under {size} it is too small to matter."
            outcome = Outcome.SMALL_MISS
        else:
            outcome, measured = Outcome.PASSED, f"{values}."
        advice = remedy_for(name) if outcome is Outcome.MISSED else ""
        found.append(Finding(check=name.capitalize(), outcome=outcome, measured=measured, remedy=advice))
    return found


def about_priors(prior: xr.Dataset, posterior: xr.Dataset, remedy_for: Callable[[str], str]) -> list[Finding]:
    """A miss of the priors matters only if the fit has it too, and that has a finding of its own."""
    found = []
    is_known = prior["observed"].notnull()
    for name in prior["statistic"].values[[is_extreme(each) for each in prior["p_value"].values]]:
        lasts = bool(posterior["missed"].sel(statistic=name))
        consequence = "The fit misses it too." if lasts else "The fit corrects that, so it is too small to matter."
        measured = f"From the priors alone, the {name} is {_beside_replicas(prior.sel(statistic=name))}. {consequence}"
        outcome = Outcome.MISSED if lasts else Outcome.SMALL_MISS
        remedy = remedy_for(name) if lasts else ""
        found.append(Finding(check="Priors", outcome=outcome, measured=measured, remedy=remedy))
    if passed := int(is_known.sum()) - len(found):
        measured = (
            f"{passed} of the data's {counted(int(is_known.sum()), 'statistic')} lie among those that the priors give."
        )
        found.append(Finding(check="Priors", outcome=Outcome.PASSED, measured=measured))
    return found


def _beside_replicas(one: xr.Dataset) -> str:
    unit = UNITS[str(one["statistic"].item())]
    unit = one.attrs["unit"] if unit == "speed" and one.attrs["unit"] != "speed" else unit.removeprefix("speed")
    data, model = (_amount(float(each), unit) for each in (one["observed"], one["simulated"].median()))
    return f"{data} in the data and {model} in replicas (p = {float(one['p_value']):.2f})"


def _amount(value: float, unit: str) -> str:
    return f"{value:.{2 if abs(value) < 2 else 1}f} {unit}".strip()


_CELLS = {
    "level": "Each road's mean speed.",
    "profile": "How speed usually goes through the day, about the level.",
    "spread": "How far a road's speed tends to stray from its usual one.",
    "deviation": "Today's departure from the usual speed, which nearby roads share and which fades with time.",
    "effects": "What the covariates, such as rain, add to the speed.",
    "response": "How the state of traffic shifts and widens a sensed road's forecast, within the hour.",
    "own response": "A further shift of that kind, learnt for each road alone.",
    "far response": "The response of a sensed road, more than an hour ahead.",
    "unsensed response": "How the state of traffic widens and skews the forecast of a road with no sensor.",
}
_TERMS = {
    "own": "What belongs to one segment alone.",
    "area": "What roads in one part of the city share.",
    "field": "What segments along one route share, following the traffic through junctions.",
    "link": "What segments share that lie close together and run the same way.",
    "start": "What segments that leave one junction share.",
    "end": "What segments that reach one junction share.",
    "street": "What the two directions of one street share.",
    "carriageway": "What one direction of a named road shares along its length.",
    "course": "What roads share that run the same way through a district.",
    "constant": "What all roads share.",
    "mean": "The declared mean function.",
    "noise": "The error of the measured values themselves.",
    "degree": "What is shared by segments whose junctions join a similar number of roads.",
    "betweenness": "What is shared by segments that a similar number of shortest routes pass through.",
}


def of_cells(labels: Iterable[str]) -> dict[str, str]:
    found = {label: _CELLS[label] for label in labels if label in _CELLS}
    if local := [label for label in labels if re.search(r"\d", label)]:
        found[f"{local[0]}, and the like"] = "The process of one cluster of roads, in one cluster of times of day."
    return found


def of_terms(names: Iterable[str], features: Iterable[str]) -> dict[str, str]:
    """`features` are the network's columns. Any other name is of a user's own term."""
    lines = {name: f"What segments share that are alike in the column {name}." for name in features} | _TERMS
    return {name: lines.get(name, "A term of your own declaration.") for name in names}
