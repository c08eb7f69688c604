"""The simulate operation."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialcr.errors import Finding
from spatialcr.operations.outcome import Outcome
from spatialcr.operations.trials import SimulateOptions
from spatialcr.progress import Progress
from spatialcr.read.assembly.study import read_design
from spatialcr.simulation.scenario import Behaviour, parse_density
from spatialcr.simulation.trapping import Trapped, check_size, reach_m, scaled, trap
from spatialcr.study.session import Session
from spatialcr.study.units import grid_of_each_trap
from spatialcr.write.geopackage import on_the_map, write_layer
from spatialcr.write.listings import Listing
from spatialcr.write.tables import capture_sheet, write_csv, write_json


def _trap_layer(design: Session) -> gpd.GeoDataFrame:
    traps = design.traps
    columns = {
        **traps.covariates,
        "trap": traps.names,
        "role": traps.role,
        "line": traps.line,
        "baited": traps.baited * 1,
    }
    columns["first_occasion"], columns["last_occasion"] = design.trap_spans()
    columns = {name: values for name, values in columns.items() if name.casefold() not in ("fid", "geom", "geometry")}
    return on_the_map(columns, shapely.points(traps.xy), design.frame)


def _centres(name: str, run: Trapped) -> gpd.GeoDataFrame:
    stays, session = run.stays, run.session
    tags = np.array([f"M{number + 1}" for number in stays.animal], dtype=object)
    columns = {"session": name, "animal": tags, "caught": pd.Index(tags).isin(session.animals.names)}
    columns.update(first_occasion=stays.start + 1, last_occasion=np.minimum(stays.end, session.occasions))
    return on_the_map(columns, shapely.points(stays.xy), session.frame)


class Simulated(Outcome):
    """``traps`` and ``captures`` are the frames that ``estimate`` takes; ``truth`` is what made them."""

    options: SimulateOptions
    operation = "simulate"
    is_for_its_files = True

    def __init__(self, options: SimulateOptions, runs: list[Trapped], findings: list[Finding]) -> None:
        super().__init__(options, findings)
        self._runs = {str(number): run for number, run in enumerate(runs, start=1)}
        self.traps = _trap_layer(runs[0].session)
        sheets = [capture_sheet(run.session, options.removal).assign(session=name) for name, run in self._runs.items()]
        self.captures = pd.concat(sheets, ignore_index=True)
        if "marker" in self.captures:
            self.captures["marker"] = self.captures["marker"].fillna(0).astype(int)
        self.truth: dict[str, Any] = {
            "simulated": True,
            "seed": options.seed,
            "density_per_ha": parse_density(options.density),
            "growth_by_occasion": [*map(options.growth, range(runs[0].session.occasions))],
            **options.model_dump(include={*Behaviour.model_fields}),
        }

    def _contents(self) -> dict[str, Any]:
        sessions = [
            {
                "session": name,
                "occasions": run.session.occasions,
                "animals": len(run.session.animals),
                "captures": len(run.session.captures),
            }
            for name, run in self._runs.items()
        ]
        return {"sessions": sessions, "truth": self.truth}

    def listings(self) -> list[Listing]:
        """What each session caught."""
        rows = [[*map(str, row.values())] for row in self._contents()["sessions"]]
        return [Listing("Simulated trapping", ["Session", "Occasions", "Animals", "Captures"], rows)]

    def _layers(self) -> dict[str, gpd.GeoDataFrame]:
        return {"traps": self.traps, "centres": pd.concat([_centres(*item) for item in self._runs.items()])}

    def _write_files(self, folder: Path) -> None:
        write_layer(self.traps, folder / "traps.gpkg", "traps")
        write_csv(self.captures, folder / "captures.csv")
        write_json(self.truth, folder / "truth.json")
        write_layer(self._layers()["centres"], folder / "truth.gpkg", "centres")


def run(options: SimulateOptions, progress: Progress) -> Simulated:
    """Trap a fresh population in each session. A grid differs from the others alike in all of them."""
    (design, findings), density = read_design(options, reach_m(options)), parse_density(options.density)
    factors, of_traps = {}, None
    if options.grid_cv:
        names, cluster = np.unique(grid_of_each_trap(design), return_inverse=True)
        drawn = np.random.default_rng(options.seed).gamma(options.grid_cv**-2, options.grid_cv**2, len(names))
        factors, of_traps = dict(zip(names, drawn.tolist())), drawn[cluster]
    check_size(design, scaled(density, max(factors.values(), default=1)), options, options.sessions)
    runs = []
    for number in range(options.sessions):
        progress(number / options.sessions, f"Session {number + 1}")
        runs.append(trap(design, density, options, np.random.default_rng([options.seed, number]), of_traps))
    simulated = Simulated(options, runs, findings)
    if factors:
        simulated.truth.update(grid_cv=options.grid_cv, grid_factors=factors)
    return simulated
