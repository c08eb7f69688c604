"""Animal density from trapping records, on a real map. ``__all__`` is the public API."""

from spatialcr.api import (
    abundance,
    check,
    compare,
    estimate,
    export_secr,
    import_camtrap_dp,
    import_captures,
    import_neon,
    import_secr,
    layout,
    plan,
    predict,
    rerun,
    simulate,
    survival,
)
from spatialcr.errors import Finding, InputError, SpatialcrError
from spatialcr.operations.calls import load
from spatialcr.version import __version__

__all__ = [
    "Finding",
    "InputError",
    "SpatialcrError",
    "__version__",
    "abundance",
    "check",
    "compare",
    "estimate",
    "export_secr",
    "import_camtrap_dp",
    "import_captures",
    "import_neon",
    "import_secr",
    "layout",
    "load",
    "plan",
    "predict",
    "rerun",
    "simulate",
    "survival",
]
