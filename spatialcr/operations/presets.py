"""The named sets of experiments for the compare operation."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import shapely

from spatialcr.geometry.habitat import Habitat
from spatialcr.operations import layout
from spatialcr.operations.models import LayoutOptions
from spatialcr.progress import silent
from spatialcr.read.assembly.study import design_of
from spatialcr.simulation.contestants import DAILY, RECOMMENDED
from spatialcr.simulation.experiment import Experiment
from spatialcr.simulation.scenario import Behaviour
from spatialcr.study.session import Session

_STABLE = [(animals, radius_m, 0.0, 0.0) for radius_m in (30, 44, 54) for animals in (100, 200, 300) for _ in "ab"]
_CHANGING = [
    (200, 44, 0.5, 0),
    (133, 44, 0.49, 0),
    (67, 44, 0.49, 0),
    (133, 30, 0.49, 0.072),
    (67, 54, 0.49, 0.072),
    (67, 54, 0.49, 0.073),
    (133, 54, 0.16, 0),
    (67, 30, 0.16, 0),
    (200, 54, 0.15, 0),
    (133, 44, 0.16, 0.072),
    (133, 30, 0.16, 0.072),
    (200, 44, 0.15, 0.072),
    (200, 30, 0, 0),
    (67, 30, 0, 0),
    (133, 54, 0, 0),
    (67, 54, 0, 0.072),
    (200, 44, 0, 0.072),
    (200, 30, 0, 0.072),
    (200, 54, 0.5, 0.72),
    (200, 30, 0.5, 0.72),
    (133, 30, 0.49, 0.72),
    (67, 30, 0.16, 0.72),
    (67, 44, 0.16, 0.72),
    (200, 54, 0.15, 0.72),
    (133, 54, 0, 0.72),
    (67, 44, 0, 0.72),
    (133, 44, 0, 0.72),
]
"""Tables 2 and 3 of Scott et al. (1978): animals, home-range radius, and births and deaths over the ten days."""
_PER_HA_FOR_EACH_ANIMAL, _SPACING_M, _NIGHTLY_CHANCE = 0.027, 22.0, 0.5


def _design(design: str = "grid", **options: Any) -> Session:
    return design_of(layout.run(LayoutOptions.checked({"design": design, **options}), silent).traps)


def _scott(kinds: dict[str, list[tuple[int, int, float, float]]]) -> list[Experiment]:
    """The paper gives no capture rate, so g0 is set to catch about half the grid's animals each night."""
    live = _design("dense-line", spacing=_SPACING_M, nights=10)
    lines = _design("assessment-lines", spacing=_SPACING_M, nights=10, line_nights=4, line_spacing=11, line_length=210)
    experiments = []
    for kind, table in kinds.items():
        for number, (animals, radius_m, births, deaths) in enumerate(table, start=1):
            sigma_m, name, density = radius_m / 1.96, f"{kind} {number}", animals * _PER_HA_FOR_EACH_ANIMAL
            g0 = -math.log(1 - _NIGHTLY_CHANCE) * _SPACING_M**2 / (2 * math.pi * sigma_m**2)
            animal = Behaviour(
                sigma=sigma_m, g0=g0, detector="single", births=births / 10, deaths=1 - (1 - deaths) ** 0.1
            )
            experiments.append(Experiment(name, live, density, animal, DAILY))
            experiments.append(Experiment(name, lines, density, animal.model_copy(update={"removal": True}), ("em-r",)))
    return experiments


def _in_two_habitats(experiment: Experiment) -> Experiment:
    """Forest to the west of a slanting edge, at twice the density of the meadow."""
    window, forest = (
        shapely.box(-900, -900, 900, 900),
        shapely.Polygon([(-900, -900), (-200, -900), (180, 900), (-900, 900)]),
    )
    design = replace(experiment.design, habitat=Habitat({"forest": forest, "meadow": window - forest}, window))
    assert isinstance(experiment.density_per_ha, float)
    density = {"forest": experiment.density_per_ha * 4 / 3, "meadow": experiment.density_per_ha * 2 / 3}
    return replace(
        experiment,
        name=f"{experiment.name}, two habitats",
        design=design,
        density_per_ha=density,
        methods=experiment.methods[: 3 if "secr" in experiment.methods else 2],
    )


def _validation() -> list[Experiment]:
    live, removal = Behaviour(sigma=15, g0=0.15), Behaviour(sigma=15, g0=0.2, removal=True)
    grid, inner = _design(), ("inner-square", "hansson", "belts", "naive")
    main = [
        Experiment("live grid", grid, 15.0, live, (RECOMMENDED, "secr", "strip", *inner)),
        Experiment(
            "dense line", _design("dense-line", rows=10, columns=10), 12.0, live, (RECOMMENDED, "secr", "dense-line")
        ),
        Experiment(
            "assessment lines", _design("assessment-lines"), 15.0, removal, (RECOMMENDED, "assessment-lines", "em-r")
        ),
    ]
    baited, prebait = removal.model_copy(update={"prebait_nights": 5}), _design(rows=16, columns=16, baited=6)
    others = [
        Experiment("prebaited removal grid", prebait, 20.0, baited, ("secr", "prebait", *inner)),
        *(
            Experiment(name, _design(name), 20.0, removal, (RECOMMENDED, "assessment-lines"))
            for name in ("cross-lines", "octagon")
        ),
    ]
    broken: dict[str, tuple[dict[str, Any], tuple[str, ...]]] = {
        "animals differ in boldness": ({"individual_variation": 0.7}, ("secr:g0 ~ h2",)),
        "animals differ in range": ({"range_variation": 0.35}, ("secr:sigma ~ h2",)),
        "nights differ": ({"daily_variation": 0.5}, ()),
        "trap-happy": ({"response": 2.5}, ("secr:g0 ~ b",)),
        "trap-shy": ({"response": 0.4}, ("secr:g0 ~ b",)),
        "births and deaths": ({"births": 0.05, "deaths": 0.05}, ()),
        "dispersal": ({"dispersal": 0.05}, ()),
        "long-tailed ranges": ({"range_shape": "exponential", "sigma": 9, "g0": 0.4}, ("secr:exponential",)),
    }
    breaking = [
        Experiment(name, grid, 15.0, live.model_copy(update=change), ("secr", *more, "strip"))
        for name, (change, more) in broken.items()
    ]
    breaking.append(
        Experiment("traps fill up", grid, 70.0, live.model_copy(update={"detector": "single"}), ("secr", "strip"))
    )
    return [*main, *map(_in_two_habitats, main), *others, *breaking]


def preset(name: str) -> list[Experiment]:
    """The experiments that a preset's name stands for."""
    kinds = {"stable": _STABLE, "changing": _CHANGING}
    if name == "validation":
        return _validation()
    return _scott({kind: table for kind, table in kinds.items() if name in ("scott-1978", f"scott-1978-{kind}")})
