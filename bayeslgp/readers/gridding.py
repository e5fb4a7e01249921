"""From rows of segment, time and speed to a regular grid."""

import os
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.arguments import DurationLike
from bayeslgp.data.readings import HARMONIC, MAX_GRID_VALUES, MAX_YEARS, Readings, pace_of
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import PARTS, plain
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.rows import Rows
from bayeslgp.readers.times import Stamps
from bayeslgp.readers.values import distinct
from bayeslgp.words import some_of

# Speeds and counts, and the scratch space for merging repeats.
BYTES_PER_VALUE = 13
ENDS_OF_STEPS = ("endtime", "timeperiodending")
SHORTEST = 10
LONGEST = 6 * 3600
USUAL_INTERVALS = np.array([1, 5, 10, 15, 20, 30, *(60 * m for m in (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 360))])


def parse_interval(interval: DurationLike, name: str = "interval") -> int:
    """Seconds in a duration such as `15min`. A bare number counts minutes."""
    try:
        text = str(interval).strip()
        seconds = pd.Timedelta(f"{text}min" if text.replace(".", "").isdigit() else interval).total_seconds()
    except ValueError:
        seconds = 0
    if not seconds >= 1 or seconds % 1:
        raise InputError(f"Cannot read the {name} {interval!r}. Write it like 5min, 1h or 30s.")
    return int(seconds)


@dataclass(frozen=True, kw_only=True)
class Steps:
    """In seconds: the file's own step, and that of the grid. `are_ends` if the file stamps each with its end."""

    native: int
    wanted: int
    are_ends: bool

    @property
    def lag(self) -> int:
        """From a step's stamp to that of its last reading."""
        return max(self.wanted - self.native, 0) + self.are_ends * self.native


def find_steps(
    row: np.ndarray, stamps: Stamps, interval: DurationLike | None, like: Readings | None, ledger: Ledger
) -> Steps:
    """Rows with no speed still show the interval. A single time does not, and is taken to come as `like` did."""
    native = _native_interval(row, stamps, int(row.max()) + 1, ledger)
    if not native and interval is None:
        raise InputError("Its readings are all of one time, so their interval is unknown. Give --interval.")
    wanted = native if interval is None else parse_interval(interval)
    native = native or wanted - (int(like.lag.total_seconds()) % wanted if like else 0)
    if not SHORTEST <= wanted <= LONGEST:
        raise InputError(f"Readings {wanted:,} s apart are outside the limits of 10 s to 6 h. Give --interval.")
    if wanted < native:
        ledger.note(f"Readings come about every {native:,} s, so most steps of {wanted} s are gaps.")
    if wanted > native:
        ledger.note(f"Resampled from {native} s to {wanted} s; each step averages the readings from its time on.")
    return Steps(native=native, wanted=wanted, are_ends=plain(ledger.facts["columns"]["time"]) in ENDS_OF_STEPS)


def to_grid(
    segments: pd.Index, row: np.ndarray, stamps: Stamps, rows: Rows, keep: np.ndarray, steps: Steps, ledger: Ledger
) -> Readings:
    """Average the speeds of the `rows` to `keep`, by segment and step."""
    codes = stamps.codes
    speed = rows.value
    count = rows.count
    if not keep.all():
        row = row[keep]
        codes = codes[keep]
        speed = speed[keep]
        count = None if count is None else count[keep]
    used = np.zeros(len(stamps.values), dtype=bool)
    used[codes] = True
    seconds = np.where(used, stamps.values, stamps.values[codes[0]]).astype(np.int64)
    label = _labels(seconds, steps, stamps, ledger)
    shape = len(segments), int(label.max() - label.min()) // steps.wanted + 1
    _check_size(label[used], *shape)

    step = ((label - label.min()) // steps.wanted).astype(np.int32)
    flat = row.astype(np.int32) * np.int32(shape[1])
    flat += step[codes]
    is_late = seconds > label + steps.lag
    ratios = {}
    try:
        grids = [_scatter(flat, values, shape) for values in (speed, count) if values is not None]
        if np.count_nonzero(grids[0] == grids[0]) < len(flat):
            shared = _sharing_a_cell(flat, grids[0].size)
            repeats = {"cell": flat[shared], "time": codes[shared], "speed": speed[shared].astype(float)}
            merged = merge_repeats(rows, pd.DataFrame(repeats, np.flatnonzero(keep)[shared]), ledger)
            # Travel times are averaged as times.
            for grid, name in zip(grids, (HARMONIC if rows.is_time else "speed", "count")):
                grid.reshape(-1)[merged.index] = merged[name].to_numpy()
            if not rows.is_time and steps.wanted > steps.native:
                ratio = (merged[HARMONIC] / merged["speed"]).clip(upper=1).to_numpy()
                ratios[HARMONIC] = np.nan_to_num(_scatter(merged.index.to_numpy(), ratio, shape), copy=False, nan=1)
        late = _scatter(flat[is_late[codes]], 1.0, shape) == 1 if is_late.any() else None
    except MemoryError:
        raise _too_large(label[used], *shape, "the free memory") from None
    start = pd.Timestamp(label.min(), unit="s")
    return Readings(
        segments=segments,
        speed=grids[0],
        start=start if stamps.zone is None else start.tz_localize("UTC").tz_convert(stamps.zone),
        interval=pd.Timedelta(seconds=steps.wanted),
        count=None if count is None else grids[1],
        unit=rows.unit,
        lag=pd.Timedelta(seconds=steps.lag),
        late=late,
        ratios=ratios,
    )


def _scatter(flat: np.ndarray, values: np.ndarray | float, shape: tuple[int, int]) -> np.ndarray:
    grid = np.full(shape, np.nan, dtype=np.float32)
    grid.reshape(-1)[flat] = values
    return grid


def _native_interval(row: np.ndarray, stamps: Stamps, segments: int, ledger: Ledger) -> int:
    """The usual time between one segment's readings, judged on a sample of segments."""
    sampled = np.arange(segments + 1) % max(1, len(row) // 200_000) == 0
    chosen = np.flatnonzero(sampled[row])
    seconds = np.append(stamps.values, np.nan)[stamps.codes[chosen]]
    order = np.lexsort((seconds, row[chosen]))
    gaps = np.diff(seconds[order])[np.diff(row[chosen][order]) == 0]
    gaps = gaps[gaps > 0] if (gaps > 0).any() else np.diff(np.unique(stamps.values[~np.isnan(stamps.values)]))
    if not len(gaps):
        return 0
    sizes, counts = np.unique(gaps.astype(np.int64), return_counts=True)
    common = sizes[counts >= 0.05 * len(gaps)]
    usual = sizes[counts.argmax()]
    # Where a clock slips, a few short gaps lie among many of the true interval.
    slips = len(common) and usual >= 3 * common[0] and counts.max() > 2 * counts[sizes < usual / 2].sum()
    if len(common) and not slips and (gaps % common[0] == 0).mean() > 0.9 and (common[0] % 10 == 0 or len(sizes) == 1):
        if usual >= 2 * common[0]:
            ledger.note(
                f"Some readings are {common[0]:,} s apart, but most {usual:,} s. For steps of that length, give "
                f"--interval {usual}s."
            )
        return int(common[0])
    nearest = np.abs(np.log(sizes[:, None] / USUAL_INTERVALS)).argmin(axis=1)
    return int(USUAL_INTERVALS[np.bincount(nearest, counts).argmax()])


def _labels(seconds: np.ndarray, steps: Steps, stamps: Stamps, ledger: Ledger) -> np.ndarray:
    """The start of each time's step: the nearest of the file's own, and then the longer one that holds that."""
    offset = pd.Timestamp(seconds[0], unit="s", tz="UTC").tz_convert(stamps.zone or "UTC").utcoffset()
    midnight = -int(offset.total_seconds())
    native = min(steps.native, steps.wanted)
    phases, counts = np.unique(seconds % native, return_counts=True)
    # An end is often written a minute short, as in 08:14.
    phase = phases[counts.argmax()] if counts.max() > len(seconds) / 2 and not steps.are_ends else midnight
    label = (seconds - phase + native // 2) // native * native + phase
    if (label != seconds).any():
        ledger.note(f"Times off the grid, by up to {np.abs(label - seconds).max()} s, moved to the nearest step.")
    if steps.are_ends:
        ledger.note("Its times are named as the ends of their steps, so each step is stamped with its start.")
        label -= steps.native
    return label if steps.wanted == native else label - (label - midnight) % steps.wanted


def _check_size(label: np.ndarray, segments: int, steps: int) -> None:
    if np.ptp(label) > MAX_YEARS * 365.25 * 86400 or segments * steps > MAX_GRID_VALUES:
        raise _too_large(label, segments, steps, f"the limit of {MAX_GRID_VALUES:,} values or {MAX_YEARS} years")
    # Linux grants memory that it lacks, and kills the process that then uses it.
    if hasattr(os, "sysconf") and BYTES_PER_VALUE * segments * steps > os.sysconf("SC_PHYS_PAGES") * os.sysconf(
        "SC_PAGE_SIZE"
    ):
        raise _too_large(label, segments, steps, "this machine's memory")


def _too_large(label: np.ndarray, segments: int, steps: int, limit: str) -> InputError:
    first, last = (pd.Timestamp(int(each), unit="s") for each in (label.min(), label.max()))
    return InputError(
        f"A grid of {segments:,} segments by {steps:,} steps, up to {BYTES_PER_VALUE * segments * steps / 1e9:.2g} GB, "
        f"is past {limit}. Times run from {first} to {last}: remove stray rows, keep a shorter period, or give a "
        "longer --interval."
    )


def _sharing_a_cell(flat: np.ndarray, cells: int) -> np.ndarray:
    order = np.arange(len(flat), dtype=np.int32)
    winner = np.empty(cells, dtype=np.int32)
    winner[flat] = order
    contested = np.zeros(cells, dtype=bool)
    contested[flat[winner[flat] != order]] = True
    return contested[flat]


SAMPLE = 50_000


def merge_repeats(rows: Rows, repeats: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """The `speed`, its `HARMONIC` mean and the `count` of each `cell`.

    `repeats` also have a `time`, and are indexed as `rows` are. Exact copies count once.
    Lanes and classes are weighted by their vehicles, and other rows alike.
    """
    repeats = repeats.assign(count=np.nan if rows.count is None else rows.count[repeats.index])
    repeats["part"] = 0 if rows.part is None else distinct(rows.part)[0][repeats.index]
    different = repeats.drop_duplicates()
    has_parts = len(different.drop_duplicates(["cell", "part"])) > different["cell"].nunique()
    weight = pd.Series(1.0, different.index)
    if has_parts:
        names = some_of(name for role, name in ledger.facts["columns"].items() if role in PARTS)
        how = "averaged, since no column counts their vehicles" if rows.count is None else "weighted by their vehicles"
        ledger.note(f"Rows that differ in {names} are parts of one reading, and are {how}.")
        weight = weight.mask(different["count"].notna().groupby(different["cell"]).transform("all"), different["count"])
    pace = pace_of(different["speed"], rows.unit)
    weighted = different.assign(speed=weight * different["speed"], pace=weight * pace, weight=weight)
    sums = weighted.groupby("cell").sum(min_count=1)

    copies = len(repeats) - len(different)
    merged = different.duplicated(["cell", "part"]).sum()
    if copies or merged:
        ledger.note(
            f"Repeated rows: {copies:,} exact copies count once, and {merged:,} more of the same step are averaged."
        )
    same_time = repeats[repeats.duplicated(["cell", "time", "part"], keep=False)]
    if different.duplicated(["cell", "time", "part"]).any() or len(same_time) > 0.01 * len(rows.value):
        _name_what_separates(rows, same_time, ledger)
    return sums.assign(speed=sums["speed"] / sums["weight"], **{HARMONIC: sums["weight"] / sums["pace"]})


def _name_what_separates(rows: Rows, repeats: pd.DataFrame, ledger: Ledger) -> None:
    ends = np.cumsum([piece.rows for piece in rows.pieces])
    repeats = repeats.sort_values("cell", kind="stable").head(SAMPLE).sort_index()
    piece = np.searchsorted(ends, repeats.index, "right")
    loaded = []
    for number in np.unique(piece)[:20]:
        at = repeats.index[piece == number]
        frame = rows.pieces[number].others()
        if frame.shape[1]:
            loaded.append(frame.iloc[at - ends[number] + rows.pieces[number].rows].astype(str).set_axis(at))
    if not loaded:
        return
    others = pd.concat(loaded)
    keys = [repeats.loc[others.index, name] for name in ("cell", "time", "part")]
    share = (others.groupby(keys).nunique() > 1).mean()
    # Those that separate most repeats come first, and of them the one with the fewest values.
    ranked = pd.DataFrame({"same": 1 - share, "values": others.nunique()})[share > 0].sort_values(["same", "values"])
    if len(ranked):
        best = ranked.index[0]
        segment = ledger.facts["columns"].get("segment")
        apart = f"--column segment={segment}+{best} if they are different roads, or " if segment else ""
        ledger.note(
            f"Rows of one segment and time that were merged differ in {some_of(ranked.index)}. Give {apart}"
            f"--column lane={best} if they are parts of one reading."
        )
