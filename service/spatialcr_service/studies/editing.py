"""Adding, changing and deleting features. Any of them may be sent again, and then changes nothing."""

from __future__ import annotations

import unicodedata
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from spatialcr.errors import Finding, InputError
from spatialcr_service.problems import Problem
from spatialcr_service.studies.arrival import OF_OTHER_ROWS, Arrival
from spatialcr_service.studies.fields import POSITIONS, UPLOADED, Fields, Unusable, as_text
from spatialcr_service.studies.records import Properties, Record, Records, Selection, date_in, trap_key
from spatialcr_service.studies.study import Study, save
from spatialcr_service.studies.traps import (
    USUAL_SNAP_M,
    as_point,
    at_its_trap,
    distance_m,
    no_such_trap,
    trap_at,
    trap_named,
)
from spatialcr_service.studies.trips import as_the_study_spells_it, on_the_trip, trip_of

MOST_AT_ONCE = 10_000
_LONGEST_ID, _MARKS_IN_AN_ID = 128, "_ .:@{}~+=,()-"
_MOST_REFUSALS, _MOST_LOOKED_AT_AGAIN, _MOST_WITH_A_TAG = 100, 500, 2000
_SAME_PLACE_M = 0.05
"""A client may round the coordinates that it read."""

Feature = dict[str, Any]


def features_in(document: Any) -> list[Feature]:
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


def _id_of(feature: Feature, otherwise: str) -> str:
    feature_id = otherwise if feature.get("id") is None else as_text("id", feature["id"])
    is_plain = all(letter in _MARKS_IN_AN_ID or unicodedata.category(letter)[0] in "LMN" for letter in feature_id)
    if not (is_plain and feature_id.strip(".") and len(feature_id) <= _LONGEST_ID):
        message = f"an id has 1 to {_LONGEST_ID} letters, digits or plain marks, and no slash. A UUID serves."
        raise Unusable("bad-id", message)
    return feature_id


def _are_alike(one: Record, other: Record) -> bool:
    """A row that names its trap's grid says no more than one that does not."""
    return {**one.row, "grid": one.grid} == {**other.row, "grid": other.grid}


def _is_moved(earlier: Record, geometry: Any) -> bool:
    """Whether a client's point is neither the one that it was given, nor the one that it last gave."""
    known = [point for point in (earlier.geometry, earlier.sent_geometry) if point]
    return geometry is not None and all(distance_m(geometry, point) > _SAME_PLACE_M for point in known)


def _with_its_time(row: Properties, earlier: Properties) -> Properties:
    """A client that knows the field as a date sends back a time stamp without its time."""
    return {**row, "date": earlier["date"]} if "date" in row and row["date"] == date_in(earlier) else row


class Editor:
    """Changes one collection, within a transaction. ``has_added`` says whether any feature was new."""

    def __init__(self, study: Study, records: Records, author: str | None) -> None:
        self.study, self.records, self.author, self.has_added = study, records, author, False
        self.traps, self.fields = records.beside("traps"), Fields(study, records.collection)
        self._replaced: list[Record] = []

    def _trap_of(self, row: Properties, geometry: Any) -> Record | None:
        """By name, or else by position."""
        if "trap" in row:
            if (trap := trap_named(self.traps, row)) is None:
                raise no_such_trap(self.traps, row)
            return trap
        if geometry is None:
            return None
        return trap_at(self.traps, geometry, self.study.setup["options"].get("snap_distance") or USUAL_SNAP_M)

    def _draft(self, feature_id: str, row: Properties, geometry: Any) -> Record:
        """The row at its trap, with the study's own spelling of that, of its grid and of its trip."""
        row = {**row, **as_the_study_spells_it(self.study, self.records.database, trip_of(row))}
        trap, layout = self._trap_of(row, geometry), self.study.setup["layout"]
        if trap is not None and trap.grid and ("grid" in row or "trap" not in row or layout["names_repeat"]):
            row["grid"] = trap.grid
        elif "grid" in row:
            row["grid"] = next((one for one in layout["grids"] if trap_key(one) == trap_key(row["grid"])), row["grid"])
        if trap is not None:
            row["trap"] = trap.row["trap"]
        draft = Record(id=feature_id, properties=row, author=self.author, sent_geometry=as_point(geometry))
        return at_its_trap(draft, trap)

    def _moved(self, earlier: Record, row: Properties, geometry: Any) -> Record:
        """A row whose point was moved goes to the trap that is there."""
        trap = self._trap_of({}, geometry)
        assert trap is not None
        grid = {"grid": trap.grid} if trap.grid and "grid" in row else {}
        return self._draft(earlier.id, {**row, **grid, "trap": trap.row["trap"]}, geometry)

    def _check_coordinates(self, draft: Record, earlier: Record) -> None:
        """An uploaded row may have them in place of a trap. Only the core can tell whether new ones are at one."""
        uploaded = {*POSITIONS} & {*self.study.setup["fields"].get(self.records.collection, [])}
        have_changed = any(draft.row.get(name) != earlier.row.get(name) for name in uploaded)
        if have_changed and "trap" not in draft.row and draft.id.startswith(UPLOADED):
            raise Unusable("bad-position", 'its coordinates cannot be changed. Give its "trap" instead.')

    def _store(self, draft: Record, earlier: Record | None) -> Record:
        checked = replace(draft, findings=Arrival(self.study, self.records, draft).check())
        if earlier is not None:
            self._check_coordinates(draft, earlier)
            self._replaced.append(earlier)
        self.fields.add(draft.row)
        return replace(checked, version=self.records.put(checked, earlier))

    def _stored_already(self, draft: Record) -> Record | None:
        """The row that one with no id repeats, if it cannot be a second record. That may have been corrected since."""
        row, holds_animals = draft.row, self.study.holds_animals
        if self.records.collection == "effort":
            where, index = Selection.of(trap=trap_key(row.get("trap"))), "by_trap"
        elif "animal" in row and (holds_animals or row.get("date") != date_in(row) or "time" in row):
            where, index = Selection("animal = ?", (row["animal"],)), "by_animal"
        else:
            return None
        where &= Selection.of(date=date_in(row), occasion=row.get("occasion")) & on_the_trip(row)
        for other in self.records.newest(_MOST_WITH_A_TAG, where, index):
            versions = self.records.history(other.id) if self.records.collection == "captures" else [other]
            if any(_are_alike(version, draft) for version in versions):
                return other
        return None

    def add(self, feature_id: str, feature: Feature) -> Record:
        """A late repeat does not undo a change or a deletion that was made since."""
        draft = self._draft(feature_id, self.fields.stored_form(feature["properties"]), feature.get("geometry"))
        history = self.records.history(feature_id)
        if any(_are_alike(earlier, draft) for earlier in history):
            return history[-1]
        if history and history[-1].properties is not None:
            raise Problem("conflict", f'The id "{feature_id}" has other properties. PUT changes it; or use a new id.')
        if feature.get("id") is None and (stored := self._stored_already(draft)):
            return stored
        self.has_added = True
        return self._store(draft, None)

    def _change(self, earlier: Record | None, draft: Record, feature: Feature, if_match: str | None) -> Record:
        """The version may be named in the header, or in the feature as it was read."""
        if earlier is not None and earlier.properties == draft.properties:
            return earlier
        version = earlier and earlier.version
        if not names_version(if_match, version) or feature.get("version") not in (None, version):
            raise Problem("stale", f'"{draft.id}" has changed since that version. Read it again, and redo the edit.')
        return self._store(draft, earlier)

    def replace(self, feature_id: str, feature: Feature, if_match: str | None = None) -> Record:
        """A feature whose point alone has changed was moved. Otherwise the trap that it names counts."""
        row, earlier = self.fields.stored_form(feature["properties"]), self.records.get(feature_id)
        row = _with_its_time(row, earlier.row) if earlier else row
        draft = self._draft(feature_id, row, geometry := feature.get("geometry"))
        if earlier and earlier.geometry and draft.row == earlier.row and _is_moved(earlier, geometry):
            draft = self._moved(earlier, row, geometry)
        return self._change(earlier, draft, feature, if_match)

    def patch(self, earlier: Record, patch: Feature, if_match: str | None, key: str | None) -> Record:
        """A JSON merge patch (RFC 7396). Repeated with its ``key``, it undoes no change that was made since."""
        if key and any(version.request_key == key for version in self.records.history(earlier.id)):
            return earlier
        changes = _with_its_time(self.fields.changes_in(patch.get("properties", {})), earlier.row)
        row = {name: value for name, value in {**earlier.row, **changes}.items() if value is not None}
        self.fields.check_length(row)
        has_another_trap = trap_key(row.get("trap")) != trap_key(earlier.row.get("trap"))
        if not has_another_trap and _is_moved(earlier, patch.get("geometry")):
            draft = self._moved(earlier, row, patch["geometry"])
        elif not has_another_trap and patch.get("geometry", False) is None and earlier.geometry:
            raise Unusable("bad-position", 'its point is that of its trap. To take it away, clear the "trap".')
        else:
            draft = self._draft(earlier.id, self._with_its_traps_grid(row) if "grid" not in changes else row, None)
        return self._change(earlier, replace(draft, request_key=key), patch, if_match)

    def _with_its_traps_grid(self, row: Properties) -> Properties:
        """Where no two traps have one name, a change of trap is enough to change the grid."""
        if "trap" not in row or "grid" not in row or self.study.setup["layout"]["names_repeat"]:
            return row
        trap = trap_named(self.traps, {name: value for name, value in row.items() if name != "grid"})
        return {**row, "grid": trap.grid} if trap and trap.grid else row

    def delete(self, earlier: Record, if_match: str | None = None) -> None:
        """Its history stays."""
        if not names_version(if_match, earlier.version):
            raise Problem("stale", f'"{earlier.id}" has changed since that version. Read it again before deleting it.')
        self.records.put(Record(id=earlier.id, properties=None, author=self.author), earlier)
        self._replaced.append(earlier)

    def each(
        self, change: Callable[[str, Feature], Record], features: list[Feature], key: str | None = None
    ) -> list[Record]:
        """Apply a change to every feature, or raise InputError with every refusal. A ``key`` makes up missing ids."""
        stored, refusals = [], []
        for row, feature in enumerate(features, start=1):
            made_up = uuid.uuid5(uuid.NAMESPACE_OID, f"{key} {row}") if key else uuid.uuid4()
            try:
                stored.append(change(_id_of(feature, str(made_up)), feature))
            except Unusable as why:
                rows = (row,) if len(features) > 1 else ()
                refusals.append(Finding("error", why.code, str(why), self.records.collection, rows))
            if len(refusals) == _MOST_REFUSALS:
                break
        if refusals:
            raise InputError(refusals)
        return stored

    def _drop_lapsed_findings(self, records: Records) -> None:
        """Those that rested on a row that has now been corrected or deleted."""
        tags = {earlier.row.get("animal") for earlier in self._replaced} - {None}
        nights = {(date_in(earlier.row), earlier.row.get("occasion")) for earlier in self._replaced}
        for record in records.newest(_MOST_LOOKED_AT_AGAIN, Selection("findings != '[]'"), "in_doubt"):
            is_near = record.row.get("animal") in tags or (date_in(record.row), record.row.get("occasion")) in nights
            if is_near and any(finding["code"] in OF_OTHER_ROWS for finding in record.findings):
                try:
                    still = {finding["code"] for finding in Arrival(self.study, records, record).check()}
                except Unusable:
                    continue
                kept = [one for one in record.findings if one["code"] in still or one["code"] not in OF_OTHER_ROWS]
                if kept != record.findings:
                    records.set_findings(record, kept)

    def finish(self) -> None:
        """Bring the rest of the study up to date with the changes."""
        if self.fields.added:
            later = self.study.setup.get("later_fields", {})
            later = {**later, self.records.collection: later.get(self.records.collection, []) + self.fields.added}
            self.study = replace(self.study, setup={**self.study.setup, "later_fields": later})
            save(self.records.database, self.study)
        for name in ("captures", "effort") if self._replaced else ():
            self._drop_lapsed_findings(self.records.beside(name))
