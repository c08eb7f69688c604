"""Filling the HTML templates."""

from __future__ import annotations

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from spatialcr.version import __version__
from spatialcr.wording import figure, to_its_precision
from spatialcr.write.report import words


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("spatialcr.write.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(figure=figure, precise=to_its_precision, interval=words.interval)
    environment.globals.update(title=words.session_title)
    return environment


def render(template: str, **values: Any) -> str:
    """Fill a template. Every value is escaped."""
    return _environment().get_template(template).render(version=__version__, **values)
