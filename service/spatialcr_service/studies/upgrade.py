"""From format 2 of the data folder, in which one database held the records of every study."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from spatialcr_service.data_folder import flush, put_in_place
from spatialcr_service.studies.fields import COLLECTIONS
from spatialcr_service.studies.records import Record, Records
from spatialcr_service.studies.study import DATABASE, Study, new_database, save
from spatialcr_service.studies.traps import at_its_trap, layout_of, with_their_traps

LEAVING_ONLY_THE_LIST = """
DROP TABLE records;
CREATE TABLE listed (id TEXT PRIMARY KEY, created REAL NOT NULL);
INSERT INTO listed SELECT id, created FROM studies;
DROP TABLE studies;
ALTER TABLE listed RENAME TO studies;
"""


def _versions(old: sqlite3.Connection, study_id: str, collection: str) -> Iterator[Record]:
    statement = (
        "SELECT id, version, place, stored, author, properties, geometry, findings FROM records "
        "WHERE study = ? AND collection = ? ORDER BY version"
    )
    for name, version, place, stored, author, *texts in old.execute(statement, [study_id, collection]):
        properties, geometry, findings = (json.loads(text or "null") for text in texts)
        yield Record(
            id=name,
            version=version,
            place=place,
            stored=stored,
            author=author,
            properties=properties,
            geometry=geometry,
            findings=findings,
        )


def _copy(old: sqlite3.Connection, study: Study, database: sqlite3.Connection) -> None:
    """Versions keep their numbers, since clients and unfinished jobs name them."""
    ended = dict(old.execute("SELECT version, ended FROM records WHERE study = ? AND ended IS NOT NULL", [study.id]))
    traps, later_fields = Records(database, "traps"), {}
    for name in ("traps", "density"):
        for record in _versions(old, study.id, name):
            traps.beside(name).insert(record)
    for name in ("captures", "effort"):
        fields: dict[str, object] = {}
        for record, trap in with_their_traps(traps, _versions(old, study.id, name)):
            traps.beside(name).insert(at_its_trap(record, trap) if trap else record, ended.get(record.version))
            fields.update(record.row)
        known = {*COLLECTIONS[name].fields, *study.further_fields(name)}
        later_fields[name] = [field for field in fields if field not in known]
    study.setup.update(layout=layout_of(traps), later_fields=later_fields)
    save(database, study)


def give_each_study_its_database(old: sqlite3.Connection, root: Path) -> None:
    """The old database is only read, so an upgrade that is cut off is simply begun again."""
    statement = "SELECT id, title, setup, revision, created, version, density FROM studies"
    for study_id, title, setup, revision, created, version, density in old.execute(statement).fetchall():
        study = Study(
            id=study_id,
            title=title,
            setup=json.loads(setup),
            revision=revision,
            created=created,
            version=version,
            density=json.loads(density),
        )
        draft = root / study_id / f"{DATABASE}.part"
        draft.parent.mkdir(exist_ok=True)
        with new_database(draft) as database:
            _copy(old, study, database)
        put_in_place(draft, draft.with_name(DATABASE))
    flush(root)
