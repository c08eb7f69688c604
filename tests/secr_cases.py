"""The fits in the reference data, as options. The benchmarks time the same ones."""

import json

import pandas as pd


def _mice(**options):
    return "deermouse", {"mask": "mask.csv", **options}


def _possums(**options):
    return "possum", {"mask": "mask.csv", "crs": "EPSG:27200", "session": "49", **options}


def _ovenbirds(**options):
    return "ovenbird", {"mask": "mask.csv", "session_covariates": "sessions.csv", "joint": True, **options}


def _with_east_and_north(folder):
    return pd.read_csv(folder / "mask.csv").eval("east = (x - 60) / 100").eval("north = (y - 76) / 100")


def _with_sex_blank(folder):
    captures = pd.read_csv(folder / "captures.csv")
    return captures.assign(sex=captures.sex.mask(captures.animal % 5 == 0))


RAIN = pd.DataFrame({"occasion": range(1, 7), "rain": [0, 0, 1, 1, 0, 1]})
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
    **{f"g0 ~ {terms}": _mice(model=f"g0 ~ {terms}") for terms in ("1", "T", "B", "Bk", "b * T")},
    "g0 ~ rain, with rain = 0,0,1,1,0,1 by occasion": _mice(model="g0 ~ rain", occasion_covariates=RAIN),
    "hazard-rate": _mice(detection="hazard-rate"),
    "D ~ east * north, with east = (x - 60) / 100 and north = (y - 76) / 100": _mice(
        model="D ~ east * north", mask=_with_east_and_north
    ),
    "D ~ sex; sigma ~ sex, as groups": _mice(model="D ~ sex; sigma ~ sex", mixture="sex"),
    "sigma ~ sex as a mixture, with sex blank where the tag divides by 5": _mice(
        model="sigma ~ sex", mixture="sex", captures=_with_sex_blank
    ),
    "D ~ 1": _ovenbirds(model="D ~ 1"),
    **{model: _ovenbirds(model=model) for model in ("D ~ Session", "D ~ year + I(year^2)", "D ~ period; g0 ~ period")},
    "shared detection, conditional likelihood": _ovenbirds(model="D ~ session"),
}


def recorded(folder):
    """Every closed fit that is on record for one study."""
    files = [file for file in (folder / "expected.json", folder / "models.json") if file.exists()]
    return {name: fit for file in files for name, fit in json.loads(file.read_text())["secr"].items()}


def case(reference, name):
    """A fit's options, and what the R package secr gave."""
    study, options = CASES[name]
    folder, options = reference / study, {"traps": "traps.csv", "captures": "captures.csv", "method": "secr", **options}
    for key in ("traps", "captures", "mask", "habitat", "session_covariates"):
        if given := options.get(key):
            options[key] = given(folder) if callable(given) else folder / given
    return options, recorded(folder)[name]
