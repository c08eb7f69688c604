"""What simulation shows of each classic method's bias. The figures are those of docs/validation.md."""

from __future__ import annotations

from spatialcr.classic.settings import Settings
from spatialcr.errors import Finding

CAUTIONS = {
    "naive": "traps also catch animals from beyond the grid, so this overestimate was 50% to 87% high in simulation.",
    "strip": "half the distance moved is too narrow a border: in simulation this method was 33% too high.",
    "hansson": "its test often misses the edge effect: in simulation it was 12% too high for removal, and 40% live.",
    "belts": "in simulation this method was 3% too low for removal trapping, and 16% too high for live trapping.",
    "inner-square": "in simulation this method was 2% too high for removal trapping, and 7% for live trapping.",
    "prebait": "in simulation this method was 5% too high.",
    "assessment-lines": "in simulation this method was 3% too high around a grid, and 7% with cross lines.",
    "em2": "in simulation EM-2 was 15% too low for stable populations.",
}
_SLIGHT = ("inner-square", "prebait", "assessment-lines")


def cautions(method: str, settings: Settings) -> list[Finding]:
    """The finding that goes with a method's result, if it has one."""
    name = "em2" if (method, settings.dense_estimator, settings.abundance) == ("dense-line", "em2", None) else method
    if name not in CAUTIONS or (method == "strip" and settings.border != "half-mmdm"):
        return []
    code = "overestimate" if method == "naive" else "method-bias"
    return [Finding("info" if method in _SLIGHT else "warning", code, f"{method}: {CAUTIONS[name]}")]
