"""Several rows for one segment and step: copies, lanes or classes of vehicle, or things that a column keeps apart."""

import numpy as np
import pandas as pd

from bayeslgp.readers.columns import PARTS
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.rows import Rows
from bayeslgp.readers.values import distinct
from bayeslgp.writing.words import some_of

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
