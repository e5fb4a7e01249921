"""What the public functions accept: types, and checks of numbers."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from numbers import Integral
from typing import TYPE_CHECKING, Literal

from bayeslgp.errors import InputError

if TYPE_CHECKING:
    import distributed
    import networkx as nx
    import numpy as np
    import pandas as pd
    import pyproj
    from pytensor.tensor import TensorVariable


type PathLike = str | os.PathLike[str]
type TimeLike = str | date | np.datetime64
type DurationLike = str | float | timedelta
type CrsLike = str | int | pyproj.CRS
type TableSource = PathLike | Sequence[PathLike] | pd.DataFrame
type NetworkSource = PathLike | pd.DataFrame | nx.Graph
type SegmentsLike = PathLike | Iterable[str]
type SensorsLike = float | SegmentsLike
type PriorsLike = Mapping[str, str | TensorVariable]
type SchedulerLike = str | distributed.Client
type Method = Literal["map", "laplace", "nuts"]
type Assignment = Literal["kmeans", "draw", "argmax"]


def require_count(name: str, value: object, least: int, most: int) -> None:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} is {value!r}. Give a whole number from {least:,} to {most:,}.")


def require_share(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise InputError(f"{name} is {value!r}. Give a number between 0 and 1, such as 0.9.")
