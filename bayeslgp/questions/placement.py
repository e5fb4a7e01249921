"""Where new sensors would most reduce the variance of the city's forecasts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.arguments import SegmentsLike, require_count
from bayeslgp.data.network import positions
from bayeslgp.data.tiles import compact_groups, spread_out
from bayeslgp.errors import InputError
from bayeslgp.fitting.result import Fit, live_of
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.solvers.dense import DenseConditional
from bayeslgp.gp.solvers.factors import Factors
from bayeslgp.inference.posterior import Trained
from bayeslgp.models.live.fitted import FittedLive
from bayeslgp.models.live.smoother import knot_rows
from bayeslgp.parallel import one_thread
from bayeslgp.readers.sensors import named_segments

MOST_CANDIDATES = 2000
MOST_TARGETS_PER_TILE = 1500
# A kernel keeps every one of its factors while it is evaluated, so large blocks are taken in strips.
ROWS_AT_ONCE = 256
STEPS_AHEAD = 3
# What a window of readings leaves unknown of a sensor's level and profile, as a share of their prior variance.
LEFT_UNKNOWN = 0.02


@dataclass(kw_only=True)
class Part:
    """One of the model's parts, given the sensors so far.

    Attributes:
        cross: (targets, candidates) covariance of what is forecast with what a new sensor would read.
        among: (candidates, candidates) covariance of those readings.
        weight: (targets,).
    """

    cross: np.ndarray
    among: np.ndarray
    weight: np.ndarray

    def gains(self) -> np.ndarray:
        return self.weight @ self.cross**2 / np.maximum(self.among.diagonal(), 1e-12)

    def observe(self, candidate: int) -> None:
        gain = self.among[candidate] / max(self.among[candidate, candidate], 1e-12)
        self.cross -= np.outer(self.cross[:, candidate], gain)
        self.among -= np.outer(self.among[:, candidate], gain)


def place(
    fit: Fit,
    add: int,
    *,
    candidates: SegmentsLike | None = None,
    weights: Mapping[str, float] | pd.Series | None = None,
) -> pd.DataFrame:
    """The best segments for new sensors, each given those before it: `rank, segment, gain`.

    `gain` is the share of the remaining variance, summed over segments three steps ahead, that the sensor removes
    once it has a window of readings. Hyperparameters stay at their mode.

    Args:
        fit: A fit of `live` or of a `LiveModel`.
        add: How many new sensors.
        candidates: Where they may go: ids, or a file of them. By default every segment with no sensor. Of over 2,000,
            an even sample is taken.
        weights: How much each segment's forecast matters, such as its traffic. Those left out count for nothing.

    Examples:
        >>> len(lgp.place(fit, add=3))
        3
    """
    fitted = live_of(fit, "place sensors")
    problem = fitted.problem
    network = fit.network
    free = np.arange(len(network)) if candidates is None else positions(network, named_segments(network, candidates))
    free = free[problem.sensor_of[free] < 0]
    if not len(free):
        raise InputError("Every candidate has a sensor already. Name other segments, or fit with fewer --sensors.")
    require_count("add", add, 1, len(free))
    weight = np.ones(len(network)) if weights is None else _weights(fit, pd.Series(weights))
    free = _evenly(problem.design.places, free, max(MOST_CANDIDATES, 2 * add))

    areas = []
    remaining = 0.0
    for tile in problem.tiles:
        offered = free[np.isin(free, tile.rows)]
        counted = tile.rows[weight[tile.rows] > 0]
        others = np.setdiff1d(counted, offered)
        sampled = _evenly(problem.design.places, others, MOST_TARGETS_PER_TILE)
        stands_for = np.append(
            weight[offered], weight[sampled] * weight[others].sum() / max(weight[sampled].sum(), 1e-300)
        )
        areas.append((offered, np.append(offered, sampled), problem.sensed[tile.sensors], stands_for))
    problem.design.roads.expect(
        [(np.union1d(targets, known), np.union1d(offered, known)) for offered, targets, known, _ in areas]
    )
    parts = []
    with one_thread():
        for each in areas:
            found, variance = _conditioned(fitted, *each)
            parts.append(found)
            remaining += variance
        gains = [np.sum([part.gains() for part in area], axis=0) for area in parts]
        chosen = []
        taken = [np.zeros(len(each), dtype=bool) for each in gains]
        for rank in range(1, add + 1):
            area = int(np.argmax([each.max(initial=-np.inf) for each in gains]))
            best = int(gains[area].argmax())
            chosen.append((rank, network.segments[areas[area][0][best]], gains[area][best] / remaining))
            remaining = remaining - gains[area][best]
            taken[area][best] = True
            for part in parts[area]:
                part.observe(best)
            gains[area] = np.where(taken[area], -np.inf, np.sum([part.gains() for part in parts[area]], axis=0))
    table = pd.DataFrame(chosen, columns=["rank", "segment", "gain"])
    table.attrs["notes"] = []
    return table


def _weights(fit: Fit, given: pd.Series) -> np.ndarray:
    weight = np.zeros(len(fit.network))
    values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float)
    if not ((values >= 0) & np.isfinite(values)).all() or not values.any():
        raise InputError("The weights must be numbers of 0 or more, and not all 0. Correct them.")
    weight[positions(fit.network, given.index)] = values
    return weight


def _evenly(places: np.ndarray, rows: np.ndarray, most: int) -> np.ndarray:
    if len(rows) <= most:
        return rows
    order = np.concatenate(compact_groups(places[rows], 8))
    return np.sort(rows[order[spread_out(len(rows), most)]])


def _conditioned(
    fitted: FittedLive, offered: np.ndarray, targets: np.ndarray, sensed: np.ndarray, weight: np.ndarray
) -> tuple[list[Part], float]:
    """The level, the profile and the deviation in one tile, and the weighted variance that they leave there."""
    design = fitted.problem.design
    spread = fitted.state.usual.spread
    width = design.inputs.width
    known = len(sensed)
    read = np.append(sensed, offered)
    now = time_rows(width, np.zeros(1))
    # Each pair of times is what a sensor tells of, and what is forecast. Unlike halves leave what passes out.
    recurring = knot_rows(width)[::12], knot_rows(width, half=-2)[::12]
    later = now, time_rows(width, np.array([STEPS_AHEAD * design.inputs.interval]))
    parts = []
    total = 0.0

    def factors(trained: Trained, first: np.ndarray, second: np.ndarray, *times: np.ndarray) -> Factors:
        return trained.graphs.factors(trained.cell, design.rows[first], design.rows[second], *times)(trained.mode.theta)

    def with_read(trained: Trained, rows: np.ndarray, *times: np.ndarray) -> np.ndarray:
        strips = np.array_split(rows, len(rows) // ROWS_AT_ONCE + 1)
        return np.vstack(
            [factors(trained, each, read, *times).between_segments(each[:, None] == read) for each in strips]
        )

    for label, (seen, wanted) in {"level": (now, now), "profile": recurring, "deviation": later}.items():
        trained = fitted.cells[label]
        passes = label == "deviation"

        same_time = (seen, seen) if passes else (seen, wanted)
        among = with_read(trained, read, *same_time)
        cross = with_read(trained, targets, seen, wanted)
        own = factors(trained, read[:1], read[:1], *same_time)
        prior = float(among.diagonal().mean()) + passes * float(own.noise)
        noise = float(own.noise) if passes else LEFT_UNKNOWN * (among.diagonal().mean() - among.mean())
        among[np.diag_indices(len(read))] += noise + 1e-6 * prior + 1e-12
        given = DenseConditional(among[:known, :known].copy())
        by_targets, by_offered = (given.whitened(each[:, :known]).T for each in (cross, among[known:]))
        scaled = weight * spread[targets] ** 2 if passes else weight
        total += scaled @ (prior - (by_targets**2).sum(axis=0)).clip(0)
        left = cross[:, known:] - by_targets.T @ by_offered
        others = among[known:, known:] - by_offered.T @ by_offered
        parts.append(Part(cross=left, among=others, weight=scaled))
    return parts, total
