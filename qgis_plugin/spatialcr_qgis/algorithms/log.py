"""A result in the Processing log."""

from __future__ import annotations

from typing import Any

from ..core.failures import in_words
from ..core.request import Result
from ..results.answer import figure, session_title

_MOST_LINES = 60


def _line(row: dict[str, Any]) -> str:
    is_density = "density_per_ha" in row
    what = [
        row.get("method") or row["estimator"],
        row.get("habitat"),
        row.get("occasion") and f"occasion {row['occasion']}",
    ]
    number = f"{figure(row['density_per_ha'])} per ha" if is_density else f"N = {figure(row['abundance']) or 'unknown'}"
    line = f"{', '.join(filter(None, [session_title(row), *what]))}: {number}"
    if row["lower"] is not None:
        line += f" ({figure(row['lower'])} to {figure(row['upper']) or 'no limit'})"
    if row.get("recommended"):
        line += ", recommended"
    return line


def _place(row: dict[str, Any]) -> list[str]:
    return [part for part in (row["group"], row["grid"], row["session"] and f"session {row['session']}") if part]


def _lines_through_time(document: dict[str, Any]) -> list[str]:
    """The diagnoses come first, since a long study has more estimates than the log shows."""
    lines = [f"{', '.join(['No estimate', *_place(row)])}. {row['reason']}" for row in document["skipped"]]
    lines = lines[: _MOST_LINES // 3]
    for row in document["estimates"]:
        number = f"{row['parameter']} {figure(row['estimate'])} per {row['time_unit'] or 'ha'}"
        lines.append(f"{', '.join(_place(row))}: {number} ({figure(row['lower'])} to {figure(row['upper'])})")
    return lines


def _lines_by_method(document: dict[str, Any]) -> list[str]:
    lines = [_line(row) for row in sorted(document.get("estimates", []), key=lambda row: not row.get("recommended"))]
    lines += [f"{session_title(row)}: skipped {row['method']}. {row['reason']}" for row in document.get("skipped", [])]
    return lines


def _answers(document: dict[str, Any]) -> list[str]:
    """The trends and contrasts, a new map's differences, and the power of the design in hand."""
    lines = [": ".join(filter(None, [row["group"], row["text"]])) for row in document.get("statements", [])]
    for row in document.get("differences", []):
        ground = ", ".join(filter(None, [row["group"], row["region"], row["given"], f"period {row['period']}"]))
        lines.append(
            f"{ground}: {row['ratio']:.3f} times the fitted map's total ({row['lower']:.3f} to {row['upper']:.3f})"
        )
    return lines + document.get("power_summary", [])


def log_result(result: Result, feedback: Any) -> None:
    """The estimates, the recommended first; the reasons for what was skipped; and the findings that bear on it."""
    document = result.document
    is_through_time = result.operation == "survival" or (result.operation == "rerun" and "details" in document)
    lines = _answers(document) + (_lines_through_time(document) if is_through_time else _lines_by_method(document))
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"{len(lines) - _MOST_LINES} more are in the result's files."]
    for line in lines + document.get("summary", []):
        feedback.pushInfo(line)
    for finding in [one for one in document.get("notices", document["findings"]) if not one.get("aside")][
        : 5 * _MOST_LINES
    ]:
        say = {"error": feedback.reportError, "warning": feedback.pushWarning}.get(finding["level"], feedback.pushInfo)
        say(in_words(finding))
    feedback.pushInfo(f"The whole result is in {result.folder}")
