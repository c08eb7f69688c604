"""The self-contained HTML report."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from spatialcr.errors import Finding
from spatialcr.predict.means import HabitatMean
from spatialcr.study.results import Plot, SessionResult, Skipped
from spatialcr.study.session import Session
from spatialcr.version import __version__
from spatialcr.write.listings import Listing
from spatialcr.write.report import plots, words
from spatialcr.write.report.figures import styled
from spatialcr.write.report.map import study_map
from spatialcr.write.report.render import render
from spatialcr.write.report.trends import through_time

MOST_SESSIONS_DRAWN = 12


def _methods_paragraph(session: Session, result: SessionResult) -> str:
    best = result.headline
    sentences = [
        f"{len(session.traps):,} traps were checked on {session.occasions} occasions "
        f"({session.effort.sum():,.0f} trap nights), and gave {len(session.captures):,} captures "
        f"of {len(session.animals):,} animals.",
        best.description if best else "",
        "Ground outside the habitat map was taken to hold no animals." if session.habitat else "",
        session.frame.describe(),
        "" if session.is_placed else "The grid's place on the map is unknown.",
        f"The analysis used spatialcr {__version__}.",
    ]
    return " ".join(filter(None, sentences))


def _drawn(effects: list[Plot]) -> list[tuple[Plot, str]]:
    return [(plot, plots.diagnostic(plot)) for plot in effects]


def _effects_of(result: SessionResult) -> list[Plot]:
    return next((method.effects for method in result.methods if method.effects), [])


def _shared_effects(results: list[tuple[Session, SessionResult]]) -> dict[str | None, list[Plot]]:
    """For each group whose sessions were fitted together, what its density depends on."""
    by_group: dict[str | None, list[list[Plot]]] = {}
    for session, result in results:
        if effects := _effects_of(result):
            by_group.setdefault(session.group, []).append(effects)
    return {group: own[0] for group, own in by_group.items() if len(own) > 1 and own[0] is own[1]}


def _section(session: Session, result: SessionResult, level: str, drawn: bool, has_own_effects: bool) -> dict[str, Any]:
    best = result.headline
    rows = [row for method in result.methods for row in method.estimates]
    compared = [row for row in rows if row.habitat is None or (best and row.method == best.method)]
    in_order = sorted(result.methods, key=lambda method: method is not best)
    diagnostics = [(method.method, plot) for method in in_order for plot in method.plots if drawn]
    return {
        "session": session,
        "best": best,
        "rows": rows,
        "subgroup_rows": [row for method in result.methods for row in method.subgroup_estimates],
        "effects": _drawn(_effects_of(result)) if drawn and has_own_effects else [],
        "fit": next((row.details for row in rows if "coefficients" in row.details and drawn), None),
        "others": [method for method in result.methods if method is not best],
        "map": study_map(session, result) if drawn else None,
        "comparison": plots.comparison(compared, level) if drawn and compared else None,
        "diagnostics": [(method, plot, plots.diagnostic(plot)) for method, plot in diagnostics],
        "methods": _methods_paragraph(session, result),
    }


def _once_each(findings: list[Finding]) -> list[tuple[Finding, int]]:
    """Findings, with those that several sessions share word for word given once."""
    alike: dict[Finding, list[Finding]] = {}
    for finding in findings:
        alike.setdefault(replace(finding, session=None, group=None), []).append(finding)
    return [(same[0] if len(same) == 1 else shared, len(same)) for shared, same in alike.items()]


def density_report(
    results: list[tuple[Session, SessionResult]],
    *,
    skipped: list[Skipped],
    findings: list[Finding],
    means: list[HabitatMean],
    understood: list[Listing],
    confidence: float,
) -> str:
    """The report of a density analysis. The sessions with the largest catch get figures."""
    level = f"{confidence * 100:g}%"
    shown = [(session, result) for session, result in results if result.methods] or results[:1]
    largest = sorted(range(len(shown)), key=lambda index: -len(shown[index][0].animals))[:MOST_SESSIONS_DRAWN]
    reasons = words.reasons_by_session(row.in_words() for row in skipped)
    shared = _shared_effects(shown)
    with styled():
        sections = [
            _section(session, result, level, index in largest, has_own_effects=session.group not in shared)
            for index, (session, result) in enumerate(shown)
        ]
        effects = [(group, _drawn(own)) for group, own in shared.items()]
        trends = through_time(results)
    with_section = {(session.name, session.group) for session, _ in shown}
    return render(
        "density.html",
        level=level,
        sections=sections,
        trends=trends,
        effects=effects,
        means=(words.mean_headers(f"{level} interval"), words.mean_rows(means)),
        understood=understood,
        reasons=reasons,
        without_estimate=[key for key in reasons if key not in with_section],
        findings=_once_each(findings),
    )
