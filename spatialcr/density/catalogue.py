"""The density methods by name. Each is a module with ``estimate(survey)``, loaded on first use."""

METHODS = {
    "naive": "spatialcr.density.naive",
    "strip": "spatialcr.density.strip",
}

PREFERENCE = ("strip",)
"""The first of these that gives an estimate is recommended."""
