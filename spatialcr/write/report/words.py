"""Numbers and names as people read them."""

import re
from collections.abc import Iterable
from typing import Any

from spatialcr.errors import Finding
from spatialcr.results.rows import Estimate
from spatialcr.study.study import Key
from spatialcr.write.digits import ANIMALS, Cell, aligned, number
from spatialcr.write.listings import Listing
from spatialcr.write.units import Display, Units

Skip = tuple[str, str | None, str, str]
"""A session, a group, what was skipped, and why."""


def density_cells(row: Estimate, units: Units) -> list[Cell]:
    """A density, its standard error and its interval."""
    density, se = (units.density(value, row.se) for value in (row.density_per_ha, row.se))
    return [density, se, units.interval(row.lower, row.upper, row.se)]


def estimate_cells(row: Estimate, units: Units) -> list[Cell]:
    """Its density as ``density_cells`` gives it, its animals and its area."""
    return [*density_cells(row, units), number(row.abundance, row.se * row.area_ha, ANIMALS), units.area(row.area_ha)]


def border_cell(row: Estimate) -> str:
    """The width of the border zone, which a class of habitat does not have."""
    return f"{row.border_width_m:.1f}" if row.habitat is None and row.border_width_m is not None else ""


def with_cells(rows: list[Estimate], units: Units) -> list[tuple[Estimate, list[str]]]:
    """The rows of one table, each with its ``estimate_cells`` and its border."""
    return list(zip(rows, aligned([[*estimate_cells(row, units), border_cell(row)] for row in rows])))


def coefficients_listing(details: dict[str, Any]) -> Listing:
    """Those of a spatial fit."""
    rows = [
        [one["name"], number(one["beta"], one["se"]), number(one["se"], one["se"])] for one in details["coefficients"]
    ]
    return Listing("Coefficients", ["Name", "Estimate", "SE"], rows)


def estimate_headers(display: Display) -> list[str]:
    """The headings for ``estimate_cells``."""
    return [display.density_header, "SE", display.interval_header, "N", display.area_header]


def session_title(session: str, group: str | None) -> str:
    """A heading for a session, or one group in it."""
    return f"Session {session}" if group is None else f"Session {session}, {group}"


def as_a_sentence(finding: Finding) -> str:
    """With a capital, unless it begins with a name.

    >>> as_a_sentence(Finding("warning", "", "no map.")), as_a_sentence(Finding("warning", "", "secr: no map."))
    ('No map.', 'secr: no map.')
    """
    text = str(finding)
    is_a_plain_word = text == finding.message and re.match("[a-z]+ ", text)
    return text[0].upper() + text[1:] if is_a_plain_word else text


def reasons_by_session(skipped: Iterable[Skip]) -> dict[Key, dict[str, list[str]]]:
    """For each session and group, what was skipped for each reason."""
    reasons: dict[Key, dict[str, list[str]]] = {}
    for session, group, what, reason in skipped:
        reasons.setdefault((session, group), {}).setdefault(reason, []).append(what)
    return reasons


def skipped_notes(skipped: Iterable[Skip]) -> dict[Key, tuple[str, ...]]:
    """For each session and group, a sentence for each reason."""
    return {
        key: tuple(f"Skipped {', '.join(what)}: {reason}" for reason, what in reasons.items())
        for key, reasons in reasons_by_session(skipped).items()
    }


def models_listing(title: str, details: dict[str, Any]) -> Listing:
    """The comparison of a spatial fit's models. One that failed has no numbers, and its reason is a note."""
    models, keys = details["models"], ("log_likelihood", "aicc", "delta_aicc", "weight")
    rows = [
        [model["model"], model["allows_for"] or "", str(model.get("coefficients", ""))]
        + ["" if model.get(key) is None else f"{model[key]:.2f}" for key in keys]
        for model in models
    ]
    return Listing(
        title,
        ["Model", "Allows for", "Coefficients", "Log-likelihood", "AICc", "Difference", "Weight"],
        rows,
        marked=frozenset() if details["averaged"] else frozenset([0]),
        notes=tuple(
            f"{model['model']}: {model['reason']}" for model in models if model["allows_for"] and "reason" in model
        ),
    ).without({"Allows for": ""})


_SCORES = {
    "percent_bias": ("Bias %", 1, 1),
    "rmse_percent": ("RMSE %", 1, 1),
    "coverage": ("Coverage %", 100, 1),
    "no_estimate": ("No estimate %", 100, 1),
    "deviation": ("Deviation", 1, 2),
    "chi_squared": ("Chi-squared", 1, 2),
}
SCORE_HEADERS = ["Scenario", "Method", "Habitat", "Caught", *(title for title, _, _ in _SCORES.values())]


def score_rows(scores: list[dict[str, Any]]) -> list[list[str]]:
    """A comparison's scores as cells, each with its Monte Carlo error."""

    def cell(row: dict[str, Any], key: str) -> str:
        _, scale, digits = _SCORES[key]
        return " ± ".join(f"{scale * value:.{digits}f}" for value in (row[key], row[f"{key}_se"]) if value is not None)

    return [
        [
            row["scenario"],
            row["method"],
            row["habitat"] or "all",
            f"{row['animals']:.0f}",
            *(cell(row, key) for key in _SCORES),
        ]
        for row in scores
    ]
