"""What runs in a worker process: one task at a time, with progress sent back through a pipe."""

from __future__ import annotations

import json
import logging
import multiprocessing
import os
import re
import shutil
import signal
import threading
import time
import zipfile
from dataclasses import dataclass
from importlib import import_module
from multiprocessing.connection import wait
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spatialcr.batch.settings import Where
from spatialcr.errors import InputError, refusals_worded
from spatialcr.operations.catalogue import OPERATIONS
from spatialcr.progress import Progress
from spatialcr.write.folder import tells_of_a_full_disk
from spatialcr_service.data_folder import has_room
from spatialcr_service.intake import ROWS
from spatialcr_service.problems import Problem
from spatialcr_service.studies.snapshot import tables_of, with_features

if TYPE_CHECKING:
    from spatialcr.operations.outcome import Outcome

_QUICK_S = 0.5
_MOST_FINDINGS = 200
_PROGRESS_EVERY_S = 0.1


@dataclass(frozen=True)
class Task:
    """If ``may_defer``, a quick job's files are left until someone asks for one, and it is then run again."""

    job_id: str
    process: str
    request: dict[str, Any]
    folder: Path
    studies: Path
    may_defer: bool = False
    for_files: bool = False
    scheduler: str | None = None


def _source(folder: Path, stored: str | list[str]) -> Any:
    import pandas as pd

    if isinstance(stored, list):
        return [_source(folder, one) for one in stored]
    if stored.partition(":")[0].endswith(ROWS):
        return pd.DataFrame(json.loads((folder / stored).read_bytes()), dtype=object)
    return f"{folder}{os.sep}{stored}"


def _write_geojson(folder: Path) -> None:
    """A copy in WGS 84 of each layer that has a place on the map."""
    import pyogrio

    for path in sorted(folder.glob("*.gpkg")):
        for name, kind in pyogrio.list_layers(path):
            layer = pyogrio.read_dataframe(path, name)
            if kind is not None and layer.crs is not None:
                options = {"RFC7946": "YES", "COORDINATE_PRECISION": "9"}
                pyogrio.write_dataframe(layer, folder / f"{name}.geojson", name, "GeoJSON", layer_options=options)


def _write_files(outcome: Outcome, task: Task) -> list[str]:
    draft = task.folder / "draft"
    shutil.rmtree(draft, ignore_errors=True)
    outcome.write(draft / (OPERATIONS[task.process].out_file or ""))
    _write_geojson(draft)
    for folder in [*filter(Path.is_dir, draft.iterdir())]:  # A job's files are served by their names alone.
        with zipfile.ZipFile(draft / f"{folder.name}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(folder.iterdir()):
                archive.write(path, path.name)
        shutil.rmtree(folder)
    shutil.rmtree(task.folder / "files", ignore_errors=True)
    return sorted(path.name for path in draft.rename(task.folder / "files").iterdir())


def _values(task: Task, tables: dict[str, Any]) -> dict[str, Any]:
    sources = {name: _source(task.folder, stored) for name, stored in task.request["sources"].items()}
    return {**task.request["options"], **tables, **sources}


def _without_our_paths(text: str, folder: Path) -> str:
    """Some JSON, in which each file of a job has only the name that the client gave it."""
    return re.sub(re.escape(json.dumps(f"{folder}{os.sep}")[1:-1]) + r"(inputs[\\/]+\w+[\\/]+)?", "", text)


def _write_document(document: dict[str, Any], folder: Path) -> None:
    text = _without_our_paths(json.dumps(document, allow_nan=False), folder)
    (folder / "document.part").write_text(text, encoding="ascii")
    (folder / "document.part").replace(folder / "document.json")


def _work_on_a_study(task: Task, tables: dict[str, Any], progress: Progress) -> None:
    from spatialcr_service.studies import opening, products

    values, wording = _values(task, tables), OPERATIONS["estimate"].wording(task.request.get("wording", "input"))
    if task.process == "study:density":
        analysis: Any = OPERATIONS["estimate"].run(
            {**values, "workers": 1, "scheduler": task.scheduler}, progress, "input"
        )
        products.write_density(analysis, task.folder / "density.jsonl")
        findings = [finding.to_dict() for finding in analysis.findings_to_show]
        _write_document({"findings": with_features(findings[:_MOST_FINDINGS], tables)}, task.folder)
        return
    with refusals_worded(wording):
        if task.process == "study:export":
            products.write_export(values, task.request["options"], task.folder / "study.gpkg")
        else:
            opened = opening.open_study(values, task.request, task.folder)
            findings = [finding.worded(wording).to_dict() for finding in opened["findings"][:_MOST_FINDINGS]]
            _write_document({**opened, "findings": findings}, task.folder)


def _carry_out(task: Task, tables: dict[str, Any], progress: Progress) -> dict[str, Any]:
    os.environ["SPATIALCR_CACHE"] = str(task.folder)
    if task.process not in OPERATIONS:
        _work_on_a_study(task, tables, progress)
        return {"files": []}
    began, operation = time.monotonic(), OPERATIONS[task.process]
    values = _values(task, {name: table for name, table in tables.items() if name in operation.options.model_fields})
    if issubclass(operation.options, Where):
        values.update(workers=1, scheduler=task.scheduler)
    with operation.delivering(values, progress, task.request.get("wording", "input")) as outcome:
        files = _deliver(outcome, task, is_quick=time.monotonic() - began < _QUICK_S)
        document = outcome.to_dict()
        found = {key: with_features(document[key], tables) for key in ("findings", "notices")}
        _write_document({**document, **found}, task.folder)
        return {"files": files}


def _deliver(outcome: Outcome, task: Task, is_quick: bool) -> list[str]:
    """The names of the result's files, which are written unless they can wait."""
    task.folder.mkdir(exist_ok=True)
    foreseen = outcome.foreseen() if task.may_defer and is_quick else None
    if foreseen is not None:
        return sorted(
            [*(name.replace("/", ".zip") for name in foreseen[0]), *(f"{layer}.geojson" for layer in foreseen[1])]
        )
    outcome.progress(0.0, "Writing the result")
    return _write_files(outcome, task)


def _problem_for(error: Exception, task: Task) -> Problem:
    is_of_writing = not isinstance(error, InputError) or any(one.code == "cannot-write" for one in error.findings)
    if is_of_writing and (tells_of_a_full_disk(error) or not has_room(task.studies.parent)):
        shutil.rmtree(task.folder / "draft", ignore_errors=True)
        return Problem.disk_full()
    if isinstance(error, InputError):
        return Problem.of(error)
    if isinstance(error, MemoryError):
        return Problem("over-cap", "The job ran out of memory. Split the data.")
    logging.error("Job %s failed", task.job_id, exc_info=error)
    return Problem(
        "job-failed", f"spatialcr failed on this input ({type(error).__name__}). The service's log has the details."
    )


def _attempt(task: Task, progress: Progress) -> tuple[str, dict[str, Any]]:
    tables: dict[str, Any] = {}
    try:
        if task.request.get("study", {}).get("with_records"):
            tables = tables_of(task.request, task.studies, task.folder)
        return "successful", _carry_out(task, tables, progress)
    except Exception as error:  # A fault of ours must end this job alone, with a trace for whoever runs the service.
        problem = json.loads(_without_our_paths(json.dumps(_problem_for(error, task).stored()), task.folder))
        return "failed", {**problem, "findings": with_features(problem["findings"], tables)}


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([parent.sentinel])
    os._exit(1)


def serve(pipe: Any, environment: dict[str, str]) -> None:
    """Load the libraries, say so, and then work until the pipe closes."""
    os.environ.update(environment)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(5)
    for module in ("operations.estimate", "secr.method", "classic.strip", "read.meaning.rasters"):
        import_module(f"spatialcr.{module}")
    last = 0.0

    def progress(fraction: float, message: str) -> None:
        nonlocal last
        if time.monotonic() - last > _PROGRESS_EVERY_S or fraction >= 1:
            last = time.monotonic()
            pipe.send(("progress", (fraction, message)))

    try:
        pipe.send(("ready", None))
        while True:
            pipe.send(_attempt(pipe.recv(), progress))
    except (EOFError, OSError):
        return
