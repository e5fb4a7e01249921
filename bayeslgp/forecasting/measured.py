"""One measured number per sensor."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Measured:
    """A `value` and its sampling `variance`."""

    value: Annotated[np.ndarray, "sensor"]
    variance: Annotated[np.ndarray, "sensor"]
