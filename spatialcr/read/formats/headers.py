"""The headers that we know, by which a header row is found and a column is given its meaning."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

SYNONYMS: dict[str, tuple[str, ...]] = {
    "trap": (
        "trapid",
        "trapname",
        "trapno",
        "trapnumber",
        "station",
        "stationid",
        "stationname",
        "detector",
        "detectorid",
        "trapcoordinate",
        "trapstation",
    ),
    "animal": ("animalid", "tag", "tagid", "tagno", "tagnumber", "eartag", "pittag", "individual", "individualid"),
    "occasion": ("night", "nightno", "trapnight", "occ", "day"),
    "date": ("datetime", "timestamp", "capturedate", "collectdate", "trapdate"),
    "session": ("sessionid", "bout"),
    "species": ("taxon", "taxonid", "spp", "speciescode"),
    "fate": (),
    "marker": ("baitmarker",),
    "effort": ("usage",),
    "x": ("easting", "eastings", "east", "xcoord", "xcoordinate", "utmx", "utme"),
    "y": ("northing", "northings", "north", "ycoord", "ycoordinate", "utmy", "utmn"),
    "lon": ("longitude", "long", "lng", "decimallongitude"),
    "lat": ("latitude", "decimallatitude"),
    "role": (),
    "line": ("lineid",),
    "first_occasion": ("firstnight", "firstocca"),
    "last_occasion": ("lastnight", "lastoccas"),
    "baited": ("prebaited",),
    "habitat": ("habitatclass", "habitattype", "class", "landcover", "cover", "vegetation"),
    "alias": ("oldtag", "previoustag", "replacedtag", "replaces"),
}
REMARKS = ("remarks", "remark", "notes", "note", "comments", "comment")


def plain(header: str) -> str:
    """A header without case, spacing, punctuation or a unit in brackets.

    >>> plain("Trap ID"), plain("Easting (m)")
    ('trapid', 'easting')
    """
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", unicodedata.normalize("NFKC", header[:200]).casefold())


_KNOWN = {plain(word) for name, words in SYNONYMS.items() for word in (name, *words)}


def known_headers(cells: Iterable[str]) -> int:
    """How many of a row's cells are headers that we recognise."""
    return sum(plain(cell) in _KNOWN for cell in cells)
