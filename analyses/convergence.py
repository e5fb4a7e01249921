"""NUTS with its default settings at 08:00: each sampled cell's diagnostics, the time taken, and MAP beside it."""

import time

from study import start

import bayeslgp as lgp

if __name__ == "__main__":
    study = start(__doc__, lambda add: add("--model", default="live"))
    model, began = study.options.model, time.perf_counter()
    short = {"chains": 2, "draws": 10, "tune": 10, "cells": ["level"], "workers": 1} if study.quick else {}
    given = {"until": study.morning, "method": "nuts", "progress": True} | study.settings | short
    fit = lgp.fit(study.network, study.readings, model, **given)
    fit.predict()
    print(f"Fitted and forecast in {time.perf_counter() - began:.0f} s.")
    fit.save(study.options.out / "fit.nc")
    study.table("diagnostics", fit.summary().query("method == 'nuts'"))
    comparison = lgp.checks.compare_methods(fit, study.readings)
    study.table("map_beside_nuts", comparison.forecasts)
    study.figure("map_beside_nuts", lgp.plots.method_comparison(comparison))
