"""The density methods by name. Each is a module with ``estimate(survey)``, loaded on first use."""

METHODS = {
    name: "spatialcr.secr.method" if name == "secr" else f"spatialcr.classic.{name.replace('-', '_')}"
    for name in (
        "naive",
        "strip",
        "belts",
        "hansson",
        "inner-square",
        "prebait",
        "assessment-lines",
        "dense-line",
        "secr",
    )
}

PREFERENCE = ("secr", "assessment-lines", "dense-line", "inner-square", "prebait", "belts", "strip", "hansson")
"""The first of these that gives an estimate is recommended. The order follows docs/validation.md."""
