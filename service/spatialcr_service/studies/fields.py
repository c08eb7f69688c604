"""The four collections of a study, their fields, and a posted feature's properties as they are stored."""

from __future__ import annotations

import datetime as dt
import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from spatialcr import limits
from spatialcr.read.formats.headers import SYNONYMS, plain
from spatialcr_service.studies.records import Properties
from spatialcr_service.studies.study import Study

FEATURE_ID, UPLOADED = "feature_id", "upload-"
"""The column of a study's tables that has each row's id, and how the ids of the first upload's rows begin."""
FIRST_TRIP = "first"
"""The period of the rows that name none, once a later trip has a name."""
POSITIONS = ("x", "y", "lon", "lat")
_MOST_CHARACTERS_IN_A_FEATURE, _LONGEST_NAME, _MOST_FURTHER_FIELDS = 4000, 200, 400
_TEXT, _NUMBER, _DATE = {"type": "string"}, {"type": "number"}, {"type": "string", "format": "date"}
_KEYS = dict.fromkeys(["grid", "session", "period"], _TEXT)
_WHEN: dict[str, dict[str, Any]] = {
    "date": _DATE,
    "occasion": {"type": "integer", "minimum": 1, "maximum": limits.OCCASIONS},
}
_NOT_STORED = ("findings", "id", "fid")
_DATE_OR_TIME = re.compile(
    r"(\d{4}-\d\d-\d\d)(?:Z|([T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?))?", re.ASCII
)


@dataclass(frozen=True)
class Collection:
    """``fields`` maps each to its JSON schema."""

    description: str
    fields: dict[str, dict[str, Any]]
    is_writable: bool = False
    shape: str = "point"


COLLECTIONS = {
    "traps": Collection("The trap stations.", {"trap": _TEXT, **_KEYS, "role": _TEXT}),
    "captures": Collection(
        "A feature for each capture, at its trap.",
        {**_WHEN, **dict.fromkeys(["trap", "animal", "species", "sex", "fate"], _TEXT), **_KEYS, "remarks": _TEXT},
        is_writable=True,
    ),
    "effort": Collection(
        "How much of a night a trap was set. With no trap, it is a night that caught nothing.",
        {**_WHEN, "trap": _TEXT, "effort": _NUMBER, **_KEYS, "remarks": _TEXT},
        is_writable=True,
    ),
    "density": Collection(
        "The recommended estimates, on the ground that each session sampled.",
        {
            **_KEYS,
            "date": _DATE,
            **dict.fromkeys(["group", "habitat", "method"], _TEXT),
            **dict.fromkeys(["density_per_ha", "se", "lower", "upper", "area_ha"], _NUMBER),
        },
        shape="multipolygon",
    ),
}


class Unusable(Exception):
    """Why a feature is refused."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def as_text(name: str, value: Any) -> str:
    """A cell, as a spreadsheet would show it."""
    if isinstance(value, dict | list) or (isinstance(value, float) and not math.isfinite(value)):
        raise Unusable("bad-value", f'"{name}" must be a text or a number.')
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
    if re.search("[\0\ud800-\udfff]", text):
        raise Unusable("bad-value", f'"{name}" holds a character that no file can. Type it again.')
    return text


def date_of(text: str) -> str:
    """An ISO date, with its time if it has one."""
    found = _DATE_OR_TIME.fullmatch(text)
    try:
        if found is None or not 1900 <= dt.date.fromisoformat(found[1]).year < 2200:
            raise ValueError(text)
        dt.time.fromisoformat((found[2] or "T00:00")[1:6])
    except ValueError:
        raise Unusable("bad-date", f'"{text[:40]}" is not a date such as 2024-05-31.') from None
    return found[1] + (found[2] or "")


def _number(name: str, text: str, least: int, most: int) -> float:
    try:
        if least <= (number := float(text)) <= most and (name != "occasion" or number.is_integer()):
            return int(number) if number.is_integer() else number
    except ValueError:
        pass
    noun = "a whole number" if name == "occasion" else "a number"
    raise Unusable("bad-number", f'{name} is "{text[:40]}". It must be {noun} from {least} to {most:,}.')


def _typed(name: str, text: str) -> Any:
    if name == "date":
        return date_of(text)
    if name in ("animal", *_KEYS):  # As the core reads a name, so that what it takes for one is one here too.
        whole = re.fullmatch(r"(\d+)[.,]0+", text)
        return whole[1] if whole else unicodedata.normalize("NFC", text)
    limits_of = {"occasion": (1, limits.OCCASIONS), "effort": (0, 10_000), "trap_effort": (0, 1)}
    return _number(name, text, *limits_of[name]) if name in limits_of else text


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


class Fields:
    """The fields of a collection, as a study has them. ``added`` has those that rows have brought since."""

    def __init__(self, study: Study, collection: str) -> None:
        self.standard, self.further = COLLECTIONS[collection].fields, study.further_fields(collection)
        self._headers = {
            _folded(header): name
            for header, name in study.setup["headers"].items()
            if collection == "captures" or name in self.standard
        }
        self._room = _MOST_FURTHER_FIELDS - sum(len(study.further_fields(name)) for name in ("captures", "effort"))
        self.added: list[str] = []

    def _name(self, header: str) -> str:
        """The study's own name for a header, whatever its case; or the standard one, if the core knows it."""
        known = [*self.further, *self.added]
        if header in known:
            return header
        word = plain(header)
        standard = (name for name in self.standard if word == name or word in SYNONYMS.get(name, ()))
        alike = (name for name in known if _folded(name) == _folded(header))
        return self._headers.get(_folded(header)) or next(standard, None) or next(alike, header)

    def changes_in(self, given: Any) -> Properties:
        """Each value under its field's name and of its field's type. One that is empty is None."""
        if not isinstance(given, dict):
            raise Unusable("bad-value", 'a feature needs "properties", as an object.')
        if len(given) > limits.COLUMNS:
            raise Unusable("too-large", f"it has over {limits.COLUMNS} properties, the limit.")
        changes: Properties = {}
        for header, value in given.items():
            name = self._name(as_text("a name", header))
            if name in _NOT_STORED:
                continue
            if value is None or not (text := as_text(name, value)):
                changes.setdefault(name, None)
                continue
            if not 0 < len(name) <= _LONGEST_NAME:
                raise Unusable("bad-value", f"the name of a property has 1 to {_LONGEST_NAME} characters.")
            if changes.get(name) is not None:
                raise Unusable("ambiguous-column", f'two properties could each be "{name}". Keep one.')
            changes[name] = _typed(name, text)
        return changes

    @staticmethod
    def check_length(row: Properties) -> None:
        """Refuse a row that is too long."""
        if sum(len(name) + len(str(value)) for name, value in row.items()) > _MOST_CHARACTERS_IN_A_FEATURE:
            message = f"its properties have over {_MOST_CHARACTERS_IN_A_FEATURE:,} characters, the limit. Shorten them."
            raise Unusable("too-large", message)

    def stored_form(self, given: Any) -> Properties:
        """A feature's properties as they are kept, without the empty ones."""
        row = {name: value for name, value in self.changes_in(given).items() if value is not None}
        self.check_length(row)
        return row

    def add(self, row: Properties) -> None:
        """Take note of any new fields of a row that is being stored."""
        new = [name for name in row if name not in (*self.standard, *self.further, *self.added)]
        if new and len(self.added) + len(new) > self._room:
            message = f'"{new[0]}" would give the study over {_MOST_FURTHER_FIELDS} fields of its own, the limit.'
            raise Unusable("too-large", f"{message} Put it in the remarks.")
        self.added += new


def schema_of(collection: str, further: list[str], url: str) -> dict[str, Any]:
    """The collection's JSON Schema, as OGC API - Features Part 5 has it."""
    about = COLLECTIONS[collection]
    fields = {**about.fields, **dict.fromkeys(further, _TEXT), **about.fields}
    if about.is_writable:
        fields["findings"] = {**_TEXT, "readOnly": True}
    properties = {
        name: {"title": name.replace("_", " ").capitalize(), **schema, "x-ogc-propertySeq": place}
        for place, (name, schema) in enumerate(fields.items())
    }
    properties["geometry"] = {"format": f"geometry-{about.shape}", "x-ogc-role": "primary-geometry"}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "$id": url,
        "type": "object",
        "properties": properties,
    }
