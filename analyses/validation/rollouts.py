"""`impact` on placebo roll-outs, beside two-way fixed effects by imputation; and `estimate` for the next month.

Each trial gives 15 random sensors one of three dates. Nothing is planted, so every estimate is an error, and a planted
effect would add to it exactly. The last table plants one that grows. The peer is that of Borusyak, Jaravel and Spiess
(2024), on daily means less each sensor's hourly profile. `--export` writes its panels for peers/causalpy_control.py.
"""

import time
from dataclasses import replace

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.study import start


def options(add):
    add("--after", type=int, default=3, help="days for which a change is followed")
    add("--trials", type=int, default=48)
    add("--months", action="store_true", help="predict each month from those before it too")
    add("--export", action="store_true", help="write each trial's panel and dates")


def two_way(values: np.ndarray) -> np.ndarray:
    road = np.zeros((len(values), 1))
    for _ in range(30):
        day = np.nan_to_num(pd.DataFrame(values - road).mean().to_numpy())
        road = pd.DataFrame(values - day).mean(axis=1).to_numpy()[:, None]
    return road + day


def placebo() -> pd.DataFrame:
    firsts = rng.choice(np.arange(max(int(0.3 * len(dates)), 4), len(dates) - after), 3)
    is_able = [
        (is_seen[:, max(each - 14, 0) : each].mean(axis=1) > 0.45)
        & (is_seen[:, each : each + after].mean(axis=1) > 0.5)
        for each in firsts
    ]
    roads = rng.choice(np.flatnonzero(np.all(is_able, axis=0)), 15, replace=False)
    firsts = firsts.repeat(5)
    changes = {"segment": daily.index[roads], "start": dates[firsts], "end": dates[firsts + after - 1]}
    return pd.DataFrame(changes | {"road": roads, "first": firsts})


def trial(changes: pd.DataFrame) -> pd.DataFrame:
    untouched = daily.to_numpy().copy()
    for each in changes.itertuples():
        untouched[each.road, each.first :] = np.nan
    left = daily.to_numpy() - two_way(untouched)
    fixed = pd.Series({e.segment: np.nanmean(left[e.road, e.first : e.first + after]) for e in changes.itertuples()})
    began = time.perf_counter()
    found = lgp.impact(network, readings, changes[["segment", "start", "end"]])
    table = found.table.assign(seconds=time.perf_counter() - began, trend="trend" in " ".join(found.notes))
    fixed["all"] = fixed.mean()
    return table.assign(fixed=fixed[table["segment"]].to_numpy())


study = start(__doc__, options)
network, readings, after = study.network, study.readings, study.options.after
rows = readings.to_frame()
usual = rows.groupby(["segment", rows["time"].dt.hour, rows["time"].dt.day_of_week > 4])["speed"].transform("mean")
daily = (rows["speed"] - usual).groupby([rows["segment"], rows["time"].dt.normalize()]).mean().unstack()
dates = pd.date_range(daily.columns[0], daily.columns[-1])
daily = daily.reindex(columns=dates)
daily = daily[daily.notna().mean(axis=1) > 0.7]
is_seen = daily.notna().to_numpy()
rng = np.random.default_rng(study.options.seed)

trials = [placebo() for _ in range(1 if study.quick else study.options.trials)]
found = pd.concat(map(trial, trials), keys=range(len(trials)), names=["trial", "row"])
if study.options.export:
    daily.to_csv(study.options.out / "daily.txt")
    pd.concat(trials, keys=range(len(trials)), names=["trial", "row"]).to_csv(study.options.out / "trials.txt")
    found.to_csv(study.options.out / "found.txt")
scores = {}
for is_pooled, each in found.groupby(found["segment"] == "all"):
    mae, rmse = each[["effect", "fixed"]].abs().mean(), (each[["effect", "fixed"]] ** 2).mean() ** 0.5
    scores["pooled" if is_pooled else "by road"] = {
        "mae": mae["effect"],
        "mae_ratio": mae["effect"] / mae["fixed"],
        "rmse_ratio": rmse["effect"] / rmse["fixed"],
        "coverage": each.eval("lower <= 0 <= upper").mean(),
        "trend_reported": each["trend"].mean(),
        "seconds": each["seconds"].median(),
    }
study.table("placebos", pd.DataFrame(scores).T)

# A fall that grows by a fiftieth of the mean speed each week.
changes, planted = trials[0], np.zeros(readings.speed.shape, dtype=np.float32)
per_day = -np.nanmean(readings.speed) / 50 / 7
for each in changes.itertuples():
    since = (readings.times.normalize() - each.start).days
    planted[readings.segments.get_loc(each.segment)] = per_day * np.maximum(since + 1, 0)
slower = replace(readings, speed=np.maximum(readings.speed + planted, 1))
weeks = lgp.impact(network, slower, changes[["segment", "start", "end"]]).over(7).set_index("since")
truth = [
    per_day * np.arange(max(each, 0), min(each + 7, after)).mean() + per_day if each >= 0 else 0 for each in weeks.index
]
study.table("growing", weeks[["effect", "lower", "upper"]].assign(truth=truth))

if study.options.months:
    held = {}
    for month in pd.period_range(dates[0], dates[-1], freq="M")[2:]:
        past = replace(readings, speed=readings.speed[:, readings.times < month.start_time], count=None)
        table = lgp.estimate(network, past, start=month.start_time, end=str(month)).table.set_index("segment")
        later = rows[rows["time"].dt.to_period("M") == month].groupby("segment")["speed"].agg(["mean", "size"])
        table = table.assign(later=later["mean"][later["size"] > later["size"].max() / 2]).dropna(subset="later")
        held[str(month)] = {
            "coverage": table.eval("lower <= later <= upper").mean(),
            "mae": table.eval("abs(mean - later)").mean(),
        }
    held = pd.DataFrame(held).T
    study.table("next_month", pd.concat([held, held.mean().to_frame("all").T]))
