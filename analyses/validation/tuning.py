"""Each tuned number of live, varied alone: by how many percent the scores worsen. Run it with --earlier.

One fit at 00:00, then 6 steps from every hour and 72 from every fourth. The rows named `noise` change the optimiser's
rate by 2%, and show how much of a difference is chance. A stopped run goes on where it was.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import Field, fields, is_dataclass, replace
from fnmatch import fnmatch
from typing import Any

import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import each_city, hourly, summed_up, with_errors
from analyses.common.study import Study
from bayeslgp.compute.executor import Executor
from bayeslgp.live.tuning import ResponsePlan, Tuning
from bayeslgp.presets.catalog import find_model

# These do nothing without covariates, so they are varied only in a city whose folder has a weather.csv.
OF_EFFECTS = ("effect_", "kinds_")


def options(add: Callable[..., object]) -> None:
    add("--vary", nargs="+", default=["*"], help="names or patterns, such as 'own_*'")


def alternative(field: Field, value: Any) -> Any:
    if field.metadata["tried"] is not None:
        return field.metadata["tried"]
    return tuple(each / 2 for each in value) if isinstance(value, tuple) else type(value)(value / 2)


def varied(record: Any) -> Iterator[tuple[str, Any]]:
    """The record with each of its tuned numbers changed, by that number's name."""
    for field in fields(record):
        value = getattr(record, field.name)
        if field.metadata:
            yield field.name, replace(record, **{field.name: alternative(field, value)})
        elif is_dataclass(value) and not isinstance(value, ResponsePlan):
            yield from ((name, replace(record, **{field.name: each})) for name, each in varied(value))


def with_plans(change: Callable[[ResponsePlan], ResponsePlan]) -> Tuning:
    """The three responses have scores of their own, so one fit varies a number in all."""
    return Tuning(near=change(Tuning.near), far=change(Tuning.far), unsensed=change(Tuning.unsensed))


def variants() -> dict[str, Tuning]:
    found = {"default": Tuning()}
    for factor in (0.98, 1.02):
        found[f"noise {factor}"] = with_plans(lambda plan, factor=factor: replace(plan, rate=factor * plan.rate))
    for name, _ in varied(Tuning.near):
        found[name] = with_plans(lambda plan, name=name: dict(varied(plan))[name])
    return found | dict(varied(Tuning()))


def scores(study: Study, tuning: Tuning, weather: str | None) -> dict[str, float]:
    model = replace(find_model("live"), tuning=tuning)
    covariates = pd.read_csv(weather)[["time", "precipitation_mm"]] if weather else None
    fit = lgp.fit(
        study.network, study.readings, model, until=study.days[0], covariates=covariates, workers=1, **study.settings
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
            tasks["default with weather"] = study, Tuning(), str(weather)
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
