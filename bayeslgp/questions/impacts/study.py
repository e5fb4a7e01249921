"""The changed roads beside their counterfactuals, as joint draws."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.data.tiles import spread_out
from bayeslgp.inference.posterior import draws_to_average
from bayeslgp.questions.estimating.days import FOLDS, LEAST_PERIODS, Course, Days, Forecast, error_loadings
from bayeslgp.questions.estimating.linearised import Plain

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
class Contrast:
    """One road beside its counterfactual, in the periods after its start or in those held out before it.

    Attributes:
        road, draws: Its position among the changes, and those of these draws among all.
        since, share, observed: (periods,) each. `share` is a period's weight in the road's mean.
        effects: (draws, periods).
    """

    road: int
    draws: np.ndarray
    since: np.ndarray
    share: np.ndarray
    observed: np.ndarray
    effects: np.ndarray


class Study:
    """`changes` has a row for each road: its `sensor`, the steps `first` and `last` of its change, and its `factor`.

    That leads from the `scale` of the model to the statistic's unit.
    """

    def __init__(self, days: Days, changes: pd.DataFrame, scale: Plain) -> None:
        self.days = days
        self.scale = scale
        self.sensor = changes["sensor"].to_numpy()
        self.factor = changes["factor"].to_numpy()
        # Periods before `known` are untouched, and those from `first` to `stop` are measured. A cut one is neither.
        self.known = np.searchsorted(days.panel.last, changes["first"])
        self.first = np.searchsorted(days.panel.first, changes["first"])
        self.stop = np.searchsorted(days.panel.last, changes["last"], "right")
        # Roads that change together never serve as each other's controls.
        self.fold = np.unique(self.first, return_inverse=True)[1] % FOLDS
        self.shared = [days.without(self.sensor[self.fold == each]) for each in range(self.fold.max() + 1)]
        self.at_the_mode = self._courses(days.trained.mode.theta)

    def outcome(self, draws: int, seed: int) -> Outcome:
        reach = self.days.panel.columns["period"][-1]
        effect, lead = np.full((2, draws, len(self.sensor)), np.nan)
        observed = np.zeros(len(self.sensor))
        event_totals = np.zeros((draws, 2 * reach + 1))
        reporting, observed_totals = np.zeros((2, 2 * reach + 1))
        for each in self._contrasts(draws, np.random.default_rng(seed)) if self.at_the_mode else ():
            if each.since[0] < 0:
                lead[each.draws, each.road] = each.effects @ each.share
            else:
                effect[each.draws, each.road] = each.effects @ each.share
                observed[each.road] = each.observed @ each.share
            event_totals[np.ix_(each.draws, reach + each.since)] += each.effects
            # The values are the same for every share of the draws, so they count once.
            if each.draws[0] == 0:
                observed_totals[reach + each.since] += each.observed
                reporting[reach + each.since] += 1
        kept = np.array(list(self.at_the_mode), dtype=int)
        heard = np.flatnonzero(reporting)
        roads = reporting[heard].astype(int)
        return Outcome(
            roads=kept,
            effect=effect[:, kept],
            lead=lead[:, kept],
            observed=observed[kept],
            events=pd.DataFrame({"since": heard - reach, "roads": roads, "observed": observed_totals[heard] / roads}),
            event_draws=event_totals[:, heard] / roads,
        )

    def _contrasts(self, draws: int, rng: np.random.Generator) -> Iterator[Contrast]:
        days = self.days
        number = days.panel.columns["period"]
        tails = days.tails(self._checked_spans())
        kept = list(self.at_the_mode)
        loadings = error_loadings(list(self.at_the_mode.values()), self.known[kept], len(number))
        thetas = days.trained.thetas(min(draws_to_average([days.trained]), draws // 2))
        for theta, some in zip(thetas, np.array_split(np.arange(draws), len(thetas))):
            # Each draw has its mirror image, so that the seed does not move their median.
            half = (len(some) + 1) // 2
            common = rng.standard_normal((half, len(number), loadings.shape[1]))
            of_the_mean = rng.standard_normal((half, 1))
            courses = self.at_the_mode if days.trained.draws is None else self._courses(theta)
            for (road, course), loading in zip(courses.items(), loadings):
                normal = common @ loading + np.sqrt(1 - loading @ loading) * rng.standard_normal(common.shape[:2])
                heavy = tails.multiples(half, rng)[:, None] * normal
                for forecast in self._forecasts(road, course):
                    periods = forecast.periods
                    errors = heavy[:, periods] @ forecast.root.T
                    errors += of_the_mean * self.shared[self.fold[road]].excess_sd[periods]
                    mirrored = np.vstack([errors, -errors])[: len(some)]
                    observed, effects = _in_its_unit(
                        days.panel.value[self.sensor[road]], forecast, mirrored, self.scale
                    )
                    yield Contrast(
                        road=road,
                        draws=some,
                        since=number[periods] - number[self.first[road]],
                        share=forecast.share,
                        observed=self.factor[road] * observed,
                        effects=self.factor[road] * effects,
                    )

    def _courses(self, theta: np.ndarray) -> dict[int, Course]:
        """Of the roads that have enough on both sides of their start, in periods that other roads report in."""
        panel = self.days.panel
        factors = [self.days.factors(each, theta) for each in self.shared]
        courses = {}
        for road, (sensor, fold, known) in enumerate(zip(self.sensor, self.fold, self.known)):
            left = self.shared[fold].left_of(panel.value[sensor] - panel.offset[sensor], slice(max(known, 1)))
            left[known : self.first[road]] = left[self.stop[road] :] = np.nan
            if np.isfinite(left[:known]).sum() >= LEAST_PERIODS and np.isfinite(left[known:]).any():
                courses[road] = Course(left, panel.weight[sensor], factors[fold], known, self.days.typical_step)
        return courses

    def _forecasts(self, road: int, course: Course) -> Iterator[Forecast]:
        """Of the periods held out before its start, if it has enough for that, and of those after it."""
        known = self.known[road]
        leads = min((known - course.seen[0]) // 3, MOST_LEADS)
        return filter(None, (course.forecast(known - leads, known), course.forecast(self.first[road], self.stop[road])))

    def _checked_spans(self) -> list[tuple[int, int]]:
        """Some of the changes' own. With no controls, only a span before each can show how far roads stray."""
        spans = np.unique(np.column_stack([self.first, self.stop]), axis=0)
        spans = spans[spread_out(len(spans), CHECKED_STARTS)]
        return [(a, b) if self.days.sharing else (max(2 * a - b, a // 2), a) for a, b in spans]


def _in_its_unit(
    values: np.ndarray, forecast: Forecast, errors: np.ndarray, scale: Plain
) -> tuple[np.ndarray, np.ndarray]:
    """The observed values (periods,) and the effects (draws, periods), from draws of the forecast's `errors`."""
    highest = float(np.nanmax(values))
    expected = scale.back(values[forecast.periods] - forecast.error + errors, highest)
    observed = scale.back(values[forecast.periods], highest)
    return observed, observed - expected
