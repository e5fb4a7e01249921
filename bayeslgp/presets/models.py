"""What a user declares: covariances, and how the city is split among them."""

from dataclasses import dataclass
from typing import Literal

from bayeslgp.errors import InputError
from bayeslgp.gp.declaration import Declaration
from bayeslgp.presets import live


@dataclass(frozen=True)
class Model:
    """The paper's method: one Gaussian process per cell on the window's mean speeds.

    Attributes:
        covariance: A function from `Inputs` to a `Covariance`.
        partition: Cells from NMF clusters of segments and times of day, from a grid over the map, or just one.
    """

    covariance: Declaration
    partition: Literal["nmf", "grid", "none"] = "nmf"

    def __post_init__(self) -> None:
        if self.partition not in ("nmf", "grid", "none"):
            raise InputError(f"Unknown partition {self.partition!r}. Choose nmf, grid or none.")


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
    """

    level: Declaration = live.level
    spread: Declaration = live.spread
    profile: Declaration = live.profile
    deviation: Declaration = live.deviation
    correct_mean: bool = True
    response: Declaration | None = live.response
    heavy_tails: bool = True


@dataclass(frozen=True)
class Baseline:
    rule: Literal["last-value", "window-mean"]
