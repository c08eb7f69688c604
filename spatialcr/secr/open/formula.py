"""An open model as its formulas, and the models that the user's texts stand for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from spatialcr.formula.grammar import Formula
from spatialcr.secr.model.formula import CONSTANT, DETECTION, Model, combinations

RATES = ("phi", "recruitment")
_SLOTS = (("phi",), ("f", "lambda"), *((parameter,) for parameter in (*DETECTION, "pmix")))


@dataclass(frozen=True)
class OpenModel(Model):
    """``recruitment`` is the formula for f or, if it ``is_by_growth``, for lambda. Density has none."""

    phi: Formula = CONSTANT
    recruitment: Formula = CONSTANT
    is_by_growth: bool = False

    def __str__(self) -> str:
        rates = [f"{self.label(rate)} ~ {self.formula(rate).text}" for rate in RATES]
        return "; ".join([*rates, *super().__str__().split("; ")[1:]])

    def label(self, rate: str) -> str:
        """What formulas and coefficients call one of the RATES."""
        if rate == "phi":
            return rate
        return "lambda" if self.is_by_growth else "f"


def _model(formulas: dict[str, Formula]) -> OpenModel:
    if "f" in formulas and "lambda" in formulas:
        raise ValueError(
            "growth is survival plus recruitment, so f and lambda cannot be told apart. Give a formula for one of them"
        )
    named = {"recruitment" if name in ("f", "lambda") else name: formula for name, formula in formulas.items()}
    return OpenModel(**named, is_by_growth="lambda" in formulas)


def open_candidates(texts: Iterable[str]) -> list[OpenModel]:
    """As for a closed population. Formulas for f and for lambda are alternatives.

    >>> [str(model) for model in open_candidates(["phi ~ period", "f ~ 1", "lambda ~ grid"])]
    ['phi ~ period; f ~ 1; g0 ~ 1; sigma ~ 1', 'phi ~ period; lambda ~ grid; g0 ~ 1; sigma ~ 1']
    """
    return list(dict.fromkeys(map(_model, combinations(tuple(texts), _SLOTS))))
