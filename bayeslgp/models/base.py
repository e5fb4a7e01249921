"""The one interface of all models: a declared model learns from a problem, and a fitted one predicts and draws.

Nothing here imports PyMC. A fitted model loads it only when an answer needs the declared kernels again.
"""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Protocol, Self

import numpy as np
import pandas as pd

from bayeslgp.data.readings import clock, last_step
from bayeslgp.data.window import minute_of_day, slots_per_day
from bayeslgp.errors import InputError
from bayeslgp.inference.posterior import Trained
from bayeslgp.models.mixture import Mixture
from bayeslgp.models.problem import Problem, Query
from bayeslgp.parallel import Executor, one_thread, sharing_cores
from bayeslgp.pickling import dumps_by_value

if TYPE_CHECKING:
    from bayeslgp.gp.declaring.declaration import Declaration
    from bayeslgp.gp.declaring.process import Process

# The most that a predictive check replicates.
REPLICA_SENSORS = 150

# Each cell's hyperparameters on the unconstrained scale, (..., hyperparameters) by its label.
type Thetas = Mapping[str, np.ndarray]


class DeclaredModel(Protocol):
    """What `fit` takes.

    Attributes:
        window: The weekdays and weekend days that it learns from, unless the user says otherwise.
        seconds: A guess at how long a fit takes.
    """

    window: ClassVar[tuple[int, int]]
    takes_covariates: ClassVar[bool]
    seconds: ClassVar[float]

    def declarations(self) -> Mapping[str, "Declaration"]:
        """Its covariances, by the name of the part that each describes."""

    def learn(self, problem: Problem, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> "FittedModel":
        """Build cells from the data and fit them by MAP, at least for these times of day and types of day, (times,)."""


@dataclass(frozen=True, kw_only=True)
class Points:
    """Values that a model is checked on: network `row`, `minute` of the day, `cell` label and `speed`, (points,).

    `step` is a reading's place in the history, and None for values that are no single readings.
    """

    row: np.ndarray
    minute: np.ndarray
    cell: np.ndarray
    speed: np.ndarray
    step: np.ndarray | None = None


@dataclass(frozen=True, kw_only=True)
class HeldOut:
    """Forecasts of values that did not shape them: network `row`, `minute` of the day and `observed`, (values,).

    A model of log speed has raised any value under `least` to that. They may be only a sample of the readings.
    """

    row: np.ndarray
    minute: np.ndarray
    observed: np.ndarray
    forecast: Mixture
    least: float = -np.inf
    is_a_sample: bool = False


@dataclass(frozen=True, kw_only=True)
class Replicas:
    """`observed` is (rows, times) with gaps; `simulated` is (draws, rows, times) with the same gaps.

    `rows` are the network's, `times` are on the city's clock, and `of` says in words what the values are.
    """

    rows: np.ndarray
    times: pd.DatetimeIndex
    of: str = "readings"
    observed: np.ndarray
    simulated: np.ndarray


@dataclass(eq=False, kw_only=True)
class FittedModel[State](ABC):
    """A model with its cells, and the `state` that it has learned beside their hyperparameters.

    Attributes:
        kind: Its name in a file.
        follows_traffic: Whether forecasts depend on the latest readings, and not only on the window's means.
        declarations: Gives those of the declared model.
        estimates: The cells as a file holds them. `cells` has them with their processes.
        state_at_mode: The state before any cell had draws, if that differs.
        serving: The cells that serve the times for which it was fitted.
    """

    kind: ClassVar[str]
    follows_traffic: ClassVar[bool] = False

    problem: Problem
    declarations: Callable[[], Mapping[str, "Declaration"]]
    estimates: Mapping[str, Trained]
    state: State
    state_at_mode: State | None = None
    serving: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __reduce__(self) -> tuple:
        """A user's declarations travel as code, and nothing that was derived from them does."""
        given = {each.name: getattr(self, each.name) for each in fields(self) if each.init}
        given["estimates"] = {label: replace(each, process=None) for label, each in self.estimates.items()}
        return _unpickled, (type(self), dumps_by_value(given))

    @cached_property
    def cells(self) -> dict[str, Trained]:
        return {
            label: each if each.process else replace(each, process=self._process_of(label))
            for label, each in self.estimates.items()
        }

    @property
    def is_pooled(self) -> bool:
        """Whether the cells share variables, and so have one posterior."""
        return any(each.graphs.is_pooled for each in self.cells.values())

    @property
    def unit(self) -> str:
        """What a declaration's unit `speed` stands for."""
        return self.problem.history.unit or "speed"

    def at_mode(self) -> Self:
        estimates = {label: replace(each, draws=None) for label, each in self.estimates.items()}
        return replace(self, estimates=estimates, state=self.state_at_mode or self.state, state_at_mode=None)

    def with_cells(self, drawn: Mapping[str, Trained]) -> Self:
        """With these cells, which have draws, and with all others at their mode."""
        at_mode = self.at_mode()
        sampled = replace(at_mode, estimates=at_mode.cells | dict(drawn))
        with one_thread(), sharing_cores():
            state = sampled._averaged_state()
        return sampled if state is None else replace(sampled, state=state, state_at_mode=at_mode.state)

    def predict(self, query: Query, underlying: bool = False) -> Mixture:
        """The distribution of new readings, or of the `underlying` speed itself: (rows, horizons, components)."""
        with one_thread(), sharing_cores():
            return self._predict(query, underlying)

    def draw(self, query: Query, count: int, seed: int, underlying: bool = False) -> np.ndarray:
        """Joint draws of either, (count, rows, horizons). A row that is named twice is drawn once."""
        distinct, repeat = np.unique(query.rows, return_inverse=True)
        with one_thread():
            speeds = self._draw(replace(query, rows=distinct), count, np.random.default_rng(seed), underlying)
        return np.maximum(speeds[:, repeat], 0.0)

    def notes_on(self, query: Query) -> list[str]:
        """What its answer has to assume."""
        return list(query.known.notes)

    def predict_ordinary(
        self, minutes: np.ndarray, weekend: bool, rows: np.ndarray, day: int | None = None
    ) -> tuple[Query, Mixture]:
        """At times of day, so far ahead that today has no bearing, and with every covariate at its reference.

        A `day` of the week, from 0 for Monday, stands in for `weekend`.
        """
        known = replace(self.problem.history, covariates=None)
        if self.follows_traffic:
            # A change in the latest readings outlasts any horizon.
            known = replace(known, speed=np.full_like(known.speed, np.nan))
        ahead = np.arange(2 * slots_per_day(known), 30 * slots_per_day(known))
        times = clock(known, last_step(known) + ahead)
        calendar = self.problem.calendar
        is_such_a_day = calendar.day_type(times) == weekend if day is None else calendar.day_of_week(times) == day
        nearest = np.abs(minute_of_day(times[is_such_a_day]) - minutes[:, None]).argmin(axis=1)
        query = Query(known=known, horizons=ahead[is_such_a_day][nearest], rows=rows)
        return query, self.predict(query)

    def usual_speed(self, rows: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
        """(rows, times) on an ordinary day."""
        usual = np.zeros((len(rows), len(times)))
        weekend = self.problem.calendar.day_type(times)
        for kind in np.unique(weekend):
            _, forecast = self.predict_ordinary(minute_of_day(times[weekend == kind]), bool(kind), rows)
            usual[:, weekend == kind] = forecast.mean().clip(0)
        return usual

    def effects(self) -> pd.DataFrame:
        """The covariates' `term, effect, mean, sd`. A smooth effect has several terms."""
        return pd.DataFrame(columns=["term", "effect", "mean", "sd"])

    def comparable_slots(self) -> np.ndarray | None:
        """(slots,) the times of day at which `held_out` can score all the window's means, or None if it never can."""
        return None

    def held_out(self, leave_out: str, slots: np.ndarray | None = None) -> HeldOut:
        """Without each `point` or `segment`: of its own points, or of the window's means at some comparable `slots`."""
        raise _no_process()

    def replicate(self, count: int, prior: bool, rng: np.random.Generator) -> Replicas:
        raise _no_process()

    def points(self) -> Points:
        """ArviZ's `observed_data`."""
        raise _no_process()

    def pointwise(self, group: str, thetas: Thetas, rng: np.random.Generator) -> np.ndarray:
        """`log_likelihood`, `posterior_predictive` or `prior_predictive` at the points: (chains, draws, points)."""
        raise _no_process()

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """The cluster of each segment, (segments,), and of each slot of the day, (slots,)."""
        raise _no_process()

    @abstractmethod
    def _predict(self, query: Query, underlying: bool) -> Mixture: ...

    def _draw(self, query: Query, count: int, rng: np.random.Generator, underlying: bool) -> np.ndarray:
        raise _no_process()

    def _process_of(self, label: str) -> "Process":
        raise _no_process()

    def _averaged_state(self) -> State | None:
        """The state averaged over the cells' draws, if it depends on them."""
        return None


def _no_process() -> InputError:
    return InputError("A baseline has no Gaussian process to draw from or check. Fit another model, such as live.")


def _unpickled(kind: type[FittedModel], given: bytes) -> FittedModel:
    return kind(**pickle.loads(given))
