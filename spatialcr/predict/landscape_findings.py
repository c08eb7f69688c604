"""What the user should know of a map or a total: what it leaves out, and what it cannot tell."""

from __future__ import annotations

from collections import Counter, defaultdict

from spatialcr import limits
from spatialcr.errors import Finding, listing
from spatialcr.geometry.reserve import NO_CLASS
from spatialcr.inference.sessions import MethodResult
from spatialcr.predict.samples import Samples
from spatialcr.results.landscape import LandscapeResult
from spatialcr.study.session import Session
from spatialcr.wording import figure, named


def no_landscape(reason: str, group: str | None = None) -> Finding:
    """Why there is no map or total."""
    return Finding("warning", "no-landscape", f"there is no map or total. {reason}", group=group)


def usable(
    answers: list[tuple[Session, MethodResult | None]],
) -> tuple[list[tuple[Session, MethodResult]], list[Finding]]:
    """One group's sessions that stand for the landscape. A period has none if most with a catch have no estimate."""
    group, findings = answers[0][0].group, []
    if unplaced := sorted({session.grid for session, _ in answers if not session.is_placed}):
        message = (
            f"the place of {listing(unplaced, quoted=True)} is unknown, so the map and totals leave it out. "
            "Give its traps their coordinates."
        )
        findings.append(Finding("warning", "grid-not-on-the-map", message))
    answers = [(session, best) for session, best in answers if session.is_placed]
    found = [(session, best) for session, best in answers if best and best.reach]
    with_catch = Counter(session.period for session, _ in answers if len(session.animals))
    estimated = Counter(session.period for session, _ in found if len(session.animals))
    if with_catch and not estimated:
        return [], [*findings, no_landscape("They need a recommended estimate from a spatial model.", group)]
    withheld = [period for period, count in with_catch.items() if 2 * estimated[period] < count]
    if left_out := with_catch.total() - estimated.total():
        message = (
            f"the map and totals leave out the sessions that have a catch and no estimate "
            f"({left_out:,}), which can bias them."
        )
        if withheld:
            message += f" There are none for period {listing(withheld)}, where that is most of the sessions."
        findings.append(Finding("warning", "sessions-left-out", message, group=group))
    return [(session, best) for session, best in found if session.period not in withheld], findings


def _variation_unknown(samples: Samples, classes: list[str]) -> str | None:
    if not samples.freedom:
        return (
            "with so few grids, the variation between grids is unknown. The intervals leave it out, and "
            "are too narrow for ground that was not trapped."
        )
    alone = [name for name in classes if any(samples.grids_in(name, own) == 1 for own in samples.periods.values())]
    if alone and alone != [NO_CLASS]:
        return (
            f"{listing(alone, quoted=True)} has one grid, so its variation between grids is unknown. The intervals "
            "take it to be as in the other classes."
        )
    return None


def of_a_group(samples: Samples, result: LandscapeResult) -> list[Finding]:
    """Classes that were not sampled, or only once, and ground whose covariates were not."""
    group = samples.visits[0].session.group
    rows = [row for row in result.whole_map or result.regions if row.group == group]
    rows = [row for row in rows if row.session is None] or rows
    messages = {
        "variation-unknown": _variation_unknown(
            samples, sorted({row.habitat or NO_CLASS for row in rows if row.abundance})
        )
    }
    unsampled: dict[str, float] = defaultdict(float)
    beyond: dict[str, float] = defaultdict(float)
    for row in rows:
        if row.habitat is None:
            unsampled[row.period] += row.unsampled_ha
            beyond[row.period] += row.extrapolated_ha
    if area_ha := max(unsampled.values(), default=0):
        classes = sorted({row.habitat for row in rows if row.habitat and row.unsampled_ha})
        where = f" of {listing(classes, quoted=True)}" if classes else ""
        messages["unsampled"] = (
            f"{figure(area_ha)} ha{where} has no density and is not in the totals, since no grid sampled it or a "
            f"covariate is missing there. If a class holds no animals, give {named('exclude_habitat')}."
        )
    if area_ha := max(beyond.values(), default=0):
        messages["extrapolated"] = (
            f"on {figure(area_ha)} ha a covariate lies beyond the range that was sampled, so density there "
            "rests on the model's form alone."
        )
    return [Finding("warning", code, message, group=group) for code, message in messages.items() if message]


def of_the_canvas(result: LandscapeResult) -> list[Finding]:
    """Whether the map is coarser than its source."""
    if result.drawn is None or not result.drawn.canvas.is_coarsened:
        return []
    message = (
        f"the map has cells of {result.drawn.canvas.cell_m:.3g} m, to keep within {limits.MAP_CELLS:,} cells, and "
        f"{limits.CELLS_IN_ALL_MAPS:,} over all groups and periods. The totals use the exact areas."
    )
    return [Finding("info", "map-coarsened", message)]
