"""Errors, calibration and paired tests of forecasts."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from bayeslgp.data.readings import Readings, ReadingsLike, between, converted
from bayeslgp.errors import InputError
from bayeslgp.readers.readings import read_readings

METRICS = ["mae", "rmse", "mape", "crps", "coverage", "interval_score"]


def score(forecasts: pd.DataFrame, readings: ReadingsLike | None = None, *, level: float | None = None) -> pd.DataFrame:
    """Scores by `model`, `group` (sensed, unsensed, all) and `horizon` (each, and `all`), over rows with a reading.

    MAPE is in per cent and leaves out the `zero_speeds`. CRPS needs the whole distribution, so it is there only for
    the predictions of `evaluate`.

    Args:
        forecasts: Results of `Fit.predict`. Errors are in their unit.
        readings: The truth, which is converted to that unit. Without it, the forecasts must have the column `observed`.
        level: The probability of their intervals, if their `attrs` no longer say.

    Examples:
        >>> scores = lgp.score(fit.predict(), readings)
    """
    if readings is not None:
        readings = readings if isinstance(readings, Readings) else read_readings(readings)
        # Only the steps that the forecasts reach, since a long table of all would take most of the time.
        steps = np.flatnonzero(readings.times.isin(forecasts["time"]))
        first, last = steps[[0, -1]] if len(steps) else (0, 0)
        frame = between(replace(readings, late=None), first, last).to_frame()
        if (unit := forecasts.attrs.get("unit")) and readings.unit:
            frame["speed"] = converted(frame["speed"], readings.unit, unit)
        keys = ["segment", "time", *({"utc_offset"} & set(frame) & set(forecasts))]
        truth = frame.groupby(keys)["speed"].first().rename("observed")
        level = level or forecasts.attrs.get("level")
        forecasts = forecasts.drop(columns="observed", errors="ignore").join(truth, on=keys)
    if "observed" not in forecasts or forecasts["observed"].isna().all():
        raise InputError("No forecast has a reading to be scored against. Give readings that cover its times.")
    rows = _errors(forecasts, level or forecasts.attrs.get("level", 0.9))
    rows = pd.concat([rows, rows.assign(group="all")])
    parts = [_summarise(rows.assign(horizon="all")), _summarise(rows)]
    table = pd.concat(parts, ignore_index=True).astype({"horizon": str})
    order = {name: position for position, name in enumerate(rows["model"].unique())}
    return table.sort_values("model", key=lambda names: names.map(order), kind="stable", ignore_index=True)


def daily_scores(predictions: pd.DataFrame) -> pd.DataFrame:
    """Those of `score` for the origins of each `day`."""
    days = predictions.groupby(predictions["origin"].dt.normalize())
    tables = {day: score(rows) for day, rows in days if rows["observed"].notna().any()}
    return pd.concat(tables, names=["day", None]).reset_index(level="day")


def with_standard_errors(scores: pd.DataFrame, by_day: pd.DataFrame) -> pd.DataFrame:
    """By the jackknife that leaves out one day at a time, since a day's errors are alike."""
    keys = ["model", "group", "horizon"]
    means = by_day.set_index(keys)[METRICS].assign(rmse=lambda each: each["rmse"] ** 2)
    rows = by_day.set_index(keys)["rows"]
    sums = means.mul(rows, axis=0)
    others = rows.groupby(keys).transform("sum") - rows
    without = (sums.groupby(keys).transform("sum") - sums).div(others.where(others > 0), axis=0)
    without = without.assign(rmse=np.sqrt(without["rmse"])).groupby(keys)
    errors = np.sqrt(without.var(ddof=0).mul(without.size() - 1, axis=0))
    return scores.join(errors.add_suffix("_se"), on=keys)


def paired_tests(predictions: pd.DataFrame) -> pd.DataFrame:
    """Two-sided Wilcoxon signed-rank tests between each two models, with one trial per origin."""
    from scipy.stats import wilcoxon

    trials = _summarise(_errors(predictions, 0.9), ("model", "origin"))
    tests = []
    for metric in ("mae", "rmse", "mape", "crps"):
        wide = trials.pivot(index="origin", columns="model", values=metric)
        for first, second in combinations(predictions["model"].unique(), 2):
            difference = (wide[first] - wide[second]).dropna()
            p_value = wilcoxon(difference).pvalue if difference.any() else 1.0
            tests.append((metric, first, second, len(difference), difference.median(), p_value))
    return pd.DataFrame(tests, columns=["metric", "first", "second", "trials", "median_difference", "p_value"])


def _errors(forecasts: pd.DataFrame, level: float) -> pd.DataFrame:
    rows = forecasts.dropna(subset="observed")
    truth = rows["observed"].astype(float)
    error = (rows["mean"] - truth).abs()
    outside = (rows["lower"] - truth).clip(lower=0) + (truth - rows["upper"]).clip(lower=0)
    return rows.assign(
        model=rows.get("model", "forecast"),
        group=np.where(rows["sensed"], "sensed", "unsensed"),
        mae=error,
        rmse=error**2,
        mape=100 * error / truth.where(truth > 0),
        crps=rows.get("crps", np.nan),
        coverage=(outside == 0).astype(float),
        interval_score=rows["upper"] - rows["lower"] + 2 / (1 - level) * outside,
        zero_speeds=truth == 0,
    )


def _summarise(rows: pd.DataFrame, keys: tuple[str, ...] = ("model", "group", "horizon")) -> pd.DataFrame:
    groups = rows.groupby(list(keys))
    table = groups[METRICS].mean()
    table.insert(0, "rows", groups.size())
    return table.assign(rmse=np.sqrt(table["rmse"]), zero_speeds=groups["zero_speeds"].sum()).reset_index()
