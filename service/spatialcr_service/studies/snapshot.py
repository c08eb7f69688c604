"""In a worker: a study's captures and effort, as they were when a job was accepted."""

from __future__ import annotations

import json
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spatialcr_service.studies.fields import FEATURE_ID
from spatialcr_service.studies.records import Records
from spatialcr_service.studies.study import DATABASE, connect, study_in

if TYPE_CHECKING:
    import pandas as pd


def _contents(path: Path, version: int) -> dict[str, Any]:
    with closing(connect(path)) as database:
        database.execute("BEGIN")
        contents: dict[str, Any] = {
            name: [{**one.row, FEATURE_ID: one.id} for one in Records(database, name).as_of(version)]
            for name in ("captures", "effort")
        }
        traps = [trap.row for trap in Records(database, "traps").current()] if contents["effort"] else []
        return {**contents, "traps": traps, "uploaded_fields": study_in(database).setup["fields"]}


def tables_of(request: dict[str, Any], studies: Path, folder: Path) -> dict[str, pd.DataFrame]:
    """Each row has its feature's id. The job keeps a copy, by which it can be run again."""
    from spatialcr_service.studies.tables import Contents, as_tables

    study, copy = request["study"], folder / "snapshot.json"
    if not copy.exists():
        contents = _contents(studies / study["id"] / DATABASE, study["version"])
        copy.with_suffix(".part").write_text(json.dumps(contents), encoding="ascii")
        copy.with_suffix(".part").replace(copy)
    return as_tables(Contents(**json.loads(copy.read_bytes())), has_schedule="schedule" in request["sources"])


def with_features(findings: list[dict[str, Any]], tables: dict[str, pd.DataFrame]) -> list[dict[str, Any]]:
    """A finding about rows of a study gets the ids of their ``features``. A row that was filled in has none."""
    ids = {name: table[FEATURE_ID].fillna("").tolist() for name, table in tables.items() if FEATURE_ID in table}
    return [
        {**finding, "features": [*filter(None, (ids[finding["source"]][row - 1] for row in finding["rows"]))]}
        if finding["source"] in ids
        else finding
        for finding in findings
    ]
