"""The CD-NMF cells alone, as labels for a user's own model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.arguments import SensorsLike, TimeLike
from bayeslgp.data.network import NetworkLike
from bayeslgp.data.readings import Known, ReadingsLike
from bayeslgp.data.window import history_note, interval_minutes, slots_per_day
from bayeslgp.errors import InputError
from bayeslgp.fitting.build import feed_of
from bayeslgp.inference.settings import Settings
from bayeslgp.models.catalog import find_model
from bayeslgp.models.paper.cells import DAY_TYPES, Localisation
from bayeslgp.models.paper.means import Identity
from bayeslgp.readers.network import as_network
from bayeslgp.readers.newer import as_readings
from bayeslgp.readers.sensors import choose_sensors


@dataclass(frozen=True, eq=False)
class Cells:
    """A cell is one label of a segment with one of a time. Made by `localize`.

    Labels count from 0 with the slowest first, so they can index a PyMC variable.

    Attributes:
        segments: By id, in the network's order. One with no readings has the label of the sensor most like it.
        times: By the `minute` of the day at which each step begins.
        notes: What was assumed or set aside.

    Examples:
        >>> cells = lgp.localize(network, readings, clusters=2)
        >>> len(cells.segments), len(cells.times)
        (48, 288)
    """

    segments: pd.Series
    times: pd.Series
    notes: tuple[str, ...]


def localize(
    network: NetworkLike,
    readings: ReadingsLike,
    *,
    day_type: str = "weekday",
    until: TimeLike | None = None,
    sensors: SensorsLike | None = None,
    **settings: object,
) -> Cells:
    """Group the segments and the times of day as `local` does, by coordinate-descent NMF, and fit no process.

    Args:
        network: What `read_network` returns, or anything that it accepts.
        readings: What `read_readings` returns, or anything that it accepts.
        day_type: `weekday` or `weekend`, whose window of days is factorised.
        until: The last time whose readings are used. By default that of the last reading.
        sensors: The segments whose readings are used: ids, a file of them or a fraction. By default all.
        settings: Settings of `fit`, such as `clusters` and `weekdays`. By default K comes from cross-validation.

    Examples:
        >>> cells = lgp.localize(network, readings)
        >>> with pm.Model():
        ...     by_segment = pm.Normal("by_cell", 40, 15, shape=cells.segments.nunique())[cells.segments.to_numpy()]
    """
    if day_type not in DAY_TYPES:
        raise InputError(f"Unknown day_type {day_type!r}. Choose {' or '.join(DAY_TYPES)}.")
    number = DAY_TYPES.index(day_type)
    chosen = Settings.of(settings)
    network = as_network(network)
    known = Known.of(as_readings(readings, network))
    listed = choose_sensors(network, sensors, chosen.seed)
    feed, notes = feed_of(network, known, find_model("local").model.window, chosen, listed, until)
    history = feed.problem.history
    notes += filter(None, [history_note(history, feed.problem.calendar, number)])
    local = Localisation(problem=feed.problem, kind="nmf", transform=Identity())
    partition = local.partition(number)
    minutes = pd.Index(np.arange(slots_per_day(history)) * interval_minutes(history), name="minute")
    of_times = partition.slot[local.means(number).bin_of(minutes.to_numpy())]
    return Cells(
        segments=pd.Series(pd.factorize(partition.segment, sort=True)[0], network.segments, name="road"),
        times=pd.Series(pd.factorize(of_times, sort=True)[0], minutes, name="time"),
        notes=(*notes, *network.notes, *known.notes),
    )
