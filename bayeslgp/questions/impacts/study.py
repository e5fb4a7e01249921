"""The changed roads beside their counterfactuals, as joint draws."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.data.tiles import spread_out
from bayeslgp.gp.solvers.factors import Factors
from bayeslgp.inference.posterior import draws_to_average
from bayeslgp.questions.estimating.days import FOLDS, LEAST_PERIODS, Course, Days, Forecast, error_loadings
from bayeslgp.questions.estimating.linearised import Plain
from bayeslgp.questions.estimating.shared_days import SharedDays

# The event study reaches back a third of the way to the first reading, and at most so many periods.
MOST_LEADS = 42
CHECKED_STARTS = 6


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """In the statistic's own unit. An effect is what was observed, less what was expected with no change.

    Attributes:
        roads: (roads,) the positions of the changes that could be measured.
        effect, lead: (draws, roads) means after each start, and over the periods held out before it, or else NaN.
        observed: (roads,) means after each start.
        events: By periods `since` the start: how many `roads` report, and their mean `observed` value.
        event_draws: (draws, events) of their mean effect.
    """

    roads: np.ndarray
    effect: np.ndarray
    lead: np.ndarray
    observed: np.ndarray
    events: pd.DataFrame
    event_draws: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Changed:
    """One road. Its periods before `known` are untouched, and those from `first` to just before `stop` are measured."""

    sensor: int
    known: int
    first: int
    stop: int
    factor: float


def outcome_of(days: Days, changes: pd.DataFrame, scale: Plain, draws: int, seed: int) -> Outcome:
    """`changes` has a row for each road: its `sensor`, the steps `first` and `last` of its change, and its `factor`.

    That leads from the scale of the model to the statistic's unit.
    """
    panel = days.panel
    number = panel.columns["period"]
    # A period that a start or an end cuts in two belongs to neither side.
    known = np.searchsorted(panel.last, changes["first"])
    first = np.searchsorted(panel.first, changes["first"])
    stop = np.searchsorted(panel.last, changes["last"], "right")
    roads = [
        Changed(sensor=s, known=k, first=f, stop=e, factor=u)
        for s, k, f, e, u in zip(changes["sensor"], known, first, stop, changes["factor"])
    ]

    # Roads that change together never serve as each other's controls.
    fold = np.unique(first, return_inverse=True)[1] % FOLDS
    shared = [days.without(changes["sensor"].to_numpy()[fold == each]) for each in range(fold.max() + 1)]

    def courses(theta: np.ndarray) -> Iterator[tuple[int, Course]]:
        for each, common in enumerate(shared):
            factors = days.factors(common, theta)
            for place in np.flatnonzero(fold == each).tolist():
                if (course := _course(days, roads[place], common, factors)) is not None:
                    yield place, course

    at_the_mode = dict(sorted(courses(days.trained.mode.theta)))
    kept = np.array(list(at_the_mode), dtype=int)
    spans = np.unique(np.column_stack([first, stop]), axis=0)
    spans = spans[spread_out(len(spans), CHECKED_STARTS)]
    # With no controls, only the roads' own past can show how far they stray.
    tails = days.tails(spans if days.sharing else [(max(2 * a - b, a // 2), a) for a, b in spans])
    loadings = dict(zip(kept, error_loadings(list(at_the_mode.values()), known[kept], len(number))))

    rng = np.random.default_rng(seed)
    effect, lead = np.full((2, draws, len(roads)), np.nan)
    observed = np.zeros(len(roads))
    since = np.arange(-number[-1], number[-1] + 1)
    event_totals = np.zeros((draws, len(since)))
    reporting, observed_totals = np.zeros((2, len(since)))
    thetas = days.trained.thetas(min(draws_to_average([days.trained]), draws // 2))
    for theta, some in zip(thetas, np.array_split(np.arange(draws), len(thetas))):
        # Each draw has its mirror image, so that the seed does not move their median.
        half = (len(some) + 1) // 2
        common = rng.standard_normal((half, len(number), max(map(len, loadings.values()), default=0)), np.float32)
        thinning = rng.standard_normal((half, 1))
        for place, course in at_the_mode.items() if days.trained.draws is None else courses(theta):
            road = roads[place]
            loading = loadings[place].astype(np.float32)
            multiples = tails.multiples(half, rng)[:, None]
            leads = min((road.known - course.seen[0]) // 3, MOST_LEADS)
            for means, forecast in (
                (lead, course.forecast(road.known - leads, road.known)),
                (effect, course.forecast(road.first, road.stop)),
            ):
                if forecast is None:
                    continue
                periods = forecast.periods
                normal = (common @ loading)[:, periods] + np.sqrt(1 - loading @ loading) * rng.standard_normal(
                    (half, len(periods))
                )
                errors = multiples * normal @ forecast.root.T + thinning * shared[fold[place]].excess_sd[periods]
                values, effects = _in_its_unit(
                    panel.value[road.sensor], forecast, np.vstack([errors, -errors])[: len(some)], scale
                )
                means[some, place] = road.factor * effects @ forecast.share
                observed[place] = road.factor * values @ forecast.share
                event = number[periods] - number[road.first] + number[-1]
                event_totals[np.ix_(some, event)] += road.factor * effects
                observed_totals[event] += road.factor * values / len(thetas)
                reporting[event] += 1 / len(thetas)
    is_heard = reporting > 0
    reporting = reporting[is_heard].round()
    events = {
        "since": since[is_heard],
        "roads": reporting.astype(int),
        "observed": observed_totals[is_heard] / reporting,
    }
    return Outcome(
        roads=kept,
        effect=effect[:, kept],
        lead=lead[:, kept],
        observed=observed[kept],
        events=pd.DataFrame(events),
        event_draws=event_totals[:, is_heard] / reporting,
    )


def _course(days: Days, road: Changed, shared: SharedDays, factors: Factors) -> Course | None:
    """None if it has too little on either side of the start, in the periods that other roads report in."""
    panel = days.panel
    left = shared.left_of(panel.value[road.sensor] - panel.offset[road.sensor], slice(max(road.known, 1)))
    left[road.known : road.first] = left[road.stop :] = np.nan
    if np.isfinite(left[: road.known]).sum() < LEAST_PERIODS or np.isnan(left[road.first :]).all():
        return None
    return Course(left, panel.weight[road.sensor], factors, road.known, days.typical_step)


def _in_its_unit(
    values: np.ndarray, forecast: Forecast, errors: np.ndarray, scale: Plain
) -> tuple[np.ndarray, np.ndarray]:
    """The observed values (periods,) and the effects (draws, periods), from draws of the forecast's `errors`."""
    highest = float(np.nanmax(values))
    expected = scale.back(values[forecast.periods] - forecast.error + errors, highest)
    observed = scale.back(values[forecast.periods], highest)
    return observed, observed - expected
