"""Text cells as identifiers, numbers and choices."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.errors import listing
from spatialcr.read.formats.table import Table, each_distinct

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", "."})
UNKNOWN = frozenset({"u", "unk", "unknown", "undetermined", "unsexed", "unidentified"})
_ERROR_CELL = re.compile(r"#[^\W\d][\w/¡ ]{1,14}[!?]|#N/[ADB]|#NV|#{3,}|Err:\d{3}", re.IGNORECASE)
_MOST_CODES, _RARE = 4, 0.1
_WHOLE = re.compile(r"(\d+)[.,]0+")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_DIGITS_AND_MARKS = re.compile(r"[-+]?[\d.,]*\d[.,]?([eE][-+]?\d+)?", re.ASCII)
_HAS_A_NUMBER = re.compile(r"[-+\u2212.,]*\d", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*", re.ASCII)
_YES_NO = {
    **dict.fromkeys(["1", "true", "t", "yes", "y", "x", "wahr", "vrai"], True),
    **dict.fromkeys(["0", "false", "f", "no", "n", "falsch", "faux", *MISSING], False),
}


def identifier(text: str) -> str:
    """A name as text, without the ".0" that a numeric column gives it.

    >>> [identifier(text) for text in ("7.0", "0012", "0001E2", "1.10")]
    ['7', '0012', '0001E2', '1.10']
    """
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else unicodedata.normalize("NFC", text)


def identifiers(values: Array) -> Array:
    """A column of names."""
    return each_distinct(values, identifier)


def _decimal_mark(texts: list[str], usual: str | None) -> str | None:
    """The mark that a column's values show to be decimal; None if they leave it open."""
    marked = [text for text in texts if "," in text or "." in text]
    shown = {max(".,", key=text.rfind) for text in marked if not _GROUPED.fullmatch(text)}
    shown |= {{".": ",", ",": "."}[mark] for text in marked for mark in ".," if text.count(mark) > 1}
    if shown:
        return "," if shown == {","} else "."
    if any("," in text for text in marked):
        return "," if usual == "," else None
    return None if marked and usual == "," else "."


def parse_numbers(values: Array, usual_mark: str | None = None) -> Array | None:
    """Numbers, NaN where a cell is not one; None if "1,234" could be read in two ways."""
    codes, distinct = pd.factorize(values)
    texts = [re.sub(r"[\s']", "", text).replace("\u2212", "-") for text in distinct]
    mark = _decimal_mark([text for text in texts if _DIGITS_AND_MARKS.fullmatch(text)], usual_mark)
    if mark is None:
        return None
    thousands = re.compile(rf"(?<=\d)[{',' if mark == '.' else '.'}](?=\d{{3}}(\D|$))")
    texts = [thousands.sub("", text).replace(mark, ".") for text in texts]
    parsed = np.array([float(text) if _NUMBER.fullmatch(text) else np.nan for text in texts])
    return np.where(np.isfinite(parsed), parsed, np.nan)[codes]


def is_missing(values: Array) -> Array:
    """True where a cell is empty or says so."""
    return each_distinct(values, lambda text: text.casefold() in MISSING, bool)


def numbers(table: Table, values: Array, name: str, required: bool = True) -> Array:
    """A numeric column. Cells that are not numbers become NaN, with an error."""
    parsed = parse_numbers(values, table.decimal_mark)
    if parsed is None:
        example = next(text for text in values if "," in text or "." in text)
        message = f'{name} "{example}" could have a decimal mark or a thousands mark. Save it without the latter.'
        table.note("error", "ambiguous-number", message, np.ones(len(table), bool))
        return np.full(len(values), np.nan)
    bad = np.isnan(parsed) & (required | ~is_missing(values))
    message = f"{name} is not a number: {listing(pd.unique(values[bad]), quoted=True)}. Enter one."
    table.note("error", "bad-number", message, bad)
    return parsed


def whole_numbers(table: Table, values: Array, name: str, most: int, required: bool = True) -> Array:
    """A column of counts from 1. Other cells become 0, with an error unless they may be blank."""
    parsed = numbers(table, values, name, required)
    good = (parsed >= 1) & (parsed <= most) & (parsed == np.round(parsed))
    bad = ~good & ~np.isnan(parsed)
    message = (
        f"{name} is {listing(pd.unique(values[bad]), quoted=True)}. It must be a whole number "
        f"from 1 to {most:,}: number the checks from 1."
    )
    table.note("error", "bad-occasion", message, bad)
    return np.where(good, parsed, 0).astype(int)


def choices(table: Table, values: Array, name: str, meanings: Mapping[str, Any], allowed: str) -> Array:
    """A column of keywords by their meaning. Others become None, with an error."""
    found = each_distinct(values, lambda text: meanings.get(re.sub(r"(?<=\w)[ -]", "_", text.casefold())))
    bad = pd.isna(found)
    message = f"{name} {listing(pd.unique(values[bad]), quoted=True)} is not known. Use {allowed}."
    table.note("error", f"bad-{name}", message, bad)
    return found


def is_a_flag(text: str) -> bool:
    """Whether ``flags`` can read a cell."""
    return identifier(text).casefold() in _YES_NO


def flags(table: Table, values: Array, name: str) -> Array:
    """A yes-or-no column; blank is no."""
    return choices(table, identifiers(values), name, _YES_NO, "yes or no, or 1 or 0").astype(bool)


def is_error_cell(text: str) -> bool:
    """Whether it is what a spreadsheet shows for a formula that failed, in any language.

    >>> [is_error_cell(text) for text in ("#DIV/0!", "#WERT!", "#NAME?", "#N/A", "####", "Err:502", "#12", "#A1")]
    [True, True, True, True, True, True, False, False]
    """
    return bool(_ERROR_CELL.fullmatch(text))


def _are_strays(words: Array, numbers: Array) -> bool:
    """Whether some cells that are not numbers are slips in a column of numbers, rather than classes beside them.

    A few whole numbers that recur are codes, as the ages 1, 2 and "3+" are. A word among those is a slip if it is rare.
    """
    remarks = [word for word in words if not is_error_cell(word)]
    if not remarks or len(numbers) <= len(remarks):
        return not remarks
    distinct = np.unique(numbers)
    if len(distinct) > min(_MOST_CODES, len(numbers) / 2) or (distinct != np.round(distinct)).any():
        return True
    return len(remarks) < _RARE * len(numbers) and not {word.casefold() for word in remarks} <= UNKNOWN


def as_numbers(values: Array, usual_mark: str | None) -> Array | None:
    """A column of numbers, with NaN where a cell is missing or is a stray word. None if it is a column of text."""
    codes, distinct = pd.factorize(values)
    parsed = parse_numbers(distinct, usual_mark) if any(_HAS_A_NUMBER.match(text) for text in distinct) else None
    if parsed is None:
        return None
    parsed, is_word = parsed[codes], (np.isnan(parsed) & ~is_missing(distinct))[codes]
    numbers = parsed[~np.isnan(parsed)]
    return parsed if len(numbers) and _are_strays(values[is_word], numbers) else None


def as_classes(values: Array) -> Array:
    """A column of text, with "" for missing. "None" is a class, as it is of bait."""
    return each_distinct(
        values, lambda text: "" if text.casefold() in MISSING - {"none"} or is_error_cell(text) else text
    )
