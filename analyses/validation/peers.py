"""Accuracy, calibration and time beside the peers, and accuracy against the share of segments sensed.

Every model is refitted at each origin, on one thread. Needs the dependency group `peers`.
"""

import time
from collections.abc import Callable
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import bayeslgp as lgp
from analyses.common import peer_models as peers
from analyses.common.study import choose, pooled, start

SHARES = [0.05, 0.1, 0.2, 0.4, 0.8]
STEPS = 6


def ours(model: str, task: peers.Task) -> np.ndarray:
    fit = lgp.fit(task.network, task.readings, model, until=task.until, sensors=task.sensors, workers=1)
    return fit.predict(steps=STEPS)[["mean", "lower", "upper"]].to_numpy().T.reshape(3, -1, STEPS)


MODELS: dict[str, Callable[[peers.Task], np.ndarray]] = {
    "live": partial(ours, "live"),
    "lgp+": partial(ours, "lgp+"),
    "gradient boosting": peers.boosting,
    "GPBoost": peers.gpboost_trees,
    "scikit-learn GP": peers.sklearn_gp,
    "plain PyMC gp+": peers.plain_pymc,
}


def contest(names: list[str], sensors: list[str], hours: list[int]) -> pd.DataFrame:
    forecasts, segments = [], study.network.segments
    for name in names:
        for hour in hours:
            until = study.days[0] + pd.Timedelta(hours=hour)
            task, began = (
                peers.Task(study.network, study.readings, sensors, until, STEPS, study.quick),
                time.perf_counter(),
            )
            with threadpool_limits(1):
                values = np.maximum(MODELS[name](task), 0.0).reshape(3, -1)
            rows = pd.DataFrame(dict(zip(("mean", "lower", "upper"), values))).assign(
                seconds=time.perf_counter() - began
            )
            rows = rows.assign(segment=segments.repeat(STEPS), time=np.tile(task.targets, len(segments)), model=name)
            forecasts.append(rows.assign(horizon=rows.index % STEPS + 1, sensed=rows["segment"].isin(sensors)))
    table = pd.concat(forecasts)
    return lgp.score(table, study.readings).join(table.groupby("model")["seconds"].median(), on="model")


study = start(__doc__, lambda add: add("--only", nargs="+", choices=MODELS, help="just these, at the one share sensed"))
scores = contest(study.options.only or list(MODELS), study.sensors, [8] if study.quick else [5, 8, 11, 14, 17, 20])
study.table("errors", pooled(scores, "mae", "rmse"))
study.table("intervals_and_time", pooled(scores, "coverage", "interval_score", "seconds").xs("all", axis=1, level=1))
study.figure("peers", lgp.plots.scores(scores, ["mae", "rmse", "coverage", "seconds"], study.readings.unit))

if not study.options.only:
    by_share = {}
    for share in SHARES[-1:] if study.quick else SHARES:
        found = contest(
            list(MODELS)[:3], choose(study.network, share, study.options.seed), [8] if study.quick else [8, 17]
        )
        by_share[share] = pooled(found, "mae")["mae", "all"]
    table = pd.DataFrame(by_share).T.rename_axis("share sensed")
    study.table("mae_by_share", table)
    figure, ax = plt.subplots(figsize=(6, 4))
    table.plot(ax=ax, marker="o", ylabel=study.label("MAE on all segments"), xlabel="share of segments sensed")
    study.figure("mae_by_share", figure)
