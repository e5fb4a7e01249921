"""From streets with one-way codes to directed segments."""

import numpy as np
import pandas as pd
import scipy
import shapely

from bayeslgp.data.graph import SNAP_METRES
from bayeslgp.data.network import COMPASS, ends_of, to_metres
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import plain
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.values import first_of_list, to_text

REVERSE_SUFFIX = ":r"
_CODES = {
    "forward": ["yes", "y", "true", "t", "1", "ft", "forward", "oneway", "one-way", "one way", "with"],
    "backward": ["-1", "tf", "reverse", "backward", "against"],
    "both": ["no", "n", "false", "f", "0", "2", "b", "both", "tw", "twoway", "two-way", "two way", "", "none"],
}
_CODES["both"] += ["reversible", "alternating", "[false, true]", "[true, false]"]


def read_flow(column: pd.Series) -> np.ndarray:
    """`forward`, `backward`, `both` or `closed` for each one-way code."""
    codes = [first_of_list(text).lower() for text in to_text(column)]
    meaning = {code: flow for flow, known in _CODES.items() for code in known}
    # Beside B, F and T mean from and to; beside FT, N means that no traffic passes.
    if "b" in codes or plain(column.name) == "dirtravel":
        meaning |= {"f": "forward", "t": "backward"}
    if {"ft", "tf"} & set(codes):
        meaning |= {"n": "closed", "nv": "closed"}
    if unknown := set(codes) - set(meaning):
        raise InputError(
            f"Column {column.name!r} has the one-way code {min(unknown)!r}. Use yes/no, 1/0/-1 or FT/TF/B, "
            "or ignore the column with --column oneway=."
        )
    return np.array([meaning[code] for code in codes])


def direct(
    given: pd.DataFrame, shapes: np.ndarray, flow: np.ndarray, ledger: Ledger
) -> tuple[pd.DataFrame, np.ndarray]:
    """Turn round the backward rows, and add the reverse of each two-way row that the file does not list already."""
    given = given.assign(oneway=np.where(flow == "both", "no", "yes"))
    backward = flow == "backward"
    turned = _turned(given)
    shapes = np.where(backward, shapely.reverse(shapes), shapes)
    for name in {"from_node", "to_node"} & set(given):
        given[name] = given[name].where(~backward, turned[name])

    two_way = np.flatnonzero(flow == "both")
    if not len(two_way):
        return given, shapes
    lines = to_metres(shapes, shapes)[two_way]
    start, end = ends_of(lines)
    early, late = (
        shapely.get_coordinates(shapely.line_interpolate_point(lines, at, normalized=True)) for at in (0.3, 0.7)
    )
    distance, twin = scipy.spatial.KDTree(np.hstack([start, early, late, end])).query(
        np.hstack([end, late, early, start])
    )
    listed = (distance < 2 * SNAP_METRES) & (twin != np.arange(len(twin)))
    listed &= np.einsum("ij,ij->i", late - early, (late - early)[twin]) <= 0
    lacking = two_way[~listed]
    reverse = turned.iloc[lacking].set_axis(given.index[lacking] + REVERSE_SUFFIX)
    if "reverse_lanes" in reverse:
        reverse["lanes"] = reverse["reverse_lanes"]
    if reverse.index.isin(given.index).any():
        raise InputError(
            f"Ids ending in {REVERSE_SUFFIX!r} clash with those of reversed streets. Give --column oneway=."
        )
    if len(lacking):
        ledger.note(
            f"{len(lacking):,} two-way streets became two segments each; the reverse id ends in {REVERSE_SUFFIX!r}."
        )
    return pd.concat([given, reverse]), np.concatenate([shapes, shapely.reverse(shapes[lacking])])


def _turned(given: pd.DataFrame) -> pd.DataFrame:
    turned = given.rename(columns={"from_node": "to_node", "to_node": "from_node"})
    if "direction" in turned:
        turned["direction"] = turned["direction"].map(dict(zip(COMPASS, COMPASS[4:] + COMPASS[:4]))).fillna("")
    return turned
