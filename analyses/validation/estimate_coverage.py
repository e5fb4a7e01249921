"""Whether the 90% intervals of `estimate` hold, for mean speed and LOTTR on weekdays.

Each test is repeated on several random choices. The truth of a segment is its statistic on all its readings, and only
segments with 100 or more count. Districts are compact groups of about ten. Broken sensors are set aside once, first.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.study import Study, load_study, parse
from bayeslgp.data.faults.fault import without
from bayeslgp.data.faults.search import search
from bayeslgp.data.network import midpoints
from bayeslgp.data.readings import on_segments
from bayeslgp.data.tiles import compact_groups
from bayeslgp.questions.estimating.periods import Times
from bayeslgp.questions.estimating.readings import in_quarter_hours

CITIES = ["aarhus", "new_york", "taiwan", "berlin", "pemsd7m"]
LEAST_READINGS = 100
THINNED_TO = 12


def percentile(values: np.ndarray, share: float) -> np.ndarray:
    rank = np.ceil(share * (values == values).sum(axis=1) - 1e-9).astype(int)
    return np.sort(values, axis=1)[np.arange(len(values)), rank.clip(1) - 1]


def plain(speed: np.ndarray, statistic: str) -> np.ndarray:
    """(segments,) from (segments, steps). LOTTR is not rounded, since the estimate is not."""
    if statistic == "speed":
        return pd.DataFrame(speed).mean(axis=1).to_numpy()
    pace = 1 / np.where(speed > 0, speed, np.nan)
    return percentile(pace, 0.8) / percentile(pace, 0.5)


def covers(draws: np.ndarray, truth: np.ndarray | float) -> np.ndarray:
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    return (lower <= truth + 1e-6) & (truth - 1e-6 <= upper)


@dataclass(frozen=True, kw_only=True)
class Trial:
    """`readings` has a row for every segment, and gaps outside the hours that count."""

    network: lgp.Network
    readings: lgp.Readings
    statistic: str

    def draws(self, is_kept: np.ndarray | bool = True) -> np.ndarray:
        readings = replace(self.readings, speed=np.where(is_kept, self.readings.speed, np.nan))
        return lgp.estimate(
            self.network, readings, self.statistic, days="all", keep_faults=True, draws=400
        ).draws.values


def measure(trial: Trial, repeats: int, rng: np.random.Generator) -> dict[str, float]:
    speed = trial.readings.speed
    truth = plain(speed, trial.statistic)
    is_known = (speed == speed).sum(axis=1) >= LEAST_READINGS
    districts = [rows[is_known[rows]] for rows in compact_groups(midpoints(trial.network), 14)]
    districts = [rows for rows in districts if len(rows) > 2]
    day = pd.factorize(trial.readings.times.normalize())[0]
    days = np.unique(day[(speed == speed).any(axis=0)])

    def by_district(values: np.ndarray) -> np.ndarray:
        return np.stack([values[..., rows].mean(axis=-1) for rows in districts], axis=-1)

    def results() -> Iterator[tuple[str, np.ndarray]]:
        half = np.isin(day, rng.permutation(days)[::2])
        apart = trial.draws(half) - rng.permutation(trial.draws(~half))
        yield "halves", covers(apart, 0)[is_known]
        yield "halves, districts", covers(by_district(apart), 0)

        is_sensed = rng.permutation(len(speed)) < 0.4 * len(speed)
        draws = trial.draws(is_sensed[:, None])
        yield "hidden", covers(draws, truth)[is_known & ~is_sensed]
        yield "hidden, districts", covers(by_district(draws), by_district(truth))

        # Half the segments are thinned.
        is_thinned = is_known & (rng.random(len(speed)) < 0.5)
        order = np.where(speed == speed, rng.random(speed.shape), np.inf)
        is_kept = ~is_thinned[:, None] | (order < np.partition(order, THINNED_TO, axis=1)[:, [THINNED_TO]])
        draws = trial.draws(is_kept)
        yield "thinned", covers(draws, truth)[is_thinned]
        yield "pooled", (draws.mean(axis=0) - truth)[is_thinned] ** 2
        yield "direct", (plain(np.where(is_kept, speed, np.nan), trial.statistic) - truth)[is_thinned] ** 2

    every = pd.concat(
        pd.Series(values, [name] * len(values), float) for _ in range(repeats) for name, values in results()
    )
    found = every.groupby(level=0, sort=False).mean()
    found["thinned, RMSE over direct's"] = (found.pop("pooled") / found.pop("direct")) ** 0.5

    # The plain interval is from resampling whole days.
    by_day = [speed[:, (day == each) & (speed == speed).any(axis=0)] for each in days]
    again = [
        plain(np.hstack([by_day[n] for n in rng.integers(len(days), size=len(days))]), trial.statistic)
        for _ in range(60)
    ]
    width = np.ptp(np.quantile(trial.draws(), [0.05, 0.95], axis=0), axis=0)
    found["width over plain"] = np.median(width[is_known]) / np.median(3.29 * np.std(again, axis=0)[is_known])
    return found.to_dict()


def options(add: Callable[..., object]) -> None:
    add("--only", nargs="+", choices=CITIES, default=CITIES, help="just these cities")
    add("--hours", default="06:00-10:00")
    add("--repeats", type=int, default=32)


given = parse(__doc__, options)
folders = {name: [given.data[0] / name] for name in given.only} if given.data else {"simulated": None}
rows = {}
for city, folder in folders.items():
    study: Study = load_study(type(given)(**vars(given) | {"data": folder}))
    sound = on_segments(without(study.readings, search(study.network, study.readings).faults), study.network.segments)
    counts = Times.of("weekdays", given.hours).holds(sound.times, pd.DatetimeIndex([]))
    readings = replace(sound, speed=np.where(counts, sound.speed, np.nan), count=None)
    # LOTTR is defined on the mean travel times of quarter hours.
    for statistic, steps in (("speed", readings), ("lottr", in_quarter_hours(readings))):
        trial = Trial(network=study.network, readings=steps, statistic=statistic)
        rows[statistic, city] = measure(trial, 1 if given.quick else given.repeats, np.random.default_rng(given.seed))

table = pd.concat({name: pd.DataFrame(rows)[name] for name in ("speed", "lottr")}, names=["statistic", "test"])
study.table("estimate_coverage", table.assign(mean=table.mean(axis=1)))
