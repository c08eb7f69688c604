"""The options that steer an open-population fit."""

from __future__ import annotations

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from spatialcr.options import as_list, option
from spatialcr.secr.model.formula import Model, open_candidates
from spatialcr.secr.settings import SpatialSettings


def _readable(formulas: list[str]) -> list[str]:
    open_candidates(formulas)
    return formulas


class OpenSettings(SpatialSettings):
    """The models, and the mask."""

    model: Annotated[list[str], BeforeValidator(as_list), AfterValidator(_readable)] = option(
        [],
        'A formula for survival (phi), recruitment (f), growth (lambda) or detection, such as "phi ~ period". '
        "Several for one parameter are compared by AICc. By default all are constant.",
        metavar="FORMULA",
        label="Formulas",
    )

    @property
    def models(self) -> list[Model]:
        """The models that the formulas stand for."""
        return open_candidates(self.model)
