"""Tags that belong to one animal: one that replaced another, or one in each ear."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.errors import listing
from spatialcr.geometry.stations import components
from spatialcr.read.formats.table import combined
from spatialcr.read.meaning.captures import CaptureTable

_MOST_TAGS = 4


def _animals(sheet: CaptureTable, scope: Array) -> tuple[Array, Array, Array]:
    """Each row's animal; the rows whose alias is a tag; and each animal's number of tags. Tags link within a scope."""
    tags, rows = sheet.tags, len(scope)
    scoped = [combined(scope, column) for column in (tags.tag, tags.second, tags.alias)]
    codes, names = pd.factorize(np.concatenate(scoped[:2]))
    own, second, alias = codes[:rows], codes[rows:], pd.Index(names).get_indexer(scoped[2])
    has_second = (tags.tag != "") & (tags.second != "")
    has_alias = (tags.tag != "") & (tags.alias != "") & (alias >= 0) & (alias != own)
    pairs = np.vstack([np.column_stack([own, second])[has_second], np.column_stack([own, alias])[has_alias]])
    animal = components(pairs, len(names))
    first_use = np.unique(codes, return_index=True)[1] % rows
    replaced = np.append(np.flatnonzero(has_alias), first_use[alias[has_alias]])
    return animal[own], replaced, np.bincount(animal)[animal[own]]


def _joins_two_animals(sheet: CaptureTable, animal: Array, session: Array) -> bool:
    """Whether some animal has two wholly different pairs of tags within one session."""
    tags = sheet.tags
    pairs = pd.DataFrame({"session": session, "animal": animal, "one": tags.tag, "other": tags.second})
    pairs = pairs[tags.second != ""].drop_duplicates()
    several = pairs[pairs.duplicated(["session", "animal"], keep=False)].groupby(["session", "animal"])
    return any(len({*own["one"], *own["other"]}) == 2 * len(own) for _, own in several)


def linked_tags(sheet: CaptureTable, grid: Array, session: Array) -> Array:
    """Each row's animal, known by the first of its tags in the sheet.

    Tags link across a grid's sessions, unless that joins two animals, as when tags were used again.
    """
    tags, table = sheet.tags, sheet.table
    if not any(tags.second) and not any(tags.alias):
        return tags.tag
    animal, replaced, tag_count = _animals(sheet, grid)
    if _joins_two_animals(sheet, animal, session):
        animal, replaced, tag_count = _animals(sheet, session)
    new_tags = pd.unique(tags.tag[replaced][tags.alias[replaced] != ""])
    message = f"tag {listing(new_tags, quoted=True)} replaced another, and the two count as one animal."
    table.note("info", "replaced-tag", message, replaced)
    message = f"these rows link over {_MOST_TAGS} tags into one animal. Check for a mistyped tag."
    table.note("warning", "many-tags", message, (tag_count > _MOST_TAGS) & (tags.tag != ""))
    _, first, position = np.unique(animal, return_index=True, return_inverse=True)
    return tags.tag[first][position]
