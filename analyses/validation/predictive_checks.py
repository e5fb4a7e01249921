"""live's posterior predictive checks on every city at 08:00 and 18:00, and whether flawed models fail them."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import each_city
from analyses.common.flawed import silenced
from bayeslgp.presets import live


def options(add: Callable[..., object]) -> None:
    add("--flawed", action="store_true", help="check the flawed models instead, at 08:00")


def alone(inputs: lgp.Inputs) -> lgp.Covariance:
    """The response, blind to other roads."""
    others = ("stream", "neighbours", "city")
    numbers = {name: sd for name, sd in inputs.numbers.items() if not any(word in name for word in others)}
    return live.response(replace(inputs, numbers=numbers))


FLAWED = {
    "no persistence": lgp.LiveModel(
        deviation=silenced(live.deviation, "shared", "own slow", "own fast"), response=None
    ),
    "no spatial term": lgp.LiveModel(deviation=silenced(live.deviation, "shared"), response=alone),
    "normal errors": lgp.LiveModel(response=None),
    "normal errors of varying scale": lgp.LiveModel(heavy_tails=False),
}

tables = {}
for city, study in each_city(__doc__, options):
    runs = (
        [(name, model, 8) for name, model in FLAWED.items()]
        if study.options.flawed
        else [("live", "live", 8), ("live", "live", 18)]
    )
    for name, model, hour in runs[: 1 if study.quick else None]:
        until = study.days[0] + pd.Timedelta(hours=hour)
        fit = lgp.fit(study.network, study.readings, model, until=until, **study.settings)
        check = lgp.checks.predictive_check(fit, draws=10 if study.quick else 100)
        summary = check[["observed", "p_value", "missed"]].assign(replicas=check["simulated"].median("draw"))
        tables[city, name, hour] = summary.to_dataframe()
        study.figure(f"{city}_{name}_{hour}", lgp.plots.predictive_check(check))

table = pd.concat(tables, names=["city", "model", "hour"])
study.table("checks", table)
study.table("missed", table.groupby(["model", "statistic"], sort=False)["missed"].agg(["sum", "size"]))
