"""What can go wrong, in words for the message bar or the Processing log."""

from __future__ import annotations

import re
from typing import Any, Iterable

from ..resources import catalogue

Finding = Any
_ROWS_SHOWN = 8


def in_words(finding: Finding) -> str:
    """A finding as one sentence. Rows are a layer's features, counted from 1."""
    rows = finding.get("rows") or []
    listed = ", ".join(map(str, rows[:_ROWS_SHOWN]))
    if len(rows) > _ROWS_SHOWN:
        listed += "…"
    noun = "features" if len(rows) > 1 else "feature"
    place = [
        re.sub(r"\.gpkg$", "", finding.get("source") or ""),
        f"{noun} {listed}" if rows else "",
        finding.get("session") and f"session {finding['session']}",
        finding.get("group"),
    ]
    return ": ".join(filter(None, [", ".join(filter(None, place)), finding["message"]]))


class Failure(Exception):
    """The message gives the cause and the remedy."""

    def __init__(self, message: str, findings: Iterable[Finding] = ()) -> None:
        super().__init__(message)
        self.findings = list(findings)

    @classmethod
    def of(cls, findings: list[Finding]) -> Failure:
        """The core's refusal of some input."""
        return cls("\n".join(in_words(finding) for finding in findings if finding["level"] == "error"), findings)


class NoCore(Failure):
    """There is no core that this plugin can use. Installing one is the remedy."""


class Cancelled(Exception):
    """The user stopped the work."""


def is_too_old(version: str) -> bool:
    """A later core keeps all that this plugin uses; an earlier one may lack some."""
    theirs, ours = ([int(part) for part in re.findall(r"\d+", text)[:3]] for text in (version, catalogue()["version"]))
    return theirs < ours
