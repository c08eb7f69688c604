"""The estimate operation."""

from __future__ import annotations

import shapely

from spatialcr.density.run import run_session
from spatialcr.density.settings import Settings
from spatialcr.density.survey import Survey
from spatialcr.errors import refusal
from spatialcr.geometry.frame import parse_crs
from spatialcr.io.shapes import Drawing
from spatialcr.io.study import read_study
from spatialcr.operations.analysis import Analysis
from spatialcr.operations.models import EstimateOptions
from spatialcr.progress import Progress
from spatialcr.study import Session, Study


def _perimeter_for(session: Session, drawing: Drawing) -> shapely.Geometry:
    """The parts of a drawing that belong to a session's traps."""
    parts = shapely.get_parts(drawing.on_the_ground(session.frame))
    near = shapely.intersects(parts, shapely.multipoints(session.traps.xy).convex_hull.buffer(5))
    if not near.any():
        message = f"the perimeter misses the traps of session {session.name}. Check its CRS, or draw it again."
        raise refusal("perimeter-misses-traps", message, drawing.table.source)
    return shapely.union_all(parts[near])


def _surveys(study: Study, options: EstimateOptions) -> list[Survey]:
    """Each session with the settings, which no longer refer to any file."""
    values = {name: getattr(options, name) for name in Settings.model_fields}
    if isinstance(options.perimeter, str) and options.perimeter in ("outline", "convex"):
        return [Survey(session, Settings(**values)) for session in study.sessions]
    drawing = Drawing.read(options.perimeter, "perimeter", parse_crs(options.crs) if options.crs else None)
    study.findings.extend(drawing.table.findings)
    settings = Settings(**{**values, "perimeter": "outline"})
    return [Survey(session, settings, _perimeter_for(session, drawing)) for session in study.sessions]


def run(options: EstimateOptions, progress: Progress) -> Analysis:
    """Read the study and run the methods on each session."""
    progress(0.0, "Reading the study")
    study = read_study(options, options.reach_m)
    surveys, results = _surveys(study, options), []
    for survey in surveys if options.joint else []:
        survey.companions = [
            other for other in surveys if other is not survey and other.session.group == survey.session.group
        ]
    for done, survey in enumerate(surveys):
        progress(done / len(study.sessions), f"Session {survey.session.name}")
        results.append(run_session(survey))
    return Analysis(options, study, results)
