"""The self-contained HTML report."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import Any

from spatialcr.errors import Finding
from spatialcr.inference.sessions import GroupFit, MethodResult, SessionResult
from spatialcr.inference.summary import Summary
from spatialcr.notices import notices
from spatialcr.results.figures import Plot
from spatialcr.results.landscape import LandscapeResult
from spatialcr.results.rows import Headline, Skipped
from spatialcr.study.session import Session
from spatialcr.version import __version__
from spatialcr.write.leads import Lead
from spatialcr.write.listings import Listing
from spatialcr.write.monitoring_listings import MonitoringTables
from spatialcr.write.report import plots, words
from spatialcr.write.report.explorer import explorer
from spatialcr.write.report.gallery import Gallery, Image
from spatialcr.write.report.landscape import landscape_maps
from spatialcr.write.report.map import study_map
from spatialcr.write.report.render import render
from spatialcr.write.report.trends import means_through_time, through_time
from spatialcr.write.report.words import session_title
from spatialcr.write.result import Origin
from spatialcr.write.summary_listings import SummaryTables
from spatialcr.write.units import Display

MOST_SESSIONS_DRAWN = 12
_DRAWN_AS_EXAMPLES = 4


class Depth(Enum):
    """How much a session's part of the report has: no figures, or the diagnostics of one method or of all."""

    NUMBERS = auto()
    LEADING_METHOD = auto()
    EVERY_METHOD = auto()


def _field_work(session: Session) -> str:
    places, records = len(session.traps), f"{len(session.captures):,} records of {len(session.animals):,} known animals"
    if session.traps.shapes is not None:
        kind = "polygons" if session.traps.dimensions == 2 else "lines"
        return f"The {kind}, {places:,} in all, were searched on {session.occasions} occasions, and gave {records}."
    if session.sightings is not None:
        return f"{places:,} stations were used on {session.occasions} occasions, and gave {records}."
    return (
        f"{places:,} traps were checked on {session.occasions} occasions ({session.effort.sum():,.0f} trap nights), "
        f"and gave {len(session.captures):,} captures of {len(session.animals):,} animals."
    )


def _methods_paragraph(session: Session, result: SessionResult) -> str:
    best = result.headline
    sentences = [
        _field_work(session),
        best.description if best else "",
        "Ground with no habitat class was taken to hold no animals." if session.habitat else "",
        session.frame.describe(),
        "" if session.is_placed else "The grid's place on the map is unknown.",
        f"The analysis used spatialcr {__version__}.",
    ]
    return " ".join(filter(None, sentences))


def _drawn(own: list[Plot], gallery: Gallery) -> list[tuple[Plot, Image]]:
    return [(plot, gallery.add(partial(plots.diagnostic, plot))) for plot in own]


def _fit_with_effects(result: SessionResult) -> GroupFit | None:
    return next((method.fit for method in result.methods if method.fit.effects), None)


def _shared_effects(results: list[tuple[Session, SessionResult]]) -> dict[str | None, list[Plot]]:
    """For each group whose sessions were fitted together, what its density depends on."""
    fits = ((session.group, _fit_with_effects(result)) for session, result in results)
    return {group: fit.effects for group, fit in fits if fit and len(fit.sessions) > 1}


def _spatial_fit(methods: list[MethodResult]) -> dict[str, Any] | None:
    """The first that there is, with its table of models if it has several."""
    details = next((one.estimates[0].details for one in methods if "coefficients" in one.estimates[0].details), None)
    if details is None:
        return None
    return {**details, "models": words.models_listing("", details) if len(details["models"]) > 1 else None}


def _section(
    session: Session,
    result: SessionResult,
    display: Display,
    *,
    depth: Depth,
    has_own_effects: bool,
    has_map_files: bool,
    gallery: Gallery,
) -> dict[str, Any]:
    best, drawn = result.headline, depth is not Depth.NUMBERS
    rows = [row for method in result.methods for row in method.estimates]
    compared = [row for row in rows if row.habitat is None or (best and row.method == best.method)]
    in_order = sorted(result.methods, key=lambda method: method is not best)
    diagnosed = {Depth.NUMBERS: [], Depth.LEADING_METHOD: in_order[:1], Depth.EVERY_METHOD: in_order}[depth]
    fit = _fit_with_effects(result) if drawn and has_own_effects else None
    name = ["grid", session_title(*session.key)] if has_map_files else []
    return {
        "session": session,
        "best": best,
        "rows": rows,
        "subgroup_rows": [row for method in result.methods for row in method.subgroup_estimates],
        "effects": _drawn(fit.effects, gallery) if fit else [],
        "fit": _spatial_fit(in_order) if drawn and not (best and best.fit.description) else None,
        "others": in_order[1:],
        "map": gallery.add(partial(study_map, session, result, display.units), name) if drawn else None,
        "comparison": gallery.add(partial(plots.comparison, compared, display)) if drawn and compared else None,
        "diagnostics": [(one.method, *pair) for one in diagnosed for pair in _drawn(one.plots, gallery)],
        "methods": _methods_paragraph(session, result),
    }


def _joint_fits(results: list[tuple[Session, SessionResult]]) -> list[dict[str, Any]]:
    """For each group, the recommended method's account of all its sessions, if it gives one."""
    fits: dict[str | None, dict[str, Any]] = {}
    for session, result in results:
        if (best := result.recommended) and best.fit.description and session.group not in fits:
            fits[session.group] = {
                "group": session.group,
                "words": best.fit.description,
                "fit": _spatial_fit([best]),
            }
    return [fits[group] for group in sorted(fits, key=lambda group: group or "")]


def _latest(headlines: list[Headline], sessions: list[Session], periods: dict[str | None, str]) -> list[Headline]:
    """For each group of the ``periods`` in turn, the headline of that period and of any after it."""
    order, latest = {one.period: one.period_number for one in sessions}, []
    for group, period in periods.items():
        own = sorted((one for one in headlines if one.group == group), key=lambda one: order[one.period])
        latest += own[[one.period for one in own].index(period) :]
    return latest


def density_report(
    results: list[tuple[Session, SessionResult]],
    *,
    skipped: list[Skipped],
    findings: list[Finding],
    summary: Summary,
    understood: list[Listing],
    display: Display,
    command: str,
    every_session: list[Session],
    headlines: list[Headline],
    leads: list[Lead],
    gallery: Gallery,
    origin: Origin,
    meanwhile: Callable[[], None],
) -> str:
    """The report of a density analysis. Of many sessions, only those with the largest catch get figures.

    Any other processes start on the figures while this one does what it has to do ``meanwhile``.
    """
    estimated = [(session, result) for session, result in results if result.methods]
    shown = [(session, result) for session, result in estimated if not session.is_absent] or results[:1]
    largest = sorted(range(len(shown)), key=lambda index: -len(shown[index][0].animals))
    depths = dict.fromkeys(largest, Depth.EVERY_METHOD)
    if len(shown) > MOST_SESSIONS_DRAWN:
        depths = dict.fromkeys(largest[:_DRAWN_AS_EXAMPLES], Depth.LEADING_METHOD)
    reasons = words.reasons_by_session(row.in_words() for row in skipped)
    shared, tables, landscape = _shared_effects(shown), SummaryTables(summary, display), summary.landscape
    sections = [
        _section(
            session,
            result,
            display,
            depth=depths.get(index, Depth.NUMBERS),
            has_own_effects=session.group not in shared,
            has_map_files=index in largest[:1],
            gallery=gallery,
        )
        for index, (session, result) in enumerate(shown)
    ]
    effects = [(group, _drawn(own, gallery)) for group, own in shared.items()]
    of_means = means_through_time(every_session, summary, display.units, gallery)
    trends = [
        (group, gallery.add(make, [] if of_means else ["trend", group], is_cropped=False))
        for group, make in through_time(results, summary, display.units)
    ]
    maps = landscape and landscape_maps(landscape, display.units)
    drawn_maps = maps.figures(gallery) if maps else []
    gallery.draw(meanwhile)
    answers = MonitoringTables(summary, display)
    periods = {lead.group: lead.period for lead in leads}
    with_section = {session.key for session, _ in shown + estimated}
    return render(
        "density.html",
        origin=origin,
        explorer=explorer(
            [pair for pair in results if pair[0].effort.any()], landscape, display, summary.grid_estimates, periods
        ),
        latest=_latest(headlines, every_session, periods),
        of_regions=tables.of_the_regions(periods),
        has_periods=len({one.period for one in headlines}) > 1 or any(one.level == "error" for one in findings),
        period_labels=summary.period_labels,
        level=display.level,
        units=display.units,
        landscape_maps=drawn_maps,
        statements=sorted(summary.monitoring.statements, key=lambda one: one.group or ""),
        answers=[*answers.trends(), *answers.contrasts(), *answers.catch_rates()],
        command=command,
        totals=tables.totals(),
        changes=tables.changes(),
        period_means=tables.period_means(),
        means_through_time=of_means,
        variation=tables.variation(),
        grid_estimates=tables.grid_estimates(),
        sections=sections,
        trends=trends,
        effects=effects,
        means=tables.habitat_means(),
        joint_fits=_joint_fits(estimated),
        understood=understood,
        reasons=reasons,
        without_estimate=[key for key in reasons if key not in with_section],
        findings=notices([finding for finding in findings if not finding.aside]),
        cautions=notices([finding for finding in findings if finding.aside]),
    )


def prediction_report(
    result: LandscapeResult,
    headlines: list[Headline],
    listings: list[Listing],
    findings: list[Finding],
    display: Display,
    *,
    gallery: Gallery,
    origin: Origin,
) -> str:
    """The report of a saved model on another map."""
    maps = landscape_maps(result, display.units)
    figures = maps.figures(gallery) if maps else []
    gallery.draw()
    return render(
        "prediction.html",
        origin=origin,
        explorer=explorer([], result, display, periods={one.group: one.period for one in headlines}),
        landscape_maps=figures,
        headlines=headlines,
        listings=listings,
        findings=notices(findings),
    )
