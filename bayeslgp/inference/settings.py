"""The one list of the choices that shape a fit. They are plain values, so that a saved fit can hold them."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields

from bayeslgp.arguments import Assignment, Method, require_count, require_share
from bayeslgp.data.days import USUAL_WEEKEND, read_holidays, weekend_names
from bayeslgp.errors import InputError

MAX_DENSE_POINTS = 5000
_LIMITS = {"seed": (0, 2**32 - 1), "max_points": (10, MAX_DENSE_POINTS), "clusters": (1, 30), "clusterings": (1, 64)}
_LIMITS |= {"weekdays": (1, 260), "weekend_days": (1, 104), "chains": (1, 64), "draws": (4, 100_000)}
_LIMITS |= {"tune": (10, 100_000)}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords that `fit` and `evaluate` share, which are also options of the commands.

    Args:
        method: `map` for the posterior's mode, `laplace` for normal draws from the curvature there, or `nuts`.
        seed: The same input and seed give the same fit, on any number of workers.
        priors: Priors that replace the declared ones, by name: text such as `HalfNormal(5)`, or a `.dist()`.
        clusters: How many clusters of roads, and of times of day. By default 3 for `live`, else cross-validated.
        assignment: How the NMF's loadings become labels: by k-means, by a random draw, or by the largest.
        max_points: Train each cell on a random sample of so many points, as the paper does. By default on all.
        clusterings: Average over so many labellings, of which all but the first are drawn at random.
        weekdays: How many of the latest weekdays it learns from. By default 15 for `live`, and 5 for the rest.
        weekend_days: How many of the latest weekend days. By default 6 for `live`, and 3 for the rest.
        holidays: Dates that count as weekend days.
        weekend: The weekend's days of the week, such as `fri,sat`.
        times: Times of day such as `08:15`, or `all`, whose cells are fitted or sampled. By default the next steps'.
        keep_faults: Whether to keep the readings that `health` finds faulty, here and in later forecasts.
        chains: How many chains are drawn.
        draws: Draws per chain. By default NUTS goes on until each cell has converged, and shows 300 in `idata`.
        tune: Draws of warm-up per chain.
        target_accept: The acceptance rate to which NUTS's step size is tuned.
        cells: Names, or patterns such as `road 1*`, of the cells to sample.
    """

    method: Method = "map"
    seed: int = 0
    priors: Mapping[str, str] = field(default_factory=dict)
    clusters: int | None = None
    assignment: Assignment = "kmeans"
    max_points: int | None = None
    clusterings: int = 1
    weekdays: int | None = None
    weekend_days: int | None = None
    holidays: tuple[str, ...] = ()
    weekend: tuple[str, ...] = USUAL_WEEKEND
    times: tuple[str, ...] = ()
    keep_faults: bool = False
    chains: int = 4
    draws: int | None = None
    tune: int = 80
    target_accept: float = 0.8
    cells: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.method not in ("map", "laplace", "nuts"):
            raise InputError(f"Unknown method {self.method!r}. Choose map or laplace or nuts.")
        if self.assignment not in ("kmeans", "draw", "argmax"):
            raise InputError(f"Unknown assignment {self.assignment!r}. Choose kmeans, draw or argmax.")
        require_share("target_accept", self.target_accept)
        for name, (least, most) in _LIMITS.items():
            if getattr(self, name) is not None or getattr(Settings, name) is not None:
                require_count(name, getattr(self, name), least, most)
                object.__setattr__(self, name, int(getattr(self, name)))
        for name in ("cells", "times"):
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(map(str, given)))
        object.__setattr__(self, "weekend", weekend_names(self.weekend))
        object.__setattr__(self, "holidays", read_holidays(self.holidays))

    @classmethod
    def of(cls, given: Mapping) -> "Settings":
        """From a user's keywords. A misspelt one is a user's mistake, and no TypeError."""
        from bayeslgp.gp.declaring.priors import as_text

        names = [each.name for each in fields(cls)]
        if unknown := set(given) - set(names):
            raise InputError(f"There is no setting {min(unknown)!r}. Choose from: {', '.join(names)}.")
        priors = {name: as_text(name, prior) for name, prior in (given.get("priors") or {}).items()}
        return cls(**{**given, "priors": priors})


def takes_settings[Function: Callable](function: Function) -> Function:
    """Spell a function's `**settings` out in its signature and its docstring, for `help` and the manual."""
    *own, _ = (signature := inspect.signature(function)).parameters.values()
    listed = inspect.signature(Settings).parameters.values()
    settings = [each.replace(default=None) if each.name == "priors" else each for each in listed]
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *settings])
    described = str(inspect.getdoc(Settings)).partition("Args:\n")[2]
    function.__doc__ = str(inspect.getdoc(function)).replace("    settings: Those of `Settings`.", described)
    return function
