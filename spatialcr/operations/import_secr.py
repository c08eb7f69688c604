"""The import secr operation."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from spatialcr.errors import Finding, listing, refusal
from spatialcr.operations.models import SecrImportOptions
from spatialcr.operations.outcome import Outcome
from spatialcr.progress import Progress
from spatialcr.read.formats.secr_text import NO_ANIMAL
from spatialcr.read.secr_objects.studies import read_studies
from spatialcr.read.secr_objects.tables import Tables
from spatialcr.wording import named
from spatialcr.write.listings import Listing
from spatialcr.write.result import write_result
from spatialcr.write.tables import write_csv

_OPTIONS = {"effort.csv": "effort", "mask.csv": "mask", "sessions.csv": "session_covariates"}


def _files(study: Tables) -> dict[str, pd.DataFrame]:
    """Of several masks, none is the plain mask.csv, since the choice is the user's."""
    tables = {"traps": study.traps, "captures": study.captures, "effort": study.effort, "sessions": study.sessions}
    tables.update({f"mask_{name}" if len(study.masks) > 1 else "mask": mask for name, mask in study.masks.items()})
    return {f"{name}.csv": table for name, table in tables.items() if table is not None}


def _write_study(study: Tables, folder: Path) -> None:
    for name, table in _files(study).items():
        write_csv(table, folder / name)


class ImportedSecr(Outcome):
    """``studies`` has a record of each. ``tables`` gives one's data frames, by the keywords of ``estimate``."""

    operation = "import-secr"
    is_for_its_files = True

    def __init__(self, options: SecrImportOptions, studies: dict[str, Tables], findings: list[Finding]) -> None:
        super().__init__(options, findings)
        self._studies = studies
        self.studies = [self._record_of(name, study) for name, study in studies.items()]

    def _record_of(self, name: str, study: Tables) -> dict[str, Any]:
        rows = study.captures if study.captures is not None else pd.DataFrame({"session": [], "animal": []})
        captures = rows[rows["animal"] != NO_ANIMAL]
        return {
            "name": name,
            "object": study.source,
            "folder": name if len(self._studies) > 1 else ".",
            "detector": study.detector,
            "sessions": len(study.session_names),
            "traps": 0 if study.traps is None else len(study.traps.drop_duplicates(["x", "y"])),
            "animals": len(captures.drop_duplicates(["session", "animal"])),
            "captures": len(captures),
            "files": [*_files(study)],
        }

    def tables(self, name: str | None = None) -> dict[str, Any]:
        """A study as keywords for ``estimate``, with its mask if it has just one. Several need a name."""
        if name not in self._studies and (name is not None or len(self._studies) > 1):
            raise refusal("unknown-study", f"Name one of the studies: {listing(self._studies, quoted=True)}.")
        study = self._studies[name or next(iter(self._studies))]
        options = {"traps.csv": "traps", "captures.csv": "captures", **_OPTIONS}
        found = {options[file]: table.copy() for file, table in _files(study).items() if file in options}
        return {**found, "detector": study.detector} if study.detector else found

    def _contents(self) -> dict[str, Any]:
        return {"studies": self.studies}

    def _next_step(self, record: dict[str, Any]) -> str:
        options = [named("detector", record["detector"])]
        options += [named(option, file) for file, option in _OPTIONS.items() if file in record["files"]]
        masks = [file for file in record["files"] if file.startswith("mask_")]
        choice = f" For {named('mask')}, choose among {listing(masks)}." if masks else ""
        start = "Next," if len(self.studies) == 1 else f"In {record['folder']},"
        return self.wording.of(f"{start} estimate from traps.csv and captures.csv, with {listing(options)}.{choice}")

    def listings(self) -> list[Listing]:
        """The studies, and how to estimate each."""
        keys = ("name", "detector", "sessions", "traps", "animals", "captures")
        rows = [[str(record[key] or "") for key in keys] for record in self.studies]
        notes = [self._next_step(record) for record in self.studies if "captures.csv" in record["files"]]
        notes += [
            f"{one['name']} has only {listing(one['files'])}."
            for one in self.studies
            if "captures.csv" not in one["files"]
        ]
        notes.append(self.wording.of(f"R keeps no CRS. To have the result on a map, give {named('crs')} too."))
        return [Listing("The studies found", ["Study", *map(str.capitalize, keys[1:])], rows, notes=tuple(notes))]

    def _write_files(self, folder: Path) -> None:
        if len(self._studies) == 1:
            _write_study(next(iter(self._studies.values())), folder)

    def _write(self, out: Path) -> list[Path]:
        """Each of several studies is a result of its own, in a folder within."""
        written = []
        for own in self.studies if len(self.studies) > 1 else ():
            write = partial(_write_study, self._studies[own["name"]])
            written += write_result(
                out / own["name"],
                self.operation,
                {**self._record(out / own["name"]), "studies": [own]},
                write,
                self._input_paths(),
            )
        return written + super()._write(out)


def run(options: SecrImportOptions, progress: Progress) -> ImportedSecr:
    """Read R's files, and convert the secr objects in them."""
    progress(0.0, "Reading R's files")
    return ImportedSecr(options, *read_studies(options.files))
