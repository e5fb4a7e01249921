"""What each part of live contributes: fit at 00:00 without it, forecast every hour, and divide by the whole model.

Run it with --earlier, since it decides what the default keeps.
"""

from dataclasses import replace

import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import each_city, hourly, summed_up, with_errors
from analyses.common.flawed import off_the_graph, silenced
from bayeslgp.presets import live


def level_without_features(inputs: lgp.Inputs) -> lgp.Covariance:
    whole = live.level(inputs)
    kept = [term for term in whole.terms if term.name not in (*inputs.numbers, *inputs.categories)]
    return lgp.Covariance(kept, whole.noise)


VARIANTS: dict[str, dict] = {
    "nothing": {},
    "the road field": {
        "model": lgp.LiveModel(
            **{part: off_the_graph(getattr(live, part)) for part in ("level", "profile", "deviation")}
        )
    },
    "side features": {"model": lgp.LiveModel(level=level_without_features)},
    "the shared profile": {"model": lgp.LiveModel(profile=silenced(live.profile, "shared", "shared passing"))},
    "the shared deviation": {"model": lgp.LiveModel(deviation=silenced(live.deviation, "shared"))},
    "the response": {"model": lgp.LiveModel(response=None)},
    "heavy tails": {"model": lgp.LiveModel(heavy_tails=False)},
    "each road's own response": {"priors": {"own_response_sd": "LogNormal(-12, 0.001)"}},
    "local cells": {"clusters": 1},
    "counts": {},
}

tables = {}
for city, study in each_city(__doc__):
    scores = {}
    for name, given in list(VARIANTS.items())[:: 5 if study.quick else 1]:
        if name == "counts" and study.readings.count is None:
            continue
        own = replace(study, readings=replace(study.readings, count=None)) if name == "counts" else study
        fit = lgp.fit(own.network, own.readings, until=own.days[0], workers=1, **own.settings, **given)
        scores[name] = summed_up(with_errors(own.rolling(fit, hourly(own)), own), "group")[
            ["rmse", "interval_score"]
        ].stack()
    tables[city] = pd.DataFrame(scores).T / scores["nothing"]

table = 100 * (pd.concat(tables, names=["city", "without"]) - 1).sort_index(axis=1)
study.table("percent_worse", table.round(1))
study.table("mean_percent_worse", table.groupby("without", sort=False).mean().round(1))
