"""The choices that shape a fit. They are plain values, so that a saved fit can hold them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from bayeslgp.arguments import require_count, require_share
from bayeslgp.data.days import USUAL_WEEKEND, weekend_names
from bayeslgp.errors import InputError

MAX_DENSE_POINTS = 5000
# The method of a fit whose draws were made elsewhere, and not by NUTS.
IMPORTED = "imported"


def require_method(method: str) -> None:
    if method not in ("map", "laplace", "nuts"):
        raise InputError(f"Unknown method {method!r}. Choose map or laplace or nuts.")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keyword options of `fit`; docs/reference.md describes each."""

    method: str = "map"
    seed: int = 0
    clusters: int | None = None
    assignment: str = "draw"
    max_points: int = 600
    clusterings: int = 1
    weekdays: int | None = None
    weekend_days: int | None = None
    holidays: tuple[str, ...] = ()
    weekend: tuple[str, ...] = USUAL_WEEKEND
    priors: Mapping[str, str] = field(default_factory=dict)
    chains: int = 4
    draws: int | None = None
    tune: int = 80
    target_accept: float = 0.8
    cells: tuple[str, ...] = ()
    times: tuple[str, ...] = ()
    keep_faults: bool = False

    def __post_init__(self) -> None:
        if self.method != IMPORTED:
            require_method(self.method)
        if self.assignment not in ("draw", "argmax"):
            raise InputError(f"Unknown assignment {self.assignment!r}. Choose draw or argmax.")
        limits = {"seed": (0, 2**32 - 1), "max_points": (10, MAX_DENSE_POINTS), "clusters": (1, 30)}
        limits |= {"weekdays": (1, 260), "weekend_days": (1, 104), "clusterings": (1, 64)}
        limits |= {"chains": (1, 64), "draws": (4, 100_000), "tune": (10, 100_000)}
        for name, (least, most) in limits.items():
            if getattr(self, name) is not None or name not in ("clusters", "weekdays", "weekend_days", "draws"):
                require_count(name, getattr(self, name), least, most)
                object.__setattr__(self, name, int(getattr(self, name)))
        require_share("target_accept", self.target_accept)
        for name in ("holidays", "cells", "times"):
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(map(str, given)))
        object.__setattr__(self, "weekend", weekend_names(self.weekend))
        dates = pd.to_datetime(list(self.holidays), format="ISO8601", errors="coerce")
        if dates.hasnans:
            raise InputError(f"Cannot read the holidays {list(self.holidays)}. Write dates like 2014-12-25.")
        object.__setattr__(self, "holidays", tuple(dates.strftime("%Y-%m-%d")))
