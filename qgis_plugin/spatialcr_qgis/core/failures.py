"""What can go wrong, in words for the message bar or the Processing log."""

from __future__ import annotations

import re
from typing import Any, Iterable, TypeVar

from ..resources import catalogue

Finding = Any
_Value = TypeVar("_Value")
_ROWS_SHOWN = 8


def in_words(finding: Finding) -> str:
    """A finding as one sentence. Its ``rows`` are a layer's features, counted from 1, and ``lines`` a sheet's."""
    rows = finding.get("lines") or finding.get("rows") or []
    listed = ", ".join(map(str, rows[:_ROWS_SHOWN]))
    if len(rows) > _ROWS_SHOWN:
        listed += "…"
    noun = "row" if finding.get("lines") else "feature"
    place = [
        re.sub(r"\.gpkg$", "", finding.get("source") or ""),
        f"{noun}{'s' * (len(rows) > 1)} {listed}" if rows else "",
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


def present(value: _Value | None) -> _Value:
    """A value that the code before has made sure of."""
    if value is None:
        raise Failure("Something that this step needs is no longer there. Try again.")
    return value
