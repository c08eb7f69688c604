"""The fit of a classic method, and the loop over sessions that makes it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from spatialcr.classic.parts.survey import Survey
from spatialcr.classic.settings import ClassicSettings
from spatialcr.errors import NoEstimate
from spatialcr.estimators.interval import Value
from spatialcr.study.fit import NO_CATCH, OUTSIDE_THE_AREA, Account, Fit
from spatialcr.study.ground import Ground
from spatialcr.study.prediction import Prediction
from spatialcr.study.session import Session
from spatialcr.study.study import Study


@dataclass(frozen=True)
class SessionFit:
    """One session's density, and each class's share of its animals or the reason why they are unknown."""

    account: Account
    density_per_ha: Value
    class_shares: dict[str, Value] = field(default_factory=dict)
    why_no_shares: str = ""


@dataclass(kw_only=True)
class ClassicFit(Fit):
    """Each session stands alone, and its density is even within each class of the area that it sampled."""

    sessions: dict[str, SessionFit] = field(default_factory=dict)

    def predict(self, session: Session, ground: Ground) -> Prediction:
        """The density of the sampled area, or of one class within it."""
        sampled = self.account_of(session).area.ground
        fitted = self.sessions[session.name]
        if ground.habitat is None:
            if ground != sampled:
                raise NoEstimate("This method gives a density only for the area that it sampled.")
            return Prediction(ground, fitted.density_per_ha)
        if ground.habitat not in sampled.by_class:
            raise NoEstimate(OUTSIDE_THE_AREA)
        if fitted.why_no_shares:
            raise NoEstimate(fitted.why_no_shares)
        share = fitted.class_shares[ground.habitat]
        share_of_area = sampled.by_class[ground.habitat].area / sampled.polygon.area
        density = fitted.density_per_ha.times(share).scaled(1 / share_of_area)
        return Prediction(ground, density, details={"share_of_animals": share.estimate})


def fit_each(study: Study, settings: ClassicSettings, fit_session: Callable[[Survey], SessionFit]) -> ClassicFit:
    """Fit the sessions one at a time. One that gives no estimate stops no other."""
    fit = ClassicFit()
    for session in study.sessions:
        with fit.declining(session):
            if not len(session.animals):
                raise NoEstimate(NO_CATCH)
            fit.sessions[session.name] = fit_session(Survey(session, settings))
            fit.accounts[session.name] = fit.sessions[session.name].account
    return fit
