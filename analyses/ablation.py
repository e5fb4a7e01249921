"""What each part of live contributes: fit at 00:00 without it, forecast every hour, and average over splits."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from study import choose, pooled, start

import bayeslgp as lgp
from bayeslgp.presets import live


def level_without_features(inputs: lgp.Inputs) -> lgp.Covariance:
    return live.segment_trait(inputs, "level", "speed", live.nearness(inputs, "level"))


def same_spread(inputs: lgp.Inputs) -> lgp.Covariance:
    return lgp.Covariance([lgp.Term("own", 1e-9 * inputs.same("segment"))], inputs.positive("spread_noise", 1.0))


def silenced(declare: Callable[[lgp.Inputs], lgp.Covariance], *names: str) -> Callable[[lgp.Inputs], lgp.Covariance]:
    """The declaration with the named terms scaled to nothing."""

    def without(inputs: lgp.Inputs) -> lgp.Covariance:
        whole = declare(inputs)
        terms = [replace(term, time=1e-9 * term.time) if term.name in names else term for term in whole.terms]
        return lgp.Covariance(terms, whole.noise)

    return without


VARIANTS: dict[str, dict[str, Any]] = {
    "everything": {},
    "no side features in the level": {"model": lgp.LiveModel(level=level_without_features)},
    "no profile shared between roads": {
        "model": lgp.LiveModel(profile=silenced(live.profile, "shared", "shared passing"))
    },
    "no deviation from neighbours": {"model": lgp.LiveModel(deviation=silenced(live.deviation, "shared"))},
    "no deviation, no shift": {
        "model": lgp.LiveModel(deviation=silenced(live.deviation, "shared", "own slow", "own fast"), correct_mean=False)
    },
    "no shift by the state of traffic": {"model": lgp.LiveModel(correct_mean=False)},
    "one spread for all": {"model": lgp.LiveModel(spread=same_spread)},
    "one cell": {"clusters": 1},
    "no counts": {},
    "with the graph kernel": {"model": Path(__file__).parents[1] / "models" / "live_on_graph.py"},
}

study = start(__doc__)
scores = {}
for day in study.days:
    for split in range(1 if study.quick else 2):
        forecasts = []
        for name, given in list(VARIANTS.items())[:: 4 if study.quick else 1]:
            readings = replace(study.readings, count=None) if name == "no counts" else study.readings
            fit = lgp.fit(study.network, readings, until=day, sensors=choose(study.network, 0.4, split + 1), **given)
            forecasts.append(replace(study, readings=readings).rolling(fit, study.origins(day)).assign(model=name))
        scores[day, split] = pooled(lgp.score(pd.concat(forecasts), study.readings), "rmse", "interval_score")
mean = pd.concat(scores).groupby("model", sort=False).mean()
study.table("ablation", mean.drop(columns="all", level="group"))
