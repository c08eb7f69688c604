"""What the user's formulas ask of the study's covariates, and what they leave unused."""

from __future__ import annotations

from dataclasses import replace

from spatialcr.operations.models import EstimateOptions, SurvivalOptions
from spatialcr.read.assembly.idle_options import not_used
from spatialcr.read.formats import sources
from spatialcr.study.names import term_name
from spatialcr.study.study import Study


def with_covariates_checked(study: Study, options: EstimateOptions | SurvivalOptions) -> Study:
    """Raises InputError if a covariate in use has a spoiled cell. Data that nothing will use get a warning."""
    names = [name for model in options.models for name in model.every_name]
    chosen = [options.mixture, options.time_column if isinstance(options, SurvivalOptions) else None]
    study.require_sound([*names, *filter(None, chosen)])
    findings = []
    for raster in options.covariate:
        if (name := term_name(sources.split_path(raster)[0].stem)) not in names:
            findings.append(not_used("covariate", f'no formula names it. Give one, such as "D ~ {name}"'))
    if options.occasion_covariates is not None and study.sessions:
        offered = [*map(term_name, study.sessions[0].occasion_covariates)]
        if offered and {*offered}.isdisjoint(names):
            reason = f'no formula names its columns. Give one, such as "g0 ~ {offered[0]}"'
            findings.append(not_used("occasion_covariates", reason))
    if (
        isinstance(options, EstimateOptions)
        and options.mask is not None
        and all(one.by_session for one in options.methods)
    ):
        findings.append(not_used("mask", "only the spatial methods have one"))
    return replace(study, findings=study.findings + findings)
