"""A user's own draws, as an estimate."""

import numpy as np
import pandas as pd
import xarray as xr

from bayeslgp.arguments import SegmentsLike, require_share
from bayeslgp.data.network import NetworkLike
from bayeslgp.errors import InputError
from bayeslgp.inference.idata import with_sample_dims
from bayeslgp.questions.estimating.groups import GroupsLike, NumbersLike, find_groups
from bayeslgp.questions.estimating.result import Estimate, Found
from bayeslgp.readers.network import as_network
from bayeslgp.readers.sensors import named_segments
from bayeslgp.words import some_of

SAMPLE_DIMS = ("chain", "draw", "sample")


def summarize(
    network: NetworkLike,
    draws: xr.DataArray,
    *,
    title: str = "",
    unit: str = "",
    lower_is_worse: bool = True,
    sensors: SegmentsLike | None = None,
    groups: GroupsLike | None = None,
    weights: NumbersLike | None = None,
    level: float = 0.9,
) -> Estimate:
    """Draws of any quantity on every segment, to be tabled, ranked and mapped as an estimate's are.

    Args:
        network: What `read_network` returns, or anything that it accepts.
        draws: By `segment` and `draw`, perhaps `chain`, and at most one more dimension, which gives the periods.
            `segment` holds the ids, or else has the network's order.
        title: The quantity's name in tables and maps. By default the array's.
        unit: Its unit, likewise.
        lower_is_worse: Whether low values are the bad ones, as with speed. It decides the ranks and the colours.
        sensors: The segments to mark as having data.
        groups: Which segments are summed up together: a column of the network, or a table or file of `segment, group`.
        weights: The weight of each segment in its group: a column, or numbers by segment. By default its length.
        level: The probability of the central intervals.

    Examples:
        >>> slowest = lgp.summarize(network, peak.idata.posterior["estimate"], unit="km/h").ranks(top=5)
    """
    require_share("level", level)
    network = as_network(network)
    sample = [each for each in SAMPLE_DIMS if each in getattr(draws, "dims", ())]
    others = [each for each in getattr(draws, "dims", ()) if each not in (*sample, "segment")]
    if not isinstance(draws, xr.DataArray) or "segment" not in draws.dims or not sample or len(others) > 1:
        raise InputError(
            "Give one variable's draws, with the dimensions draw, segment and at most one other but chain."
        )
    ids = draws["segment"].to_index()
    # PyMC numbers a dimension that has no labels.
    is_unlabelled = ids.equals(pd.RangeIndex(len(network))) and not ids.astype(str).isin(network.segments).all()
    ids = network.segments if is_unlabelled else named_segments(network, ids)
    if len(missing := network.segments.difference(ids)) or len(ids) != draws.sizes["segment"]:
        raise InputError(f"The draws lack or repeat segments, such as {some_of(missing)}. Give each segment once.")
    periods = draws[others[0]].to_index() if others else None
    shape = -1, 1 if periods is None else len(periods), len(ids)
    values = (
        draws.transpose(*sample, *others, "segment").to_numpy().reshape(shape)[..., ids.get_indexer(network.segments)]
    )
    if len(values) < 2 or not np.isfinite(values).all():
        raise InputError("The draws are fewer than two, or hold NaN or infinity. Check the model that gave them.")
    chains = draws.sizes.get("chain", 1)
    posterior = with_sample_dims(xr.Dataset(coords={"chain": range(chains), "draw": range(len(values) // chains)}))
    sensed = network.segments.isin(() if sensors is None else named_segments(network, sensors))
    columns = {"direct": np.nan, "readings": 0, "sensed": sensed, "caution": ""}
    name = str(draws.name or "value")
    return Estimate(
        Found(
            name=name,
            title=title or name,
            when="your own draws",
            unit=unit or draws.attrs.get("units", ""),
            speed_unit=None,
            level=level,
            lower_is_worse=lower_is_worse,
            network=network,
            groups=find_groups(network, groups, weights),
            periods=periods,
            middles=periods if isinstance(periods, pd.DatetimeIndex) else None,
            draws=values.astype(float),
            columns={key: np.full(values.shape[1:], each) for key, each in columns.items()},
            arviz_groups=lambda: {"posterior": posterior},
            notes=(),
        )
    )
