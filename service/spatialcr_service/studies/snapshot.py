"""In a worker: a study's captures and effort, as they were when a job was accepted, as tables for the core."""

from __future__ import annotations

import json
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spatialcr_service.studies.records import Properties, Records
from spatialcr_service.studies.store import connect

if TYPE_CHECKING:
    import pandas as pd

FEATURE_ID = "feature_id"


def as_tables(captures: list[Properties], effort: list[Properties], has_schedule: bool) -> dict[str, pd.DataFrame]:
    """Effort that never reaches 1 lists only sprung or closed traps, and cannot say which nights there were.

    So it goes among the captures, as do the nights that caught nothing.
    """
    import pandas as pd

    of_traps = [row for row in effort if "trap" in row]
    is_a_table = has_schedule or any(row["effort"] >= 1 for row in of_traps)
    moved = [row for row in effort if "trap" not in row or not is_a_table]
    renamed = [{"trap_effort" if name == "effort" else name: value for name, value in row.items()} for row in moved]
    sheet = pd.DataFrame(captures + renamed, dtype=object)
    needed = ["animal", "trap"] if len(sheet) else ["animal", "trap", "date"]
    tables = {"captures": sheet.assign(**{name: None for name in needed if name not in sheet})}
    return {**tables, "effort": pd.DataFrame(of_traps, dtype=object)} if is_a_table and of_traps else tables


def tables_of(request: dict[str, Any], database: Path, folder: Path) -> dict[str, pd.DataFrame]:
    """Each row has its feature's id. The job keeps a copy, by which it can be run again."""
    study, copy = request["study"], folder / "snapshot.json"
    if not copy.exists():
        with closing(connect(database)) as studies:
            every = {
                name: Records(studies, study["id"], name).as_of(study["version"]) for name in ("captures", "effort")
            }
            rows = {
                name: [{**(one.properties or {}), FEATURE_ID: one.id} for one in own] for name, own in every.items()
            }
        copy.with_suffix(".part").write_text(json.dumps(rows), encoding="ascii")
        copy.with_suffix(".part").replace(copy)
    rows = json.loads(copy.read_bytes())
    return as_tables(rows["captures"], rows["effort"], has_schedule="schedule" in request["sources"])


def with_features(findings: list[dict[str, Any]], tables: dict[str, pd.DataFrame]) -> list[dict[str, Any]]:
    """A finding about rows of a study gets the ids of their ``features``."""
    ids = {name: table[FEATURE_ID].tolist() for name, table in tables.items() if FEATURE_ID in table}
    return [
        {**finding, "features": [ids[finding["source"]][row - 1] for row in finding["rows"]]}
        if finding["source"] in ids
        else finding
        for finding in findings
    ]
