"""Tags that may not be what they seem: one animal's in two spellings, or a remark in the place of one."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.errors import listing
from spatialcr.read.assembly.matching import loose
from spatialcr.read.formats.table import Table, each_distinct, groups_of

_LOOKS_LIKE_A_DIGIT = str.maketrans("OoIl", "0011")
_WORDS = r"new|re-?cap(t|tured?)?|re-?trap|dead|died|lost|escaped|released|removed|retag(ged)?"
_REMARK = re.compile(rf"(?<=\d)\W*({_WORDS})\W*$|^\W*({_WORDS})\W+(?=.*\d)", re.IGNORECASE)
_NEW_OR_RECAUGHT = re.compile(r"(?<=\d)[ (]+[NR]\)?$", re.IGNORECASE)
_LETTERS_AND_A_NUMBER = re.compile(r"[^\W\d]*[- ]?0*(\d+)")
_FEWEST_NUMBERED, _SHARE_NUMBERED = 10, 0.9


def _as_digits(tag: str) -> str:
    return tag.translate(_LOOKS_LIKE_A_DIGIT)


def _bare(tag: str) -> str:
    """A numbered tag without marks and remarks. A mark between two numbers stays, as in a code of toes.

    >>> [_bare(tag) for tag in ("M-104", "M104*", "(M104)", "M104 recap", "M104 R", "1-12", "R/B")]
    ['m104', 'm104', 'm104', 'm104', 'm104', '1-12', 'R/B']
    """
    if not any(map(str.isdigit, tag)):
        return tag
    return loose(re.sub(r"(?<!\d)[\W_]+|[\W_]+(?![\d\W_])", "", _NEW_OR_RECAUGHT.sub("", _REMARK.sub("", tag))))


def _twins(tags: Array, spelling: Callable[[str], str]) -> list[Array]:
    return [tags[own] for own in groups_of(each_distinct(tags, spelling)).values() if len(own) > 1]


def _with_and_without_letters(tags: Array) -> list[Array]:
    """Pairs such as 104 and M104. With an F104 too, the letters are part of the name."""
    pairs = _twins(tags, lambda tag: found[1] if (found := _LETTERS_AND_A_NUMBER.fullmatch(tag)) else tag)
    return [pair for pair in pairs if len(pair) == 2 and pair[0].isdecimal() != pair[1].isdecimal()]


def _note_lookalikes(table: Table, tags: Array, grids: Array) -> set[str]:
    """Returns the tags that were named. Each grid is compared over all its sessions, since survival follows it so."""
    of_grids = [pd.unique(tags[rows]) for rows in groups_of(grids).values()]
    ways: dict[str, Callable[[Array], list[Array]]] = {
        "case, spaces or leading zeros": lambda own: _twins(own, loose),
        "O for 0, or I or l for 1": lambda own: _twins(own, _as_digits),
        "a mark or a remark": lambda own: _twins(own, _bare),
        "the letters before the number": _with_and_without_letters,
    }
    noted: set[str] = set()
    for difference, find in ways.items():
        twins = [tag for own in of_grids for alike in find(own) if not {*alike} <= noted for tag in alike]
        noted.update(twins)
        message = (
            f"tags {listing(dict.fromkeys(twins), quoted=True)} differ only in {difference}, and count as different "
            "animals. If they are the same, write them alike."
        )
        table.note("warning", "similar-tags", message, pd.Series(tags).isin(twins).to_numpy())
    return noted


def check_tags(table: Table, tags: Array, grids: Array) -> None:
    """``tags`` and ``grids`` have a value for each row of the capture sheet."""
    noted = _note_lookalikes(table, tags, grids)
    distinct = [tag for tag in pd.unique(tags) if tag]
    words = [tag for tag in distinct if not any(map(str.isdigit, tag))]
    numbered = len(distinct) - len(words)
    are_numbered = numbered >= max(_FEWEST_NUMBERED, _SHARE_NUMBERED * len(distinct))
    odd = [tag for tag in [*(words if are_numbered else []), *filter(_REMARK.search, distinct)] if tag not in noted]
    message = (
        f"tag {listing(odd, quoted=True)} is unlike the others and may be a remark, but counts as an animal of its "
        "own. If it is none, correct it, and keep remarks and deaths in columns of their own."
    )
    table.note("warning", "odd-tag", message, np.asarray(pd.Series(tags).isin(odd)))
