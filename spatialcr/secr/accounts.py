"""What a spatial fit says of each session, beside its density."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatialcr.errors import NoEstimate
from spatialcr.estimators.interval import most_when_none_is_seen
from spatialcr.geometry.mask import Mask
from spatialcr.geometry.zones import zone
from spatialcr.results.figures import Plot
from spatialcr.secr import population
from spatialcr.secr.checks import Checks
from spatialcr.secr.details import Details, numbers
from spatialcr.secr.prediction import SecrFit
from spatialcr.study.fit import NO_CATCH, Account
from spatialcr.study.ground import SampledArea
from spatialcr.study.outline import Outline
from spatialcr.study.session import MAIN_ROLES, Session
from spatialcr.study.study import Study


def _sampled_area(session: Session, area_ha: float) -> SampledArea:
    """The zone around the perimeter that has the effective area. With no grid, all the traps serve as one."""
    landscape = session.landscape
    on_the_map = replace(session, habitat=landscape.habitat)
    if not (session.traps.with_role(*MAIN_ROLES) & session.effort.any(axis=1)).any():
        on_the_map = replace(on_the_map, traps=replace(session.traps, role=np.full(len(session.traps), "grid")))
    outline = Outline(on_the_map, landscape.has_classes)
    width_m = outline.width_for_area(area_ha)
    if width_m is None:
        width_m = outline.widest_m
    return outline.sampled_area(zone(outline.perimeter, width_m), width_m)


class Accounts:
    """Gives a fit its account of each session."""

    def __init__(self, result: SecrFit, study: Study, details: Details, effects: list[Plot]) -> None:
        self.result, self.study, self.details, self.effects = result, study, details, effects
        self.selection, self.settings = details.selection, details.settings
        self.checks = Checks(self.selection, study)

    def _mask_of(self, session: Session) -> Mask:
        return self.result.with_covariates(session, self.selection.best.mask_of(session))

    def _is_at_zero(self, session: Session) -> bool:
        """Whether it caught nothing, and no other session tells its density."""
        if len(session.animals):
            return False
        if not all(density.knows(session) for _, density in self.result.members):
            return True
        return not self.result.is_determined(session, self._mask_of(session))

    def _add_population(self, account: Account, session: Session) -> None:
        """The number of animals on a mask that the user chose."""
        mask = self._mask_of(session)
        if density := self.result.mean_over(session, mask):
            area_ha = float(mask.area_ha.sum())
            realised = population.realised(self.selection, session, mask, None, self.settings.confidence)
            account.details["population"] = {
                "area_ha": area_ha,
                "expected": numbers(density.scaled(area_ha)),
                "realised": numbers(realised),
            }

    def fill(self) -> None:
        """Each session gets an account, or the reason why it has none."""
        for session in self.study.sessions:
            with self.result.declining(session):
                self.result.accounts[session.name] = self._of(session)

    def _of(self, session: Session) -> Account:
        if any(session.name not in fitted.sampled.sessions for _, fitted in self.selection.members):
            raise NoEstimate(NO_CATCH)
        area_ha = self.details.effective_area_ha(session)
        account = Account(
            area=_sampled_area(session, area_ha),
            description=self.details.description(session),
            summary=self.details.summary(session),
            details=self.details.of(session),
            effects=self.effects,
        )
        if self._is_at_zero(session):
            most = most_when_none_is_seen(self.details.log_area_variance(session), self.settings.confidence)
            self.result.at_zero[session.name] = most / area_ha
            account.area = replace(account.area, classes=())
            account.note("empty-session", "no animal was caught, so read the upper limit and not the estimate.")
            return account
        account.plots.append(self.details.detection_plot(session))
        self.checks.add_to(account, session, self.details.detection(session))
        if session.landscape.given_mask is not None or self.settings.buffer:
            self._add_population(account, session)
        return account
