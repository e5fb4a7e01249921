"""What stands behind a `Fit`. Checks, plots and commands work with this; users do not.

PyMC is imported only when a declaration is needed, which a predictor's forecasts never do.
"""

import pickle
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeslgp.arguments import TimeLike, require_count, require_share
from bayeslgp.compute.executor import one_thread
from bayeslgp.compute.pickling import dumps_by_value
from bayeslgp.compute.threads import for_each, sharing_cores
from bayeslgp.data.covariates import CovariatesLike
from bayeslgp.data.ids import among
from bayeslgp.data.readings import (
    MAX_SILENCE,
    Readings,
    ReadingsLike,
    clock,
    extended,
    last_step,
    offsets_if_repeated,
    on_segments,
    step_at,
)
from bayeslgp.data.window import minute_of_day, slots_per_day
from bayeslgp.errors import InputError
from bayeslgp.faults.fault import Fault
from bayeslgp.faults.search import faults_with_newer
from bayeslgp.forecasting.mixture import Mixture
from bayeslgp.forecasting.predictor import Predictor
from bayeslgp.forecasting.problem import Problem
from bayeslgp.live.forecast import LivePredictor, Parts
from bayeslgp.live.remarks import remarks
from bayeslgp.storage.contents import Contents
from bayeslgp.workflow.screening import screen_newer, with_newcomers

if TYPE_CHECKING:
    from bayeslgp.learning.learner import Learner
    from bayeslgp.presets.catalog import NamedModel

MAX_STEPS = 2016
# As many numbers as stay in the processor's cache.
PIECE = 80_000


@dataclass(frozen=True, kw_only=True)
class Query:
    """`known` continues the fit's history to the origin; `horizons` count steps from there; `rows` are network rows."""

    known: Readings
    horizons: np.ndarray
    rows: np.ndarray

    @property
    def times(self) -> pd.DatetimeIndex:
        return clock(self.known, last_step(self.known) + self.horizons)

    @property
    def offsets(self) -> np.ndarray | None:
        """Of those times from UTC, where the clocks repeat any of them."""
        return offsets_if_repeated(self.known, last_step(self.known) + self.horizons)


class Fitted:
    """`named` may be left out for a preset."""

    def __init__(self, contents: Contents, named: "NamedModel | None" = None) -> None:
        self.contents = contents
        self._named = named

    def __reduce__(self) -> tuple:
        cells = {label: each.as_data() for label, each in self.contents.cells.items()}
        declared = None if self.contents.about.preset else self._named
        return _unpickled, (replace(self.contents, cells=cells), dumps_by_value(declared))

    @property
    def problem(self) -> Problem:
        return self.contents.problem

    @cached_property
    def learner(self) -> "Learner":
        from bayeslgp.presets.catalog import find_model
        from bayeslgp.workflow.choice import make_learner

        named = self._named or find_model(str(self.contents.about.preset))
        learner = make_learner(named, self.problem, self.contents.state)
        learner.take_up(self.contents.cells)
        return learner

    def at_mode(self) -> "Fitted":
        contents = self.contents
        about = self.contents.about
        twin = replace(
            contents,
            about=replace(about, seconds=about.map_seconds),
            problem=replace(self.problem, settings=replace(self.problem.settings, method="map")),
            cells={label: each.at_mode() for label, each in contents.cells.items()},
            state=contents.state_at_mode or contents.state,
            state_at_mode=None,
        )
        return Fitted(twin, self._named)

    def faults_in(self, raw: Readings) -> list[Fault]:
        """`raw` begins with the fit's history as it was read. There are none if the fit sets none aside."""
        return faults_with_newer(self.contents.search, raw, self.problem.network) if self.contents.search else []

    def live(self, purpose: str) -> LivePredictor:
        """The state of a model that can serve a `purpose` such as "fill in the past"."""
        if not isinstance(state := self.contents.state, LivePredictor):
            raise cannot_answer(self.contents.about.preset or self.contents.about.model, purpose)
        return state

    def known(
        self,
        readings: ReadingsLike | None = None,
        at: TimeLike | None = None,
        *,
        covariates: CovariatesLike | None = None,
        keep_faults: bool = False,
    ) -> Readings:
        """The fit's history, continued to the origin by the sound readings of its sensors, with notes on the rest."""
        network = self.problem.network
        history = self.problem.history
        newer = None if readings is None else self._read(readings, like=history)
        known = replace(self.continued(history, newer, at), notes=())
        search = None if keep_faults else self.contents.search
        if search:
            known = screen_newer(known, self.contents.withheld, search, network)
        if newer is not None and len(ids := self._awaited(newer)):
            known = with_newcomers(known, history, on_segments(newer, ids), network if search else None)
        return self.with_covariates(known, covariates)

    def _awaited(self, newer: Readings) -> pd.Index:
        """The segments of `newer` on which the fit had no sensor, and from which none was hidden or set aside."""
        about = self.contents.about
        ids = newer.segments[
            among(newer.segments, self.problem.network.segments if about.awaits_any else pd.Index(about.awaited))
        ]
        for taken in filter(None, (self.problem.history, self.contents.withheld)):
            ids = ids[~among(ids, taken.segments)]
        return ids

    def _read(self, readings: ReadingsLike, like: Readings) -> Readings:
        # A forecast from the file alone starts sooner without the readers.
        from bayeslgp.readers.newer import as_readings

        return as_readings(readings, self.problem.network, like=like)

    def with_covariates(self, readings: Readings, newer: CovariatesLike | None) -> Readings:
        """With the fit's covariates, as far as `newer` ones do not replace them."""
        history = self.problem.history
        if newer is None:
            return replace(readings, _covariates=history._covariates)
        if history._covariates is None:
            raise InputError("The fit has no covariates, so these could change nothing. Give them to `fit` too.")

        from bayeslgp.readers.covariates.reading import as_covariates, with_newer

        joined = with_newer(history._covariates, as_covariates(newer, self.problem.network, history))
        return replace(readings, _covariates=joined, notes=(*readings.notes, *joined.notes))

    def continued(self, history: Readings, readings: ReadingsLike | None, at: TimeLike | None) -> Readings:
        newer = history if readings is None else self._read(readings, like=history)
        end = step_at(history, newer.start + last_step(newer) * newer.interval)
        origin = end if at is None else step_at(history, at)
        when, until = clock(history, np.array([origin, last_step(history)]))
        if origin < last_step(history):
            raise InputError(f"The origin {when} is before {until}, which the fit has seen. Fit until then.")
        if (origin - max(end, last_step(history))) * history.interval > MAX_SILENCE:
            raise InputError(f"The origin {when} is over a day after the last reading. Give newer readings.")
        return replace(extended(history, newer, origin), unit=history.unit or newer.unit)

    def query(self, steps: int, known: Readings | None = None, rows: np.ndarray | None = None) -> Query:
        """By default from the fit's own origin, for every segment."""
        require_count("steps", steps, 0, MAX_STEPS)
        rows = np.arange(len(self.problem.network)) if rows is None else rows
        return Query(known=known or self.problem.history, horizons=np.arange(min(steps, 1), steps + 1), rows=rows)

    def notes_on(self, query: Query) -> list[str]:
        """What its answer has to assume."""
        if isinstance(state := self.contents.state, LivePredictor):
            return [*query.known.notes, *remarks(state, self.problem, query.known, query.horizons, query.rows)]
        return list(query.known.notes)

    def predict(self, query: Query) -> Mixture:
        """The distribution of new readings, (rows, horizons, components)."""
        state = self.contents.state
        with one_thread(), sharing_cores():
            if isinstance(state, Predictor):
                return state.predict(self.problem, query.known, query.horizons, query.rows)
            return self.learner.predict(query.known, query.horizons, query.rows)

    def predict_underlying(self, query: Query) -> Mixture:
        """That of the speed itself."""
        state = self.contents.state
        with one_thread(), sharing_cores():
            if isinstance(state, LivePredictor):
                return state.predict_underlying(self.problem, query.known, query.horizons, query.rows)
            return self.learner.predict_underlying(query.known, query.horizons, query.rows)

    def draw(self, query: Query, count: int, seed: int, underlying: bool = False) -> np.ndarray:
        """Joint draws of either, (count, rows, horizons). A row that is named twice is drawn once."""
        distinct, repeat = np.unique(query.rows, return_inverse=True)
        draw = self.learner.draw_underlying if underlying else self.learner.draw
        with one_thread():
            speeds = draw(query.known, query.horizons, distinct, count, np.random.default_rng(seed))
        return np.maximum(speeds[:, repeat], 0.0)

    def table(self, query: Query, level: float, underlying: bool = False) -> tuple[pd.DataFrame, Mixture]:
        """The forecast table, and the distribution that it describes."""
        require_share("level", level)
        forecast = self.predict_underlying(query) if underlying else self.predict(query)
        rows = query.rows
        steps = len(query.horizons)
        is_sensed = self.problem.sensor_of[rows] >= 0
        if query.known._newcomers is not None:
            is_sensed |= among(self.problem.network.segments[rows], query.known._newcomers.segments)
        columns = {
            "segment": self.problem.network.segments[rows].repeat(steps),
            "time": np.tile(query.times, len(rows)),
        }
        columns |= {"horizon": np.tile(query.horizons, len(rows))} | summarised(forecast, level)
        table = pd.DataFrame(columns | {"sensed": is_sensed.repeat(steps)})
        if (offsets := query.offsets) is not None:
            table["utc_offset"] = np.tile(offsets, len(rows))
        table.attrs = {"level": level, "unit": query.known.unit}
        return table, forecast

    def on_any_weekday(self) -> "Fitted":
        """The same fit, with no day of the week differing from its type of day."""
        if not isinstance(state := self.contents.state, LivePredictor):
            return self
        state = replace(state, usual=replace(state.usual, by_weekday=None))
        return Fitted(replace(self.contents, state=state), self._named)

    def on_an_ordinary_day(self, minutes: np.ndarray, weekend: bool, rows: np.ndarray, day: int | None = None) -> Query:
        """For times of day, so far ahead that today has no bearing, and with every covariate at its reference.

        A `day` of the week, from 0 for Monday, stands in for `weekend`.
        """
        history = replace(self.problem.history, _covariates=None)
        state = self.contents.state
        if isinstance(state, LivePredictor) and state.tuning.follows_changes:
            # A shift or a change outlasts any horizon, so the readings are left out.
            history = replace(history, speed=np.full_like(history.speed, np.nan))
        ahead = np.arange(2 * slots_per_day(history), 30 * slots_per_day(history))
        times = clock(history, last_step(history) + ahead)
        calendar = self.problem.calendar
        ahead = ahead[calendar.day_type(times) == weekend if day is None else calendar.day_of_week(times) == day]
        minute = minute_of_day(clock(history, last_step(history) + ahead))
        return Query(known=history, horizons=ahead[np.abs(minute - minutes[:, None]).argmin(axis=1)], rows=rows)

    def usual_speed(self, rows: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
        """(rows, times) on an ordinary day."""
        if isinstance(state := self.contents.state, LivePredictor):
            return state.usual_at(self.problem, rows, times).clip(0)
        usual = np.zeros((len(rows), len(times)))
        weekend = self.problem.calendar.day_type(times)
        for kind in np.unique(weekend):
            query = self.on_an_ordinary_day(minute_of_day(times[weekend == kind]), bool(kind), rows)
            usual[:, weekend == kind] = self.predict(query).mean().clip(0)
        return usual

    def parts(self, query: Query, purpose: str) -> Parts:
        with one_thread():
            return self.live(purpose).parts(self.problem, query.known, query.horizons, query.rows)


def summarised(law: Mixture, level: float) -> dict[str, np.ndarray]:
    """The columns `mean, sd, lower, upper`."""
    columns = np.empty((4, law.means[..., 0].size))
    size = PIECE // law.means.shape[-1] + 1

    def summarise(positions: np.ndarray) -> None:
        piece = law.piece(positions)
        columns[:, positions] = piece.mean(), piece.sd(), *map(piece.quantile, ((1 - level) / 2, (1 + level) / 2))

    # Few forecasts use the last component, that of a repeated reading. Kept together, they spare the rest its cost.
    order = np.argsort(law.weights[..., -1].ravel() > 0, kind="stable")
    with sharing_cores():
        for_each(summarise, (order[first : first + size] for first in range(0, len(order), size)))
    return dict(zip(("mean", "sd", "lower", "upper"), np.maximum(columns, 0.0)))


def cannot_answer(model: str, purpose: str) -> InputError:
    return InputError(f"The model {model} cannot {purpose}. Fit today's `live`, or a LiveModel of your own.")


def _unpickled(contents: Contents, declared: bytes) -> Fitted:
    return Fitted(contents, pickle.loads(declared))
