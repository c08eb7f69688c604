"""Numbers and names as people read them."""

from collections.abc import Iterable
from typing import Any

from spatialcr.predict.means import HabitatMean
from spatialcr.study.study import Key
from spatialcr.wording import figure

Skip = tuple[str, str | None, str, str]
"""A session, a group, what was skipped, and why."""


def interval(lower: float | None, upper: float | None) -> str:
    """Confidence limits."""
    return "" if lower is None else f"{figure(lower)} to {figure(upper) or 'no limit'}"


def session_title(session: str, group: str | None) -> str:
    """A heading for a session, or one group in it."""
    return f"Session {session}" if group is None else f"Session {session}, {group}"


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


MODEL_HEADERS = ["Model", "Coefficients", "Log-likelihood", "AICc", "Difference", "Weight"]


def model_rows(models: list[dict[str, Any]]) -> list[list[str]]:
    """The comparison of secr models. One that failed has no numbers."""
    keys = ("log_likelihood", "aicc", "delta_aicc", "weight")
    return [
        [model["model"], str(model.get("coefficients", ""))]
        + ["" if model.get(key) is None else f"{model[key]:.2f}" for key in keys]
        for model in models
    ]


def mean_headers(interval_header: str) -> list[str]:
    """The headings for ``mean_rows``."""
    return ["Group", "Habitat", "Per ha", interval_header, "Grids", "Sessions", "With no catch", "Left out"]


def mean_rows(means: list[HabitatMean]) -> list[list[str]]:
    """The means across grids, as cells."""
    return [
        [
            mean.group or "",
            mean.habitat or "all",
            figure(mean.density_per_ha) or "withheld",
            interval(mean.lower, mean.upper),
        ]
        + [str(n) for n in (mean.grids, mean.sessions, mean.sessions_without_catch, mean.sessions_left_out)]
        for mean in means
    ]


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
