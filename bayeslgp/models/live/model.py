"""What a user declares for the default model: its covariances, and the effects of covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayeslgp.errors import InputError
from bayeslgp.gp.declaring.declaration import Declaration
from bayeslgp.models.live import tuning
from bayeslgp.models.live.effects import Effect
from bayeslgp.models.live.fitted import FittedLive
from bayeslgp.models.live.learner import Learner
from bayeslgp.models.live.response.optimiser import Freedom
from bayeslgp.models.live.stages.fit import fit_by_map
from bayeslgp.models.live.state import GAUSSIAN_PARTS, NEAR
from bayeslgp.models.problem import Problem
from bayeslgp.parallel import Executor
from bayeslgp.presets import live


@dataclass(frozen=True)
class LiveModel:
    """The default model. Each part is a function from `Inputs` to a `Covariance`.

    Attributes:
        level: The covariance of segments' mean speeds.
        spread: That of the log size of their deviations, such as `presets.live.spread`. With None all are alike.
        profile: That of speed through the day, about the level.
        deviation: That of today's departure from the profile, over the column `minute`.
        correct_mean: Whether the state of traffic shifts a sensed segment's mean, and not just its variance.
        response: The covariance of what the state of traffic does to a forecast. None leaves that part out.
        heavy_tails: Whether the response also gives errors their skew and tails, or leaves them normal.
        effects: An `Effect` for each covariate that is not to act in proportion to its value.

    Examples:
        >>> gaussian = lgp.LiveModel(response=None)
    """

    level: Declaration = live.level
    spread: Declaration | None = None
    profile: Declaration = live.profile
    deviation: Declaration = live.deviation
    correct_mean: bool = True
    response: Declaration | None = live.response
    heavy_tails: bool = True
    effects: Sequence[Effect] = ()

    window: ClassVar = (tuning.WEEKDAYS, tuning.WEEKEND_DAYS)
    takes_covariates: ClassVar = True
    seconds: ClassVar = 8.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "effects", tuple(self.effects))
        if not all(isinstance(each, Effect) for each in self.effects):
            raise InputError("The effects must be a list like [bayeslgp.Effect('rain', at_least=0.5)].")

    def declarations(self) -> dict[str, Declaration]:
        return {name: each for name in (*GAUSSIAN_PARTS, NEAR) if (each := getattr(self, name)) is not None}

    def learn(self, problem: Problem, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> FittedLive:
        learner = Learner(problem=problem, declarations=self.declarations())
        state = fit_by_map(learner, self.effects, Freedom(shift=self.correct_mean, shape=self.heavy_tails), executor)
        return FittedLive(
            problem=problem,
            declarations=self.declarations,
            estimates=learner.cells,
            state=state,
            serving=learner.serving(state.surroundings.memberships, minute),
            notes=tuple(learner.notes),
        )
