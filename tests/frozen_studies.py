"""Varied studies, whose estimates by the named methods are held at what release b3c640b gave.

frozen.json has each row's density and standard error, as that release printed them.
"""

import numpy as np
import pandas as pd
import shapely
from builders import LIVE, SAMPLES, many_grids, on_earth, small_study
from releases import REFERENCE

import spatialcr

CLASSIC = ["naive", "strip", "belts", "hansson", "inner-square"]


def _sample(name, **options):
    return {"traps": SAMPLES / name / "traps.gpkg", "captures": SAMPLES / name / "captures.csv", **options}


def _live(**options):
    return _sample("live", habitat=LIVE / "habitat.gpkg", **options)


def _reference(name, **options):
    return {"traps": REFERENCE / name / "traps.csv", "captures": REFERENCE / name / "captures.csv", **options}


def _small(options=None, **study):
    traps, captures = small_study(**study)
    return {"traps": traps, "captures": captures, **(options or {})}


def _with_weights(**options):
    study = _small(options, seed=5, density=70)
    animal = pd.factorize(study["captures"].animal)[0]
    return {**study, "captures": study["captures"].assign(weight=20 + animal % 3)}


def _grids_in_one_session(**options):
    study = many_grids([20, 45, 30], trips=2, classes=("open", "wood"))
    traps, captures = (study[name].assign(trap=study[name].grid + study[name].trap) for name in ("traps", "captures"))
    captures["session"] = captures.session.str[-1]
    return {"traps": traps.drop(columns="session").drop_duplicates(), "captures": captures, "occasions": 4, **options}


def _on_two_halves(**options):
    traps, captures = small_study(seed=3, rows=9, columns=9, density=60)
    halves = [shapely.box(-300, -300, 40, 400), shapely.box(40, -300, 400, 400)]
    return {
        "traps": on_earth(shapely.points(traps[["x", "y"]].to_numpy()), 15, 50, 32633, trap=traps.trap),
        "captures": captures,
        "habitat": on_earth(halves, 15, 50, 32633, habitat=["open", "wood"]),
        **options,
    }


STUDIES = {
    "live, every method": lambda: _live(method=[*CLASSIC, "secr"]),
    "live, averaged over habitat": lambda: _live(model=["D ~ 1", "D ~ habitat"], average=True),
    "live, a slope": lambda: _live(model="D ~ x + y"),
    "live, profile limits": lambda: _live(interval="profile"),
    "assessment lines": lambda: _sample("assessment_lines", method=["assessment-lines", "secr"]),
    "dense line": lambda: _sample("dense_line", method=["dense-line", "secr"]),
    "prebait": lambda: _sample("prebait", method=["prebait", "inner-square", "secr"]),
    "seasons, apart": lambda: _sample("seasons", method=["strip", "secr"], session=["1", "2", "3"]),
    "seasons, by grid": lambda: _sample("seasons", model="D ~ grid + session", session=["7", "8", "9"]),
    "single-catch traps": lambda: _small({"detector": "single"}, density=150, g0=0.3, detector="single"),
    "proximity detectors": lambda: _small({"detector": "proximity", "model": "g0 ~ bk"}, detector="proximity"),
    "counts": lambda: _small({"detector": "count", "detection": "hazard-halfnormal"}, detector="count"),
    "removal with sigma given": lambda: _small({"sigma": 10}, removal=True),
    "hazard-rate curve": lambda: _small({"detection": "hazard-rate"}, seed=2, density=80),
    "a covariate of the animals": lambda: _with_weights(model="g0 ~ weight"),
    "two habitats": lambda: _on_two_halves(model="D ~ habitat; g0 ~ habitat"),
    "sparse sessions": lambda: {**many_grids([0.001, 3, 40], nights=3), "model": "D ~ session"},
    "habitat as a column": lambda: {**many_grids([15, 40] * 2, classes=("open", "wood")), "model": "D ~ habitat"},
    "grids in one session": lambda: _grids_in_one_session(joint=True),
    "deer mice by sex": lambda: _reference("deermouse", mixture="sex"),
    "deer mice, averaged": lambda: _reference("deermouse", model=["g0 ~ 1", "g0 ~ b", "g0 ~ T"], average=True),
    "ovenbirds, a trend": lambda: _reference("ovenbird", model="D ~ Session", mask=REFERENCE / "ovenbird/mask.csv"),
}


def estimates_of(name):
    """Each row's density and standard error, by its session, group, method and habitat."""
    rows = spatialcr.estimate(**{"method": "secr", **STUDIES[name]()}).estimates
    return {
        f"{row.session} | {row.group} | {row.method} | {row.habitat}": np.round(
            [row.density_per_ha, row.se], 5
        ).tolist()
        for row in rows
    }
