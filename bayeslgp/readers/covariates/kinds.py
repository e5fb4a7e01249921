"""A column's cells as numbers, flags or categories."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.data.covariates import NO_CATEGORY, Column
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import plain
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.values import BLANKS, distinct, to_numbers, to_text
from bayeslgp.words import some_of

MAX_LEVELS = 40
_FLAGS = {"true": 1.0, "yes": 1.0, "y": 1.0, "t": 1.0, "false": 0.0, "no": 0.0, "n": 0.0, "f": 0.0}
_UNITS = {each: each for each in ("%", "mm", "cm", "in", "°c", "°f", "°", "hpa", "km/h", "mph", "m/s")}
_TRACE = r"t|tr|trace|< ?0[.,]\d+"
# As weather services write a missing value, and a wind with no one direction.
_NO_VALUE = r"m|\*+|/{2,}|vrb"
_NO_VALUE_CODE = re.compile(r"-?9{2,}(\.9+)?|-(998|888+|777+|32768)|32767|65535")
_NAMES_CODES = re.compile(r"code|wmo|^coco$|^ww$|weatherid|conditionid|symbol")


@dataclass(frozen=True, kw_only=True)
class Typed:
    """`value` is (rows,) as in `Column`, with NaN for a blank."""

    value: np.ndarray
    levels: tuple[str, ...] = ()
    is_flag: bool = False
    unit: str = ""


def typed(
    cells: pd.Series, decimal_comma: bool | None, is_a_category: bool, earlier: Column | None, ledger: Ledger
) -> Typed:
    """`cells` are indexed by their rows in the table. A covariate of an `earlier` fit keeps the kind that it had."""
    name = str(cells.name)
    codes, values = distinct(cells)
    codes = np.where(codes < 0, len(values), codes)
    counts = np.bincount(codes, minlength=len(values) + 1)
    # From here on, arrays are by distinct value, with a last one for a missing cell.
    text = pd.Series([*to_text(values), ""], dtype=str)
    key = text.str.casefold()
    number, _, unit = to_numbers(values.rename(name), decimal_comma, _UNITS)
    number = np.append(number, np.nan).astype(float)
    is_a_number = np.isfinite(number) & (counts > 0)
    number = np.where(is_a_number, number, np.nan)
    is_blank = key.isin([*BLANKS, "inf", "-inf"]).to_numpy() | (counts == 0)

    is_trace = key.str.fullmatch(_TRACE).to_numpy() & ~is_blank
    has_words_for_no = (key[~is_blank].map(_FLAGS) == 0).any()
    is_trace = is_trace & (not earlier.is_flag if earlier else is_a_number.any() and not has_words_for_no)
    flag = np.where(is_trace | is_blank, np.nan, key.map(_FLAGS))
    if not np.isin(number[is_a_number], [0, 1]).all():
        flag[:] = np.nan
    is_a_mark = key.str.fullmatch(_NO_VALUE).to_numpy() & ~is_blank
    is_a_word = ~(is_blank | is_a_number | is_trace | is_a_mark | ~np.isnan(flag))

    is_whole = is_a_number.any() and bool((number[is_a_number] % 1 == 0).all())
    is_a_category |= counts[is_a_word].sum() > counts[is_a_number].sum()
    if not earlier and not is_a_category and is_whole and _NAMES_CODES.search(plain(name)):
        is_a_category = np.nanmax(number) > 1
        if is_a_category:
            ledger.note(f"The numbers in {name!r} are taken as codes, each with an effect of its own.")
    if earlier.levels if earlier else is_a_category:
        return _categories(name, _labels(text, number, is_blank), counts, codes, earlier, ledger)
    if is_a_word.any():
        row = is_a_word[codes].argmax()
        raise InputError(
            f"Column {name!r} holds numbers, but row {cells.index[row] + 1} has {text[codes[row]]!r}. Correct it, name "
            "the column in --covariates-categories, or choose others with --covariates-use."
        )

    if is_trace.any():
        ledger.note(f"In {name!r}, {counts[is_trace].sum():,} traces such as {text[is_trace].iloc[0]!r} count as 0.")
    if (is_a_mark := is_a_mark | _are_codes_for_no_value(name, number, earlier)).any():
        marks = some_of(text[is_a_mark].unique())
        ledger.note(f"In {name!r}, {marks} is taken to mean no value, so {counts[is_a_mark].sum():,} rows are blank.")
    value = np.where(is_trace, 0.0, np.where(is_a_mark, np.nan, np.fmax(number, flag)))
    known = np.unique(value[~np.isnan(value)])
    if not earlier and is_whole and 2 < len(known) <= MAX_LEVELS / 2 < known.max() - 2 * len(known):
        ledger.note(f"{name!r} has only {len(known)} values. If they are codes, name it in --covariates-categories.")
    return Typed(value=value[codes], is_flag=bool(np.isin(known, [0, 1]).all()) and not is_trace.any(), unit=unit)


def _are_codes_for_no_value(name: str, number: np.ndarray, earlier: Column | None) -> np.ndarray:
    """A number such as −999 is one if it lies farther from all the others than those do from each other."""
    is_suspect = np.abs(number) >= 99
    is_suspect[is_suspect] = [bool(_NO_VALUE_CODE.fullmatch(f"{each:.7g}")) for each in number[is_suspect]]
    # In a report of visibility, 9999 stands for ten kilometres or more.
    is_suspect &= (number != 9999) | ("vis" not in plain(name))
    others = np.append(number[~is_suspect], earlier.value if earlier else [])
    if not len(others := others[~np.isnan(others)]):
        return is_suspect & (number != 99)
    beyond = np.maximum(others.min() - number, number - others.max())
    # A true 99 is common among percentages.
    reach = np.ptp(others) * np.where(number == 99, 3, 1)
    return is_suspect & (beyond > np.maximum(reach, 0.1 * np.abs(number)))


def _labels(text: pd.Series, number: np.ndarray, is_blank: np.ndarray) -> pd.Series:
    """A blank among words is a category of its own. Among codes it is a missing value, and has no label."""
    labels = text.str.replace(r"\s+", " ", regex=True).where(np.isnan(number), [f"{each:.15g}" for each in number])
    is_none = text.str.casefold() == "none"
    if np.isnan(number[~is_blank]).any():
        return labels.mask(is_blank & ~is_none, NO_CATEGORY)
    is_a_code = labels.str.fullmatch(r"-9{2,}|9{3,}")
    return labels.mask((is_blank & ~is_none) | is_a_code)


def _key(label: str) -> str:
    return "".join(filter(str.isprintable, unicodedata.normalize("NFKC", label))).casefold().rstrip(".")


def _categories(
    name: str, labels: pd.Series, counts: np.ndarray, codes: np.ndarray, earlier: Column | None, ledger: Ledger
) -> Typed:
    """Spellings that differ only in case or a full stop are one, under the fit's spelling or else the commonest."""
    used = pd.Series(counts, labels)[counts > 0].groupby(level=0).sum().sort_values(ascending=False, kind="stable")
    before = list(earlier.levels if earlier else ())
    spelling = {_key(each): each for each in reversed([*before, *used.index])}
    respelt = {each: each if each in before else spelling[_key(each)] for each in used.index}
    if merged := [each for each, label in respelt.items() if each != label]:
        ledger.note(f"In {name!r}, {some_of(merged)} is taken as {some_of(respelt[each] for each in merged)}.")
    levels = tuple(sorted(set(respelt.values()), key=str.casefold))
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"Column {name!r} has {len(levels):,} categories. Group them into {MAX_LEVELS} or fewer, or choose other "
            "columns with --covariates-use."
        )
    if earlier and (new := set(levels) - set(before)):
        ledger.note(f"The fit never saw {some_of(sorted(new))} in {name!r}, which therefore has no effect.")
    position = pd.Index(levels, dtype=str).get_indexer(labels.map(respelt))
    return Typed(value=np.where(position < 0, np.nan, position)[codes], levels=levels)
