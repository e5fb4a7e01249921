"""What a user declares for the default model: its covariances, and the effects of covariates."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from bayeslgp.errors import InputError
from bayeslgp.gp.declaring.declaration import Declaration
from bayeslgp.live import covariances


@dataclass(frozen=True)
class Effect:
    """How a covariate enters `live`, where that is not in proportion to its value.

    Attributes:
        covariate: The name of its column.
        name: Of the effect, by default the covariate's. Its prior is `effect_NAME`.
        at_least: The effect is a step, from this value up.
        knots: The effect is smooth: linear between these values, or between so many of them, and level beyond.

    Examples:
        >>> model = lgp.LiveModel(effects=[lgp.Effect("rain", name="wet", at_least=0.5)])
    """

    covariate: str
    _: KW_ONLY
    name: str | None = None
    at_least: float | None = None
    knots: int | Sequence[float] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.knots, int):
            object.__setattr__(self, "knots", tuple(map(float, self.knots)))
        if self.at_least is not None and self.knots:
            raise InputError(f"The effect of {self.covariate!r} is a step or smooth. Give at_least or knots, not both.")


@dataclass(frozen=True)
class LiveModel:
    """The default model. Each part is a function from `Inputs` to a `Covariance`.

    Attributes:
        level: Of a segment's mean speed.
        spread: Of the log size of its deviations.
        profile: Of speed through the day about the level.
        deviation: Of today's departure from the profile, over the column `minute`.
        correct_mean: Whether the state of traffic shifts a sensed segment's mean, and not just its variance.
        response: Of how the state of traffic shifts and scales a forecast, over named features. None leaves it out.
        heavy_tails: Whether the response also gives errors their skew and tails, or leaves them normal.
        effects: Of covariates. Any that none of these uses has a linear effect.

    Examples:
        >>> gaussian = lgp.LiveModel(response=None)
    """

    level: Declaration = covariances.level
    spread: Declaration = covariances.spread
    profile: Declaration = covariances.profile
    deviation: Declaration = covariances.deviation
    correct_mean: bool = True
    response: Declaration | None = covariances.response
    heavy_tails: bool = True
    effects: Sequence[Effect] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "effects", tuple(self.effects))
        if not all(isinstance(each, Effect) for each in self.effects):
            raise InputError("The effects must be a list like [bayeslgp.Effect('rain', at_least=0.5)].")
