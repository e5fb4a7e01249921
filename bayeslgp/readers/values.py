"""Numbers, ids and codes as people write them."""

import re
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from bayeslgp.data.network import COMPASS, among
from bayeslgp.errors import InputError

BLANKS = ["", "null", "none", "nan", "na", "n/a", "#n/a", "<na>", "nat", "missing"]
BLANKS += ["-", "--", "–", "—", "?", ".", "\\n"]
WRITTEN_SPEED_UNITS = {"mph": "mph", "km/h": "km/h", "kmh": "km/h", "kph": "km/h"}
# Cyrillic and Greek letters that are drawn as Latin ones, dashes, quotes, and characters that are not drawn at all.
_LOOK_ALIKES = str.maketrans(
    "АВЕКМНОРСТХаеорсхΑΒΕΖΗΙΚΜΝΟΡΤΧο‐‑‒–—−’‘",
    "ABEKMHOPCTXaeopcxABEZHIKMNOPTXo------''",
    "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff",
)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def distinct(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Codes and distinct values, so that each value is parsed once. A missing one has the code −1."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(), pd.Series(column.cat.categories)
    if column.dtype == object:
        column = column.map(
            lambda value: (
                str(value if isinstance(value, dict) else list(value))
                if isinstance(value, list | np.ndarray | dict)
                else value
            )
        )
    codes, values = pd.factorize(column)
    return codes, pd.Series(values)


def each_value[Value](column: pd.Series, parse: Callable[[str], Value], missing: Value) -> np.ndarray:
    codes, values = distinct(column)
    return np.array([*(parse(text) for text in to_text(values)), missing])[codes]


def to_text(column: pd.Series) -> np.ndarray:
    """Trimmed text, blank where missing. Whole numbers lose their `.0`."""
    text = column.astype(object).where(column.notna(), "").astype(str).str.strip().str.strip("\u200b\ufeff")
    text = text.str.replace(r'^="(.*)"$', r"\1", regex=True).str.normalize("NFC")
    if pd.api.types.is_float_dtype(column) or text.str.fullmatch(r"(-?\d+([.,]0+)?)?").all():
        text = text.str.replace(r"[.,]0+$", "", regex=True)
    return text.where(~text.str.lower().isin(["null", "nan", "<na>"]), "").to_numpy(dtype=object)


def to_numbers(
    column: pd.Series, decimal_comma: bool | None, units: Mapping[str, str] = WRITTEN_SPEED_UNITS
) -> tuple[np.ndarray, np.ndarray | None, str]:
    """Values with NaN for gaps, a mask of those that could not be read, and any unit written after them.

    `decimal_comma` is None where the file does not show which mark it uses. `units` holds each spelling's unit.
    """
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=column.dtype if column.dtype == np.float32 else float, na_value=np.nan), None, ""
    codes, values = distinct(column)
    text = values.astype(str).str.normalize("NFKC").str.strip().str.lower().str.replace("−", "-")
    blank = text.isin(BLANKS).to_numpy()
    suffix = rf"(?<=[\d\s])({'|'.join(units)})$"
    written = sorted({units[each] for each in text.str.extract(suffix)[0].dropna()}, reverse=True)
    if len(written) > 1:
        raise InputError(f"Column {column.name!r} mixes {written[0]} and {written[1]}. Convert it to one unit.")
    text = text.str.replace(suffix, "", regex=True).str.replace("[\\s'’\u00a0\u202f]", "", regex=True)
    grouped = text.str.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
    commas = text.str.contains(",", regex=False) & ~blank
    if (commas & ~grouped & text.str.fullmatch(r"-?[\d.]*,\d+")).any() or decimal_comma:
        # A spreadsheet's column may mix text with true numbers, whose point is a decimal one.
        thousands = text.str.fullmatch(r"-?[1-9]\d{0,2}(\.\d{3})+(,\d*)?") & values.map(lambda v: isinstance(v, str))
        text = text.where(~thousands, text.str.replace(".", "", regex=False)).str.replace(",", ".")
    elif commas.any() and decimal_comma is None and not text.str.contains(".", regex=False)[~blank].any():
        raise InputError(f"In column {column.name!r}, {text[commas].iloc[0]!r} can be read two ways. Give --decimal.")
    else:
        text = text.where(~grouped, text.str.replace(",", ""))
    numbers = pd.to_numeric(text.where(text.str.fullmatch(_NUMBER)), errors="coerce").to_numpy(dtype=float)
    unreadable = np.append(np.isnan(numbers) & ~blank, False)
    return np.append(numbers, np.nan)[codes], unreadable[codes] if unreadable.any() else None, min(written, default="")


def mean_of_numbers(text: str) -> float:
    """`['3', '2']` and `2;3` give 2.5, `25 mph` gives 25, and anything without a positive number is missing."""
    text = re.sub(r"^(\d+),(\d+)$", r"\1.\2", text)
    numbers = [float(number) for number in re.findall(r"(?:^-)?\d+(?:\.\d+)?", text)]
    return float(np.mean(numbers)) if numbers and min(numbers) > 0 else np.nan


def items_of(text: str) -> list[str]:
    """OSMnx joins the values of merged ways into a list, in no fixed order."""
    items = re.findall(r"""'([^']*)'|"([^"]*)\"""", text) if text.startswith("[") else []
    return [single or double for single, double in items] or [text]


def first_of_list(text: str) -> str:
    return min(items_of(text))


def to_limits(column: pd.Series) -> tuple[np.ndarray, str | None, str]:
    """Speeds such as `25 mph` or `50;60`, all in one unit; that unit if any is stated; and a note on mixed ones."""
    codes, values = distinct(column)
    texts = pd.Series(to_text(values), dtype=str).str.replace(r"^(\d+),(\d+)", r"\1.\2", regex=True).str.lower()
    found = [re.findall(r"(-?\d+(?:\.\d+)?)\s*(mph|kn|k|)", text) for text in texts]
    units = {unit for items in found for _, unit in items}
    factor = dict.fromkeys(units, 1.0)
    note = ""
    unit = "mph" if units - {""} == {"mph"} else "km/h" if units - {""} else None
    if unit == "km/h":
        factor |= {"mph": 1.609344, "kn": 1.852}
    if len(units - {""}) > 1:
        note = f"Column {column.name!r} mixes units, so it is converted to km/h, with any bare number taken as that."
    elif len(units) > 1 and "k" not in units:
        note = f"Column {column.name!r} states a unit for only some values; the bare numbers are taken to share it."
    speeds = [[float(number) * factor[written] for number, written in items] for items in found]
    means = [np.mean(each) if each and min(each) > 0 else np.nan for each in speeds]
    return np.array([*means, np.nan])[codes], unit, note


def to_direction(text: str) -> str:
    """A point of the compass for `NB`, `northbound` or a bearing in degrees; other words stay as they are."""
    if re.fullmatch(r"\d+(\.\d+)?", text):
        return COMPASS[round(float(text) / 45) % 8]
    word = re.sub(r"[\W_]|BOUND|WARDS?", "", text.upper())
    for name in ("NORTH", "EAST", "SOUTH", "WEST"):
        word = word.replace(name, name[0])
    return word.removesuffix("B") if word.removesuffix("B") in COMPASS else text.upper()


def match_ids(ids: pd.Index, known: pd.Index) -> pd.Index:
    """Respell ids as the one known id that differs only in look-alike characters, case, leading zeros or a `.0`."""
    found = among(ids, known)
    if found.all() or not len(known):
        return ids

    def key(index: pd.Index) -> pd.Index:
        text = index.astype(str).str.normalize("NFKC").str.translate(_LOOK_ALIKES).str.replace(r"\s+", " ", regex=True)
        return text.str.strip().str.lstrip("'").str.casefold().str.replace(r"^0*(\d+?)(\.0+)?$", r"\1", regex=True)

    spelling = pd.Series(known, key(known))
    spelling = spelling[~spelling.index.duplicated(keep=False)].reindex(key(ids)).to_numpy()
    return pd.Index(np.where(found | pd.isna(spelling), ids, spelling), dtype=str)
