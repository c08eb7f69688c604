"""The headers that we know, by which a header row is found and a column is given its meaning."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache

_WORDS = {
    "trap": "trapid trapname trapno trapnumber station stationid stationname detector detectorid trapcoordinate "
    "trapstation",
    "animal": "animalid tag tagid tagno tagnumber eartag pittag individual individualid",
    "second_tag": "",
    "alias": "oldtag previoustag replacedtag replaces",
    "occasion": "night nightno trapnight occ day",
    "date": "datetime timestamp capturedate collectdate trapdate",
    "time": "capturetime",
    "session": "sessionid bout",
    "grid": "gridid gridname site siteid sitename plot plotid plotname array arrayid",
    "period": "trip primaryperiod",
    "species": "taxon taxonid spp speciescode",
    "fate": "",
    "status": "trapstatus",
    "trap_effort": "",
    "marker": "baitmarker",
    "effort": "usage",
    "x": "easting eastings east xcoord xcoordinate utmx utme xutm utmeast utmeasting coordx",
    "y": "northing northings north ycoord ycoordinate utmy utmn yutm utmnorth utmnorthing coordy",
    "lon": "longitude long lng decimallongitude",
    "lat": "latitude decimallatitude",
    "role": "",
    "line": "lineid",
    "first_occasion": "firstnight firstocca",
    "last_occasion": "lastnight lastoccas",
    "start": "setupdate setup startdate datestart deployment deploymentdate deploymentstart deployed datedeployed "
    "dateset setdate installdate installed",
    "end": "retrievaldate retrieval enddate dateend termination terminationdate deploymentend retrieved "
    "retrieving dateretrieved pickupdate pulldate removaldate",
    "baited": "prebaited",
    "habitat": "habitatclass habitattype class landcover cover vegetation",
}
SYNONYMS = {name: tuple(words.split()) for name, words in _WORDS.items()}

LENGTH_UNITS = {
    **dict.fromkeys(["m", "metre", "metres", "meter", "meters"], "m"),
    **dict.fromkeys(["km", "kilometre", "kilometres", "kilometer", "kilometers"], "km"),
    **dict.fromkeys(["ft", "feet", "foot", "ftus", "usft"], "ft"),
    **dict.fromkeys(["cm", "centimetres", "centimeters"], "cm"),
    **dict.fromkeys(["mi", "mile", "miles"], "mi"),
    **dict.fromkeys(["yd", "yard", "yards"], "yd"),
}
_AXIS = "|".join(["x", "y", *SYNONYMS["x"], *SYNONYMS["y"]])
_AXIS_WITH_A_UNIT = re.compile(f"({_AXIS})(?:in)?({'|'.join(LENGTH_UNITS)})")
_POINT_OF_A_FORM = re.compile(r"(?:_.+_|.+-)(latitude|longitude)", re.IGNORECASE)

LAST_RESORTS = {
    "trap": ("locid", "deploymentid", "locationid", "locationname", "camera", "cameraid", "location"),
    "animal": ("markedindividual", "indid", "id"),
    "occasion": ("so", "samplingoccasion", "occassion", "ocasion"),
    "date": ("eventstart", "datetimeoriginal"),
}
"""Headers that often mean something else. The first that is there counts, if a table has nothing better."""

REMARKS = ("remarks", "remark", "notes", "note", "comments", "comment")
ROUNDED_TAG = re.compile(r"\d([.,]\d+)?[eE]\+\d+")
"""What a spreadsheet makes of a long tag."""

_SHORTEST_MISSPELT = 4
_NUMBERED = re.compile(r"([a-z]*)[ _.-]?(\d{1,4})(?:\.0)?", re.ASCII)
_DATE = re.compile(r"[xX]?(\d{1,4}[-/. ](?:\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{1,4})(?:[T ]00:00(?::00)?)?", re.ASCII)
_CLEAR_PREFIXES = ("", "occ", "occasion", "night", "day", "visit", "check", "week", "so", "usage", "effort")
_LETTER_PREFIXES = ("x", "v", "o", "n", "d", "t", "s", "u", "y")


def _letters_and_digits(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text[:200]).casefold())


def plain(header: str) -> str:
    """A header without case, spacing, punctuation, what is in brackets, or the unit of a coordinate.

    >>> plain("Trap ID"), plain("Easting (m)"), plain("UTM_X_km")
    ('trapid', 'easting', 'utmx')
    """
    word = _letters_and_digits(re.sub(r"\(.*?\)|\[.*?\]", "", unicodedata.normalize("NFKC", header[:200])))
    with_a_unit = _AXIS_WITH_A_UNIT.fullmatch(word)
    return with_a_unit[1] if with_a_unit else word


def length_unit(text: str) -> str | None:
    """The unit of length that a coordinate's header, or the cell under it, names.

    >>> [length_unit(text) for text in ("X (km)", "Northing_ft", "East [UTM, metres]", "xkm", "x")]
    ['km', 'ft', 'm', 'km', None]
    """
    words = re.findall(r"[^\W\d_]+", text[:200].casefold())
    joined = _AXIS_WITH_A_UNIT.fullmatch(_letters_and_digits(text))
    return next((LENGTH_UNITS[word] for word in [*words[::-1], joined and joined[2]] if word in LENGTH_UNITS), None)


def field_of(header: str) -> str:
    """A form's question without its groups, as ODK and KoBoToolbox write those.

    >>> field_of("check-night"), field_of("station/_GPS_latitude")
    ('night', 'latitude')
    """
    last = header.rpartition("/")[2]
    point = _POINT_OF_A_FORM.fullmatch(last)
    return point[1] if point else last.rpartition("-")[2]


_MEANINGS = {plain(word): name for name in SYNONYMS for word in (name, *SYNONYMS[name], *LAST_RESORTS.get(name, ()))}


def sure_meaning(header: str) -> str | None:
    """What a header means, unless it is only a last resort."""
    name = _MEANINGS.get(plain(header))
    return None if name and plain(header) in LAST_RESORTS.get(name, ()) else name


def meanings_in(cells: Iterable[str]) -> set[str]:
    """What a row's cells would mean as headers. Single letters count only as one x and one y, since Y is also yes."""
    words = [plain(cell) for cell in cells]
    if words.count("x") != 1 or words.count("y") != 1:
        words = [word for word in words if len(word) > 1]
    return {_MEANINGS[word] for word in words if word in _MEANINGS}


@cache
def _misspellings() -> dict[str, str]:
    found = {}
    for word, name in _MEANINGS.items():
        for at in range(len(word) if len(word) >= _SHORTEST_MISSPELT else 0):
            found[word[:at] + word[at] + word[at:]] = found[word[:at] + word[at : at + 2][::-1] + word[at + 2 :]] = name
            if len(word) > _SHORTEST_MISSPELT + 1:
                found[word[:at] + word[at + 1 :]] = name
    del found["altitude"]  # It is "latitude" with two letters exchanged.
    return found


def misspelt(word: str) -> str | None:
    """What a plain header would mean but for a slip. Short words have too many neighbours for a dropped letter to tell.

    >>> [misspelt(word) for word in ("gird", "sesion", "fatte", "fat", "rate", "light")]
    ['grid', 'session', 'fate', None, None, None]
    """
    return _misspellings().get(word)


def known_headers(cells: Iterable[str]) -> int:
    """How many different things a row's cells would mean as headers."""
    return len(meanings_in(cells))


def nightly_headers(headers: Sequence[str]) -> dict[str, str]:
    """The headers that each stand for one occasion, with that occasion's number or date.

    >>> nightly_headers(["tag", "Night 1", "Night 2", "bait1"]), nightly_headers(["trap", "X2024.05.29", "X2024.05.30"])
    ({'Night 1': '1', 'Night 2': '2'}, {'X2024.05.29': '2024.05.29', 'X2024.05.30': '2024.05.30'})
    """
    dated = {header: found[1] for header in headers if (found := _DATE.fullmatch(header.strip()))}
    if len(dated) > 1:
        return dated
    series: dict[str, dict[str, int]] = {}
    for header in headers:
        if found := _NUMBERED.fullmatch(header.strip().casefold()):
            series.setdefault(found[1], {})[header] = int(found[2])
    for prefix in _CLEAR_PREFIXES + _LETTER_PREFIXES:
        numbers = list(series.get(prefix, {}).values())
        if len(numbers) > 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers))):
            return {header: str(number) for header, number in series[prefix].items()}
    return {}


def is_clearly_nightly(header: str) -> bool:
    """False for a header such as x1 or V4, which is as likely to be a covariate's."""
    found = _NUMBERED.fullmatch(header.strip().casefold())
    return found is None or found[1] in _CLEAR_PREFIXES
