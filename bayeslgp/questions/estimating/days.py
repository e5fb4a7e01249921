"""The model of days: a Gaussian process for each road's course, which predicts it from its past and the other roads."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from bayeslgp.data.tiles import spread_out
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.gp.compiling.compiled import compiled, with_priors
from bayeslgp.gp.declaring.declaration import Declaration
from bayeslgp.gp.declaring.inputs import Inputs, feature_inputs, feature_rows
from bayeslgp.gp.declaring.process import Process
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.factors import Factors
from bayeslgp.gp.solvers.series import FREEDOM, conditional_of
from bayeslgp.inference.diagnostics import problems
from bayeslgp.inference.optimize import train
from bayeslgp.inference.posterior import Trained
from bayeslgp.inference.sampling import with_draws
from bayeslgp.inference.settings import Settings
from bayeslgp.parallel import Executor
from bayeslgp.questions.estimating.panel import Panel
from bayeslgp.questions.estimating.shared_days import SharedDays, shared_days

FOLDS = 4
# The hyperparameters are learned from a stretch of some roads in each fold, and the tails from some roads' errors.
LEARNING_ROADS = 10
LEARNING_PERIODS = 100
CHECKED_ROADS = 60
LEAST_PERIODS = 3
# The errors are drawn towards Student's t with so many degrees of freedom, as if by so many more.
PRIOR_FREEDOM = 5
PRIOR_ERRORS = 10
# From the fewest that leave a variance, to as good as normal.
FREEDOMS = 3, 100
# A road's scale and its correlations with others are shrunk as if by so many periods.
PRIOR_PERIODS = 5
# Of those correlations.
RANK = 20


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """One road's periods from some origin on, given those before. Arrays are (periods,), on the scale of the model.

    Attributes:
        error: The value less its prediction.
        root: (periods, periods), whose outer product is the covariance of those.
        share: Of each period in their mean. One with few readings counts for less.
    """

    periods: np.ndarray
    error: np.ndarray
    root: np.ndarray
    share: np.ndarray

    @property
    def sd(self) -> float:
        """Of the mean error."""
        return float(np.linalg.norm(self.share @ self.root))


class Course:
    """One road's values (periods,) with NaN at gaps. A single Cholesky factor gives its forecasts from every origin.

    Only the periods before `known` set its centre and its scale, which is drawn towards the `typical` road's.
    """

    def __init__(self, values: np.ndarray, weight: np.ndarray, factors: Factors, known: int, typical: float) -> None:
        self.seen = np.flatnonzero(values == values)
        self.weight = weight[self.seen]
        centre, scale = centre_and_scale(values[:known])
        steps = np.searchsorted(self.seen, known) - 1
        scale = np.sqrt((steps * scale**2 + PRIOR_PERIODS * typical**2) / (steps + PRIOR_PERIODS))
        given = conditional_of(factors, self.seen, weight)
        self.L = scale * np.tril(given.L)
        self.innovations = given.whitened((values[self.seen] - centre) / scale)

    def forecast(self, origin: int, stop: int) -> Forecast | None:
        """Of the periods from `origin` to just before `stop`, if any has a value and enough before them do."""
        first, last = np.searchsorted(self.seen, [origin, stop])
        if first < LEAST_PERIODS or last <= first:
            return None
        root = self.L[first:last, first:last]
        # The road's own scale, as its past shows it.
        inflation = (FREEDOM + (self.innovations[:first] ** 2).sum()) / (FREEDOM + first - 2)
        share = 1 / np.maximum(self.weight[first:last], 1)
        return Forecast(
            periods=self.seen[first:last],
            error=root @ self.innovations[first:last],
            root=root * np.sqrt(inflation),
            share=share / share.sum(),
        )


@dataclass(frozen=True, kw_only=True)
class Tails:
    """Sensors step and roads shut, so errors are Student's t, with `scale` times the model's sd."""

    freedom: float
    scale: float

    def multiples(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count,) factors that turn normal errors into these."""
        return self.scale * np.sqrt(self.freedom / rng.chisquare(self.freedom, count))


class Days:
    """Learned from the `untouched` values (sensors, periods) of a panel, which are NaN elsewhere.

    With `sharing`, each road is given what the others did in the same period. No road is ever given its own values.
    """

    def __init__(
        self, panel: Panel, untouched: np.ndarray, sharing: bool, declare: Declaration, settings: Settings
    ) -> None:
        self.panel = panel
        self.untouched = untouched
        self.sharing = sharing
        roads = np.flatnonzero(np.isfinite(untouched).sum(axis=1) >= LEAST_PERIODS)
        self._folds = [(roads[number::FOLDS], self.without(roads[number::FOLDS])) for number in range(FOLDS)]
        lefts = [shared.left_of(untouched[road]) for some, shared in self._folds for road in some]
        steps = [centre_and_scale(each)[1] for each in lefts if np.isfinite(each).sum() > 1]
        if not steps:
            raise InputError(f"No sensor has readings in {LEAST_PERIODS} {panel.period}s to learn from. Give more.")
        self.typical_step = float(np.median(steps))
        names = (*panel.columns, *self._folds[0][1].columns)
        self._inputs = feature_inputs(names, Inputs(names=(), numbers={}, categories=(), extent=0.0, interval=0.0))
        process = with_priors({"": Process(declare=declare, inputs=self._inputs)}, settings.priors)[""]
        graphs = compiled(process)
        if graphs.mean is not None or any(term.time is not None for term in graphs.terms):
            raise InputError("A model of days has no mean, and one kernel to a term. Copy presets.days.road.")
        self.trained: Trained = train(process, self._cell())
        if settings.method != "map":
            self.trained = with_draws({"days": self.trained}, settings, Executor(workers=None)).get(
                "days", self.trained
            )
        if troubles := problems(self.trained):
            warnings.warn(f"The model of days: {'; '.join(troubles)}.", FitWarning, stacklevel=4)

    def without(self, roads: np.ndarray) -> SharedDays:
        """What all but these sensors share."""
        others = np.setdiff1d(np.flatnonzero(np.isfinite(self.untouched).any(axis=1)), roads)
        if not self.sharing or not len(others):
            return SharedDays.none(self.untouched.shape[1])
        # A day of the week recurs too seldom for a mean of its own.
        columns = self.panel.columns
        slot = columns["slot"] if self.panel.period == "hour" else columns["day_type"]
        return shared_days(self.untouched[others], self.panel.weight[others], slot)

    def factors(self, shared: SharedDays, theta: np.ndarray) -> Factors:
        rows = self._rows(shared)
        cell = self.trained.cell
        return self.trained.graphs.factors(cell, rows, rows, cell.times[:1], cell.times[:1])(theta)

    def tails(self, spans: Iterable[tuple[int, int]]) -> Tails:
        """From the errors of untouched roads' means over these spans of periods, each predicted from its first on."""
        spans = list(spans)
        errors = list(scipy.special.stdtrit(PRIOR_FREEDOM, (np.arange(PRIOR_ERRORS) + 0.5) / PRIOR_ERRORS))
        for roads, shared in self._folds:
            factors = self.factors(shared, self.trained.mode.theta)
            for road in roads[spread_out(len(roads), CHECKED_ROADS)]:
                left = shared.left_of(self.untouched[road])
                if np.isfinite(left).sum() > LEAST_PERIODS:
                    course = Course(left, self.panel.weight[road], factors, len(left), self.typical_step)
                    forecasts = filter(None, (course.forecast(*span) for span in spans))
                    errors += [each.share @ each.error / each.sd for each in forecasts]
        freedom = np.clip(scipy.stats.t.fit(errors, PRIOR_FREEDOM, floc=0)[0], *FREEDOMS)
        scale = scipy.stats.t.fit(errors, fdf=freedom, floc=0)[2]
        return Tails(freedom=float(freedom), scale=float(scale))

    def _rows(self, shared: SharedDays) -> np.ndarray:
        """(periods, width) inputs."""
        return feature_rows(self._inputs, self.panel.columns | shared.columns)

    def _cell(self) -> Cell:
        """A block for each fold, whose `segments` are periods and whose `times` are roads."""
        periods = self.untouched.shape[1]
        last = np.flatnonzero(np.isfinite(self.untouched).any(axis=0))[-1]
        firsts = np.linspace(max(last + 1 - LEARNING_PERIODS, 0), 0, FOLDS).astype(int)
        points = [np.zeros((5, 0))]
        for block, ((roads, shared), first) in enumerate(zip(self._folds, firsts)):
            stretch = np.arange(first, min(first + LEARNING_PERIODS, periods))
            left = {road: shared.left_of(self.untouched[road])[stretch] for road in roads}
            usable = np.array([road for road in roads if np.isfinite(left[road]).sum() >= LEAST_PERIODS], dtype=int)
            for road in usable[spread_out(len(usable), LEARNING_ROADS)]:
                centre, scale = centre_and_scale(left[road])
                own = block * periods + stretch, road, (left[road] - centre) / scale, self.panel.weight[road, stretch]
                points.append(np.array(np.broadcast_arrays(*own, block))[:, np.isfinite(left[road])])
        row, column, y, weight, block = np.hstack(points)
        return Cell(
            layout="series",
            segments=np.vstack([self._rows(shared) for _, shared in self._folds]),
            times=np.zeros((len(self.untouched), self._inputs.width)),
            row=row.astype(int),
            column=column.astype(int),
            y=y,
            weight=weight,
            block=block.astype(int),
            scale=1.0,
        )


def centre_and_scale(values: np.ndarray) -> tuple[float, float]:
    """Their mean, and their mean step from one to the next, which is never zero."""
    seen = values[values == values]
    return float(seen.mean()), float(np.abs(np.diff(seen)).mean() + 1e-4 * np.abs(seen).mean() + 1e-9)


def error_loadings(courses: Sequence[Course], origins: Iterable[int], periods: int) -> np.ndarray:
    """(roads, rank), whose outer product is the correlation between the roads' innovations before their `origins`.

    Neighbours err together, and so do all roads where the controls are few. What is left of 1 is each road's own.
    """
    innovations = np.zeros((len(courses), periods))
    for row, course, origin in zip(innovations, courses, origins):
        count = np.searchsorted(course.seen, origin)
        own = course.innovations[1:count]
        row[course.seen[1:count]] = own / np.sqrt((own**2).sum() * (1 + PRIOR_PERIODS / count) + 1e-12)
    left, sizes, _ = np.linalg.svd(innovations, full_matrices=False)
    return (left * sizes)[:, :RANK]
