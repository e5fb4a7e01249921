"""Profiles, which are speeds by time of day with no dates: from a ready-made table, or from readings."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from bayeslgp.arguments import TableSource, TimeLike
from bayeslgp.data.days import USUAL_WEEKEND, read_holidays, read_weekend
from bayeslgp.data.network import NetworkLike
from bayeslgp.data.readings import Readings, ReadingsLike, last_step, step_known_at
from bayeslgp.data.window import Calendar, history_until, interval_minutes, minutes_of, window_mean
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


def window_profile(
    readings: ReadingsLike,
    *,
    until: TimeLike | None = None,
    weekend: bool = False,
    days: int | None = None,
    holidays: Iterable[str] = (),
    weekend_on: str | Iterable[str] = USUAL_WEEKEND,
) -> pd.DataFrame:
    """The paper's matrix D: mean speed by segment (rows) and minute of the day (columns), NaN for gaps.

    Args:
        readings: What `read_readings` returns, or anything that it accepts. The means are in its unit.
        until: The last time whose readings are used. By default that of the last reading.
        weekend: Whether weekend days are averaged, and not weekdays.
        days: How many of the latest such days. By default 5 weekdays, or 3 weekend days.
        holidays: Dates that count as weekend days.
        weekend_on: The days of the week that make the weekend, such as `fri,sat`.

    Examples:
        >>> lgp.window_profile(readings, days=3).shape
        (48, 288)
    """
    readings = readings if isinstance(readings, Readings) else read_readings(readings)
    dates = read_holidays(holidays)
    calendar = Calendar(weekdays=days or 5, weekend_days=days or 3, holidays=dates, weekend=read_weekend(weekend_on))
    origin = last_step(readings) if until is None else step_known_at(readings, until)
    if origin < 0:
        raise InputError(f"{until} is before the readings. Choose a time from {readings.times[0]} on.")
    table = window_mean(history_until(readings, origin, calendar), calendar, int(weekend))
    minutes = pd.Index(np.arange(table.shape[1]) * interval_minutes(readings), name="minute")
    return pd.DataFrame(table, readings.segments.rename("segment"), minutes)
