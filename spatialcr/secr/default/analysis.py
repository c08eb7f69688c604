"""The steps of the default analysis, from a group's sessions to the models that are averaged."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spatialcr.batch.run import Workers
from spatialcr.errors import NoEstimate
from spatialcr.formula.grammar import sum_of
from spatialcr.progress import Progress, part_of
from spatialcr.secr.default.candidates import Candidate, Choice, Chooser, effects_for
from spatialcr.secr.default.design import (
    Contrasts,
    check_edge_effect,
    fill_evenly,
    on_common_layouts,
    with_detection_classes,
)
from spatialcr.secr.default.sharing import NO_SHIFT, SHARED, Sharing, Shift, sharing_of, surfaces_of
from spatialcr.secr.fitting.filling import with_open_time
from spatialcr.secr.fitting.maximum import LikelihoodFit
from spatialcr.secr.fitting.search import fit
from spatialcr.secr.fitting.selection import Selection, as_far_as_open
from spatialcr.secr.model.formula import Model
from spatialcr.secr.model.plan import FitPlan
from spatialcr.study.session import Session

_MOST_ANIMALS_COMPARED, _MOST_GRIDS_COMPARED = 6_000, 60
_FEWEST_ANIMALS_TO_VARY = 20
_Found = tuple[Choice, Sharing | None]


@dataclass(frozen=True, kw_only=True)
class Analysed:
    """``selection`` has the models of the estimate. ``choice`` compared the candidates, perhaps on a sample.

    ``sessions`` have the ``detection_classes`` at their traps. ``contrasts`` is for several sessions on a habitat map.
    """

    sessions: list[Session]
    selection: Selection
    choice: Choice
    sharing: Sharing | None
    contrasts: Contrasts | None
    detection_classes: list[str]

    def shift(self, session: Session) -> Shift:
        """How a session's detection differs from the others'."""
        return NO_SHIFT if self.sharing is None else self.sharing.shifts[session.name]


def _log_areas(fitted: LikelihoodFit) -> dict[str, float]:
    """Each session's effective area, weighted by any relative density."""
    uncaught = fitted.last_point.uncaught
    at_the_maximum = uncaught.log + uncaught.gradient @ (fitted.beta - fitted.last_point.beta)
    return dict(zip(uncaught.session.tolist(), at_the_maximum.tolist()))


def _shifted(fitted: LikelihoodFit, sharing: Sharing) -> LikelihoodFit:
    """The fit with each session's density by its own effective area."""
    levels = {}
    for name, level in fitted.density.levels.items():
        shift = sharing.shifts[name]
        levels[name] = replace(
            level,
            log_density=level.log_density - shift.log_area,
            count_variance=level.count_variance + shift.log_area_variance,
        )
    return replace(fitted, density=replace(fitted.density, levels=levels))


class _Steps:
    """With ``earlier``, the analysis of a sample, only what that found is fitted."""

    def __init__(
        self, plan: FitPlan, progress: Progress, workers: Workers | None, earlier: Analysed | None = None
    ) -> None:
        self.plan, self.progress, self.workers, self.earlier = plan, progress, workers, earlier

    def _density_model(self, sessions: list[Session], contrasts: Contrasts | None) -> tuple[Model, FitPlan]:
        """With several sessions the likelihood is conditional, so that their densities do not count in AICc."""
        if len(sessions) == 1:
            return Model().with_default(sessions[0].landscape.has_classes), self.plan
        plan = replace(self.plan, conditional=True)
        if contrasts is None or not contrasts.are_any:
            return Model(D=sum_of("session")), plan
        return Model(D=sum_of("session", "habitat")), replace(plan, habitats=contrasts.coefficient_owners())

    def _for_fitting(self, sessions: list[Session], constant: Model, plan: FitPlan) -> list[Session]:
        sessions = on_common_layouts(sessions)
        if not plan.detector.fills:
            return sessions
        if fill_evenly(sessions):
            return [with_open_time(session) for session in sessions]
        return as_far_as_open([constant], sessions, plan, part_of(self.progress, 0, 0), self.workers)

    def _sharing(self, fitted: LikelihoodFit) -> Sharing | None:
        if sum(len(session.animals) > 0 for session in fitted.sessions) < 2 or fitted.animals < _FEWEST_ANIMALS_TO_VARY:
            return None
        return sharing_of(fitted.sessions, surfaces_of(fitted))

    def _compared(self, sessions: list[Session], constant: Model, plan: FitPlan, has_habitats: bool) -> _Found:
        """If sessions differ, that is allowed for first, or it would pass for hidden classes or trap-happiness."""
        effects, chooser = effects_for(sessions, plan, has_habitats), Chooser(constant, sessions, plan, self.workers)
        simple = chooser.begin(effects, part_of(self.progress, 0, 0.2))
        before = chooser.rough
        check_edge_effect(before[Candidate()])
        sharing = self._sharing(before[simple])
        if sharing is not None and sharing.best.name != SHARED:
            chooser = chooser.again_on([*map(sharing.as_effort, sessions)])
            chooser.begin(effects, part_of(self.progress, 0.2, 0.3))
            in_both = simple if simple in chooser.rough else Candidate()
            sharing = sharing.after_refit(_log_areas(before[in_both]), _log_areas(chooser.rough[in_both]))
        return chooser.finish(effects, part_of(self.progress, 0.3, 1)), sharing

    def _as_earlier(self, sessions: list[Session], constant: Model, plan: FitPlan, earlier: Analysed) -> _Found:
        best = earlier.choice.best
        fitted = fit(best.model(constant, plan), sessions, best.plan(plan), self.progress, self.workers)
        is_shared = earlier.sharing is not None and earlier.sharing.best.name == SHARED
        return Choice(Selection([fitted], {}), {fitted.terms.model: best}), None if is_shared else self._sharing(fitted)

    def _fit(self, sessions: list[Session], contrasts: Contrasts | None, has_habitats: bool) -> _Found:
        constant, plan = self._density_model(sessions, contrasts)
        sessions = self._for_fitting(sessions, constant, plan)
        if self.earlier is None:
            return self._compared(sessions, constant, plan, has_habitats)
        return self._as_earlier(sessions, constant, plan, self.earlier)

    def run(self, given: list[Session]) -> Analysed:
        sessions, classes = with_detection_classes(given)
        contrasts = Contrasts.of(given) if len(given) > 1 and given[0].landscape.has_classes else None
        try:
            choice, sharing = self._fit(sessions, contrasts, has_habitats=bool(classes))
        except NoEstimate:
            if contrasts is None or not contrasts.are_any:
                raise
            contrasts = contrasts.without_links()
            choice, sharing = self._fit(sessions, contrasts, has_habitats=bool(classes))
        selection = choice.selection
        if sharing is not None:
            selection = replace(selection, fits=[_shifted(fitted, sharing) for fitted in selection.fits])
        return Analysed(
            sessions=sessions,
            selection=selection,
            choice=self.earlier.choice if self.earlier else choice,
            sharing=sharing,
            contrasts=contrasts,
            detection_classes=classes,
        )


def _sample(sessions: list[Session]) -> list[Session]:
    """Some sessions of a large study, on which the candidates can be compared in reasonable time."""
    rng, grids = np.random.default_rng(0), sorted({session.grid for session in sessions})
    chosen = {*rng.permutation(grids)[:_MOST_GRIDS_COMPARED].tolist()}
    places = rng.permutation([place for place, session in enumerate(sessions) if session.grid in chosen])
    animals = np.array([len(sessions[place].animals) for place in places])
    return [sessions[place] for place in np.sort(places[np.cumsum(animals) - animals < _MOST_ANIMALS_COMPARED])]


def analyse(sessions: list[Session], plan: FitPlan, progress: Progress, workers: Workers | None) -> Analysed:
    """Raises NoEstimate if not even constant detection can be fitted."""
    sample = _sample(sessions)
    if 2 * len(sample) > len(sessions):
        return _Steps(plan, progress, workers).run(sessions)
    earlier = _Steps(plan, part_of(progress, 0, 0.3), workers).run(sample)
    return _Steps(plan, part_of(progress, 0.3, 1), workers, earlier).run(sessions)
