"""Filling the HTML templates."""

from __future__ import annotations

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from spatialcr.version import __version__
from spatialcr.wording import to_its_precision
from spatialcr.write.report import words
from spatialcr.write.report.script import SCRIPT

_MOST_ROWS = 2000
_IN_THE_LEAD = {"most_findings": 4, "most_groups": 3, "most_sentences": 6, "most_regions": 12}


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("spatialcr.write.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        precise=to_its_precision, with_cells=words.with_cells, coefficients=words.coefficients_listing
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals.update(
        title=words.session_title, as_a_sentence=words.as_a_sentence, most_rows=_MOST_ROWS, **_IN_THE_LEAD
    )
    return environment


def render(template: str, **values: Any) -> str:
    """Fill a template. Every value is escaped."""
    return (
        _environment().get_template(template).render(version=__version__, script=SCRIPT, **{"origin": None, **values})
    )
