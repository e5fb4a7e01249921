"""The local processes on all their points: a whole weekday forecast from its midnight, in five cities.

`published` is `lgp+` by the paper's own recipe. The last table gives the effect of each approximation on the width of
the posterior, as the mean ratio of its sd to the exact one, in the first city's cell with the most gaps.
"""

import argparse
import time
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import summed_up, with_errors
from analyses.common.study import Study, load_study, parse
from bayeslgp.gp.compiling import conditional
from bayeslgp.inference.optimize import covariance_root, train
from bayeslgp.models.paper import means

DAYS = {"aarhus": "2014-08-28", "los_loop": "2012-03-07", "taiwan": "2024-05-16", "new_york": "2018-12-12"}
DAYS |= {"pemsd7m": "2012-06-13"}
RECIPES: dict[str, dict] = {"published": {"model": "lgp+", "max_points": 600, "assignment": "draw"}}
RECIPES |= {name: {"model": name} for name in ("gp+", "lgp+", "local")}


def fit_before(study: Study, **options: object) -> lgp.Fit:
    until = study.days[0] - study.readings.interval
    return lgp.fit(study.network, study.readings, until=until, sensors=study.sensors, times="all", **options)


def scores(study: Study, recipe: dict) -> pd.Series:
    began = time.perf_counter()
    fit = fit_before(study, **recipe)
    forecast = fit.predict(steps=pd.Timedelta(days=1) // study.readings.interval)
    seconds = time.perf_counter() - began
    rows = with_errors(forecast, study)
    missed = lgp.checks.predictive_check(fit, draws=4 if study.quick else 40)["missed"].to_series()
    found = {"rmse": rows["rmse"].mean() ** 0.5, **summed_up(rows, "group")["coverage"], "seconds": seconds}
    return pd.Series(found | {"missed": ", ".join(missed.index[missed])})


def widths(study: Study) -> pd.Series:
    def gappiest(fit: lgp.Fit) -> str:
        cells = {label: each.cell for label, each in fit.fitted.cells.items()}
        return max(cells, key=lambda label: len(cells[label].segments) * len(cells[label].times) - cells[label].values)

    def hyperparameters_sd(cell: object) -> np.ndarray:
        found = train(trained.process, cell, trained.mode.theta)
        return np.linalg.norm(covariance_root(found.log_posterior(), found.mode.theta, found.prior_sd()), axis=1)

    def speeds_sd(cell: object, exact_work: float) -> np.ndarray:
        with patch.object(conditional, "EXACT_WORK", exact_work):
            given = conditional.conditional(trained.graphs, cell, trained.mode.theta)
            return np.sqrt(given.moments(fit.problem.design.rows, trained.cell.times)[1])

    fit = fit_before(study, model="lgp+")
    trained = fit.fitted.cells[label := gappiest(fit)]
    unsplit = replace(trained.cell, block=0 * trained.cell.block)
    with patch.object(means, "THIN", np.inf):
        counted = fit_before(study, model="lgp+", clusters=int(fit.clusters()[0].max()), max_points=None)
    by_count = counted.fitted.cells[label].cell
    by_count = replace(by_count, block=0 * by_count.block, layout="scattered")
    exact = hyperparameters_sd(unsplit)
    return pd.Series(
        {
            "blocks, on hyperparameters": np.mean(hyperparameters_sd(trained.cell) / exact),
            "pooled counts, on hyperparameters": np.mean(exact / hyperparameters_sd(by_count)),
            "pooled counts, on speeds": np.mean(speeds_sd(unsplit, np.inf) / speeds_sd(by_count, np.inf)),
            "evened gaps, on speeds": np.mean(speeds_sd(unsplit, 0) / speeds_sd(unsplit, np.inf)),
        }
    )


given = parse(__doc__, lambda add: add("--only", nargs="+", choices=DAYS, default=list(DAYS), help="just these cities"))
studies = {"simulated": load_study(given)} if not given.data else {}
for name in given.only if given.data else ():
    own = {"data": [given.data[0] / name], "day": [pd.Timestamp(DAYS[name])]}
    studies[name] = load_study(argparse.Namespace(**vars(given) | own))
table = pd.DataFrame({(city, name): scores(each, RECIPES[name]) for city, each in studies.items() for name in RECIPES})
study = next(iter(studies.values()))
study.table("whole_cells", table.T.infer_objects())
study.table("widths", widths(study).to_frame("ratio"))
