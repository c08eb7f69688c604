"""The estimate operation."""

from __future__ import annotations

from spatialcr.arrays import one_thread
from spatialcr.batch.run import Workers
from spatialcr.methods.run import analyse
from spatialcr.methods.settings import Settings
from spatialcr.methods.support import check_supported
from spatialcr.operations.analysis import Analysis
from spatialcr.operations.covariates import questions_of, with_covariates_checked
from spatialcr.operations.models import EstimateOptions
from spatialcr.progress import Progress, part_of
from spatialcr.read.assembly.landscape import read_study_in_landscape
from spatialcr.read.assembly.one_file import with_its_parts
from spatialcr.secr.map_edge import with_map_edge_checked
from spatialcr.study.study import Study


def run(options: EstimateOptions, progress: Progress) -> Analysis:
    """Read the study and run the methods on it."""
    progress(0.0, "Reading the study")
    return analysis_of(read_study_in_landscape(options, options.reach_m), options, progress)


def analysis_of(study: Study, options: EstimateOptions, progress: Progress) -> Analysis:
    """Run the methods on a study that has been read."""
    as_read = with_its_parts(options)[0]
    settings = Settings(**{name: getattr(options, name) for name in Settings.model_fields})
    check_supported(study, settings)
    progress(0.03, "Finding the grids, and checking the map's edge")
    study = with_covariates_checked(study, options)
    study = settings.divided(with_map_edge_checked(study, settings, options.outside))
    questions = questions_of(study, options)
    with Workers(options).closed_on_failure() as workers:
        results = analyse(study, settings, workers, part_of(progress, 0.05, 0.95))
        progress(0.95, "Working out the means and totals")
        with one_thread():
            analysis = Analysis(options, study, results, questions, as_read)
    analysis.workers = workers
    return analysis
