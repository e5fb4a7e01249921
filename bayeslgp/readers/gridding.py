"""From rows of segment, time and speed to a regular grid."""

import os

import numpy as np
import pandas as pd

from bayeslgp.arguments import DurationLike
from bayeslgp.data.readings import MAX_GRID_VALUES, MAX_YEARS, Readings
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import PARTS
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.rows import Rows
from bayeslgp.readers.times import Stamps
from bayeslgp.readers.values import distinct
from bayeslgp.words import some_of

# Speeds and counts, and the scratch space for merging repeats.
BYTES_PER_VALUE = 13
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


def to_grid(
    segments: pd.Index,
    row: np.ndarray,
    stamps: Stamps,
    speed: np.ndarray,
    rows: Rows,
    keep: np.ndarray,
    interval: DurationLike | None,
    ledger: Ledger,
) -> Readings:
    """Average the rows to `keep` by segment and step. Rows with no speed still show the interval."""
    native = _native_interval(row, stamps, len(segments), ledger)
    count = rows.count
    if not native and interval is None:
        raise InputError("Its readings are all of one time, so their interval is unknown. Give --interval.")
    wanted = native if interval is None else parse_interval(interval)
    native = native or wanted
    if not SHORTEST <= wanted <= LONGEST:
        raise InputError(f"Readings {wanted:,} s apart are outside the limits of 10 s to 6 h. Give --interval.")
    if wanted < native:
        ledger.note(f"Readings come about every {native:,} s, so most steps of {wanted} s are gaps.")
    codes = stamps.codes
    if not keep.all():
        row = row[keep]
        codes = codes[keep]
        speed = speed[keep]
        count = None if count is None else count[keep]
    used = np.zeros(len(stamps.values), dtype=bool)
    used[codes] = True
    seconds = np.where(used, stamps.values, stamps.values[codes[0]]).astype(np.int64)
    label = _labels(seconds, min(native, wanted), wanted, stamps, ledger)
    steps = int(label.max() - label.min()) // wanted + 1
    _check_size(label[used], len(segments), steps)

    step = ((label - label.min()) // wanted).astype(np.int32)
    flat = row.astype(np.int32) * np.int32(steps)
    flat += step[codes]
    shape = len(segments), steps
    try:
        grids = [_scatter(flat, values, shape) for values in (speed, count) if values is not None]
        if np.count_nonzero(grids[0] == grids[0]) < len(flat):
            shared = _sharing_a_cell(flat, grids[0].size)
            repeats = {"cell": flat[shared], "time": codes[shared], "speed": speed[shared].astype(float)}
            merged = merge_repeats(rows, pd.DataFrame(repeats, np.flatnonzero(keep)[shared]), ledger)
            for grid, name in zip(grids, ("speed", "count")):
                grid.reshape(-1)[merged.index] = merged[name].to_numpy()
        late = _scatter(flat[(seconds > label)[codes]], 1.0, shape) == 1 if (seconds > label).any() else None
    except MemoryError:
        raise _too_large(label[used], *shape, "the free memory") from None
    start = pd.Timestamp(label.min(), unit="s")
    start = start if stamps.zone is None else start.tz_localize("UTC").tz_convert(stamps.zone)
    counts = None if count is None else grids[1]
    return Readings(
        segments=segments, speed=grids[0], start=start, interval=pd.Timedelta(seconds=wanted), count=counts, late=late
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


def _labels(seconds: np.ndarray, native: int, wanted: int, stamps: Stamps, ledger: Ledger) -> np.ndarray:
    """Each time's step: the nearest of the file's own, then the end of the longer one that holds it."""
    offset = pd.Timestamp(seconds[0], unit="s", tz="UTC").tz_convert(stamps.zone or "UTC").utcoffset()
    midnight = -int(offset.total_seconds())
    phases, counts = np.unique(seconds % native, return_counts=True)
    phase = phases[counts.argmax()] if counts.max() > len(seconds) / 2 else midnight
    label = (seconds - phase + native // 2) // native * native + phase
    if (label != seconds).any():
        ledger.note(f"Times off the grid, by up to {np.abs(label - seconds).max()} s, moved to the nearest step.")
    if wanted == native:
        return label
    ledger.note(f"Resampled from {native} s to {wanted} s; each step averages the readings up to its time.")
    return -((midnight - label) // wanted) * wanted + midnight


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
    """The `speed` and `count` of each `cell`, from `repeats` that also have a `time` and are indexed as `rows` are.

    Exact copies count once. Lanes and classes are weighted by their vehicles, and other rows alike.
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
    sums = different.assign(speed=weight * different["speed"], weight=weight).groupby("cell").sum(min_count=1)

    copies = len(repeats) - len(different)
    merged = different.duplicated(["cell", "part"]).sum()
    if copies or merged:
        ledger.note(
            f"Repeated rows: {copies:,} exact copies count once, and {merged:,} more of the same step are averaged."
        )
    same_time = repeats[repeats.duplicated(["cell", "time", "part"], keep=False)]
    if different.duplicated(["cell", "time", "part"]).any() or len(same_time) > 0.01 * len(rows.value):
        _name_what_separates(rows, same_time, ledger)
    return sums.assign(speed=sums["speed"] / sums["weight"])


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
