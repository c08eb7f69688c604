"""Every way in which a request can fail, as an RFC 7807 document."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

from starlette.responses import JSONResponse

from spatialcr.errors import Finding, InputError
from spatialcr.wording import Wording

_OGC = "http://www.opengis.net/def/exceptions/ogcapi-processes-1/1.0/"
_OGC_KINDS = ("no-such-process", "no-such-job", "result-not-ready")
KINDS = {
    "bad-request": (400, "The request cannot be read"),
    "unauthorized": (401, "A token is needed"),
    "forbidden": (403, "The request comes from another site"),
    "not-permitted": (403, "The token does not allow this"),
    "no-such-study": (404, "There is no such study"),
    "not-found": (404, "There is nothing here"),
    "no-such-process": (404, "There is no such process"),
    "no-such-job": (404, "There is no such job"),
    "result-not-ready": (404, "The job has not finished"),
    "method-not-allowed": (405, "The method is not allowed here"),
    "conflict": (409, "The request conflicts with what is stored"),
    "stale": (412, "The version is out of date"),
    "dismissed": (410, "The job was dismissed"),
    "too-large": (413, "The input is too large"),
    "unsupported-media-type": (415, "The body is neither JSON nor a form"),
    "bad-input": (422, "The input cannot be used"),
    "key-reused": (422, "The Idempotency-Key belongs to another request"),
    "over-cap": (422, "The job went past a cap"),
    "job-failed": (422, "The job failed"),
    "queue-full": (429, "Too many jobs are waiting"),
    "unavailable": (503, "The service could not do the work"),
    "disk-full": (507, "The service's disk is full"),
}
_HEADERS = {"unauthorized": {"WWW-Authenticate": "Bearer"}, "queue-full": {"Retry-After": "2"}}


class Json(JSONResponse):
    """ASCII JSON, which can carry any text that a client sent."""

    def render(self, content: Any) -> bytes:
        return json.dumps(content, allow_nan=False, separators=(",", ":")).encode()


class Problem(Exception):
    """A failure of one of the ``KINDS``."""

    def __init__(self, kind: str, detail: str, findings: Iterable[dict[str, Any]] = ()) -> None:
        super().__init__(detail)
        self.kind, self.detail, self.findings = kind, detail, list(findings)

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.kind, self.detail, self.findings)

    @classmethod
    def disk_full(cls) -> Problem:
        """Nothing was stored, and the service goes on."""
        return cls("disk-full", "Nothing of this request was stored. Send it again once room has been made.")

    @classmethod
    def of(cls, error: InputError) -> Problem:
        """The core's refusal, with its findings."""
        error = InputError([finding.worded(Wording("input")) for finding in error.findings])
        too_large = all(finding.code == "too-large" for finding in error.findings if finding.level == "error")
        return cls("too-large" if too_large else "bad-input", str(error), map(Finding.to_dict, error.findings))

    def stored(self) -> dict[str, Any]:
        """The arguments that make it again."""
        return {"kind": self.kind, "detail": self.detail, "findings": self.findings}

    def response(self, headers: dict[str, str] | None = None) -> Json:
        """The answer to the client."""
        status, title = KINDS[self.kind]
        kind = (_OGC if self.kind in _OGC_KINDS else "urn:spatialcr:problem:") + self.kind
        document = {"type": kind, "title": title, "status": status, "detail": self.detail, "findings": self.findings}
        return Json(document, status, {**_HEADERS.get(self.kind, {}), **(headers or {})}, "application/problem+json")
