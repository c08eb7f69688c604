"""Each unit's effective area by a spatial fit, stratum by stratum, and where its animals may have lived."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spatialcr.arrays import Array, one_thread
from spatialcr.geometry.mask import Mask
from spatialcr.inference.units import Unit, classes_of_traps
from spatialcr.secr.fitting.blocks import Part, Parts, in_blocks
from spatialcr.secr.fitting.masks import MaskSize
from spatialcr.secr.fitting.maximum import LikelihoodFit
from spatialcr.secr.fitting.selection import Selection
from spatialcr.secr.likelihood.block import block_of
from spatialcr.secr.likelihood.closed import Integrals, gradients
from spatialcr.secr.likelihood.tiles import tile_block
from spatialcr.secr.model.covariates import of_session
from spatialcr.secr.model.terms import GROUND, Terms
from spatialcr.study.session import Session
from spatialcr.study.units import units_of

_NEGLIGIBLE_SHARE, _NEGLIGIBLE_ERROR = 1e-5, 0.002
_ALL = ""

_ByClass = dict[str, tuple[float, Array]]
"""Each class's effective area in ha, and the gradient of its logarithm."""


@dataclass(frozen=True, kw_only=True)
class _Strata:
    """A unit's strata, with their shares of its effective area in place of their areas."""

    cells: Mask
    origins: Array | None  # animals × strata


def _on_even_ground(terms: Terms, beta: Array) -> Array:
    even = beta.copy()
    even[terms.columns_of(GROUND)] = 0
    return even


def _classes_of(mask: Mask, session: Session) -> Array:
    return mask.values["habitat"] if session.landscape.has_classes else np.full(len(mask), _ALL, object)


def _areas_by_class(part: Part, *, size: MaskSize, sigma_m: float, beta: Array) -> dict[str, _ByClass]:
    """With covariates of the animals, their areas count as their densities do, and a unit that caught none has none."""
    terms, found = part.terms, dict[str, _ByClass]()
    has_covariates, even = bool(terms.covariates.names("animal")), _on_even_ground(part.terms, beta)
    for sessions, mask in zip(part.groups, part.masks(size)):
        if not has_covariates:
            sessions = [session.with_captures(np.zeros(len(session.captures), bool)) for session in sessions]
        elif not any(len(session.animals) for session in sessions):
            continue
        block, classes = block_of(sessions, terms), _classes_of(mask, sessions[0])
        names, uncaught, areas, slopes = sorted({*classes.tolist()}), slice(block.histories.animals, None), [], []
        for name in names:
            integrals = Integrals(tile_block(block, mask.take(classes == name), terms, sigma_m), even)
            areas.append(integrals.effective_areas_ha()[uncaught])
            slopes.append(gradients(integrals)[uncaught])
        area_ha, slope = np.array(areas), np.array(slopes)  # classes × uncaught histories, and × coefficients
        slope[:, :, terms.coefficients_of("D")] = 0
        density = np.maximum(block.histories.caught_alike, 1) / area_ha.sum(axis=0)
        for number, session in enumerate(sessions):
            if (own := block.histories.session[uncaught] == number).any():
                weighted = area_ha[:, own] * density[own] / density[own].sum()
                found[session.name] = {
                    name: (float(one.sum()), one @ slope[place, own] / max(one.sum(), 1e-300))
                    for place, (name, one) in enumerate(zip(names, weighted))
                }
    return found


def _on_their_own_ground(part: Part, size: MaskSize) -> Iterator[tuple[list[Session], Mask]]:
    """A block may hold one layout at several places, whose covariates of the ground differ."""
    for block in part.groups:
        by_place: dict[object, list[Session]] = {}
        for session in block:
            by_place.setdefault(session.ground_key, []).append(session)
        for sessions in by_place.values():
            yield sessions, size.around(sessions[0], part.terms.covariates.names("cell"))


def _one_stratum(session: Session) -> Mask:
    return Mask(session.traps.xy.mean(axis=0)[None], np.ones(1), math.inf, {"habitat": np.full(1, _ALL, object)})


def _strata_of_part(part: Part, *, size: MaskSize, sigma_m: float, beta: Array, names: list[str]) -> dict[str, _Strata]:
    """The classes are the strata, or else cells about a sigma across, if density has other covariates of the ground."""
    terms, found = part.terms, {}
    if not names and not any(sessions[0].landscape.has_classes for sessions in part.groups):
        return {
            session.name: _Strata(cells=_one_stratum(sessions[0]), origins=None)
            for sessions in part.groups
            for session in sessions
        }
    for sessions, mask in _on_their_own_ground(part, size) if names else zip(part.groups, part.masks(size)):
        mask = sessions[0].landscape.with_covariates(mask, names)
        classes = _classes_of(mask, sessions[0])
        merged, stratum = replace(mask, values={**mask.values, "habitat": classes}).merged(
            sigma_m if names else math.inf
        )
        if len(merged) == 1:
            found.update(
                dict.fromkeys(
                    (one.name for one in sessions), _Strata(cells=replace(merged, area_ha=np.ones(1)), origins=None)
                )
            )
            continue
        if terms.covariates.names("animal") and not any(len(session.animals) for session in sessions):
            continue
        tiled = tile_block(block_of(sessions, terms), mask, terms, sigma_m)
        histories = tiled.block.histories
        as_fitted, if_even = (Integrals(tiled, one).shares_of(stratum) for one in (beta, _on_even_ground(terms, beta)))
        for number, session in enumerate(sessions):
            is_own, is_animal = histories.session == number, np.arange(len(histories)) < histories.animals
            if (uncaught := is_own & ~is_animal).any():
                share, of_the_catch = if_even[uncaught].mean(axis=0), as_fitted[uncaught].mean(axis=0)
                kept = share > _NEGLIGIBLE_SHARE
                origins = as_fitted[is_own & is_animal][:, kept] / np.maximum(of_the_catch[kept], 1e-200)
                origins[origins < _NEGLIGIBLE_SHARE * origins.max(axis=1, initial=0, keepdims=True)] = 0
                origins[~origins.any(axis=1)] = 1
                found[session.name] = _Strata(cells=replace(merged, area_ha=share).take(kept), origins=origins)
    return found


def _parts_of_units(fitted: LikelihoodFit) -> Parts:
    """A fit of whole sessions has its units made anew."""
    parts = fitted.objective.parts
    if all(len(session.units) < 2 for session in fitted.sessions):
        return parts
    units = [unit for session in fitted.sessions for unit in units_of(session, as_fitted=True)]
    return Parts.of(in_blocks(units, fitted.terms), fitted.terms, parts.workers)


def _over_the_units(fitted: LikelihoodFit, parts: Parts, work: partial[dict]) -> dict:
    found = parts.each(partial(work, size=fitted.objective.size, sigma_m=fitted.sigmas_m[1], beta=fitted.beta))
    return {name: one for own in found for name, one in own.items()}


def _averaged(
    selection: Selection, every: list[dict[str, _ByClass]], keys: list[tuple[str, str]]
) -> tuple[Array, Array]:
    """The log area of some classes of units, and its errors in as few sources as hold them."""
    weights = np.array([weight for weight, _ in selection.members])
    each = [[own[unit].get(name, (every[0][unit][name][0], None)) for unit, name in keys] for own in every]
    logs = np.log([[max(area_ha, 1e-300) for area_ha, _ in own] for own in each])  # models × keys
    mean, errors = weights @ logs, []
    for (weight, fitted), own, log in zip(selection.members, each, logs):
        slopes = np.array([np.zeros(len(fitted.beta)) if slope is None else slope for _, slope in own])
        errors.append(
            math.sqrt(weight) * np.column_stack([slopes @ fitted.density.formula.root_of_covariance, log - mean])
        )
    directions, sizes, _ = np.linalg.svd(np.hstack(errors), full_matrices=False)
    principal = directions * sizes
    return mean, principal[:, np.abs(principal).max(axis=0) > _NEGLIGIBLE_ERROR]


def units_of_fit(
    selection: Selection,
    given: list[Session],
    *,
    unit_names: list[str],
    ground_names: list[str],
    shifts: Mapping[str, tuple[float, dict[str, float]]] | None = None,
) -> list[Unit]:
    """The units, as they were ``given``, with the values of some covariates.

    ``shifts`` has what a unit's own detection adds to its log area, and the errors of that.
    """
    with one_thread(), np.errstate(all="ignore"):
        parts = [_parts_of_units(fitted) for _, fitted in selection.members]
        names = [name for name in ground_names if name not in ("habitat", "region")]
        strata = _over_the_units(selection.best, parts[0], partial(_strata_of_part, names=names))
        every = [
            _over_the_units(fitted, own, partial(_areas_by_class)) for (_, fitted), own in zip(selection.members, parts)
        ]
        given = [session for session in given if session.name in every[0] and session.name in strata]
        keys = [(one.name, name) for one in given for name in dict.fromkeys(strata[one.name].cells.values["habitat"])]
        log_areas, errors = _averaged(selection, every, keys)
    place, units = {key: number for number, key in enumerate(keys)}, []
    for session in given:
        cells, (shift, own_errors) = strata[session.name].cells, (shifts or {}).get(session.name, (0.0, {}))
        key = np.array([place[session.name, name] for name in cells.values["habitat"]])  # strata
        within = np.unique(key, return_inverse=True)[1]
        area_ha = np.exp(log_areas[key] + shift) * cells.area_ha / np.bincount(within, cells.area_ha)[within]
        classes = (
            cells.values["habitat"] if session.landscape.has_classes else classes_of_traps(session)[:1].repeat(len(key))
        )
        area_errors = {f"detection {number}": column for number, column in enumerate(errors[key].T)}
        area_errors.update({name: np.full(len(key), error) for name, error in own_errors.items()})
        units.append(
            Unit.of(
                session,
                replace(cells, area_ha=area_ha, values={**cells.values, "habitat": classes}),
                covariates={name: of_session(session, name) for name in unit_names},
                origins=strata[session.name].origins,
                area_errors=area_errors,
            )
        )
    return units
