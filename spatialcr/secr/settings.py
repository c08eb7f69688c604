"""The options that steer SECR."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator

from spatialcr import limits
from spatialcr.options import as_list, option
from spatialcr.secr.model.formula import Model, candidates
from spatialcr.study.settings import FitSettings


def _readable(formulas: list[str]) -> list[str]:
    candidates(formulas)
    return formulas


class SecrSettings(FitSettings):
    """The models, and the mask."""

    model: Annotated[list[str], BeforeValidator(as_list), AfterValidator(_readable)] = option(
        [],
        'A secr formula, such as "D ~ habitat" or "g0 ~ b". Several for one parameter are compared by AICc.',
        metavar="FORMULA",
        label="SECR formulas",
    )
    detection: Literal["halfnormal", "exponential", "hazard-halfnormal"] = option(
        "halfnormal", "The shape of secr's detection curve.", advanced=True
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

    @property
    def models(self) -> list[Model]:
        """The models that the formulas stand for."""
        return candidates(self.model)
