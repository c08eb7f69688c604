"""The user's mask, covariate rasters and region, placed on each session's ground."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import shapely
from pyproj import CRS

from spatialcr.errors import Finding, InputError, refusal
from spatialcr.geometry.frame import parse_crs
from spatialcr.geometry.landscape import Landscape, Patches, Raster
from spatialcr.geometry.zones import hectares, polygons_of
from spatialcr.read.assembly.one_file import with_its_parts
from spatialcr.read.assembly.reserve import read_reserve
from spatialcr.read.assembly.sites import reach_of_the_animals_m, window_around
from spatialcr.read.assembly.study import read_study_and_map
from spatialcr.read.formats import sources
from spatialcr.read.inputs import LandscapeInputs
from spatialcr.read.meaning.mask import MaskTable
from spatialcr.read.meaning.shapes import Drawing
from spatialcr.study.movement import spacing_m
from spatialcr.study.names import term_name
from spatialcr.study.session import Session
from spatialcr.study.study import Study
from spatialcr.wording import figure, named

_LEAST_BARRIER_WORTH_A_WARNING_HA = 0.1


@dataclass
class Landscapes:
    """Makes each site's landscape once."""

    mask: MaskTable | None
    rasters: list[Any]
    region: Drawing | None
    given_crs: CRS | None
    reach_m: float
    findings: list[Finding] = field(default_factory=list)
    _made: dict[tuple[str, bytes, str], Landscape] = field(default_factory=dict)

    def of(self, session: Session) -> Landscape:
        """The landscape around a session's traps."""
        key = (session.frame.key, session.traps.spots().tobytes(), self.mask.key_of(session) if self.mask else "")
        if key not in self._made:
            self._made[key] = self._make(session)
        return self._made[key]

    def _make(self, session: Session) -> Landscape:
        habitat, has_classes, mask = session.habitat, session.landscape.has_classes, None
        region = polygons_of(self.region.on_the_ground(session.frame)) if self.region else None
        fields = habitat.fields if habitat else {}
        covariates: dict[str, Raster | Patches] = {
            term_name(name): Patches(habitat.patches, column) for name, column in fields.items() if habitat
        }
        covariates.pop("habitat", None)
        for given in self.rasters:
            covariates.update(self._raster(given, session, region))
        if self.mask is not None:
            cells = self.mask.by_session[self.mask.key_of(session)]
            mask, outline = cells.on_the_ground(session)
            if habitat is not None and not ("habitat" in mask.values and habitat.has_classes):
                names = habitat.class_at(mask.xy)
                mask = replace(mask, values={"habitat": names, **mask.values}).take(names != "")
                if not len(mask):
                    raise refusal("bad-mask", "no cell lies in the habitat. Check both.", cells.table.source)
                if "habitat" in cells.values:
                    habitat, has_classes = outline.within(habitat.cover), True
            else:
                if habitat is not None:
                    reason = (
                        f"{cells.table.source} has classes of its own, so the spatial fit takes its ground from that"
                    )
                    self.findings.append(
                        Finding("warning", "option-not-used", f"{named('habitat')} is not used: {reason}.")
                    )
                habitat, has_classes = outline, "habitat" in mask.values
            covariates.update({name: Patches(mask.xy, v) for name, v in mask.values.items() if name != "habitat"})
        return Landscape(habitat, has_classes, covariates, mask, region)

    def _raster(self, given: Any, session: Session, region: shapely.Geometry | None) -> dict[str, Raster]:
        from spatialcr.read.meaning.rasters import raster_over

        if not sources.is_path(given):
            raise refusal("bad-option", "give the path of a raster.", "covariate")
        path = sources.existing_file(given)
        window = window_around(session.traps.spots(), spacing_m(session), self.reach_m, region)
        return {term_name(path.stem): raster_over(path, session.frame, window, self.given_crs, self.findings)}


def _perimeter_for(session: Session, drawing: Drawing) -> shapely.Geometry:
    """The parts of a drawing that belong to a session's traps."""
    parts = shapely.get_parts(drawing.on_the_ground(session.frame))
    near = shapely.intersects(parts, shapely.multipoints(session.traps.spots()).convex_hull.buffer(5))
    if not near.any():
        message = f"the perimeter misses the traps of session {session.name}. Check its CRS, or draw it again."
        raise refusal("perimeter-misses-traps", message, drawing.table.source)
    return shapely.union_all(parts[near])


def _barrier_in_the_totals(sessions: list[Session]) -> list[Finding]:
    """A map and its totals go by the habitat, which may have animals where the barrier's polygons have none."""
    areas = [(one.barrier.area, one.habitat) for one in sessions if one.barrier and one.barrier.area.area]
    covered_ha = (hectares(area.intersection(habitat.cover) if habitat else area) for area, habitat in {*areas})
    if (most_ha := max(covered_ha, default=0.0)) < _LEAST_BARRIER_WORTH_A_WARNING_HA:
        return []
    message = (
        f"the barrier's polygons cover {figure(most_ha)} ha near the traps that the map and the totals count as lived "
        f"in. Give that ground a class in {named('habitat')}, and name it with {named('exclude_habitat')}."
    )
    return [Finding("warning", "barrier-in-totals", message)]


def _fences_in_the_totals(sessions: list[Session]) -> list[Finding]:
    """The animals within a closed fence may be far denser or sparser than those of the map around it."""
    for session in {one.ground_key: one for one in sessions}.values():
        if session.barrier is not None:
            pens = shapely.union_all(shapely.polygonize(shapely.get_parts(session.barrier.lines)))
            if shapely.contains_xy(pens, *session.traps.xy.T).any():
                message = (
                    "some traps are inside a closed fence, and their density counts toward all the ground of their "
                    f"class on the map. Give the fenced ground a class of its own in {named('habitat')}, or cut the "
                    f"map to it with {named('boundary')}."
                )
                return [Finding("warning", "fence-in-totals", message)]
    return []


def read_study_in_landscape(inputs: LandscapeInputs, reach_m: float) -> Study:
    """Read a study, and give each session its perimeter, mask, covariates and region."""
    inputs, about_the_file = with_its_parts(inputs)
    crs = parse_crs(inputs.crs) if inputs.crs else None
    drawn = None if inputs.is_keyword("perimeter") else Drawing.read(inputs.perimeter, "perimeter", crs)
    region = None if inputs.region is None else Drawing.read(inputs.region, "region", crs)
    for_each_session = None if inputs.map or inputs.region_field else region
    study, habitat = read_study_and_map(inputs, reach_m, for_each_session)
    findings = [*about_the_file, *study.findings]
    mask = None if inputs.mask is None else MaskTable.read(inputs, crs)
    if mask is not None:
        findings += mask.columns.table.findings
        study = replace(
            study, columns=study.columns + mask.columns.account(), spoiled=study.spoiled | mask.columns.spoiled
        )
    if inputs.covariate:
        reach_m = max(reach_m, reach_of_the_animals_m(study.sessions))
    landscapes = Landscapes(
        mask=mask, rasters=inputs.covariate, region=for_each_session, given_crs=crs, reach_m=reach_m
    )
    sessions, faults, unusable = [], [], dict(study.unusable)
    for session in study.sessions:
        try:
            perimeter = _perimeter_for(session, drawn) if drawn else inputs.perimeter
            sessions.append(replace(session, perimeter=perimeter, given_landscape=landscapes.of(session)))
        except InputError as error:
            faults += error.findings
            unusable[session.key] = f"Its data cannot be used. {error}"
    if inputs.resistance is not None:
        from spatialcr.read.assembly.resistance import Resistances

        resistances = Resistances(inputs.resistance, crs)
        sessions = resistances.of(sessions)
        findings += dict.fromkeys(resistances.findings)
    reserve = read_reserve(inputs, sessions, habitat, region, crs) if sessions and (inputs.map or region) else None
    findings += [one for drawing in (drawn, region) if drawing for one in drawing.table.findings]
    findings += _barrier_in_the_totals(sessions) + _fences_in_the_totals(sessions) if reserve else []
    findings = [*dict.fromkeys(faults), *findings, *dict.fromkeys(landscapes.findings)]
    if faults and not sessions:
        raise InputError(findings)
    study = replace(study, unusable=unusable, with_errors=study.with_errors | ({*unusable} - {*study.unusable}))
    return replace(study, sessions=sessions, findings=findings, reserve=reserve)
