"""How each covariate was understood, for a person to check."""

import numpy as np
import pandas as pd

from bayeslgp.data.covariates import EVERY_SEGMENT, Column, Covariates, wall_seconds
from bayeslgp.data.readings import Readings
from bayeslgp.writing.words import some_of

MOST_ROWS = 200


def summarise(covariates: Covariates, readings: Readings | None) -> pd.DataFrame:
    """As in `CovariateTable.summary`."""
    seconds = None if readings is None else wall_seconds(readings.times)
    return pd.DataFrame([_facts(each, seconds) for each in covariates.columns]).set_index("covariate")


def _facts(column: Column, seconds: np.ndarray | None) -> dict[str, object]:
    known = column.value[~np.isnan(column.value)]
    rows = np.unique(column.row)
    cover = np.nan
    if seconds is not None:
        is_unknown = np.isnan(column.at(rows[:: len(rows) // MOST_ROWS + 1], seconds))
        cover = 1.0 if column.of_events else 1 - is_unknown.mean()
    kind = "category" if column.levels else "flag" if column.is_flag else "number"
    return {
        "covariate": column.name,
        "kind": kind + " of events" * column.of_events,
        "values": some_of(column.levels, 12) if column.levels else f"{known.min():g} to {known.max():g}",
        "segments": int((rows != EVERY_SEGMENT).sum()),
        "first": pd.Timestamp(int(column.second.min()), unit="s"),
        "last": pd.Timestamp(column.last_second, unit="s"),
        "every": column.spacing / 60 or np.nan,
        # Each segment's series ends in one, which does not count.
        "holes": int((np.isnan(column.value[:-1]) & (np.diff(column.row) == 0)).sum()),
        "cover": cover,
    }
