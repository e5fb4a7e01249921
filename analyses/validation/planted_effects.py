"""Made-up covariates on real speeds: how often 90% intervals miss a placebo's zero, and a planted effect.

Only the effects are fitted each time, so this reaches below the public API.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import bayeslgp as lgp
from analyses.common.cities import each_city
from bayeslgp.inference.optimize import train
from bayeslgp.models.live.effects_prior import EffectsPrior
from bayeslgp.models.live.stages.effects import effects_cell, effects_posterior, kinds_of_road
from bayeslgp.models.live.stages.regressors import find_regressors
from bayeslgp.models.live.state import CountNoise
from bayeslgp.models.live.tuning import CLUSTERS
from bayeslgp.models.live.window import Window
from bayeslgp.readers.covariates.reading import as_covariates

PLANTED_SHARE = -0.1


def made_up(kind: str, hours: pd.DatetimeIndex, sensors: pd.Index, rng: np.random.Generator) -> pd.DataFrame:
    wave = lfilter([1], [1, -0.97 if kind == "temperature" else -0.8], rng.normal(size=len(hours) + 100))[100:]
    first = rng.integers(24, len(hours) - 48)
    if kind == "roadworks":
        rows = {"time": hours[[first, min(first + rng.integers(24, 120), len(hours) - 1)]], "x": [1, 0]}
        return pd.DataFrame(rows).merge(pd.Series(rng.choice(sensors, 5, replace=False), name="segment"), how="cross")
    values = {"temperature": wave / wave.std(), "showers": wave > np.quantile(wave, 0.88)}
    return pd.DataFrame({"time": hours, "x": values.get(kind, hours.normalize() == hours[first].normalize())})


rows = []
for city, study in each_city(__doc__):
    plain = lgp.fit(
        study.network, study.readings, "window-mean", until=study.days[0], weekdays=15, weekend_days=6, **study.settings
    )
    problem, rng = plain.problem, np.random.default_rng(study.options.seed)
    history, kinds = problem.history, None
    hours, truth = history.times.floor("h").unique(), PLANTED_SHARE * np.nanmean(history.speed)
    for kind in ["showers", "temperature", "holiday", "roadworks"] * (1 if study.quick else 15):
        covariates = as_covariates(made_up(kind, hours, history.segments, rng), study.network, history)
        x = np.nan_to_num(covariates["x"].at(problem.sensed, history.times.as_unit("s").asi8))
        found = {"city": city, "kind": kind}
        for name, effect in {"placebo": 0.0, "planted": truth}.items():
            given = replace(problem, history=replace(history, speed=history.speed + effect * x, covariates=covariates))
            window = Window(problem=given, count_noise=CountNoise())
            prior = EffectsPrior(window=window, regressors=find_regressors(given, ())[0])
            kinds = kinds_of_road(window, CLUSTERS) if kinds is None else kinds
            try:
                learned = effects_posterior(prior, train(prior.process, effects_cell(prior, kinds)), kinds)
            except lgp.InputError:
                break
            mean, sd = learned.coefficients[0, 0], learned.covariance[0, 0] ** 0.5
            found[f"{name}_missed"] = abs(mean - effect) > 1.645 * sd
        else:
            rows.append(found | {"estimate_over_truth": mean / truth, "sd_over_truth": sd / abs(truth)})
table = pd.DataFrame(rows)
for key in ("city", "kind"):
    groups = pd.concat([table, table.assign(**{key: "all"})]).groupby(key, sort=False)
    study.table(f"by_{key}", groups.mean(numeric_only=True).assign(trials=groups.size()))
