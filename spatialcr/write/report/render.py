"""Filling the HTML templates."""

from __future__ import annotations

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from spatialcr.version import __version__
from spatialcr.write.report import words


def render(template: str, **values: Any) -> str:
    """Fill a template. Every value is escaped."""
    environment = Environment(
        loader=PackageLoader("spatialcr.write.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(figure=words.figure, interval=words.interval, title=words.session_title)
    environment.globals.update(model_rows=words.model_rows, model_headers=words.MODEL_HEADERS)
    return environment.get_template(template).render(version=__version__, **values)
