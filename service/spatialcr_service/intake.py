"""A request's inputs, as checked options and files in the job's folder."""

from __future__ import annotations

import base64
import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from spatialcr.errors import listing, refusal
from spatialcr.operations.catalogue import Operation
from spatialcr.operations.parameters import Parameter, parameters
from spatialcr_service.config import Config
from spatialcr_service.problems import Problem
from spatialcr_service.screening import R_MEDIA_TYPE, SHAPEFILE_PARTS, SUFFIXES, Screen, check_crs, parse_json

ROWS = ".rows"
"""The suffix under which inline rows are kept, as JSON."""
_MOST_FILES, _MOST_BYTES_OF_OPTIONS, _LONGEST_EXTRA = 100, 1_000_000, 200
_NOT_IN_A_LINE = re.compile("[\0-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_A_DEVICE_ON_WINDOWS = re.compile(r"(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]) *(\.|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Upload:
    """A file of a form, and where it is held."""

    name: str
    path: Path


@cache
def offered(operation: Operation) -> dict[str, Parameter]:
    """The options that a request may set."""
    return {parameter.name: parameter for parameter in parameters(operation.options)}


def _unwrapped(value: Any) -> Any:
    return value["value"] if isinstance(value, dict) and "value" in value and "type" not in value else value


def _file_name(given: str) -> tuple[str, str]:
    """A safe name for an upload, and any ":layer" after it."""
    name, colon, layer = re.split(r"[/\\]", given)[-1].partition(":")
    stem, dot, suffix = re.sub(r"[^\w .,()+=-]", "_", name).rpartition(".")
    stem = stem.lstrip(". ")[:50] or "file"
    if _A_DEVICE_ON_WINDOWS.match(stem):
        stem = f"_{stem}"
    return f"{stem}{dot}{suffix[:10].lower()}", colon + layer[:100]


class Intake:
    """Gathers one request. ``sources`` maps an option to paths within the job's folder.

    ``extra`` names one more input, which is a text and no option of the operation.
    """

    def __init__(self, operation: Operation, folder: Path, config: Config, extra: str) -> None:
        self.operation, self.folder, self.config, self.extra = operation, folder, config, extra
        self.extra_value: str | None = None
        self.study: dict[str, Any] | None = None
        self._unset: set[str] = set()
        self.options: dict[str, Any] = {}
        self.sources: dict[str, list[str]] = {}
        self._digested, self._files = operation.name.encode(), 0
        self._asked = ""

    def mentions(self, name: str) -> bool:
        """Whether an input has a value, or was given as null."""
        return name in self.options or name in self.sources or name in self._unset

    def _take_extra(self, given: Any) -> None:
        value = _unwrapped(given)
        if not isinstance(value, str | None) or len(value or "") > _LONGEST_EXTRA or _NOT_IN_A_LINE.search(value or ""):
            raise refusal("bad-option", f'"{self.extra}" is one line of text, of up to {_LONGEST_EXTRA} characters.')
        self.extra_value = value or None

    def _end_reading(self) -> None:
        self._asked = json.dumps(self.options, sort_keys=True)
        if self.extra_value is not None:
            self._asked += json.dumps([self.extra_value, sorted(self._unset)])
        if len(self._asked) > _MOST_BYTES_OF_OPTIONS:
            raise refusal("too-large", "The options are over 1 MB, the service's limit.")

    def _parameter(self, name: str) -> Parameter:
        known = offered(self.operation)
        if name.replace("-", "_") not in known:
            raise refusal("bad-option", f'There is no input "{name[:60]}". The inputs are {", ".join(known)}.')
        return known[name.replace("-", "_")]

    def _keep(self, parameter: Parameter, name: str, data: bytes, layer: str = "") -> Path:
        path, self._files = self.folder / "inputs" / parameter.name / name, self._files + 1
        if path.exists() or self._files > _MOST_FILES:
            raise refusal("bad-option", f"give each file once, and at most {_MOST_FILES} in all.", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        self._digested += f"{parameter.name}/{name}{layer}".encode(errors="replace") + hashlib.sha256(data).digest()
        if path.suffix not in SHAPEFILE_PARTS:
            self.sources.setdefault(parameter.name, []).append(f"inputs/{parameter.name}/{name}{layer}")
        return path

    def _inline(self, parameter: Parameter, given: Any) -> None:
        value, screen = _unwrapped(given), Screen(self.config, parameter.name)
        stem = parameter.name + (f"_{len(self.sources.get(parameter.name, [])) + 1}" if parameter.repeats else "")
        if parameter.kind == "result":
            screen.record(data := (value if isinstance(value, str) else json.dumps(value)).encode(errors="replace"))
            self._keep(parameter, f"{stem}.json", data)
        elif isinstance(value, str) and value in parameter.choices:
            self.options[parameter.name] = value
        elif isinstance(value, str) and isinstance(given, dict) and str(given.get("mediaType")).startswith("text/"):
            screen.file(self._keep(parameter, f"{stem}.csv", value.encode(errors="replace")))
        elif isinstance(value, str) and isinstance(given, dict) and given.get("mediaType") == R_MEDIA_TYPE:
            try:
                data = base64.b64decode(value, validate=True)
            except ValueError:
                raise refusal("unreadable", "a file of R must be sent in base64.", parameter.name) from None
            screen.file(self._keep(parameter, f"{stem}.rds", data))
        elif isinstance(value, dict) and "href" not in value:
            screen.geojson(value)
            self._keep(parameter, f"{stem}.geojson", json.dumps(value).encode())
        elif isinstance(value, list) and all(isinstance(row, dict) and "href" not in row for row in value):
            screen.count(len(value), 0)
            self._keep(parameter, stem + ROWS, json.dumps(value).encode())
        else:
            message = "send the data itself: GeoJSON, a list of rows, or an upload. Paths and URLs are never opened."
            raise refusal("not-allowed", message, parameter.name)

    def read_json(self, body: bytes) -> None:
        """Take an OGC execute request."""
        try:
            document = parse_json(body, "request", self.config.json_values)
        except ValueError as error:
            raise Problem("bad-request", f"The body is not JSON: {str(error)[:200]}") from None
        inputs = document.get("inputs", {}) if isinstance(document, dict) else None
        if not isinstance(inputs, dict):
            raise refusal("bad-option", 'The body must be {"inputs": {...}}.')
        self._take_extra(inputs.pop(self.extra, None))
        for name, given in inputs.items():
            parameter = self._parameter(name)
            if given is None:
                self._unset.add(parameter.name)
            elif parameter.is_source:
                for one in given if parameter.repeats and isinstance(given, list) else [given]:
                    self._inline(parameter, one)
            else:
                self.options[parameter.name] = (
                    [*map(_unwrapped, given)] if isinstance(given, list) else _unwrapped(given)
                )
        self._end_reading()

    def _upload(self, parameter: Parameter, upload: Upload) -> None:
        name, layer = _file_name(upload.name)
        if not parameter.is_source:
            raise refusal("bad-option", f"{parameter.name} is text, not a file.", name)
        if parameter.kind == "result":
            Screen(self.config, name).record(data := upload.path.read_bytes())
            self._keep(parameter, f"{Path(name).stem}.json", data)
            return
        if Path(name).suffix not in SUFFIXES + SHAPEFILE_PARTS:
            raise refusal("not-allowed", f"this format is not read. Send one of {', '.join(SUFFIXES)}.", name)
        Screen(self.config, name).file(self._keep(parameter, name, upload.path.read_bytes(), layer))

    def read_form(self, items: Iterable[tuple[str, Upload | str]]) -> None:
        """Take a multipart form. A Shapefile's parts share their field's name."""
        for name, given in sorted(items, key=lambda item: item[0]):
            if name == self.extra:
                self._take_extra(given)
                continue
            parameter = self._parameter(name)
            if not isinstance(given, str):
                self._upload(parameter, given)
            elif given and parameter.is_source:
                self._inline(parameter, given)
            elif given and parameter.repeats:
                self.options.setdefault(parameter.name, []).append(given)
            elif given and self.options.setdefault(parameter.name, given) != given:
                raise refusal("bad-option", f"Give {parameter.name} once.")
        self._end_reading()

    def fingerprint(self) -> str:
        """Of what the request itself said."""
        return hashlib.sha256(self._digested + self._asked.encode()).hexdigest()

    def checked(self) -> dict[str, Any]:
        """The request as it is stored."""
        for folder in self.folder.glob("inputs/*"):
            files = [Path(path).name for path in self.sources.get(folder.name, [])]
            if not files or (len(files) > 1 and not self._parameter(folder.name).repeats):
                message = (
                    f"send one file, or a .shp with its parts, not {listing(path.name for path in folder.iterdir())}."
                )
                raise refusal("bad-option", message, folder.name)
        stand_ins = {name: paths if self._parameter(name).repeats else paths[0] for name, paths in self.sources.items()}
        of_the_study = {"captures": "the study's"} if self.study and self.study["with_records"] else {}
        options = self.operation.options.checked({**self.options, **stand_ins, **of_the_study})
        if crs := getattr(options, "crs", None):
            check_crs(crs)
        request = {"options": self.options, "sources": stand_ins}
        return {**request, "study": self.study} if self.study else request
