"""Each tuned number of live, halved alone: by how many percent the scores worsen. Run it with --earlier.

One fit at 00:00, then 6 steps from every hour and 72 from every fourth. The rows named `noise` change the optimiser's
rate by 2%, and show how much of a difference is chance. A stopped run goes on where it was.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatch
from typing import Any
from unittest.mock import patch

import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import each_city, hourly, summed_up, with_errors
from analyses.common.study import Study
from bayeslgp.models.live import tuning
from bayeslgp.parallel import Executor

# These do nothing without covariates, so they are varied only in a city whose folder has a weather.csv.
OF_EFFECTS = ("effect_", "kinds_")
NOT_TUNED = ("MINUTES_PER_DAY", "_FEATURE_MEMORY")


def options(add: Callable[..., object]) -> None:
    add("--vary", nargs="+", default=["*"], help="names or patterns, such as 'own_*'")


def halved(value: Any) -> Any:
    return tuple(each / 2 for each in value) if isinstance(value, tuple) else type(value)(value / 2)


def variants() -> dict[str, dict[str, Any]]:
    """The constants of the module `tuning` that each variant changes."""
    constants = {name: each for name, each in vars(tuning).items() if name.isupper() and name not in NOT_TUNED}
    plans = {name: each for name, each in constants.items() if isinstance(each, tuning.ResponsePlan)}
    found: dict[str, dict[str, Any]] = {"default": {}}
    for factor in (0.98, 1.02):
        found[f"noise {factor}"] = {name: replace(plan, rate=factor * plan.rate) for name, plan in plans.items()}
    # The three responses have scores of their own, so one fit varies a number in all.
    for number in vars(tuning.NEAR_PLAN):
        found[number] = {name: replace(plan, **{number: halved(getattr(plan, number))}) for name, plan in plans.items()}
    return found | {name.lower(): {name: halved(each)} for name, each in constants.items() if name not in plans}


def scores(study: Study, changed: dict[str, Any], weather: str | None) -> dict[str, float]:
    with patch.dict(vars(tuning), changed):
        return scores_as_tuned(study, weather)


def scores_as_tuned(study: Study, weather: str | None) -> dict[str, float]:
    covariates = pd.read_csv(weather)[["time", "precipitation_mm"]] if weather else None
    fit = lgp.fit(
        study.network, study.readings, until=study.days[0], covariates=covariates, workers=1, **study.settings
    )
    origins = hourly(study)
    forecasts = pd.concat([study.rolling(fit, origins), study.rolling(fit, origins[::4], 72).query("horizon > 6")])
    rows = with_errors(forecasts[forecasts["time"] < study.days[-1] + pd.Timedelta(days=1)], study)
    rows["group"] = rows["group"].mask((rows["group"] == "sensed") & (rows["horizon"] > 6), "later")
    table = summed_up(rows, "group")[["rmse", "interval_score"]].stack()
    return {" ".join(key): value for key, value in table.items()}


def main() -> None:
    tables = {}
    for city, study in each_city(__doc__, options):
        patterns = ["default", "neighbours"] if study.quick else ["default", *study.options.vary]
        wanted = {name: each for name, each in variants().items() if any(fnmatch(name, p) for p in patterns)}
        weather = study.options.data and study.options.data[0] / "weather.csv"
        tasks = {name: (study, each, None) for name, each in wanted.items() if not name.startswith(OF_EFFECTS)}
        if weather and weather.is_file() and (of_effects := wanted.keys() - tasks.keys()):
            tasks["default with weather"] = study, {}, str(weather)
            tasks |= {name: (study, wanted[name], str(weather)) for name in of_effects}

        kept = study.options.out / f"{city}.json"
        found = json.loads(kept.read_text()) if kept.is_file() else {}
        pending = [name for name in tasks if name not in found]
        executor = Executor(workers=1 if study.quick else None, progress=True)
        for number, result in executor.completed(scores, [tasks[name] for name in pending], city, seconds=15):
            found[pending[number]] = result
            kept.write_text(json.dumps(found))

        table = pd.DataFrame(found).T.loc[list(tasks)]
        reference = ["default with weather" if name.startswith(OF_EFFECTS) else "default" for name in table.index]
        tables[city] = (100 * (table / table.loc[reference].to_numpy() - 1)).drop(reference)

    table = pd.concat(tables, names=["city", "varied"])
    study.table("percent_worse", table.round(2))
    by_number = table.stack().groupby("varied", sort=False)
    study.table("range", pd.DataFrame({"most gained": -by_number.min(), "most lost": by_number.max()}).round(2))


if __name__ == "__main__":
    main()
