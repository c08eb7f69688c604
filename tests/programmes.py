"""Simulated programmes of several grids and periods, each with the truth that its result is held against.

benchmarks/bench_across.py scores them in full, and tests/inference/test_coverage.py on a few.
"""

import zlib
from dataclasses import dataclass
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from builders import design, grid_xy

import spatialcr
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

NIGHTS, ANIMAL = 4, Behaviour(sigma=14, g0=0.2)
WEST, EAST = shapely.box(0, 0, 3000, 9000), shapely.box(3000, 0, 5000, 9000)


@dataclass(frozen=True)
class Grid:
    """``densities`` has its true density in each period in which it is trapped."""

    name: str
    x: float
    y: float
    densities: dict
    habitat: str = ""


def layer(field, shapes):
    return gpd.GeoDataFrame({field: list(shapes)}, geometry=list(shapes.values()))


def factor(cv, rng):
    """With a mean of 1."""
    return rng.gamma(cv**-2, cv**2) if cv else 1.0


def grids_of(name, x, means, rng, *, count=4, lasting=0.3, passing=0.15):
    """A column of grids that differ from the means of their class, by a CV that lasts and by one in each period."""
    grids = []
    for number in range(count):
        own = factor(lasting, rng)
        densities = {period: mean * own * factor(passing, rng) for period, mean in means.items()}
        grids.append(Grid(f"{name}{number}", x, 500 + 1000 * number, densities, name))
    return grids


def trapped(grids, rng, side=6):
    """One table of traps, and captures with a session for each period. The traps are 15 m apart."""
    plan, traps, captures = design(grid_xy(side, side, 15), NIGHTS), [], []
    for grid in grids:
        x, y = (plan.traps.xy + [grid.x, grid.y]).T
        traps.append(pd.DataFrame({"grid": grid.name, "trap": f"{grid.name}-" + plan.traps.names, "x": x, "y": y}))
        for period, density in grid.densities.items():
            sheet = capture_sheet(trap(plan, density, ANIMAL, rng).session)
            labels = {"animal": f"{grid.name}-{period}-" + sheet.animal.astype(str), "session": period}
            captures.append(sheet.assign(trap=f"{grid.name}-" + sheet.trap.astype(str), **labels))
    return {"traps": pd.concat(traps), "captures": pd.concat(captures), "occasions": NIGHTS}


def with_a_column(study, grids, header):
    return {
        **study,
        "traps": study["traps"].assign(**{header: study["traps"].grid.map({g.name: g.habitat for g in grids})}),
    }


def effort_of(study, grids):
    """Every night of every visit, so that a grid that caught nothing is known to have been trapped."""
    visits = pd.DataFrame(
        [(grid.name, period) for grid in grids for period in grid.densities], columns=["grid", "session"]
    )
    nights = pd.DataFrame({"occasion": range(1, NIGHTS + 1), "effort": 1})
    return visits.merge(study["traps"][["grid", "trap"]]).merge(nights, how="cross").drop(columns="grid")


def estimated(study, **options):
    return spatialcr.estimate(**{"method": "secr-auto", "workers": 1, **study, **options})


def one(rows, **labels):
    (row,) = [row for row in rows if all(getattr(row, key) == value for key, value in labels.items())]
    return row


def score(row, truth):
    """The estimate over the truth, whether the interval covers it, and the interval's width on the log scale."""
    value = next(
        getattr(row, key) for key in ("ratio", "ratio_per_year", "abundance", "density_per_ha") if hasattr(row, key)
    )
    if hasattr(row, "method"):
        value = row.density_per_ha
    width = np.log(row.upper / row.lower) if row.lower else np.nan
    return {"error": value / truth - 1, "covered": row.lower <= truth <= row.upper, "width": width}


def classes_diverge(rng):
    means = {"forest": {"2024": 24.0, "2025": 12.0}, "meadow": {"2024": 8.0, "2025": 20.0}}
    grids = grids_of("forest", 1500, means["forest"], rng) + grids_of("meadow", 4000, means["meadow"], rng)
    study = with_a_column(trapped(grids, rng), grids, "habitat")
    result = estimated(study, effort=effort_of(study, grids))
    found = {}
    for name, own in means.items():
        found[f"ratio, {name}"] = score(one(result.changes, habitat=name), own["2025"] / own["2024"])
        found[f"mean, {name}"] = score(one(result.habitat_means, habitat=name), np.mean([*own.values()]))
        found[f"mean, {name} in 2025"] = score(one(result.period_means, habitat=name, period="2025"), own["2025"])
    return found


def a_region_falls(rng):
    ratios = {"west": 0.35, "middle": 1.3, "east": 1.3}
    ground = {name: shapely.box(2000 * number, 0, 2000 * (number + 1), 4000) for number, name in enumerate(ratios)}
    grids = [
        grid
        for name, ratio in ratios.items()
        for grid in grids_of(name, ground[name].centroid.x, {"2024": 20.0, "2025": 20 * ratio}, rng)
    ]
    study = trapped(grids, rng)
    result = estimated(study, effort=effort_of(study, grids), region=layer("name", ground), region_field="name")
    found = {}
    for name in ("west", "east"):
        words = "the region that falls" if ratios[name] < 1 else "a region that rises"
        found[f"ratio, {words}"] = score(one(result.changes, region=name), ratios[name])
        found[f"total, {words}, afterwards"] = score(
            one(result.regions, region=name, period="2025"), 800 * 20 * ratios[name]
        )
    return found


def trapped_only_in_a_boom(rng):
    means = {"1": 12.0, "2": 36.0}
    grids = grids_of("usual", 1500, means, rng) + grids_of("rare", 4000, {"2": 0.6 * means["2"]}, rng)
    study = with_a_column(trapped(grids, rng), grids, "habitat")
    result = estimated(study, effort=effort_of(study, grids))
    return {
        "mean, the class trapped throughout": score(one(result.habitat_means, habitat="usual"), 24.0),
        "mean, the other": score(one(result.habitat_means, habitat="rare"), 0.6 * 24),
    }


def two_unlike_grids_in_each_session(rng):
    densities = {"forest": {"8": 5.0, "9": 9.0}, "meadow": {"8": 20.0, "9": 26.0}}
    grids = [Grid(name, 1500 * number, 0, own, name) for number, (name, own) in enumerate(densities.items())]
    study = with_a_column(trapped(grids, rng, side=8), grids, "habitat")
    result = estimated(study, effort=effort_of(study, grids))
    return {
        "mean, a session's row": score(one(result.estimates, session="9"), 17.5),
        "mean, the poorer grid": score(one(result.habitat_means, habitat="forest"), 7.0),
        "mean, the richer grid": score(one(result.habitat_means, habitat="meadow"), 23.0),
    }


def a_trip_covers_one_grid(rng):
    """No effort is given. Another grid is trapped only on the last trip."""
    grids = grids_of("G", 1500, dict.fromkeys("123", 20.0), rng, count=8)
    for grid in grids[1:]:
        del grid.densities["2"]
    del grids[-1].densities["1"]
    result = estimated(trapped(grids, rng))
    return {
        "mean, that trip": score(one(result.period_means, period="2"), 20.0),
        "mean, the trip before a grid joins": score(one(result.period_means, period="1"), 20.0),
        "mean, all the trips": score(one(result.habitat_means, habitat=None), 20.0),
    }


def years_differ_with_no_trend(rng):
    years = range(2017, 2025)
    grids = grids_of("G", 1500, {str(year): 20 * rng.lognormal(0, 0.4) for year in years}, rng, count=2, passing=0)
    study = trapped(grids, rng)
    given = {"session_covariates": pd.DataFrame({"session": years, "year": years}), "effort": effort_of(study, grids)}
    formulas = {"ratio, a year, with random terms": " + (1 | grid) + (1 | period)", "ratio, a year, without": ""}
    found = {}
    for name, terms in formulas.items():
        result = estimated(study, method="secr", model=f"D ~ year{terms}", **given)
        slope = one(result.fits[0].coefficients, name="D.year")
        is_covered = abs(slope.beta) <= 1.96 * slope.se
        is_warned = any(
            finding.code == "density-varies" and "period)" in finding.message for finding in result.findings
        )
        found[name] = {
            "error": np.expm1(slope.beta),
            "covered": is_covered,
            "width": 3.92 * slope.se,
            "warned": is_warned,
        }
    return found


def a_total_for_each_site(rng):
    densities = {"A": 12.0, "B": 24.0}
    grids = [
        Grid(name, 1500 * number, 0, dict.fromkeys("123", own), name)
        for number, (name, own) in enumerate(densities.items())
    ]
    study = with_a_column(trapped(grids, rng), grids, "area")
    study["captures"]["session"] += study["captures"].trap.str[0]
    result = estimated(
        study, method="secr", model="D ~ area", region=layer("name", {"park": shapely.box(-500, -500, 2000, 500)})
    )
    return {
        f"total, site {name}": score(one(result.regions, given=f"area = {name}", period="1"), 250 * density)
        for name, density in densities.items()
    }


def _reserve(rng, means, **variation):
    ground = layer("habitat", {"poor": WEST, "rich": EAST})
    rich = {period: 3 * mean for period, mean in means.items()}
    grids = grids_of("poor", 1500, means, rng, **variation) + grids_of("rich", 4000, rich, rng, **variation)
    study = trapped(grids, rng, side=8)
    return {**study, "effort": effort_of(study, grids), "habitat": ground, "region": ground}


def a_reserve(rng, count=4, cv=0.4):
    study = _reserve(rng, {"1": 8.0}, count=count, lasting=cv, passing=0)
    result, truth = estimated(study), 2700 * 8 + 1800 * 24
    found = {"total": score(one(result.regions, habitat=None), truth)}
    found.update(
        {
            f"mean, {name}": score(one(result.habitat_means, habitat=name), own)
            for name, own in (("poor", 8), ("rich", 24))
        }
    )
    if not cv:
        plain = estimated(study, method="secr", model="D ~ habitat")
        for name, rows, habitat in (
            ("total", "regions", None),
            ("mean, poor", "habitat_means", "poor"),
            ("mean, rich", "habitat_means", "rich"),
        ):
            own, without = (one(getattr(fit, rows), habitat=habitat) for fit in (result, plain))
            found[name]["widening"] = (own.upper - own.lower) / (without.upper - without.lower)
    return found


def a_reserve_changes(rng):
    result = estimated(_reserve(rng, {"1": 8.0, "2": 12.0}, lasting=0.3, passing=0.25))
    return {
        "ratio, the total": score(one(result.changes, habitat=None), 1.5),
        "ratio, the rich class": score(one(result.changes, habitat="rich"), 1.5),
    }


def over_the_years(rng, ratio, *, years=6, count=3, year_sd=0.5, lasting=0.3, passing=0.15):
    """Density changes by a ratio each year, and each year lies off that line by chance."""
    means = {str(2015 + year): 20 * ratio**year * rng.lognormal(0, year_sd) for year in range(years)}
    grids = grids_of("G", 1500, means, rng, count=count, lasting=lasting, passing=passing)
    study = trapped(grids, rng)
    return {**study, "effort": effort_of(study, grids)}


def a_trend(rng, ratio, **programme):
    row = one(estimated(over_the_years(rng, ratio, **programme)).trends, of="density")
    return {"ratio, a year": {**score(row, ratio), "decline shown": row.upper < 1}}


DECLINES = {
    "six years of decline": {"ratio": 0.75, "years": 6, "count": 3, "year_sd": 0.5},
    "four steady years of decline": {"ratio": 0.7, "years": 4, "count": 2, "year_sd": 0.1},
    "ten years of decline on one grid": {"ratio": 0.88, "years": 10, "count": 1, "year_sd": 0.3},
}


def power_planned(ratio, years, count, year_sd):
    """What ``plan`` expects of one of the DECLINES."""
    traps = trapped(grids_of("G", 1500, {"1": 20.0}, np.random.default_rng(0), count=count), np.random.default_rng(0))
    animals = {"density": 20 * np.exp(year_sd**2 / 2), "sigma": ANIMAL.sigma, "g0": ANIMAL.g0, "nights": NIGHTS}
    variation = {"year_cv": np.sqrt(np.expm1(year_sd**2)), "grid_cv": 0.3, "visit_cv": 0.15}
    plan = spatialcr.plan(traps["traps"], decline=1 - ratio ** (years - 1), years=years, **animals, **variation)
    return plan.power[0].power


def a_trend_with_no_tags(rng):
    study = over_the_years(rng, 0.9)
    study["captures"] = study["captures"].assign(animal="")
    return {"ratio, the catch rate in a year": score(one(estimated(study).trends, of="catch rate"), 0.9)}


def treated(rng, *, always=1.0, afterwards=1.0, years=(2021, 2022, 2023, 2024), count=4):
    """Two arms. The burnt one's density is ``always`` times the other's, and from 2023 ``afterwards`` times that."""
    means = {str(year): 20 * rng.lognormal(0, 0.3) for year in years}
    burnt = {year: mean * always * (afterwards if year >= "2023" else 1) for year, mean in means.items()}
    grids = grids_of("control", 1500, means, rng, count=count) + grids_of("burnt", 4000, burnt, rng, count=count)
    study = with_a_column(trapped(grids, rng), grids, "treatment")
    sessions = pd.DataFrame({"session": years, "after": [int(year >= 2023) for year in years]})
    return {**study, "effort": effort_of(study, grids), "session_covariates": sessions}


def a_treatment(rng):
    result = estimated(treated(rng, always=0.6, years=(2023, 2024)), contrast="treatment")
    return {"ratio, treated to control": score(one(result.contrasts, term="treatment"), 0.6)}


def arms_share_no_habitat(rng):
    """Each arm has two classes of its own, so the truth is the ratio of the whole arms, whatever its cause."""
    years = {year: rng.lognormal(0, 0.3) for year in ("2023", "2024")}
    classes = {"forest": 28.0, "scrub": 14.0, "heath": 0.6 * 28, "meadow": 0.6 * 14}
    grids = []
    for number, (name, density) in enumerate(classes.items()):
        grids += grids_of(name, 1000 * number, {year: density * own for year, own in years.items()}, rng, count=2)
    study = with_a_column(trapped(grids, rng), grids, "habitat")
    study["traps"]["treatment"] = np.where(study["traps"].habitat.isin(["forest", "scrub"]), "control", "burnt")
    result = estimated(study, effort=effort_of(study, grids), contrast="treatment")
    warned = any(finding.code == "contrast-confounded" for finding in result.findings)
    return {"ratio, treated to control": {**score(one(result.contrasts, term="treatment"), 0.6), "warned": warned}}


def before_and_after(rng):
    result = estimated(treated(rng, always=1.3, afterwards=0.6), contrast="treatment:after")
    return {"ratio, the treatment's effect": score(one(result.contrasts, term="treatment:after"), 0.6)}


PROGRAMMES = {
    "classes diverge": classes_diverge,
    "a region falls": a_region_falls,
    "a class is trapped only in a boom": trapped_only_in_a_boom,
    "two unlike grids in each session": two_unlike_grids_in_each_session,
    "a trip covers one grid": a_trip_covers_one_grid,
    "years differ with no trend": years_differ_with_no_trend,
    "a total for each site": a_total_for_each_site,
    "four grids a class": a_reserve,
    "eight grids a class": lambda rng: a_reserve(rng, count=8),
    "four grids a class, all alike": lambda rng: a_reserve(rng, cv=0.0),
    "a reserve changes": a_reserve_changes,
    "six years with no trend": lambda rng: a_trend(rng, 1.0),
    **{name: partial(a_trend, **programme) for name, programme in DECLINES.items()},
    "six years of decline, with no tags": a_trend_with_no_tags,
    "a treatment": a_treatment,
    "a treatment whose arms share no habitat": arms_share_no_habitat,
    "before and after a treatment": before_and_after,
}


def scores(name, number):
    """One study of a programme, as a row for each figure that is scored."""
    found = PROGRAMMES[name](np.random.default_rng([24, zlib.crc32(name.encode()), number]))
    return [{"of": what, "study": number, **row} for what, row in found.items()]
