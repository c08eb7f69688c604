"""What the zip carries beside the code."""

from __future__ import annotations

import json
from functools import lru_cache
from pathlib import Path
from typing import Any

from qgis.PyQt.QtGui import QIcon

HERE = Path(__file__).parent


@lru_cache(maxsize=None)
def catalogue() -> dict[str, Any]:
    """The version, and each operation with its options."""
    return json.loads((HERE / "operations.json").read_text(encoding="utf-8"))


def parameters(operation: str) -> dict[str, dict[str, Any]]:
    """An operation's options by name."""
    return {parameter["name"]: parameter for parameter in catalogue()["operations"][operation]["parameters"]}


def icon() -> QIcon:
    """The plugin's icon."""
    return QIcon(str(HERE / "icons" / "spatialcr.svg"))
