"""Names that were written in more than one way."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.errors import listing
from spatialcr.read.formats import values
from spatialcr.read.formats.table import Table, each_distinct

_SHORTEST_WORD = 4
"""Shorter words that differ by a letter, such as "wet" and "web", are usually meant to."""
_RARE_SHARE = 0.5
_MOST_IN_A_SLIP, _FEWEST_IN_EVERY_OTHER = 2, 8
_MOST_COMPARED = 300
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_REMARK = re.compile(
    r"\w.*\?+|(see|check|ask|same as) .+|not (sure|recorded|legible|written)|no (data|record)|illegible|ditto|tb[acd]",
    re.IGNORECASE,
)


def folded(name: str) -> str:
    """A name without case or blanks, apart from one between two numbers.

    >>> folded("Grid  1"), folded("GRID1"), folded("1  12"), folded("7.0")
    ('grid1', 'grid1', '1 12', '7')
    """
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(values.identifier(name).casefold().split()))


def matching(wanted: Iterable[str], names: Iterable[str]) -> dict[str, str | None]:
    """For each name that the user gave, the one among a study's that it stands for."""
    exact = {*names}
    loosely = {folded(name): name for name in sorted(exact)}
    return {one: one if one in exact else loosely.get(folded(one)) for one in wanted}


def _differ_by_a_slip(one: str, other: str) -> bool:
    """Whether one character is added, left out or changed, or two neighbours change places."""
    start = next((at for at, pair in enumerate(zip(one, other)) if pair[0] != pair[1]), min(len(one), len(other)))
    one, other = one[start:], other[start:]
    is_swap = one[:2] == other[:2][::-1] and one[2:] == other[2:]
    return one != other and (one[1:] == other[1:] or one[1:] == other or one == other[1:] or is_swap)


def _is_misspelt_word(rare: str, common: str) -> bool:
    """Whether the slip is within a word, and not in a number or a letter that counts a series, as in "Plot B"."""
    words = [re.findall(r"\d+|[^\W\d_][^\W\d_A-Z]+|[^\W\d_]+", name) for name in (rare, common)]
    differing = {word.casefold() for word in words[0]} ^ {word.casefold() for word in words[1]}
    return not differing or (all(map(str.isalpha, differing)) and max(map(len, differing)) >= _SHORTEST_WORD)


@dataclass(frozen=True)
class Named:
    """One column of names."""

    table: Table
    header: str

    @property
    def cells(self) -> Array:
        """Its cells, as they are now."""
        return self.table.columns[self.header]

    def counts(self) -> Counter[str]:
        """How many rows have each name."""
        codes, distinct = pd.factorize(self.cells)
        counts = Counter[str]()
        for name, count in zip(distinct, np.bincount(codes).tolist()):
            counts[values.identifier(name)] += count
        del counts[""]
        return counts


def write_alike(columns: Sequence[Named]) -> None:
    """Give names that differ only by case or blanks their commonest spelling, in each column that holds their kind."""
    counts = sum((column.counts() for column in columns), Counter[str]())
    usual: dict[str, str] = {}
    for name in sorted(counts, key=lambda name: (-counts[name], name)):
        usual.setdefault(folded(name), name)
    others = {name: usual[folded(name)] for name in counts if usual[folded(name)] != name}
    for column in columns if others else ():
        given = values.identifiers(column.cells)
        mended = each_distinct(given, lambda name: others.get(name, name))
        changes = listing(f'"{name[:60]}" as "{others[name][:60]}"' for name in pd.unique(given[given != mended]))
        message = f'in "{column.header}", names that differ only by case or blanks are one, so it takes {changes}.'
        column.table.note("info", "names-joined", message, given != mended)
        column.table.columns[column.header] = mended


def note_remarks(table: Table, header: str, cells: Array) -> None:
    """Warn of a doubt or a remark that stands in the place of a name."""
    is_remark = each_distinct(cells, lambda text: bool(_REMARK.fullmatch(text)), bool)
    message = (
        f'in "{header}", {listing(pd.unique(cells[is_remark]), quoted=True)} reads as a remark, but counts as a name '
        "of its own. Correct it, and keep remarks in a column of their own."
    )
    table.note("warning", "near-spelling", message, is_remark)


def check_totals(table: Table, names: Array, noun: str) -> None:
    """A row of totals under a sheet is no trap and no animal."""
    is_total = each_distinct(names, lambda text: bool(_TOTAL.fullmatch(text)), bool)
    table.note("error", "total-row", f"this looks like a row of totals. Delete it, or rename the {noun}.", is_total)


def _note_short_years(columns: Sequence[Named], names: Collection[str]) -> None:
    """Warn of a "22" among names that are otherwise years."""
    short = [name for name in names if re.fullmatch(r"'?\d\d", name)]
    years = [name for name in names if re.fullmatch(r"(19|20)\d\d", name)]
    for column in columns if years and short and len(short + years) == len(names) else ():
        message = (
            f'in "{column.header}", {listing(short, quoted=True)} stands beside whole years, and counts as a name of '
            "its own. If it is a year, write it in full."
        )
        column.table.note("warning", "near-spelling", message, np.isin(values.identifiers(column.cells), short))


def note_misspellings(columns: Sequence[Named]) -> None:
    """Warn of a rare name that is nearly a common one, unless two tables agree on it.

    A slip in a number or a short code is told only from a name that has a row or two, where every other has many.
    """
    by_column = [column.counts() for column in columns]
    counts = sum(by_column, Counter[str]())
    by_size = counts.most_common()
    if len(by_size) < 2:
        return
    _note_short_years(columns, counts)
    common, stands_alone = by_size[:_MOST_COMPARED], by_size[-2][1] >= _FEWEST_IN_EVERY_OTHER
    for rare, rows in by_size[-_MOST_COMPARED:]:
        holding = [column for column, own in zip(columns, by_column) if rare in own]
        if len(holding) > 1 or rare.casefold() in values.MISSING or _REMARK.fullmatch(rare):
            continue
        near = [
            name
            for name, count in common
            if rows <= _RARE_SHARE * count and _differ_by_a_slip(folded(rare), folded(name))
        ]
        if not (stands_alone and rows <= _MOST_IN_A_SLIP and len(rare) > 1):
            near = [name for name in near if _is_misspelt_word(rare, name)]
        if near:
            message = (
                f'in "{holding[0].header}", the rare name "{rare[:60]}" is nearly {listing(near, quoted=True)}, but '
                "counts as a name of its own. If it is a slip, correct it."
            )
            holding[0].table.note("warning", "near-spelling", message, values.identifiers(holding[0].cells) == rare)
