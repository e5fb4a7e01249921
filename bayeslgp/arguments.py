"""What the public functions accept, as types."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import distributed
    import networkx as nx
    import numpy as np
    import pandas as pd
    import pyproj
    from pytensor.tensor import TensorVariable

    from bayeslgp.data.network import Network
    from bayeslgp.data.readings import Readings
    from bayeslgp.presets.models import Baseline, LiveModel, Model

type PathLike = str | os.PathLike[str]
type TimeLike = str | date | np.datetime64
type DurationLike = str | float | timedelta
type CrsLike = str | int | pyproj.CRS
type TableSource = PathLike | Sequence[PathLike] | pd.DataFrame
type NetworkSource = PathLike | pd.DataFrame | nx.Graph
type NetworkLike = Network | NetworkSource
type ReadingsLike = Readings | TableSource
type SegmentsLike = PathLike | Iterable[str]
type SensorsLike = float | SegmentsLike
type ModelLike = PathLike | Model | LiveModel | Baseline
type PriorsLike = Mapping[str, str | TensorVariable]
type SchedulerLike = str | distributed.Client
type Method = Literal["map", "laplace", "nuts"]
type Assignment = Literal["draw", "argmax"]
