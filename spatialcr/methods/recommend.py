"""Which estimate to recommend, and what would help where none can be."""

from __future__ import annotations

import math
from dataclasses import replace

from spatialcr import thresholds
from spatialcr.errors import Finding
from spatialcr.inference.sessions import MethodResult, SessionResult
from spatialcr.methods.settings import Settings
from spatialcr.study.closure import not_closed
from spatialcr.study.movement import movers
from spatialcr.study.session import Session
from spatialcr.wording import keys_in, named

NO_RECOMMENDATION = "no-recommendation"


def _set_aside(findings: list[Finding], codes: tuple[str, ...] | None = None) -> list[Finding]:
    return [replace(one, aside=True) if codes is None or one.code in codes else one for one in findings]


def _star(best: MethodResult, result: SessionResult) -> None:
    best.estimates = [replace(row, recommended=True) for row in best.estimates]
    best.subgroup_estimates = [replace(row, recommended=True) for row in best.subgroup_estimates]
    for other in result.methods:
        if other is not best:  # Each method's details have this figure; saying it once is enough.
            other.findings = [finding for finding in other.findings if finding.code != "no-habitat"]


def _mark(result: SessionResult, settings: Settings) -> None:
    """Findings are set aside if they are about a method that is not recommended, and that the user did not name."""
    found = {one.method: one for one in result.methods}
    sound = (found[one.name] for one in settings.contenders if one.name in found and found[one.name].holds_here)
    best = next(sound, None)
    if best is not None:
        _star(best, result)
        result.findings = _set_aside(result.findings, best.fit.own_checks)
    elif found:
        leading = next(found[one.name] for one in settings.most_trusted_first if one.name in found)
        leading.estimates[0].details["stands_in"] = True
    if not settings.method:
        for other in result.methods:
            if other is not best:
                other.findings, other.shared_findings = _set_aside(other.findings), _set_aside(other.shared_findings)
        of_n = _set_aside(result.abundance_findings)
        result.abundance_findings = result.abundance_findings if best and best.rests_on_abundance else of_n
        result.findings = result.findings if best else _set_aside(result.findings)


def _field_work_that_would_help(sessions: list[Session]) -> str:
    if not all(session.is_removal for session in sessions):
        return "More nights or a wider grid" if movers(sessions) else "More nights or traps closer together"
    if not _falls_clearly(sessions):
        return "More nights"
    if any(session.traps.with_role("assessment").any() for session in sessions):
        return "More nights or longer assessment lines"
    return "A wider grid or assessment lines"


def _falls_clearly(sessions: list[Session]) -> bool:
    """Whether the first half of each session caught more than its effort would give, by two standard errors."""
    excess = variance = 0.0
    for session in sessions:
        half, caught = (session.occasions + 1) // 2, len(session.captures)
        share = float(session.effort[:, :half].sum() / session.effort.sum())
        excess += int((session.captures.occasion < half).sum()) - share * caught
        variance += caught * share * (1 - share)
    return excess > 2 * math.sqrt(variance) > 0


def _would_sigma_help(sessions: list[Session]) -> bool:
    """It leaves the chance of capture to be found, from recaptures or from a catch that falls with removal."""
    animals = sum(len(session.animals) for session in sessions)
    recaptures = sum(len(session.captures) for session in sessions) - animals
    is_depleted = all(session.is_removal for session in sessions) and _falls_clearly(sessions)
    return animals >= thresholds.FEWEST_ANIMALS and (
        recaptures >= thresholds.FEWEST_RECAPTURES_WITH_SIGMA or is_depleted
    )


def _advice(without: list[tuple[Session, SessionResult]], settings: Settings, is_the_only_session: bool) -> Finding:
    """For some sessions of one group, which caught animals and have no recommended estimate."""
    sessions = [session for session, _ in without]
    if not settings.contenders:
        reason = "these methods gave none"
        if any(result.methods for _, result in without):
            reason = "in simulation these methods are biased on some such designs"
        message = f"no estimate is recommended, since {reason}. Leave out {named('method')} for one that is."
        return Finding("info", NO_RECOMMENDATION, message)
    first = settings.contenders[0].name
    reasons = (row.reason for _, result in without for row in result.skipped if row.method == first)
    where = f" for {len(sessions):,} sessions with a catch" if len(sessions) > 1 else f" for session {sessions[0].name}"
    where = "" if is_the_only_session else where
    message = (
        f"no estimate can be recommended{where}. {first}: {next(reasons, 'It was not validated on such a design.')}"
    )
    if keys_in(message):  # The reason names the option that mends it.
        return Finding("warning", NO_RECOMMENDATION, message, group=sessions[0].group)
    field_work = _field_work_that_would_help(sessions)
    if settings.is_given("model"):
        field_work = f"If the fault is not in the formula, {field_work.lower()}"
    message += f" {field_work} would help."
    has_formula = any(model.formula("sigma").terms for model in settings.models)
    if settings.sigma is None and not has_formula and _would_sigma_help(sessions):
        message += f" So would the size of a home range from another study, given as {named('sigma')}."
    return Finding("warning", NO_RECOMMENDATION, message, group=sessions[0].group)


def _check_closure(results: list[SessionResult]) -> None:
    """One of many sessions would fail by chance, so the level is shared between them."""
    tested = [(result, result.closure["p"]) for result in results if result.closure and result.methods]
    for result, p in tested:
        if p * len(tested) < thresholds.CLEAR_P:
            finding = not_closed(p)
            result.findings.append(
                replace(finding, message=f"{finding.message} A response to capture can look the same.")
            )


def recommend(sessions: list[Session], results: list[SessionResult], settings: Settings) -> None:
    """Mark each session's recommended rows. Where a catch gives none, say once for each group what would help."""
    _check_closure(results)
    without: dict[str | None, list[tuple[Session, SessionResult]]] = {}
    for session, result in zip(sessions, results):
        _mark(result, settings)
        if len(session.animals) and result.recommended is None:
            without.setdefault(session.group, []).append((session, result))
    for own in without.values():
        own[0][1].shared_findings.append(_advice(own, settings, len({session.name for session in sessions}) == 1))
