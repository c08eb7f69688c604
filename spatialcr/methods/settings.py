"""Which methods to run, with the options of them all."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from pydantic import BeforeValidator

from spatialcr.classic.settings import ClassicSettings
from spatialcr.methods.catalogue import METHODS, Method
from spatialcr.options import as_list, one_of, option
from spatialcr.secr.settings import SecrSettings

if TYPE_CHECKING:
    from spatialcr.study.study import Study

    MethodName = str
else:
    MethodName = one_of(METHODS)


class Settings(SecrSettings, ClassicSettings):
    """They refer to no file, so they can go to any worker."""

    method: Annotated[list[MethodName], BeforeValidator(as_list)] = option(
        [], "The methods to run. By default, every one that the design supports."
    )

    @property
    def methods(self) -> list[Method]:
        """The methods to run, each once."""
        return [METHODS[name] for name in dict.fromkeys(self.method or METHODS)]

    @property
    def most_trusted_first(self) -> list[Method]:
        """The methods to run: any that the user steered, and then by rank."""
        return sorted(self.methods, key=lambda method: (not any(map(self.is_given, method.chosen_by)), method.rank))

    @property
    def contenders(self) -> list[Method]:
        """Those that may be recommended, in that order. Where the first of a family declines, so do the rest."""
        first_of_each: dict[str, Method] = {}
        for method in self.most_trusted_first:
            if method.is_validated:
                first_of_each.setdefault(method.family or method.name, method)
        return list(first_of_each.values())

    @property
    def reach_m(self) -> float:
        """How far from the traps the user's own choices reach."""
        return max(0.0 if isinstance(self.border, str) else self.border, self.buffer or 0.0)

    def divided(self, study: Study) -> Study:
        """The study with its units. Grids that a formula names stay as the user named them."""
        from spatialcr.study.units import with_units

        return with_units(study, keeps_named_grids=any("grid" in model.every_name for model in self.models))

    def takes_sessions_together(self, study: Study) -> bool:
        """Whether every method is given the sessions of a group as one study."""
        return self.joint or self.needs_sessions_together(study)
