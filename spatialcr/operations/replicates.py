"""Where a layout's replicate grids go on a habitat map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import Finding, listing, refusal
from spatialcr.geometry.frame import Frame, parse_crs
from spatialcr.geometry.replicates import balanced_places, room_for_a_grid
from spatialcr.operations.models import LayoutOptions
from spatialcr.read.assembly.reserve import whole_map_of
from spatialcr.read.inputs import MapInputs
from spatialcr.read.meaning.habitat import open_habitat
from spatialcr.read.meaning.shapes import Drawing
from spatialcr.wording import named

_CELLS = 2_000_000
_APART_IN_SPACINGS = 12


@dataclass(frozen=True, kw_only=True)
class Replicates:
    """Grids in the order of their classes."""

    frame: Frame
    centres: Array  # grids × 2, in ground metres
    classes: list[str]  # grids
    findings: list[Finding]


def _shortfall(found: dict[str, Array], options: LayoutOptions, apart_m: float) -> list[Finding]:
    short = [f'{len(own)} in "{name}"' for name, own in sorted(found.items()) if len(own) < (options.replicates or 0)]
    if not short:
        return []
    message = (
        f"there is room for only {listing(short)}, wholly in the class and {apart_m:g} m apart. Make the grids "
        f"smaller, lower {named('apart')}, or give {named('exclude_habitat')} for a class that holds no animals."
    )
    if not any(map(len, found.values())):
        raise refusal("no-room", message)
    return [Finding("warning", "no-room", message)]


def place_replicates(options: LayoutOptions, trap_xy: Array) -> Replicates:
    """``trap_xy`` is one grid about its centre. The classes with the least room choose first."""
    given_crs = parse_crs(options.crs) if options.crs else None
    inputs = MapInputs(
        traps=None,
        habitat=options.habitat,
        habitat_field=options.habitat_field,
        exclude_habitat=options.exclude_habitat,
    )
    habitat = open_habitat(inputs, given_crs)
    assert habitat is not None
    frame = Frame.at(*habitat.source.middle(), north_up=True)
    whole = whole_map_of(habitat, frame)
    names = [name for name in whole.classes if name not in habitat.excluded]
    count, radius_m = options.replicates or 0, float(np.hypot(*trap_xy.T).max())
    if count * len(names) * len(trap_xy) > limits.TRAPS:
        raise refusal("too-large", f"That would be over {limits.TRAPS:,} stations. Lower {named('replicates')}.")
    canvas, apart_m = whole.canvas(_CELLS), options.apart or _APART_IN_SPACINGS * options.spacing
    numbers, rng = whole.class_numbers(canvas), np.random.default_rng(options.seed)
    if options.apart_from is not None:
        earlier = Drawing.read(options.apart_from, "grids", given_crs).on_the_ground(frame)
        numbers = np.where(canvas.painted(np.array([earlier.buffer(apart_m)])) < 0, numbers, -1)
    room = {name: room_for_a_grid(numbers == whole.classes.index(name), canvas, radius_m) for name in names}
    found: dict[str, Array] = {}
    for name in sorted(names, key=lambda name: room[name].sum()):
        taken = np.vstack([np.empty((0, 2)), *found.values()])
        found[name] = balanced_places(room[name], canvas, count, taken=taken, apart_m=2 * radius_m + apart_m, rng=rng)
    findings = habitat.source.findings + _shortfall(found, options, apart_m)
    return Replicates(
        frame=frame,
        centres=np.vstack([found[name] for name in names]),
        classes=[name for name in names for _ in found[name]],
        findings=findings,
    )
