"""What runs in a worker process: one task at a time, with progress sent back through a pipe."""

from __future__ import annotations

import json
import logging
import multiprocessing
import os
import shutil
import signal
import threading
import time
from dataclasses import dataclass
from importlib import import_module
from multiprocessing.connection import wait
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spatialcr.batch.settings import Where
from spatialcr.errors import InputError
from spatialcr.operations.catalogue import OPERATIONS
from spatialcr.progress import Progress
from spatialcr_service.intake import ROWS
from spatialcr_service.problems import Problem

if TYPE_CHECKING:
    from spatialcr.operations.outcome import Outcome

_QUICK_S = 0.5
_PROGRESS_EVERY_S = 0.1


@dataclass(frozen=True)
class Task:
    """If ``may_defer``, a quick job's files are left until someone asks for one, and it is then run again."""

    job_id: str
    process: str
    request: dict[str, Any]
    folder: Path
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
    shutil.rmtree(task.folder / "files", ignore_errors=True)
    return sorted(path.name for path in draft.rename(task.folder / "files").iterdir())


def _carry_out(task: Task, progress: Progress) -> dict[str, Any]:
    began, sources = time.monotonic(), task.request["sources"]
    values = {**task.request["options"], **{name: _source(task.folder, stored) for name, stored in sources.items()}}
    if issubclass(OPERATIONS[task.process].options, Where):
        values.update(workers=1, scheduler=task.scheduler)
    os.environ["SPATIALCR_CACHE"] = str(task.folder)
    with OPERATIONS[task.process].delivering(values, progress, task.request.get("wording", "input")) as outcome:
        return _deliver(outcome, task, progress, is_quick=time.monotonic() - began < _QUICK_S)


def _deliver(outcome: Outcome, task: Task, progress: Progress, is_quick: bool) -> dict[str, Any]:
    task.folder.mkdir(exist_ok=True)
    foreseen = outcome.foreseen() if task.may_defer and is_quick else None
    if foreseen is None:
        progress(1.0, "Writing the result")
        files = _write_files(outcome, task)
    else:
        files = sorted([*foreseen[0], *(f"{layer}.geojson" for layer in foreseen[1])])
    (task.folder / "document.part").write_text(json.dumps(outcome.to_dict(), allow_nan=False), encoding="ascii")
    (task.folder / "document.part").replace(task.folder / "document.json")
    return {"files": files}


def _attempt(task: Task, progress: Progress) -> tuple[str, dict[str, Any]]:
    try:
        return "successful", _carry_out(task, progress)
    except InputError as error:
        return "failed", Problem.of(error).stored()
    except MemoryError:
        return "failed", Problem("over-cap", "The job ran out of memory. Split the data.").stored()
    except Exception as error:  # A fault of ours must end this job alone, with a trace for whoever runs the service.
        logging.exception("Job %s failed", task.job_id)
        detail = f"spatialcr failed on this input ({type(error).__name__}). The service's log has the details."
        return "failed", Problem("job-failed", detail).stored()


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
