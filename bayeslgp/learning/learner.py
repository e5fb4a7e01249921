"""What every learner is given, and what it provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayeslgp.compute.executor import Executor
from bayeslgp.data.readings import Readings
from bayeslgp.errors import InputError
from bayeslgp.forecasting.mixture import Mixture
from bayeslgp.forecasting.predictor import Learned, Predictor
from bayeslgp.forecasting.problem import Problem
from bayeslgp.gp.compiling.compiled import compiled
from bayeslgp.gp.declaring.inputs import Inputs
from bayeslgp.gp.declaring.priors import require_hyperparameters
from bayeslgp.gp.declaring.process import Process
from bayeslgp.posterior.estimate import Estimate
from bayeslgp.posterior.trained import Trained

# The most that a predictive check replicates.
REPLICA_SENSORS = 150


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
    """Forecasts of values that did not shape them: network `row`, `minute` of the day and `observed`, (values,)."""

    row: np.ndarray
    minute: np.ndarray
    observed: np.ndarray
    forecast: Mixture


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
class Learner[Declared, State: Learned](ABC):
    """A declared model bound to a problem. It learns a state, and answers whatever needs its kernels again.

    Below, `readings`, `horizons` and `rows` are as in `Predictor.predict`, and `thetas` holds each cell's
    hyperparameters as (chains, draws, hyperparameters). `earlier_parts` and `kernel_tuning` reach the built-in
    declarations through `inputs`, and make them those of the model's version.
    """

    problem: Problem
    model: Declared
    earlier_parts: Mapping[str, Callable]
    kernel_tuning: object
    cells: dict[str, Trained] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    state: State = field(init=False)

    @cached_property
    def inputs(self) -> Inputs:
        return replace(self.problem.design.inputs, _earlier_parts=self.earlier_parts, _tuning=self.kernel_tuning)

    @abstractmethod
    def learn(self, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> list[str]:
        """Set `cells` and `state` by MAP, at least for these times, and name the cells that serve them.

        `minute` of the day and `weekend` are (times,).
        """

    def state_given_draws(self) -> State:
        """The state once some cells have posterior draws."""
        return self.state

    def take_up(self, cells: Mapping[str, Estimate]) -> None:
        """Join the cells that an earlier call of `learn` found with their declarations."""
        for label, estimate in cells.items():
            self.cells[label] = Trained(process=self.process_of(label), **vars(estimate.as_data()))

    def predict(self, readings: Readings, horizons: np.ndarray, rows: np.ndarray) -> Mixture:
        assert isinstance(self.state, Predictor)
        return self.state.predict(self.problem, readings, horizons, rows)

    def draw(
        self, readings: Readings, horizons: np.ndarray, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Joint draws of new readings, (count, rows, horizons)."""
        raise _baseline_error()

    def predict_underlying(self, readings: Readings, horizons: np.ndarray, rows: np.ndarray) -> Mixture:
        """As `predict`, of the speed itself and not of a noisy reading."""
        raise _no_noise_error()

    def draw_underlying(
        self, readings: Readings, horizons: np.ndarray, rows: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Likewise for `draw`."""
        raise _no_noise_error()

    @property
    def is_pooled(self) -> bool:
        """Whether the cells share variables, and so have one posterior."""
        return False

    def unit_of_values(self) -> str:
        """What a declaration's unit `speed` stands for."""
        return self.problem.history.unit or "speed"

    def process_of(self, label: str) -> Process:
        raise _baseline_error()

    def varies_by_cell(self, label: str) -> bool:
        """Whether other cells have hyperparameters of the same names."""
        return True

    def held_out(self, leave_out: str) -> HeldOut:
        raise _baseline_error()

    def replicate(self, count: int, prior: bool, rng: np.random.Generator) -> Replicas:
        raise _baseline_error()

    def points(self) -> Points | None:
        """ArviZ's `observed_data`."""
        return None

    def pointwise(self, group: str, thetas: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """`log_likelihood`, `posterior_predictive` or `prior_predictive` at the points: (chains, draws, points)."""
        raise _baseline_error()

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """The cluster of each segment, (segments,), and of each slot of the day, (slots,)."""
        raise _baseline_error()

    def _with_priors(self, declared: Mapping[str, Process]) -> dict[str, Process]:
        """Give each process the user's priors, and refuse any that none of them has."""
        priors = self.problem.settings.priors
        processes = {part: replace(process, priors=priors) for part, process in declared.items()}
        names = [name for process in processes.values() for name in compiled(process).shapes]
        require_hyperparameters(priors, names)
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(f"Two declarations both name a prior {min(repeated)!r}. Give each its own name.")
        return processes


def _baseline_error() -> InputError:
    return InputError("A baseline has no Gaussian process to draw from or check. Fit another model, such as live.")


def _no_noise_error() -> InputError:
    return InputError("This model cannot tell noise from speed. Fit today's `live`, or one of the paper's variants.")
