"""The core as a service, through QGIS's own network layer, with its proxy settings and authentication store."""

from __future__ import annotations

import json
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from qgis.core import QgsBlockingNetworkRequest
from qgis.PyQt.QtCore import QByteArray, QUrl
from qgis.PyQt.QtNetwork import QNetworkRequest

from ..resources import catalogue
from .failures import Cancelled, Failure, is_too_old

_ATTEMPTS = 5


def _form(inputs: dict[str, Any], boundary: str) -> bytes:
    parts = []
    for name, value in inputs.items():
        for one in value if isinstance(value, list) else [value]:
            file = f'; filename="{one.name.replace(chr(34), "_")}"' if isinstance(one, Path) else ""
            head = f'--{boundary}\r\nContent-Disposition: form-data; name="{name}"{file}\r\n\r\n'
            parts += [head.encode(), one.read_bytes() if file else str(one).encode(), b"\r\n"]
    return b"".join([*parts, f"--{boundary}--\r\n".encode()])


class Service:
    """One run's conversation with the service."""

    def __init__(self, url: str, authcfg: str, feedback: Any) -> None:
        self.url, self.authcfg, self.feedback = url.rstrip("/") + "/", authcfg, feedback

    def _once(self, method: str, path: str, body: bytes, headers: dict[str, str]) -> tuple[int, bytes, str]:
        request, call = QNetworkRequest(QUrl(self.url + path)), QgsBlockingNetworkRequest()
        call.setAuthCfg(self.authcfg)
        for name, value in headers.items():
            request.setRawHeader(name.encode(), value.encode())
        if method == "POST":
            call.post(request, QByteArray(body), True, self.feedback)
        elif method == "GET":
            call.get(request, True, self.feedback)
        else:
            call.deleteResource(request)
        reply = call.reply()
        return (
            reply.attribute(QNetworkRequest.Attribute.HttpStatusCodeAttribute) or 0,
            bytes(reply.content()),
            call.errorMessage(),
        )

    def _call(self, method: str, path: str, body: bytes = b"", **headers: str) -> bytes:
        """Once the service has been reached, a dropped connection or a full queue is tried again."""
        for attempt in range(1 if path == "health" else _ATTEMPTS):
            self._pause(attempt)
            status, content, error = self._once(method, path, body, headers)
            if status not in (0, 429):
                break
        self._pause(0)
        if 200 <= status < 300:
            return content
        if status == 401 or "authentication" in error.lower():
            raise Failure("The service wants another token. Enter it in the spatialcr settings.")
        with suppress(ValueError, KeyError, TypeError):
            problem = json.loads(content)
            raise Failure.of(problem["findings"]) if problem["findings"] else Failure(problem["detail"])
        raise Failure(
            f"The service at {self.url} cannot be reached ({error}). Start it, or correct the spatialcr settings."
        )

    def _pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while not self.feedback.isCanceled():
            if time.monotonic() >= end:
                return
            time.sleep(0.02)
        raise Cancelled

    def _json(self, method: str, path: str, body: bytes = b"", **headers: str) -> dict[str, Any]:
        with suppress(ValueError):
            document = json.loads(self._call(method, path, body, **headers))
            if isinstance(document, dict):
                return document
        raise Failure(f"{self.url} is not a spatialcr service. Correct the address in the spatialcr settings.")

    def check(self) -> None:
        """Make sure that it is there, and is recent enough."""
        version = str(self._json("GET", "health").get("version", "unknown"))
        if is_too_old(version):
            raise Failure(
                f"The service is version {version}, and the plugin needs {catalogue()['version']}. Upgrade the service."
            )

    def _result(self, job: dict[str, Any]) -> dict[str, Any]:
        path = f"jobs/{job['jobID']}"
        try:
            while job["status"] in ("accepted", "running"):
                self._pause(0.15)
                job = self._json("GET", path)
                self.feedback.setProgress(job["progress"])
                self.feedback.setProgressText(job["message"])
        except Cancelled:
            self._once("DELETE", path, b"", {})
            raise
        return self._json("GET", f"{path}/results")

    def run(self, operation: str, inputs: dict[str, Any], out: Path | None) -> dict[str, Any]:
        """An operation's document. Its files go into ``out``."""
        self.check()
        record = "model.json" if operation == "predict" else "result.json"
        inputs = {name: one / record if isinstance(one, Path) and one.is_dir() else one for name, one in inputs.items()}
        key = uuid.uuid4().hex
        headers = {
            "Content-Type": f"multipart/form-data; boundary={key}",
            "Prefer": "respond-async",
            "Idempotency-Key": key,
        }
        job = self._json("POST", f"processes/{operation}/execution?wording=label", _form(inputs, key), **headers)
        document = self._result(job)
        names = [Path(link["title"]).name for link in document.pop("links") if link["rel"] == "enclosure"]
        for name in names:
            if out and not name.endswith(".geojson"):
                (out / name).write_bytes(self._call("GET", f"jobs/{job['jobID']}/files/{quote(name)}"))
        return document
