"""What a declaration sees: named input columns, and scales for its priors.

PyMC is imported only once a kernel or a prior is built, so that a saved fit can do without it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from bayeslgp.arguments import require_count
from bayeslgp.data.network import Network, NetworkLike, midpoints
from bayeslgp.errors import InputError
from bayeslgp.gp.declaring.columns import GROUPS, TIME_COLUMNS, columns_of
from bayeslgp.gp.roads.field import RoadGraph

if TYPE_CHECKING:
    from pymc.gp.cov import BaseCovariance
    from pymc.gp.mean import Mean
    from pytensor.tensor import TensorVariable


type Kernel = BaseCovariance
type MeanFunction = Mean
# A number, or a PyMC variable or an expression in such variables.
type Symbol = TensorVariable | float


@dataclass(frozen=True, kw_only=True)
class Annotations:
    """What a running declaration has said of its priors, by name; and which of them the user has `replaced`."""

    units: dict[str, str] = field(default_factory=dict)
    meanings: dict[str, str] = field(default_factory=dict)
    citywide: set[str] = field(default_factory=set)
    replaced: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs:
    """The argument of a declaration: it names the columns that kernels act on.

    Attributes:
        names: Every input column, in order; the time columns come last.
        numbers: Each numeric side feature, with its standard deviation over the network.
        categories: The categorical side features.
        extent: The root-mean-square distance of segments from the network's centre, in metres.
        interval: Minutes between readings.
        scale: The standard deviation of the cell's training values; symbolic, so use `pt` functions on it.
        X: (segments, width), the rows that the kernels act on, in the network's order. Only `Inputs.of` gives it.

    Examples:
        >>> inputs.interval, "road_type" in inputs.categories
        (5.0, True)
    """

    names: tuple[str, ...]
    numbers: Mapping[str, float]
    categories: tuple[str, ...]
    extent: float
    interval: float
    scale: Symbol = 1.0
    X: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)), repr=False)
    roads: RoadGraph | None = field(default=None, repr=False)
    annotations: Annotations = field(default_factory=Annotations, repr=False)

    @staticmethod
    def of(network: NetworkLike, *, scale: Symbol = 1.0, interval: float = 5.0) -> "Inputs":
        """What a declaration gets, for any PyMC model. Its kernels are plain `pm.gp.cov` objects that act on `X`.

        Args:
            network: What `read_network` returns, or anything that it accepts.
            scale: About the sd of the quantity, such as 0.5 for a log link. Built-in terms size their priors to it.
            interval: The minutes between readings, for built-in terms that act on time.

        Examples:
            >>> roads = lgp.Inputs.of(network)
            >>> K = roads.road_field(2000)(roads.X)
        """
        from bayeslgp.readers.network import as_network

        inputs, rows = inputs_on(as_network(network), interval)
        return replace(inputs, scale=scale, X=rows)

    def times(self, minute: Sequence[float] | np.ndarray, weekend: np.ndarray | float = 0.0) -> np.ndarray:
        """(times, width), the rows that time kernels act on. A row of `X` plus one of these is a segment at a time.

        Args:
            minute: Minutes after midnight, (times,).
            weekend: 1 for a weekend day and 0 for a weekday: one value, or one for each time.

        Examples:
            >>> hours = inputs.times(range(0, 1440, 60))
        """
        return time_rows(self.width, np.asarray(minute, dtype=float), weekend)

    @property
    def width(self) -> int:
        """The `input_dim` of every kernel."""
        return len(self.names)

    def columns(self, *names: str) -> list[int]:
        """The `active_dims` of columns, or of groups such as `from`, `to`, `midpoint` and `clock`.

        Args:
            names: Columns, or groups of them.

        Examples:
            >>> kernel = pm.gp.cov.Matern32(inputs.width, ls=500, active_dims=inputs.columns("midpoint"))
        """
        wanted = [column for name in names for column in GROUPS.get(name, (name,))]
        for column in wanted:
            if column not in self.names:
                raise InputError(f"The network has no input {column!r}. Choose from: {', '.join(self.names)}.")
        return [self.names.index(column) for column in wanted]

    def kernel(self, family: Callable[..., Kernel], *names: str, **parameters: Symbol | np.ndarray) -> Kernel:
        """Build a `pm.gp.cov` class on named columns: `inputs.kernel(pm.gp.cov.Matern52, "from", ls=metres)`.

        Args:
            family: The class of the kernel.
            names: Columns, or groups of them. Places are in metres, and times in minutes.
            parameters: The class's own arguments, such as `ls`.

        Examples:
            >>> nearby = inputs.kernel(pm.gp.cov.Matern52, "midpoint", ls=800)
        """
        return family(self.width, active_dims=self.columns(*names), **parameters)

    def same(self, *names: str) -> Kernel:
        """1 where the columns are equal, else 0: the linear kernel on one-hot codes.

        Args:
            names: The columns, all of which must be equal.

        Examples:
            >>> kind = inputs.same("road_type")
        """
        from bayeslgp.gp.declaring.kernels import Same, SameSegment

        return self.kernel(SameSegment if names == ("segment",) else Same, *names)

    def graph_matern(self, ls: Symbol, nu: float = 1.5) -> Kernel:
        """A Matérn kernel of unit variance on the graph in which segments that meet are joined.

        Args:
            ls: The length scale, in segments passed.
            nu: The smoothness.

        Examples:
            >>> joined = inputs.graph_matern(ls=inputs.positive("hops", 3))
        """
        from bayeslgp.gp.declaring.kernels import OnModes

        if self.roads is None:
            raise InputError("graph_matern acts on segments, and a response has features. Use inputs.kernel(...).")
        return OnModes(self.width, self.columns("segment"), self.roads.touching_modes, ls=ls / (2 * nu) ** 0.5, nu=nu)

    def road_field(self, metres: Symbol, modes: int | None = None) -> Kernel:
        """A Matérn 3/2 kernel of unit variance along the roads, with a range of so many `metres` of driving.

        A sharp turn counts as kilometres, and the opposite carriageway is as far as the way round. With a plain
        number as its range, it is exact on a network of any size.

        Args:
            metres: The range: a number or a prior.
            modes: With a prior as the range, how many eigenvectors of the roads' Laplacian are used. By default all, or
                200 past 1,500 segments.

        Examples:
            >>> along = inputs.road_field(2000)
        """
        from bayeslgp.gp.declaring.kernels import RoadField, on_road_modes

        if self.roads is None:
            raise InputError("road_field acts on segments, and a response has features. Use inputs.kernel(...).")
        if modes is None and isinstance(metres, int | float | np.number) and metres > 0:
            return RoadField(self.width, self.columns("segment"), self.roads, float(metres))
        count = self.roads.default_modes if modes is None else modes
        require_count("modes", count, 1, 10**6)
        return on_road_modes(self.width, self.columns("segment"), self.roads, metres, count)

    def linear(self, *names: str, coeffs: Symbol | Sequence[Symbol], intercept: Symbol = 0.0) -> MeanFunction:
        """`pm.gp.mean.Linear` on named columns.

        Args:
            names: Numeric columns.
            coeffs: A slope for each column: numbers or priors.
            intercept: In the unit of speed, or of its logarithm.

        Examples:
            >>> mean = inputs.linear("lanes", coeffs=[pm.Normal("per_lane", 0, 5)], intercept=pm.Normal("base", 40, 20))
        """
        import pymc as pm
        import pytensor.tensor as pt

        columns = self.columns(*names)
        slopes = pt.atleast_1d(pt.as_tensor_variable(coeffs))
        if slopes.type.shape not in ((None,), (len(columns),)):
            raise InputError(f"linear needs a coefficient for each of its {len(columns)} column(s). Give that many.")
        return pm.gp.mean.Linear(pt.dot(np.eye(self.width)[:, columns], slopes), intercept)

    @contextmanager
    def citywide(self) -> Iterator[None]:
        """Priors declared inside have one value for all cells, so the cells' own priors can be pooled through them.

        Examples:
            >>> with inputs.citywide():
            ...     typical = inputs.positive("time_ls_median", 240, unit="minutes")
            >>> own = inputs.positive("time_ls", typical, 0.3, "minutes")
        """
        import pymc as pm

        model = pm.modelcontext(None)
        earlier = len(model.free_RVs)
        yield
        self.annotations.citywide.update(rv.name for rv in model.free_RVs[earlier:])

    def positive(
        self,
        name: str,
        median: Symbol,
        log_sd: Symbol = 1.0,
        unit: str = "",
        *,
        above: Symbol | None = None,
        meaning: str = "",
    ) -> Symbol:
        """A hyperparameter with a log-normal prior. Any other continuous PyMC prior does as well.

        Args:
            name: Its name in tables, and the one by which a user gives it another prior.
            median: The prior's median.
            log_sd: The prior's standard deviation on the log scale.
            unit: Its unit, for tables. `speed` stands for that of the readings.
            above: A lower bound, which keeps two terms from swapping roles. The prior is then that of the excess over
                it, `NAME_excess`. A prior that a user gives for `name` replaces both.
            meaning: What it is, in words, for tables.

        Examples:
            >>> metres = inputs.positive("link_ls", median=800, log_sd=0.5, unit="metres")
        """
        import pymc as pm
        import pytensor.tensor as pt

        self.annotations.units[name] = unit
        self.annotations.meanings[name] = meaning
        if above is not None and name not in self.annotations.replaced:
            of_excess = meaning and f"{meaning}, beyond its lower bound"
            excess = self.positive(f"{name}_excess", median, log_sd, unit, meaning=of_excess)
            return pm.Deterministic(name, above + excess)
        return pm.LogNormal(name, pt.log(pt.cast(median, "float64")), pt.cast(log_sd, "float64"))


def inputs_on(network: Network, interval: float) -> tuple[Inputs, np.ndarray]:
    """With the rows (segments, width), whose time columns are zero."""
    columns, numbers, categories = columns_of(network)
    inputs = Inputs(
        names=(*columns, *TIME_COLUMNS),
        numbers=numbers,
        categories=tuple(categories),
        extent=max(float(np.sqrt(np.sort(midpoints(network), axis=0).var(axis=0).sum())), 100.0),
        interval=interval,
        roads=RoadGraph(network),
    )
    return inputs, np.column_stack([*columns.values(), np.zeros((len(network), len(TIME_COLUMNS)))]).astype(float)


def time_rows(
    width: int, minute: np.ndarray, weekend: np.ndarray | float = 0.0, half: np.ndarray | float = 0.0
) -> np.ndarray:
    """Input rows (times, width) for minutes. `clock` is a circle 1,440 minutes round, so its distances are chords."""
    radius = 1440 / (2 * np.pi)
    rows = np.zeros((len(minute), width))
    columns = minute, radius * np.cos(minute / radius), radius * np.sin(minute / radius), weekend, half
    for offset, values in enumerate(columns, start=width - len(TIME_COLUMNS)):
        rows[:, offset] = values
    return rows


def feature_inputs(names: tuple[str, ...], network: Inputs) -> Inputs:
    """For a process over points that are no segments: its columns are `names`, all offered as `numbers`."""
    return replace(
        network,
        names=("segment", "block", *names, *TIME_COLUMNS),
        numbers=dict.fromkeys(names, 1.0),
        categories=(),
        roads=None,
    )


def feature_rows(inputs: Inputs, columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """Input rows (points, width) of such a process, from some of its columns. Each point is a `segment` of its own."""
    values = np.column_stack(list(columns.values()))
    rows = np.zeros((len(values), inputs.width))
    rows[:, inputs.columns("segment")[0]] = np.arange(len(values))
    rows[:, inputs.columns(*columns)] = values
    return rows
