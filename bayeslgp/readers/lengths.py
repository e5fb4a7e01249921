"""Stated lengths, checked against the lines that they describe."""

import numpy as np
import shapely

from bayeslgp.arguments import CrsLike
from bayeslgp.data.network import to_metres
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import METRES, unit_of
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.shapes import swapped
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.values import to_numbers

UNITS = ("m", "km", "mi", "ft")
WEB_MERCATOR = 3857
# A road may wind, so it can be longer than its line; but not every road, and never shorter, by more than this.
SLACK = 1.15
_SPELLINGS = {spelling: next(unit for unit in UNITS if METRES[unit] == size) for spelling, size in METRES.items()}


def stated_lengths(sheet: Sheet, shapes: np.ndarray, ledger: Ledger) -> tuple[np.ndarray, np.ndarray]:
    """Metres, NaN where the line's own length is to serve; and the geometry, whose axes the lengths may correct."""
    name = sheet.found["length_m"]
    stated, unreadable, written = to_numbers(sheet.table.frame[name], sheet.table.decimal_comma, _SPELLINGS)
    unit = written or _SPELLINGS.get(unit_of("length_m", name), "")
    stated = np.where(np.isfinite(stated), stated, np.nan)
    if unreadable is not None:
        ledger.note(f"{unreadable.sum():,} values of {name!r} are not numbers, so the lines' own lengths are used.")
    if (usable := (shapely.length(shapes) > 0) & (stated > 0)).any():
        if unit and _shows_swapped_axes(stated[usable] * METRES[unit], shapes[usable]):
            ledger.note("The lengths show that longitude and latitude were swapped; they have been put right.")
            shapes = swapped(shapes)
        unit = _checked_unit(name, unit, stated[usable], shapes[usable], sheet.crs, ledger)
    if unit == "mi":
        ledger.facts["unit"] = "mph"
    return stated * METRES.get(unit, np.nan), shapes


def _drawn(lines: np.ndarray) -> np.ndarray:
    return shapely.length(to_metres(lines, lines))


def _shows_swapped_axes(metres: np.ndarray, lines: np.ndarray) -> bool:
    too_short = (_drawn(lines) > SLACK * metres).mean()
    if too_short <= 0.2 or len(lines) < 10 or np.abs(shapely.get_coordinates(lines)).max() > 90:
        return False
    other = _drawn(swapped(lines)) / metres
    return bool((other > SLACK).mean() < too_short / 5 and np.median(other) > 0.85)


def _checked_unit(
    name: str, unit: str, stated: np.ndarray, lines: np.ndarray, crs: CrsLike | None, ledger: Ledger
) -> str:
    """The unit that the numbers are truly in; blank if they are not to be used."""
    drawn = _drawn(lines)
    low, middle, high = np.quantile(stated / drawn, [0.1, 0.5, 0.9], method="nearest")
    if unit and not 1 / 20 < middle * METRES[unit] < 20:
        raise InputError(
            f"Column {name!r} is {middle * METRES[unit]:.3g} times the length of the lines. Check its unit, "
            "--decimal and --crs, or ignore it with --column length_m=."
        )
    for plane in (crs, WEB_MERCATOR):
        if stretch := _stretch_of(plane, stated, lines, drawn):
            ledger.note(
                f"Column {name!r} was measured on a map that stretches lengths by {stretch:.2f}, so the lines' true "
                "lengths are used."
            )
            return ""
    if not unit:
        if not (unit := next((each for each in UNITS if 0.9 < middle * METRES[each] < 1.33), "")):
            ledger.note(f"Column {name!r} has no clear unit, so lengths come from the geometry. Name it like length_m.")
            return ""
    elif low * METRES[unit] > SLACK or middle * METRES[unit] < 1 / SLACK:
        said = f"Column {name!r} is {middle * METRES[unit]:.2f} times the length of the lines"
        fits = [each for each in UNITS if 0.95 < low * METRES[each] < 1.05 and len(lines) > 1]
        if fits:
            ledger.note(f"{said}, which fits {fits[0]} and not {unit}, so it is read as {fits[0]}.")
            return fits[0]
        if middle * METRES[unit] < 1 or (high < 1.05 * low and len(lines) > 1):
            ledger.note(f"{said}, which no winding explains, so the lines' own lengths are used.")
            return ""
        ledger.note(f"{said}. It is believed; if the roads do not wind so much, give --column length_m=.")
        return unit
    ratio = stated * METRES[unit] / drawn
    if odd := np.count_nonzero((np.abs(stated * METRES[unit] - drawn) > 200) & ((ratio < 0.5) | (ratio > 3))):
        ledger.note(
            f"In {odd:,} rows {name!r} is under half or over three times the line's length. It is believed; to use "
            "the lines' own lengths, give --column length_m=."
        )
    return unit


def _stretch_of(crs: CrsLike | None, stated: np.ndarray, lines: np.ndarray, drawn: np.ndarray) -> float | None:
    """How much a projection stretches these lines, if that matters and the stated lengths are the stretched ones."""
    import pyproj

    if crs is None or not (plane := pyproj.CRS.from_user_input(crs)).is_projected:
        return None
    some = slice(None, None, len(lines) // 500 + 1)
    project = pyproj.Transformer.from_crs(4326, plane, always_xy=True).transform
    flat = shapely.length(shapely.transform(lines[some], project, interleaved=False))
    flat *= plane.axis_info[0].unit_conversion_factor
    stretch = float(np.median(flat / drawn[some]))
    same = any((np.abs(stated[some] * METRES[unit] / flat - 1) < 0.01).mean() > 0.7 for unit in UNITS)
    return stretch if same and abs(stretch - 1) > 0.02 else None
