"""The estimate operation."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import shapely
from pyproj import CRS

from spatialcr.batch.executors import Broken
from spatialcr.batch.run import run_tasks
from spatialcr.classic.parts.survey import Survey
from spatialcr.classic.settings import Settings
from spatialcr.errors import InputError, refusal
from spatialcr.geometry.frame import parse_crs
from spatialcr.methods.run import broken, run_pool
from spatialcr.operations.analysis import Analysis
from spatialcr.operations.models import EstimateOptions
from spatialcr.progress import Progress, silent
from spatialcr.read.assembly.landscape import Landscapes, MaskTable
from spatialcr.read.assembly.study import read_study
from spatialcr.read.meaning.shapes import Drawing
from spatialcr.study.results import SessionResult
from spatialcr.study.session import Session, Study


def _perimeter_for(session: Session, drawing: Drawing) -> shapely.Geometry:
    """The parts of a drawing that belong to a session's traps."""
    parts = shapely.get_parts(drawing.on_the_ground(session.frame))
    near = shapely.intersects(parts, shapely.multipoints(session.traps.xy).convex_hull.buffer(5))
    if not near.any():
        message = f"the perimeter misses the traps of session {session.name}. Check its CRS, or draw it again."
        raise refusal("perimeter-misses-traps", message, drawing.table.source)
    return shapely.union_all(parts[near])


def _drawing(given: Any, usual: str, crs: CRS | None) -> Drawing | None:
    is_keyword = isinstance(given, str) and usual == "perimeter" and given in ("outline", "convex")
    return None if given is None or is_keyword else Drawing.read(given, usual, crs)


def surveys_of(options: EstimateOptions) -> tuple[Study, list[Survey]]:
    """The study, and each session with settings that no longer refer to any file."""
    crs = parse_crs(options.crs) if options.crs else None
    perimeter, region = (_drawing(getattr(options, name), name, crs) for name in ("perimeter", "region"))
    study = read_study(options, options.reach_m, region)
    study.findings.extend(finding for drawing in (perimeter, region) if drawing for finding in drawing.table.findings)
    mask = None if options.mask is None else MaskTable.read(options.mask, crs, options.habitat_field)
    landscapes = Landscapes(mask, options.covariate, region, crs, options.reach_m)
    values = {name: getattr(options, name) for name in Settings.model_fields}
    settings = Settings(**({**values, "perimeter": "outline"} if perimeter else values))
    surveys, faults = [], []
    for session in study.sessions:
        try:
            surveys.append(
                Survey(session, settings, perimeter and _perimeter_for(session, perimeter), landscapes.of(session))
            )
        except InputError as error:
            faults += error.findings
            study.unusable[session.name, session.group] = f"Its data cannot be used. {error}"
    study.findings[:0] = dict.fromkeys(faults)
    if faults and not surveys:
        raise InputError(study.findings)
    return replace(study, sessions=[survey.session for survey in surveys]), surveys


def _pools(surveys: list[Survey], options: EstimateOptions) -> list[list[int]]:
    """The positions of the surveys that are analysed together."""
    pools: dict[object, list[int]] = {}
    for index, survey in enumerate(surveys):
        pools.setdefault(survey.session.group if options.pools_sessions else index, []).append(index)
    return list(pools.values())


def run(options: EstimateOptions, progress: Progress) -> Analysis:
    """Read the study and run the methods on each session."""
    progress(0.0, "Reading the study")
    study, surveys = surveys_of(options)
    tasks = {
        tuple(pool): partial(run_pool, [surveys[n] for n in pool], options.detector)
        for pool in _pools(surveys, options)
    }
    busy = [pool for pool in tasks if any(len(surveys[n].session.animals) for n in pool)]
    finished = dict(zip(busy, run_tasks([tasks[pool] for pool in busy], options, progress, "sessions")))
    results: dict[int, SessionResult] = {}
    for pool, task in tasks.items():
        found = finished[pool] if pool in finished else task(silent)
        results.update(
            zip(pool, [broken(surveys[n], found.cause) for n in pool] if isinstance(found, Broken) else found)
        )
    return Analysis(options, study, [results[index] for index in range(len(surveys))])
