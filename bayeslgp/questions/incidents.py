"""From surprising readings to slowdowns, and from those to incidents."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bayeslgp.models.live.forecast import LivePredictor
from bayeslgp.models.problem import Problem

NEAREST = 4
# A slowdown starts below the first share of the expected speed, and lasts while it stays below the second.
SLOW = 0.65
STILL_SLOW = 0.8
# It survives a silence or a recovery of up to this long, and joins those of neighbours within it.
PATIENCE_MINUTES = 20
SCORED_MINUTES = 15
# One reading counts for no more than one of this chance, since single readings are often wild.
RAREST = 1e-3
# While this share of the sensors, and so many, are slow at once, the whole city has one incident.
CITY_SHARE = 0.2
CITY_SENSORS = 12


@dataclass(frozen=True, kw_only=True)
class Surprise:
    """(sensors, steps) each: the reading, what was `expected`, and the chance of one so slow; NaN at a gap."""

    speed: np.ndarray
    expected: np.ndarray
    probability: np.ndarray


def neighbours(problem: Problem, state: LivePredictor) -> sp.csr_array:
    """(sensors, sensors): true for the nearest few, and for the next two along the road either way."""
    places = problem.design.places[problem.sensed]
    distance, nearest = KDTree(places).query(places, list(range(1, min(NEAREST + 1, len(places)) + 1)))
    reach = max(6 * np.median(distance[:, -1]), 1.0)
    along = state.surroundings.along
    others = np.hstack([nearest, along.sensor[problem.sensed]])
    close = np.hstack([distance, along.metres[problem.sensed]]) <= reach
    sensor, column = np.nonzero(close & (others >= 0) & (others != np.arange(len(places))[:, None]))
    linked = sp.csr_array((np.ones(len(sensor), dtype=bool), (sensor, others[sensor, column])), (len(places),) * 2)
    return linked + linked.T


class Slowdowns:
    """Every run of slow readings, with a score at each step that knows nothing of later ones.

    A reading's evidence is minus the log of its chance, the more so the deeper and the more sudden its fall. A score
    adds a quarter of an hour of that, for the sensor and its two slowest neighbours.
    """

    def __init__(self, surprise: Surprise, linked: sp.csr_array, interval: float) -> None:
        share = surprise.speed / surprise.expected
        chance = surprise.probability
        self.linked = linked
        self.patience = max(1, round(PATIENCE_MINUTES / interval))
        steps = max(1, round(SCORED_MINUTES / interval))
        slow = (share < STILL_SLOW) & (chance < 0.25)
        before = pd.DataFrame(share.T).rolling(2 * steps, 1).mean().shift(steps).to_numpy().T
        fall = np.nan_to_num(share / np.minimum(before, 1.1).clip(0.05), nan=0.6)
        evidence = np.where(
            share < SLOW, -np.log(chance.clip(RAREST) / 0.3).clip(max=0) * np.interp(fall, [0.45, 1], [1, 0.35]), 0
        )
        evidence = np.where(share > STILL_SLOW, -2.0, evidence)
        own = evidence
        total = np.maximum(evidence, 0)
        for lag in range(1, steps):
            own = own + np.pad(evidence, ((0, 0), (lag, 0)))[:, : share.shape[1]]
            total = np.maximum(total, own)
        self.sensor, self.step = np.nonzero(slow)
        pairs = linked[self.sensor].tocoo()
        theirs = pd.Series(total[pairs.col, self.step[pairs.row]], pairs.row).sort_values(
            ascending=False, kind="stable"
        )
        support = theirs.groupby(level=0).head(2).groupby(level=0).sum().reindex(range(len(self.step)), fill_value=0.0)
        mine = total[self.sensor, self.step]
        self.score = np.where(
            evidence[self.sensor, self.step] > 0, mine + np.minimum(support.to_numpy(), 4 * mine), 0.0
        )
        self.run = np.cumsum((np.diff(self.sensor, prepend=-1) > 0) | (np.diff(self.step, prepend=0) > self.patience))
        unusual = (slow & (chance < 0.1)).sum(axis=0)
        self.citywide = np.flatnonzero(unusual >= np.maximum(CITY_SHARE * (share == share).sum(axis=0), CITY_SENSORS))

    def above(self, threshold: float) -> pd.DataFrame:
        """`sensor`, `first` and `last` step, `score` and `incident` of each run, from when it reached `threshold`."""
        reached = pd.Series(self.score >= threshold).groupby(self.run).cummax().to_numpy()
        steps = pd.DataFrame({"sensor": self.sensor, "step": self.step, "score": self.score})[reached]
        rows = steps.groupby(self.run[reached]).agg(
            sensor=("sensor", "first"), first=("step", "min"), last=("step", "max"), score=("score", "max")
        )
        rows = rows.sort_values(["first", "sensor"], ignore_index=True)
        return rows.assign(incident=self._incidents(*rows[["sensor", "first", "last"]].to_numpy(dtype=int).T))

    def _incidents(self, sensor: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Numbered from 1 in the order in which they began."""
        count = len(sensor)
        on = sp.csr_array((np.ones(count), (np.arange(count), sensor)), (count, self.linked.shape[0]))
        one, other = (on @ (self.linked + sp.eye_array(self.linked.shape[0])) @ on.T).nonzero()
        together = np.maximum(first[one], first[other]) <= np.minimum(last[one], last[other]) + self.patience
        edges = [np.array([one[together], other[together]])]
        for spell in np.split(self.citywide, np.flatnonzero(np.diff(self.citywide) > 3 * self.patience) + 1):
            if len(spell) and len(members := np.flatnonzero((first <= spell[-1]) & (last >= spell[0]))):
                edges.append(np.array([members, np.full(len(members), members[0])]))
        pairs = np.hstack(edges)
        graph = sp.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), (count, count))
        return pd.factorize(connected_components(graph, directed=False)[1])[0] + 1
