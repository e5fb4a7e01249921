"""NUTS with its default settings: each sampled cell's diagnostics, the time taken, and MAP and Laplace beside it."""

from collections.abc import Callable

import pandas as pd

import bayeslgp as lgp
from analyses.common.study import start


def options(add: Callable[..., object]) -> None:
    add("--model", default="live")
    add("--hour", nargs="+", type=float, default=[8, 18], help="of the origins (default 8 18)")
    add("--workers", type=int)
    add("--cell", nargs="+", default=(), help="sample only these")


if __name__ == "__main__":
    study = start(__doc__, options)
    short = {"chains": 2, "draws": 10, "tune": 10, "cells": ["level"], "workers": 1} if study.quick else {}
    given = {"method": "nuts", "workers": study.options.workers, "cells": study.options.cell} | study.settings | short
    for hour in study.options.hour[:1] if study.quick else study.options.hour:
        until = study.days[0] + pd.Timedelta(hours=hour)
        fit = lgp.fit(study.network, study.readings, study.options.model, until=until, **given)
        fit.save(study.options.out / f"fit_{hour:g}.nc")
        cells = fit.summary().query("method == 'nuts'").drop(columns=["method", "pareto_k"])
        study.table(f"diagnostics_{hour:g}", cells.assign(per_effective_draw=cells["gradients"] / cells["ess_bulk"]))
        comparison = lgp.checks.compare_methods(fit, study.readings)
        print(comparison.verdict)
        study.table(f"methods_{hour:g}", comparison.forecasts)
        study.table(f"pareto_k_{hour:g}", comparison.hyperparameters.groupby("cell", sort=False)[["pareto_k"]].first())
        study.figure(f"methods_{hour:g}", lgp.plots.method_comparison(comparison))
