"""What stands behind a `Fit`. Checks, plots and commands work with this; users do not.

PyMC is imported only when a declaration is needed, which a predictor's forecasts never do.
"""

import pickle
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeslgp.arguments import ReadingsLike, TimeLike
from bayeslgp.data.readings import Readings, clock, extended, last_step, step_at
from bayeslgp.errors import InputError
from bayeslgp.parallel import one_thread
from bayeslgp.pickling import dumps_by_value
from bayeslgp.predictors.base import Predictor
from bayeslgp.predictors.mixture import Mixture
from bayeslgp.problem import Problem
from bayeslgp.readers.newer import as_readings
from bayeslgp.settings import require_count, require_share
from bayeslgp.storage.contents import Contents

if TYPE_CHECKING:
    from bayeslgp.learners.base import Learner
    from bayeslgp.presets.catalog import NamedModel

MAX_STEPS = 2016
MAX_SILENCE = pd.Timedelta(days=1)


@dataclass(frozen=True, kw_only=True)
class Query:
    """`known` continues the fit's history to the origin; `horizons` count steps from there; `rows` are network rows."""

    known: Readings
    horizons: np.ndarray
    rows: np.ndarray

    @property
    def times(self) -> pd.DatetimeIndex:
        return clock(self.known, last_step(self.known) + self.horizons)


class Fitted:
    """`named` may be left out for a preset."""

    def __init__(self, contents: Contents, named: "NamedModel | None" = None) -> None:
        self.contents, self._named = contents, named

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
        from bayeslgp.workflow.choice import learner_class

        named = self._named or find_model(str(self.contents.about.preset))
        learner = learner_class(named)(problem=self.problem, model=named.model)
        learner.state = self.contents.state
        learner.take_up(self.contents.cells)
        return learner

    def at_mode(self) -> "Fitted":
        contents, about = self.contents, self.contents.about
        twin = Contents(
            about=replace(about, seconds=about.map_seconds),
            problem=replace(self.problem, settings=replace(self.problem.settings, method="map")),
            cells={label: each.at_mode() for label, each in contents.cells.items()},
            state=contents.state_at_mode or contents.state,
        )
        return Fitted(twin, self._named)

    def known(self, readings: ReadingsLike | None = None, at: TimeLike | None = None) -> Readings:
        """The fit's history, continued to the origin by what `readings` hold for its sensors."""
        history = self.problem.history
        newer = history if readings is None else as_readings(readings, self.problem.network, like=history)
        end = step_at(history, newer.start + last_step(newer) * newer.interval)
        origin = end if at is None else step_at(history, at)
        when, until = clock(history, np.array([origin, last_step(history)]))
        if origin < last_step(history):
            raise InputError(f"The origin {when} is before {until}, which the fit has seen. Fit until then.")
        if (origin - max(end, last_step(history))) * history.interval > MAX_SILENCE:
            raise InputError(f"The origin {when} is over a day after the last reading. Give newer readings.")
        return extended(history, newer, origin)

    def query(self, steps: int, known: Readings | None = None, rows: np.ndarray | None = None) -> Query:
        """By default from the fit's own origin, for every segment."""
        require_count("steps", steps, 0, MAX_STEPS)
        rows = np.arange(len(self.problem.network)) if rows is None else rows
        return Query(known=known or self.problem.history, horizons=np.arange(min(steps, 1), steps + 1), rows=rows)

    def predict(self, query: Query) -> Mixture:
        """The distribution of new readings, (rows, horizons, components)."""
        state = self.contents.state
        with one_thread():
            if isinstance(state, Predictor):
                return state.predict(self.problem, query.known, query.horizons, query.rows)
            return self.learner.predict(query.known, query.horizons, query.rows)

    def draw(self, query: Query, count: int, seed: int) -> np.ndarray:
        """Joint draws of new readings, (count, rows, horizons). A row that is named twice is drawn once."""
        distinct, repeat = np.unique(query.rows, return_inverse=True)
        with one_thread():
            speeds = self.learner.draw(query.known, query.horizons, distinct, count, np.random.default_rng(seed))
        return np.maximum(speeds[:, repeat], 0.0)

    def table(self, query: Query, level: float) -> tuple[pd.DataFrame, Mixture]:
        """The forecast table, and the distribution that it describes."""
        require_share("level", level)
        forecast, rows, steps = self.predict(query), query.rows, len(query.horizons)
        columns = {
            "segment": self.problem.network.segments[rows].repeat(steps),
            "time": np.tile(query.times, len(rows)),
            "horizon": np.tile(query.horizons, len(rows)),
            "mean": np.maximum(forecast.mean(), 0.0).ravel(),
            "sd": forecast.sd().ravel(),
            "lower": np.maximum(forecast.quantile((1 - level) / 2), 0.0).ravel(),
            "upper": np.maximum(forecast.quantile((1 + level) / 2), 0.0).ravel(),
            "sensed": (self.problem.sensor_of[rows] >= 0).repeat(steps),
        }
        table = pd.DataFrame(columns)
        table.attrs = {"level": level, "unit": query.known.unit}
        return table, forecast


def _unpickled(contents: Contents, declared: bytes) -> Fitted:
    return Fitted(contents, pickle.loads(declared))
