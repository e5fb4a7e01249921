"""What the paper's variants learn beside their cells' hyperparameters."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayeslgp.forecasting.predictor import Learned
from bayeslgp.localize.partition import Partition


@dataclass(frozen=True, kw_only=True)
class PaperState(Learned):
    """No `Predictor`: the paper trains a cell when a forecast first needs it, so it forecasts with its declaration.

    Attributes:
        partitions: By type of day and clustering, as `Localisation.labelled` names them.
        of_new_reading: Whether intervals are those of a new reading, or of a new window mean as in version 1.
    """

    kind = "paper"
    partitions: Mapping[str, Partition]
    of_new_reading: bool
