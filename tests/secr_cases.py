"""The fits in the reference data, as options. The benchmarks time the same ones."""

import json


def _mice(**options):
    return "deermouse", {"mask": "mask.csv", **options}


def _possums(**options):
    return "possum", {"mask": "mask.csv", "crs": "EPSG:27200", "session": "49", **options}


CASES = {
    "halfnormal": _mice(),
    "hazard-halfnormal": _mice(detection="hazard-halfnormal"),
    "exponential, 200 m buffer of 5 m cells": _mice(detection="exponential", mask=None, buffer=200, cell_size=5),
    **{f"g0 ~ {name}": _mice(model=f"g0 ~ {name}") for name in ("b", "bk", "t", "h2")},
    "proximity detectors": _mice(detector="proximity"),
    "sigma ~ sex, conditional likelihood": _mice(model="sigma ~ sex"),
    "session 49, D ~ 1, mask.csv": _possums(model="D ~ 1"),
    "session 49, D ~ habitat, mask.csv": _possums(),
    "session 49, D ~ habitat, 120 m buffer of 2.5 m cells": _possums(
        mask=None, habitat="forest.shp", habitat_field="forest", buffer=120, cell_size=2.5
    ),
    "all sessions, D ~ habitat + session, mask.csv": _possums(session=None, model="D ~ habitat + session"),
}


def case(reference, name):
    """A fit's options, and what the R package secr gave."""
    study, options = CASES[name]
    options = {"traps": "traps.csv", "captures": "captures.csv", "method": "secr", **options}
    files = {
        key: reference / study / options[key] for key in ("traps", "captures", "mask", "habitat") if options.get(key)
    }
    return {**options, **files}, json.loads((reference / study / "expected.json").read_text())["secr"][name]
