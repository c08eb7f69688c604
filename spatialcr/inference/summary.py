"""Everything that spans grids or periods, for all the groups of a study."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from spatialcr.errors import Finding, NoEstimate, breakdown_as_reason
from spatialcr.inference.landscape import landscape_of
from spatialcr.inference.means import Means, findings_of, grid_estimates, variation, what_intervals_hold_for
from spatialcr.inference.pooling import Answers, GroupModel, group_model
from spatialcr.results.landscape import LandscapeResult
from spatialcr.results.rows import Change, GridEstimate, HabitatMean, PeriodMean, Variation
from spatialcr.study.study import Study


@dataclass(kw_only=True)
class Summary:
    """``captions`` says for each group what the intervals of its means and totals hold for.

    ``changes_of_means`` are by group, habitat and the later period. ``period_labels`` names each period of a single
    grid by its session, for people to read.
    """

    models: dict[str | None, GroupModel] = field(default_factory=dict)
    grid_estimates: list[GridEstimate] = field(default_factory=list)
    period_means: list[PeriodMean] = field(default_factory=list)
    habitat_means: list[HabitatMean] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    variation: list[Variation] = field(default_factory=list)
    landscape: LandscapeResult | None = None
    captions: dict[str | None, str] = field(default_factory=dict)
    changes_of_means: dict[tuple[str | None, str | None, str], Change] = field(default_factory=dict)
    period_labels: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)


def _add_group(summary: Summary, study: Study, answers: Answers, confidence: float) -> None:
    """A study of one grid in one session has no means."""
    fitted, reserve = group_model(answers), study.reserve
    if fitted is None:
        return
    sessions = {session.name: session for session in study.sessions}
    unusable = [sessions[name] for name, group in study.unusable if group == fitted.group and name in sessions]
    fitted = replace(fitted, left_out=[*fitted.left_out, *unusable])
    means = Means(fitted, confidence)
    regions = [region.name for region in reserve.regions if region.name] if reserve else []
    summary.findings += findings_of(means, regions=regions, has_totals=reserve is not None and fitted.is_spatial)
    summary.models[fitted.group], summary.captions[fitted.group] = fitted, what_intervals_hold_for(fitted.model)
    if fitted.is_pooled:
        summary.captions[fitted.group] += " The sessions were analysed apart, and then pooled by habitat and period."
    predictor = fitted.model.predictor
    if len(means.habitats) > 2 and "habitat" not in [*predictor.unit_names, *predictor.ground_names]:
        summary.captions[fitted.group] += " The formula has no habitat, so classes differ only by its other terms."
    summary.grid_estimates += grid_estimates(fitted, answers, confidence)
    summary.variation += variation(fitted, confidence)
    if len(sessions) > 1 or len(fitted.model.units) > 1:
        summary.habitat_means += means.by_habitat()
        summary.period_means += means.by_period()
        summary.changes_of_means.update({(row.group, row.habitat, row.period): row for row in means.changes()})


def _period_labels(study: Study) -> dict[str, str]:
    """Only periods that were numbered need one."""
    pairs = {(session.period, session.name) for session in study.sessions}
    are_numbered = all(session.period == str(session.period_number) for session in study.sessions)
    if len(study.grids) > 1 or not are_numbered or len(pairs) > len(study.periods):
        return {}
    return {period: f"session {name}" for period, name in pairs if name != period}


def summarise(study: Study, answers: Answers, *, is_drawn: bool, confidence: float) -> Summary:
    """A change with no region is of the map or the one region, where there is one, and else of the means."""
    summary = Summary(period_labels=_period_labels(study))
    by_group: dict[str | None, Answers] = {}
    for session, result in answers:
        by_group.setdefault(session.group, []).append((session, result))
    for group in sorted(by_group, key=lambda group: group or ""):
        try:
            with breakdown_as_reason():
                _add_group(summary, study, by_group[group], confidence)
        except NoEstimate as reason:
            summary.findings.append(Finding("warning", "no-means", f"there are no means. {reason}", group=group))
    summary.changes = list(summary.changes_of_means.values())
    if study.reserve is not None:
        landscape = landscape_of(study.reserve, summary.models, answers, is_drawn=is_drawn, confidence=confidence)
        has_own = {row.group for row in [*landscape.regions, *landscape.whole_map] if row.region is None}
        summary.changes = [row for row in summary.changes if row.group not in has_own] + landscape.changes
        summary.landscape = landscape
        summary.findings += landscape.findings
    return summary
