"""The four collections of a study, their fields, and a posted feature's properties as they are stored."""

from __future__ import annotations

import datetime as dt
import json
import math
import re
from dataclasses import dataclass
from typing import Any

from spatialcr import limits
from spatialcr.read.formats.headers import SYNONYMS, plain
from spatialcr_service.studies.records import Properties

_MOST_BYTES_IN_A_FEATURE = 4000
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
    limits_of = {"occasion": (1, limits.OCCASIONS), "effort": (0, 10_000), "trap_effort": (0, 1)}
    return _number(name, text, *limits_of[name]) if name in limits_of else text


def _field_name(header: str, collection: str, headers: dict[str, str]) -> str:
    """The standard name of a header that the first upload used, or that the core knows."""
    word = plain(header)
    standard = (name for name in COLLECTIONS[collection].fields if word == name or word in SYNONYMS.get(name, ()))
    return headers.get(header) or next(standard, header)


def stored_form(given: Any, collection: str, headers: dict[str, str]) -> Properties:
    """Without empty values, and with each under its standard name and of its own type."""
    if not isinstance(given, dict):
        raise Unusable("bad-value", 'a feature needs "properties", as an object.')
    if len(json.dumps(given)) > _MOST_BYTES_IN_A_FEATURE:
        raise Unusable("too-large", f"its properties are over {_MOST_BYTES_IN_A_FEATURE:,} bytes, the limit.")
    properties = {}
    for header, value in given.items():
        name = _field_name(as_text("a name", header), collection, headers)
        if value is None or name in _NOT_STORED or not (text := as_text(name, value)):
            continue
        if name in properties:
            raise Unusable("ambiguous-column", f'two properties could each be "{name}". Keep one.')
        properties[name] = _typed(name, text)
    return properties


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
