"""Adding, replacing and deleting features. Any of them may be sent again, and then changes nothing."""

from __future__ import annotations

import re
import uuid
from dataclasses import replace
from typing import Any

from spatialcr.errors import Finding, InputError
from spatialcr_service.problems import Problem
from spatialcr_service.studies.arrival import Arrival
from spatialcr_service.studies.fields import Unusable, as_text, stored_form
from spatialcr_service.studies.records import Record, Records
from spatialcr_service.studies.store import Study

MOST_AT_ONCE = 10_000
_ID = re.compile(r"(?!\.+$)[\w .:@{}~+=,()-]{1,128}")


def features_in(document: Any) -> list[dict[str, Any]]:
    """A feature, or those of a collection."""
    is_several = isinstance(document, dict) and document.get("type") == "FeatureCollection"
    features = document.get("features") if is_several else [document]
    if not isinstance(features, list) or not all(isinstance(one, dict) and "properties" in one for one in features):
        raise Problem("bad-request", "Send a GeoJSON Feature, or a FeatureCollection.")
    if len(features) > MOST_AT_ONCE:
        raise Problem("too-large", f"Send at most {MOST_AT_ONCE:,} features at once.")
    return features


def names_version(header: str | None, version: object) -> bool:
    """Whether an If-Match header allows a change to this version. With none, it is allowed."""
    return header is None or bool(
        {"*", str(version)} & {tag.strip().removeprefix("W/").strip('"') for tag in header.split(",")}
    )


def _id_of(feature: dict[str, Any], otherwise: str) -> str:
    feature_id = otherwise if feature.get("id") is None else as_text("id", feature["id"])
    if not _ID.fullmatch(feature_id):
        raise Unusable("bad-id", "an id has 1 to 128 letters, digits or plain marks, and no slash. A UUID serves.")
    return feature_id


class Editor:
    """Changes one collection, within a transaction. ``has_added`` says whether any feature was new."""

    def __init__(self, study: Study, records: Records, author: str | None) -> None:
        self.study, self.records, self.author, self.has_added = study, records, author, False

    def _draft(self, feature_id: str, feature: dict[str, Any]) -> tuple[Record, Arrival, Record | None]:
        row = stored_form(feature["properties"], self.records.collection, self.study.setup["headers"])
        arrival = Arrival(self.study, self.records, feature_id)
        trap = arrival.locate(row, feature.get("geometry"))
        return (
            Record(id=feature_id, properties=row, geometry=trap.geometry if trap else None, author=self.author),
            arrival,
            trap,
        )

    def _store(self, draft: Record, arrival: Arrival, trap: Record | None, earlier: Record | None) -> Record:
        assert draft.properties is not None
        arrival.check(draft.properties, trap)
        checked = replace(draft, findings=arrival.findings)
        return replace(checked, version=self.records.put(checked, earlier))

    def add(self, feature_id: str, feature: dict[str, Any]) -> Record:
        """A late repeat does not undo a change or a deletion that was made since."""
        draft, arrival, trap = self._draft(feature_id, feature)
        history = self.records.history(feature_id)
        if any(earlier.properties == draft.properties for earlier in history):
            return history[-1]
        if history and history[-1].properties is not None:
            raise Problem("conflict", f'The id "{feature_id}" has other properties. PUT changes it; or use a new id.')
        self.has_added = True
        return self._store(draft, arrival, trap, None)

    def replace(self, feature_id: str, feature: dict[str, Any], if_match: str | None = None) -> Record:
        """The version may be named in the header, or in the feature as it was read."""
        draft, arrival, trap = self._draft(feature_id, feature)
        earlier = self.records.get(feature_id)
        if earlier is not None and earlier.properties == draft.properties:
            return earlier
        version = earlier and earlier.version
        if not names_version(if_match, version) or feature.get("version") not in (None, version):
            raise Problem("stale", f'"{feature_id}" has changed since that version. Read it again, and redo the edit.')
        return self._store(draft, arrival, trap, earlier)

    def delete(self, earlier: Record, if_match: str | None = None) -> None:
        """Its history stays."""
        if not names_version(if_match, earlier.version):
            raise Problem("stale", f'"{earlier.id}" has changed since that version. Read it again before deleting it.')
        self.records.put(Record(id=earlier.id, properties=None, author=self.author), earlier)

    def each(self, change: Any, features: list[dict[str, Any]], key: str | None = None) -> list[Record]:
        """Apply a change to every feature, or raise InputError with every refusal. A ``key`` makes up missing ids."""
        stored, refusals = [], []
        for row, feature in enumerate(features, start=1):
            made_up = uuid.uuid5(uuid.NAMESPACE_OID, f"{key} {row}") if key else uuid.uuid4()
            try:
                stored.append(change(_id_of(feature, str(made_up)), feature))
            except Unusable as why:
                rows = (row,) if len(features) > 1 else ()
                refusals.append(Finding("error", why.code, str(why), self.records.collection, rows))
            if len(refusals) == 100:
                break
        if refusals:
            raise InputError(refusals)
        return stored
