"""Reading a ready-made profile: speeds by time of day, with no dates."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeslgp.arguments import TableSource
from bayeslgp.data.network import NetworkLike
from bayeslgp.data.readings import Readings
from bayeslgp.data.window import minutes_of
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import Roles, listing
from bayeslgp.readers.ledger import Ledger, naming
from bayeslgp.readers.matching import MAX_DISTANCE
from bayeslgp.readers.places import ENDS
from bayeslgp.readers.readings import read_readings
from bayeslgp.readers.tables import TextOptions, as_text, find_members, frame_table, read_table
from bayeslgp.readers.values import to_text

# A weekend day and the weekday after it stand for the dates that a profile lacks.
SUNDAY = pd.Timestamp("2000-01-02")
STEP_MINUTES = 15


def read_profile(
    source: TableSource,
    network: NetworkLike | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    unit: str | None = None,
    max_distance: float = MAX_DISTANCE,
) -> Readings:
    """Read `segment, time, speed` with times such as `8` or `08:15`, and optionally `weekday` or `weekend` as 0 or 1.

    Fit the result as any readings, and forecast with `Fit.predict_profile`.

    Args:
        source: The files or the table.
        network: A result of `read_network`. Rows that have endpoints in place of `segment` are matched to it.
        columns: The column of each role that is not recognised, such as `{"speed": "v"}`.
        unit: The unit of the result, `km/h` or `mph`.
        max_distance: The furthest that a row's endpoints may lie from its segment, in metres.

    Examples:
        >>> table = pd.DataFrame({"segment": ["s0", "s1", "s0"], "time": [8, 8, 17], "speed": [30, 42, 35]})
        >>> profile = lgp.read_profile(table, network, unit="km/h")
    """
    roles = Roles(("segment", "time", "speed", "weekday", "weekend", *ENDS), columns or {})
    ledger = Ledger("the profile" if isinstance(source, pd.DataFrame) else str(source))
    with naming(ledger.source):
        if isinstance(source, pd.DataFrame):
            table = frame_table(source)
        else:
            table = read_table(find_members(source)[0], roles, as_text, TextOptions(), ledger)
        found = roles.assign(table.names, ledger.source)
        frame = pd.DataFrame({role: to_text(table.frame[name]) for role, name in found.items()})
        if missing := [role for role in ("time", "speed", *(() if "segment" in found else ENDS)) if role not in found]:
            raise InputError(f"Found no {missing[0]} column among: {listing(table.names)}. Name it in `columns`.")

        frame = frame[frame["time"] != ""]
        hours = pd.to_numeric(frame["time"], errors="coerce")
        minutes = (hours * 60).round().to_numpy() if hours.between(0, 24, "left").all() else minutes_of(frame["time"])
        flag = frame.get("weekday", frame.get("weekend", pd.Series("", frame.index))).str.lower()
        if not flag.isin(["0", "1", "true", "false", "yes", "no"]).all() and {"weekday", "weekend"} & set(found):
            raise InputError("The column for weekday or weekend must hold 0 and 1. Recode it.")
        weekday = flag.isin(["1", "true", "yes"]) == ("weekday" in found)
        frame["time"] = SUNDAY + pd.to_timedelta(minutes + 1440 * weekday.to_numpy(), unit="min")
        places = None
        if "segment" not in found:
            frame["segment"] = (frame.groupby(list(ENDS), sort=False).ngroup() + 1).astype(str)
            places = frame[["segment", *ENDS]].drop_duplicates()

        step = np.gcd.reduce([STEP_MINUTES, *minutes.astype(int)])
        return read_readings(
            frame[["segment", "time", "speed"]],
            network,
            interval=f"{step}min",
            unit=unit,
            sensor_locations=places,
            max_distance=max_distance,
        )
