"""The options that steer SECR."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, model_validator

from spatialcr import limits
from spatialcr.estimators.settings import IntervalSettings
from spatialcr.options import as_list, option
from spatialcr.secr.model.formula import CONSTANT, Model, candidates
from spatialcr.study.settings import FitSettings
from spatialcr.wording import named

if TYPE_CHECKING:
    from spatialcr.study.study import Study


def _readable(formulas: list[str]) -> list[str]:
    candidates(formulas)
    return formulas


class SpatialSettings(IntervalSettings):
    """What every spatial fit is told: its models, and the mask."""

    topic = "The spatial model (SECR)"

    model: list[str]
    average: bool = option(
        False,
        "Average the secr models by their AICc weights, rather than take the best.",
        label="Average the models",
        advanced=True,
    )
    mixture: str | None = option(
        None,
        "A capture column, such as sex, whose classes have their own density and detection. It may be blank for some.",
        metavar="COLUMN",
        label="Classes of animal",
        advanced=True,
    )
    detection: Literal["halfnormal", "exponential", "hazard-halfnormal", "hazard-rate", "hazard-exponential"] = option(
        "halfnormal", "The shape of secr's detection curve.", advanced=True
    )
    sigma: float | None = option(
        None,
        "Fix secr's sigma at a value from telemetry or another study.",
        metavar="METRES",
        label="Fixed sigma (m)",
        ge=0.1,
        le=limits.DISTANCE_M / 10,
        advanced=True,
    )
    buffer: float | None = option(
        None,
        "How far from the traps secr looks for centres. By default, from the data.",
        metavar="METRES",
        ge=0.1,
        le=limits.DISTANCE_M,
        advanced=True,
    )
    cell_size: float | None = option(
        None,
        "The side of secr's cells. By default, from the data.",
        metavar="METRES",
        ge=0.01,
        le=limits.DISTANCE_M,
        advanced=True,
    )

    @model_validator(mode="after")
    def _check_together(self) -> SpatialSettings:
        models = self.models
        if self.average and len(models) < 2:
            raise ValueError(f"{named('average')} needs several models. Give {named('model')} for each.")
        if self.sigma is not None and any(model.sigma != CONSTANT for model in models):
            raise ValueError(f"{named('sigma')} fixes sigma, so it can have no formula. Leave one out.")
        if self.detection != "hazard-rate" and any(model.z != CONSTANT for model in models):
            raise ValueError(f"z belongs to the hazard-rate curve. Add {named('detection', 'hazard-rate')}.")
        return self

    @property
    def models(self) -> Sequence[Model]:
        """The models that the formulas stand for."""
        return candidates(self.model)


class SecrSettings(SpatialSettings, FitSettings):
    """The options of a fit to sessions in each of which the population is closed."""

    topic = SpatialSettings.topic

    model: Annotated[list[str], BeforeValidator(as_list), AfterValidator(_readable)] = option(
        [],
        'A secr formula, such as "D ~ habitat + (1 | grid)" or "g0 ~ b". Your model is then the recommended one. '
        "Several for one parameter are compared by AICc.",
        metavar="FORMULA",
        label="SECR formulas",
    )
    interval: Literal["wald", "profile"] = option(
        "wald",
        "How secr finds the limits of density. The profile likelihood is slower, and better with few animals.",
        advanced=True,
    )
    bootstrap: int | None = option(
        None,
        "Test secr's fit against this many studies simulated from it.",
        metavar="N",
        label="Bootstrap test of fit (replicates)",
        ge=39,
        le=limits.SECR_BOOTSTRAP_REPLICATES,
        advanced=True,
    )

    @model_validator(mode="after")
    def _check_profile(self) -> SecrSettings:
        if self.average and self.interval == "profile":
            raise ValueError(f"An average has no profile. Give {named('average')} or {named('interval', 'profile')}.")
        for key, is_given in (("average", self.average), ("interval", self.interval == "profile")):
            if is_given and self.has_random_terms:
                raise ValueError(f"{named(key)} is not offered for a formula with random terms. Leave one out.")
        return self

    @property
    def has_random_terms(self) -> bool:
        """Whether some formula for density has."""
        return any(model.formula("D").random for model in self.models)

    def needs_sessions_together(self, study: Study) -> bool:
        """Whether some formula has a covariate of the sessions, or a random term."""
        from spatialcr.secr.model.covariates import Vocabulary

        if not study.sessions or not self.model:
            return False
        if self.has_random_terms:
            return True
        vocabulary = Vocabulary(study.sessions, self.mixture)
        return any("session" in vocabulary.scopes(model).values() for model in self.models)
