"""What a user declares for the paper's method: a covariance, and how the city is split among its cells."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Literal

import numpy as np

from bayeslgp.errors import InputError
from bayeslgp.gp.declaring.declaration import Declaration
from bayeslgp.models.paper.fitted import FittedLocal
from bayeslgp.models.paper.forecaster import LocalState
from bayeslgp.models.problem import Problem
from bayeslgp.parallel import Executor


@dataclass(frozen=True)
class Model:
    """The paper's method: one Gaussian process per cell on the window's mean speeds.

    Attributes:
        covariance: A function from `Inputs` to a `Covariance`.
        partition: Cells from NMF clusters of segments and times of day, from a grid over the map, or just one.
        transform: With `log`, the process is of log speed. Forecasts are still in the unit of the readings.
        stacked: Whether the cells are averaged with a citywide process, by weights from held-out days and sensors.
            Cells then blend where two times of day meet, and errors have the tails of those held-out readings.

    Examples:
        >>> model = lgp.Model(lgp.presets.paper.link_and_time, partition="none", transform="log")
    """

    covariance: Declaration
    partition: Literal["nmf", "grid", "none"] = "nmf"
    _: KW_ONLY
    transform: Literal["log"] | None = None
    stacked: bool = False

    window: ClassVar = (5, 3)
    takes_covariates: ClassVar = False
    seconds: ClassVar = 1.5

    def __post_init__(self) -> None:
        if self.partition not in ("nmf", "grid", "none"):
            raise InputError(f"Unknown partition {self.partition!r}. Choose nmf, grid or none.")
        if self.transform not in ("log", None):
            raise InputError(f"Unknown transform {self.transform!r}. Choose log, or leave it out.")

    def declarations(self) -> dict[str, Declaration]:
        return {"covariance": self.covariance}

    def learn(self, problem: Problem, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> FittedLocal:
        state = LocalState(partition=self.partition, transform=self.transform, partitions={}, stacked=self.stacked)
        unfitted = FittedLocal(problem=problem, declarations=self.declarations, estimates={}, state=state)
        return unfitted.fitted_for(minute, weekend, executor)
