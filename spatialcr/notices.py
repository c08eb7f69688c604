"""Findings as they are shown to a reader: each kind once for all the sessions that share it, the most serious first."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from spatialcr.errors import Finding, listing

_LEVELS = ("error", "warning", "info")
_BY_SERIOUSNESS = (
    # There is no number, or some of the data are not in it.
    ("no-recommendation", "unusable-group", "sessions-left-out", "input-changed", "no-means", "no-landscape"),
    # The number may be far off.
    (
        "thin-nights", "doubtful-scale", "code-for-no-catch", "dates-swapped", "near-spelling", "option-not-used",
        "stray-date", "contrast-confounded", "region-carried-over",
        "habitat-ends-at-the-traps", "species-pooled", "traps-overfull", "effort-out-of-scale", "idle-traps",
        "caught-everywhere", "tag-on-two-grids", "grids-mixed", "buffer-too-narrow", "few-recaptures", "few-returns",
        "not-closed", "ranges-shift", "doubtful-tags", "traps-saturated", "removal-only", "long-session",
        "grid-cut-short", "grids-differ", "unmarked-not-counted", "no-phases", "stations-of-one-phase",
        "searched-in-turn", "doubtful-raster", "fence-in-totals", "resistance-two-peaks",
    ),
)  # fmt: skip
"""After these come the other doubts about the fit, and then those about single rows."""
_MOST_SESSIONS_NAMED = 3


@dataclass(frozen=True)
class Notice:
    """Some findings of one kind. ``finding`` stands for them all."""

    finding: Finding
    members: tuple[Finding, ...]

    def __str__(self) -> str:
        return str(self.finding)


def _places(findings: list[Finding]) -> set[tuple[str | None, str | None]]:
    return {(one.session, one.group) for one in findings}


def _where(findings: list[Finding]) -> str:
    """The sessions of some findings, or else their groups, or else their files."""
    for noun, names in (
        ("session", [one.session for one in findings]),
        ("group", [one.group for one in findings]),
        ("place", [one.source for one in findings]),
    ):
        if distinct := list(dict.fromkeys(filter(None, names))):
            if len(distinct) > _MOST_SESSIONS_NAMED and noun != "group":
                return f"{len(distinct):,} {noun}s"
            return listing(distinct) if noun != "session" else f"{noun}{'s' * (len(distinct) > 1)} {listing(distinct)}"
    return ""


def _word_for_word(findings: list[Finding]) -> Finding:
    """One finding for several that have the same message."""
    first, places = findings[0], _places(findings)
    here = [one for one in findings if one.source == first.source]
    merged = replace(first, rows=tuple(sorted({row for one in here for row in one.rows})))
    if len(places) > 1:
        sessions, groups = ({place[part] for place in places} for part in (0, 1))
        spread = [replace(one, session=None) for one in findings] if len(sessions) == 1 else findings
        merged = replace(
            merged,
            session=first.session if len(sessions) == 1 else None,
            group=first.group if len(groups) == 1 else None,
            message=f"{first.message} This holds for {_where(spread)}.",
        )
    if elsewhere := [replace(one, session=None, group=None) for one in findings if one.source != first.source]:
        merged = replace(merged, message=f"{merged.message} It is also so in {_where(elsewhere)}.")
    return merged


def _notice(alike: list[list[Finding]]) -> Notice:
    """Each list has one message. That of the most rows is the example of the others."""
    first, *others = sorted(alike, key=lambda same: -sum(len(one.rows) or 1 for one in same))
    finding, rest = _word_for_word(first), [one for same in others for one in same]
    if rest:
        rows = sorted({row for one in rest if one.source == finding.source for row in one.rows})
        at = f", at row{'s' * (len(rows) > 1)} {listing(rows)}" if rows else ""
        finding = replace(finding, message=f"{finding.message} The like was found in {_where(rest)} besides{at}.")
    return Notice(finding, tuple(dict.fromkeys([*first, *rest])))


def as_reported(finding: Finding) -> str:
    """An estimate's warning or error, in words for a result that is made from that estimate."""
    did = "left some data out, for this error" if finding.level == "error" else "has this warning"
    return f"the estimate behind these figures {did}: {finding}"


def inherited(message: str) -> Finding:
    """Whatever the estimate's finding was, it is a warning there."""
    return Finding("warning", "warning-of-the-estimate", message)


def _seriousness(notice: Notice) -> tuple[int, bool, int, bool]:
    finding = notice.finding
    rank = next((rank for rank, codes in enumerate(_BY_SERIOUSNESS) if finding.code in codes), len(_BY_SERIOUSNESS))
    return _LEVELS.index(finding.level), finding.aside, rank, bool(finding.rows)


def notices(findings: Iterable[Finding]) -> list[Notice]:
    """Errors stay apart, since each must be mended, unless only their sessions differ.

    So do two things that are said of the same session.
    """
    by_message: dict[object, list[Finding]] = {}
    for one in findings:
        key: object = (one.level, one.code, one.aside, one.message)
        if one.level == "error":
            key = replace(one, session=None)
        by_message.setdefault(key, []).append(one)
    by_kind: dict[object, list[tuple[set[tuple[str | None, str | None]], list[list[Finding]]]]] = {}
    for key, same in by_message.items():
        first, places = same[0], _places(same)
        is_apart = first.level == "error" or first.session is None
        of_the_kind = by_kind.setdefault(key if is_apart else (first.level, first.code, first.aside, first.made_by), [])
        joined = next((pair for pair in of_the_kind if pair[0].isdisjoint(places)), None)
        if joined is None:
            of_the_kind.append((places, [same]))
        else:
            joined[0].update(places)
            joined[1].append(same)
    return sorted((_notice(alike) for own in by_kind.values() for _, alike in own), key=_seriousness)
