"""Speeds on a regular time grid, with gaps."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import tzinfo
from typing import Self

import numpy as np
import pandas as pd

from bayeslgp.arguments import TableSource, TimeLike
from bayeslgp.data.covariates import Covariates
from bayeslgp.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The options of `read_readings`, as they were given or as the data settled them.

    Attributes:
        time_column: A newer table that names its times otherwise is of another kind, and the recipe does not apply.
        matches: The segments that each sensor with a place of its own was matched to.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    recorded_in: str | None = None
    dayfirst: bool | None = None
    yearfirst: bool | None = None
    time_format: str | None = None
    zero_is_gap: bool | None = None
    unit: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    time_column: str | None = None
    matches: Mapping[str, list[str]] = field(default_factory=dict)

    @property
    def stated(self) -> dict:
        return {each.name: value for each in fields(self) if (value := getattr(self, each.name)) not in (None, {})}

    def over(self, earlier: Self) -> Self:
        """With whatever this leaves open as it was `earlier`."""
        return replace(replace(earlier, **self.stated), columns={**earlier.columns, **self.columns})


MAX_GRID_VALUES = 400_000_000
MAX_YEARS = 10
METRES_PER_SECOND = {"km/h": 1 / 3.6, "mph": 0.44704, "m/s": 1.0}
MAX_SILENCE = pd.Timedelta(days=1)
# Marks the tables of `to_frame`, to which no recipe for raw files applies.
ON_CITY_CLOCK = "on_city_clock"
LAG_SECONDS = "lag_seconds"
NO_LAG = pd.Timedelta(0)
HARMONIC = "harmonic"
TRUCKS = "trucks"
# A standstill has no finite travel time, so it counts as this many km/h: slower than anything that moves.
STANDSTILL_KMH = 0.5


@dataclass(frozen=True, eq=False)
class Readings:
    """Speeds by segment and time. Made by `read_readings`.

    Attributes:
        segments: The ids of the rows.
        speed: (segments, steps), NaN where there is no reading.
        start: The time of the first column, with the city's zone where that is known. A step runs from its stamp to the
            next one.
        interval: The real time between columns, also across a change of the clocks.
        count: (segments, steps) vehicles behind each reading, if known.
        unit: `km/h` or `mph`, if known. Forecasts keep the unit either way.
        notes: What was assumed or dropped.

    Examples:
        >>> readings.speed.shape, readings.unit
        ((48, 2592), 'km/h')
    """

    segments: pd.Index = field(repr=False)
    speed: np.ndarray = field(repr=False)
    start: pd.Timestamp
    interval: pd.Timedelta
    count: np.ndarray | None = field(default=None, repr=False)
    unit: str | None = None
    notes: tuple[str, ...] = ()
    # The rest is for the package's own use: how the files were understood, and the rows that were left out.
    source: dict = field(default_factory=dict, repr=False)
    # How long after its stamp a step is known, as it is when it averages several readings.
    lag: pd.Timedelta = NO_LAG
    # (segments, steps): stamped a little later still, and so not yet known then.
    late: np.ndarray | None = field(default=None, repr=False)
    recipe: Recipe = field(default_factory=Recipe, repr=False)
    dropped: tuple[pd.DataFrame, ...] = field(default=(), repr=False)
    # The `segment`, `time` and `speed` of travel times that are too short to be true. A federal score counts them.
    too_fast: pd.DataFrame | None = field(default=None, repr=False)
    # (segments, steps) ratios to `speed`: of the `HARMONIC` mean of the speeds that a step averages, and of `TRUCKS`.
    ratios: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False)

    @property
    def left_out(self) -> pd.DataFrame:
        """Each row of the files that is no reading: its `file`, `row`, `segment`, `time`, `value` and `reason`."""
        none = pd.DataFrame(columns=["file", "row", "segment", "time", "value", "reason"])
        return pd.concat([*self.dropped] or [none], ignore_index=True)

    @property
    def times(self) -> pd.DatetimeIndex:
        """The time of each column on the city's clock."""
        return clock(self, np.arange(self.speed.shape[1]))

    def to_frame(self) -> pd.DataFrame:
        """Return the long table `segment, time, speed` (and `count`), without the gaps.

        If the clocks go back in that time, the column `utc_offset` tells the repeated hour's two passes apart.

        Examples:
            >>> list(readings.to_frame())
            ['segment', 'time', 'speed', 'count']
        """
        row, step = np.nonzero(~np.isnan(self.speed))
        frame = pd.DataFrame({"segment": self.segments[row], "time": self.times[step], "speed": self.speed[row, step]})
        frame.attrs = {ON_CITY_CLOCK: True, LAG_SECONDS: self.lag.total_seconds()}
        if self.count is not None:
            frame["count"] = self.count[row, step]
        if (offsets := offsets_if_repeated(self, np.arange(self.speed.shape[1]))) is not None:
            frame["utc_offset"] = offsets[step]
        return frame


@dataclass(frozen=True, eq=False)
class Known(Readings):
    """All that a model may know at an origin: its sensors' readings up to then, and what comes with them.

    Attributes:
        covariates: For later times too.
        closed: The segments that are closed at the origin, with the steps for which each has been.
        newcomers: The readings, on the same steps, of sensors that began to report after the model was fitted.
    """

    covariates: Covariates | None = None
    closed: Mapping[str, int] = field(default_factory=dict)
    newcomers: Readings | None = None

    @classmethod
    def of(cls, readings: Readings, covariates: Covariates | None = None) -> Self:
        return replace(cls(**vars(readings)), covariates=covariates)


type ReadingsLike = Readings | TableSource


def clock(readings: Readings, steps: np.ndarray) -> pd.DatetimeIndex:
    """The wall-clock time of column numbers, which may lie beyond the data."""
    elapsed = np.asarray(steps) * np.timedelta64(int(readings.interval.total_seconds()), "s")
    times = pd.DatetimeIndex((readings.start.to_datetime64() + elapsed).astype("datetime64[s]"))
    zone = readings.start.tz
    return times if zone is None else times.tz_localize("UTC").tz_convert(zone).tz_localize(None)


def offsets_if_repeated(readings: Readings, steps: np.ndarray) -> np.ndarray | None:
    """(steps,) hours from UTC, if the city's clock shows any of these steps' times twice; otherwise None."""
    if readings.start.tz is None:
        return None
    wall = clock(readings, steps)
    if not wall.tz_localize(readings.start.tz, ambiguous="NaT").hasnans:
        return None
    in_utc = clock(replace(readings, start=readings.start.tz_convert("UTC")), steps)
    return ((wall - in_utc) / pd.Timedelta(hours=1)).to_numpy()


def last_step(readings: Readings) -> int:
    return readings.speed.shape[1] - 1


def last_moment(readings: Readings) -> pd.Timestamp:
    """The time of the last column, with its zone."""
    return readings.start + last_step(readings) * readings.interval


def step_at(readings: Readings, time: TimeLike, later: bool = False) -> int:
    """The last column at or before `time`; or with `later`, the first at or after it."""
    elapsed = moment_in(readings.start.tz, time) - readings.start
    return int(-(-elapsed // readings.interval) if later else elapsed // readings.interval)


def step_known_at(readings: Readings, time: TimeLike) -> int:
    """The last column that is complete at `time`."""
    return step_at(readings, moment_in(readings.start.tz, time) - readings.lag)


def moment_known(readings: Readings, step: int) -> pd.Timestamp:
    """When a column is complete, with its zone."""
    return readings.start + step * readings.interval + readings.lag


def end_step(readings: Readings, end: TimeLike) -> int:
    """The last column of a period that runs to `end`. An end that is a date includes that day."""
    step = step_at(readings, end)
    is_a_date = re.fullmatch(r"\d{4}[-/]\d\d?([-/]\d\d?)?|\d{8}", str(end).strip())
    return step_at(readings, pd.Period(str(end).strip()).end_time.floor("s")) if is_a_date else step


def converted[Speed: (float, np.ndarray)](speed: Speed, unit: str, wanted: str) -> Speed:
    return speed * (METRES_PER_SECOND[unit] / METRES_PER_SECOND[wanted])


def pace_of(speed: np.ndarray, unit: str | None) -> np.ndarray:
    """Time per length, in which a standstill is the longest."""
    return 1 / np.maximum(speed, converted(STANDSTILL_KMH, "km/h", unit or "km/h"))


def origin_step(readings: Readings, until: TimeLike | None) -> int:
    """The column of an origin that the readings reach, by default their last."""
    origin = last_step(readings) if until is None else step_known_at(readings, until)
    if origin < 0 or (origin - last_step(readings)) * readings.interval > MAX_SILENCE:
        side = "before" if origin < 0 else "over a day after"
        first, last = clock(readings, np.array([0, last_step(readings)]))
        raise InputError(f"The origin {until} is {side} the readings. Choose a time from {first} to {last}.")
    return origin


def moment_in(zone: tzinfo | None, time: TimeLike) -> pd.Timestamp:
    """Read a user's time, which is on the city's clock unless it carries a zone."""
    try:
        moment = pd.Timestamp(time)
    except (ValueError, TypeError):
        moment = pd.NaT
    # Without a leading year, pandas would guess the order of day and month, or take today's date.
    if pd.isna(moment) or (isinstance(time, str) and not re.match(r"\s*\d{4}", time)) or moment.year < 1971:
        raise InputError(f"Cannot read {time!r} as a date and time. Write it like '2014-08-28 08:00'.")
    if zone is None and moment.tz is not None:
        raise InputError(f"{time} carries a zone but the readings do not. Drop it, or give --timezone.")
    if zone is not None and moment.tz is None:
        # The repeated autumn hour means its first pass; the skipped spring hour, the moment before it.
        moment = moment.tz_localize(zone, ambiguous=True, nonexistent="shift_backward")
    return moment


def between[R: Readings](readings: R, first: int, last: int) -> R:
    """Copy columns `first` to `last` inclusive, as known at `last`, with gaps where they lie outside the data."""

    def cut(values: np.ndarray) -> np.ndarray:
        piece = np.empty((len(values), last - first + 1), dtype=values.dtype)
        low, high = np.clip([0, values.shape[1]], first, last + 1)
        piece[:, : low - first] = piece[:, high - first :] = np.nan
        piece[:, low - first : high - first] = values[:, low:high]
        return piece

    count = None if readings.count is None else cut(readings.count)
    speed = cut(readings.speed)
    start = readings.start + first * readings.interval
    if readings.late is not None and 0 <= last <= last_step(readings):
        speed[readings.late[:, last], -1] = np.nan
    return replace(readings, speed=speed, count=count, start=start, late=None, dropped=(), ratios={})


def on_segments[R: Readings](readings: R, segments: pd.Index) -> R:
    """Reorder the rows as `segments`, with gaps for those that have no readings."""
    row = readings.segments.get_indexer(segments)

    def pick(values: np.ndarray) -> np.ndarray:
        picked = values[row]
        picked[row < 0] = np.nan
        return picked

    count = None if readings.count is None else pick(readings.count)
    late = None if readings.late is None else readings.late[row]
    ratios = {name: pick(each) for name, each in readings.ratios.items()}
    speed = pick(readings.speed)
    return replace(readings, segments=segments, speed=speed, count=count, late=late, dropped=(), ratios=ratios)


def extended[R: Readings](history: R, newer: Readings, last: int) -> R:
    """Continue `history` to its column `last` with what `newer` holds after its end."""
    if last * history.interval > pd.Timedelta(days=365.25 * MAX_YEARS) or last * len(history.speed) > MAX_GRID_VALUES:
        first, final = clock(history, np.array([0, last]))
        raise InputError(
            f"From the fit's first reading, at {first}, to the new ones, at {final}, is past the limit of "
            f"{MAX_GRID_VALUES:,} values or {MAX_YEARS} years. Correct their dates, or fit again on them."
        )
    shift = step_at(history, newer.start)
    # Steps that are out of phase with the fit's count towards the next one, so none is seen early.
    shift += history.start + shift * history.interval < newer.start
    known = last_step(history)
    joined = between(history, 0, last)
    if last > known:
        tail = on_segments(between(newer, known + 1 - shift, last - shift), history.segments)
        joined.speed[:, known + 1 :] = tail.speed
        if joined.count is not None and tail.count is not None:
            joined.count[:, known + 1 :] = tail.count
    return joined
