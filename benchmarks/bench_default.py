"""The estimate that a user gets with no options, against the truth of simulated studies.

python benchmarks/bench_default.py [REPLICATES [NAME...]] prints the table of docs/validation.md.
"""

import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
import shapely
from harness import Measure

import spatialcr
from spatialcr.batch.run import run_tasks
from spatialcr.batch.settings import Where
from spatialcr.geometry.habitat import Habitat
from spatialcr.inference.monitoring import Questions
from spatialcr.inference.summary import summarise
from spatialcr.methods.run import analyse_together
from spatialcr.methods.settings import Settings
from spatialcr.progress import silent
from spatialcr.read.assembly.study import design_of
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.study.session import Animals, Captures, Session
from spatialcr.study.study import Study

REPLICATES = 300
LIVE = {"sigma": 15, "g0": 0.15}
SPARSE = {"rows": 10, "columns": 10, "spacing": 10, "nights": 3}
SPARSE_ANIMAL = {"sigma": 15, "g0": 0.1}
REMOVAL = {"sigma": 25, "g0": 0.1, "removal": True}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """``density`` and ``sigma_m`` are by class. Grids take the classes in turn, unless one ``straddles``.

    ``baited_by_trip`` has the share of the traps that are of a second type, which catches four times as well.
    ``g0_cv`` is that of g0 between visits.
    """

    layout: dict = field(default_factory=dict)
    animal: dict = field(default_factory=lambda: LIVE)
    density: dict = field(default_factory=lambda: {"": 15.0})
    sigma_m: dict = field(default_factory=dict)
    grids: int = 1
    trips: int = 1
    straddles: bool = False
    grid_cv: float = 0.0
    g0_by_trip: tuple = ()
    sigma_by_trip: tuple = ()
    baited_by_trip: tuple = ()
    g0_cv: float = 0.0
    must_hold: bool = True


MANY = Scenario(layout=SPARSE, animal=SPARSE_ANIMAL, density={"poor": 2.0, "rich": 8.0}, grids=12, trips=4)
SCENARIOS = {
    "as assumed": Scenario(),
    "trap-shy": Scenario(animal={**LIVE, "response": 0.4}),
    "trap-happy": Scenario(animal={**LIVE, "response": 2.5}),
    "boldness differs": Scenario(animal={**LIVE, "individual_variation": 0.7}),
    "ranges differ": Scenario(animal={**LIVE, "range_variation": 0.35}),
    "nights differ": Scenario(animal={**LIVE, "daily_variation": 0.5}),
    "full traps": Scenario(
        animal={"sigma": 15, "g0": 0.3, "detector": "single"}, density={"poor": 20.0, "rich": 80.0}, straddles=True
    ),
    "sigma differs within a grid": Scenario(
        density={"poor": 10.0, "rich": 25.0}, sigma_m={"poor": 20, "rich": 12}, straddles=True, must_hold=False
    ),
    "trap-shy, three nights": Scenario(
        layout={"rows": 10, "columns": 10, "nights": 3}, animal={**LIVE, "response": 0.4}, must_hold=False
    ),
    "births and deaths": Scenario(animal={**LIVE, "births": 0.05, "deaths": 0.05}, must_hold=False),
    "removal, small grid": Scenario(
        layout={**SPARSE, "nights": 5}, animal=REMOVAL, density={"": 20.0}, must_hold=False
    ),
    "removal, large grid": Scenario(animal={**REMOVAL, "sigma": 15, "g0": 0.2}, density={"": 20.0}, must_hold=False),
    "g0 differs between four trips": Scenario(
        layout={"rows": 10, "columns": 10}, trips=4, g0_by_trip=(0.05, 0.1, 0.2, 0.3)
    ),
    "sigma differs between four trips": Scenario(
        layout={"rows": 10, "columns": 10}, trips=4, sigma_by_trip=(11, 14, 17, 21)
    ),
    "sigma differs between trips and between animals": Scenario(
        layout={"rows": 10, "columns": 10},
        animal={**LIVE, "range_variation": 0.35},
        trips=4,
        sigma_by_trip=(11, 14, 17, 21),
    ),
    "trap types": Scenario(
        layout={"rows": 10, "columns": 10}, animal={**LIVE, "g0": 0.06}, trips=4, baited_by_trip=(0.8, 0.5, 0.2, 0.05)
    ),
    "many grids": MANY,
    "many grids that differ": replace(MANY, grid_cv=0.4),
    "many grids, sigma differs": replace(MANY, sigma_m={"poor": 22, "rich": 12}),
    "many grids, trap-shy": replace(MANY, animal={**SPARSE_ANIMAL, "response": 0.4}),
    "many grids, g0 varies": replace(MANY, g0_cv=0.5),
}


def _factor(cv: float, rng: np.random.Generator) -> float:
    return rng.gamma(cv**-2, cv**2) if cv else 1.0


def _halves() -> Habitat:
    return Habitat(
        {"poor": shapely.box(-900, -900, 0, 900), "rich": shapely.box(0, -900, 900, 900)},
        shapely.box(-900, -900, 900, 900),
    )


def _on_both_sides(design: Session, scenario: Scenario, rng: np.random.Generator) -> Session:
    """Where sigma differs, the animals of each class are trapped apart, since such traps never fill."""
    design, behaviour = replace(design, habitat=_halves()), Behaviour(**scenario.animal)
    if not scenario.sigma_m:
        return trap(design, scenario.density, behaviour, rng).session
    one, other = (
        trap(
            design,
            {**dict.fromkeys(scenario.density, 0.0), name: density},
            behaviour.model_copy(update={"sigma": scenario.sigma_m[name]}),
            rng,
        ).session
        for name, density in scenario.density.items()
    )
    later = replace(other.captures, animal=other.captures.animal + len(one.animals))
    captures = Captures(*(np.append(*pair) for pair in zip(vars(one.captures).values(), vars(later).values())))
    count = len(one.animals) + len(other.animals)
    return replace(one, animals=Animals(np.arange(count).astype(str), np.zeros(count, bool)), captures=captures)


def _with_two_types(
    visit: Session, share: float, density: float, behaviour: Behaviour, rng: np.random.Generator
) -> Session:
    is_baited = rng.random(len(visit.traps)) < share
    session = trap(
        replace(visit, effort=visit.effort * np.where(is_baited, 4, 1)[:, None]), density, behaviour, rng
    ).session
    columns = {**visit.traps.covariates, "type": np.where(is_baited, "baited", "plain").astype(object)}
    return replace(session, effort=visit.effort, traps=replace(visit.traps, covariates=columns))


def _sessions(scenario: Scenario, design: Session, rng: np.random.Generator) -> Iterator[tuple[Session, float]]:
    """Each session, and its true density."""
    if scenario.straddles:
        yield _on_both_sides(design, scenario, rng), np.nan
        return
    for grid in range(scenario.grids):
        name = list(scenario.density)[grid % len(scenario.density)]
        density = scenario.density[name] * _factor(scenario.grid_cv, rng)
        traps = replace(design.traps, covariates={"habitat": np.full(len(design.traps), name, object)})
        for trip in range(scenario.trips):
            g0 = scenario.g0_by_trip[trip] if scenario.g0_by_trip else scenario.animal["g0"]
            sigma_m = scenario.sigma_by_trip[trip] if scenario.sigma_by_trip else scenario.animal["sigma"]
            own = {"g0": g0 * _factor(scenario.g0_cv, rng), "sigma": scenario.sigma_m.get(name, sigma_m)}
            visit = replace(design, name=f"{grid}.{trip}", grid=str(grid), period=str(trip), traps=traps)
            behaviour = Behaviour(**{**scenario.animal, **own})
            if scenario.baited_by_trip:
                yield _with_two_types(visit, scenario.baited_by_trip[trip], density, behaviour, rng), density
            else:
                yield trap(visit, density, behaviour, rng).session, density


def _row(what: str, found: object, truth: float, **more: object) -> dict:
    if found is None or found.density_per_ha is None:
        return {"what": what, **more}
    is_covered = found.lower <= truth <= found.upper
    return {"what": what, "error": found.density_per_ha / truth - 1, "covered": float(is_covered), **more}


def one_study(name: str, number: int, design: Session) -> Iterator[dict]:
    scenario, rng = SCENARIOS[name], np.random.default_rng([14, zlib.crc32(name.encode()), number])
    sessions, truths = zip(*_sessions(scenario, design, rng))
    methods = ["secr-auto", "secr"] if len(sessions) == 1 else ["secr-auto"]
    results = analyse_together(Study(list(sessions)), Settings(method=methods))
    best = results[0].recommended
    findings = [*results[0].shared_findings, *(best.shared_findings if best else [])]
    findings += [one for result in results if result.recommended for one in result.recommended.findings]
    warned = any(finding.level == "warning" for finding in findings)
    for result, truth in zip(results, truths):
        null = next((one.estimates for one in result.methods if one.method == "secr"), [])
        rows, null = ({row.habitat: row for row in own} for own in (result.recommended.estimates if best else [], null))
        for habitat in scenario.density if scenario.straddles else [None]:
            true = scenario.density.get(habitat, truth)
            of_null = _row("", null.get(habitat), true).get("error")
            what = habitat or ("each session" if len(sessions) > 1 else "")
            yield _row(what, rows.get(habitat), true, warned=warned, null_error=of_null)
    answers = [(session, result.recommended) for session, result in zip(sessions, results)]
    for mean in summarise(Study(list(sessions)), answers, Questions(), is_drawn=False, confidence=0.95).habitat_means:
        if mean.habitat:
            yield _row(f"mean, {mean.habitat}", mean, scenario.density[mean.habitat], warned=warned)


def some_studies(name: str, numbers: range, progress: object) -> list[dict]:
    design = design_of(spatialcr.layout(**SCENARIOS[name].layout).traps)
    return [{**row, "study": number} for number in numbers for row in one_study(name, number, design)]


def scores(name: str, replicates: int) -> Iterator[dict]:
    tasks = [partial(some_studies, name, range(start, replicates, 10)) for start in range(10)]
    found = [row for rows in run_tasks(tasks, Where(), silent, "batches") for row in rows]
    table = pd.DataFrame(found, columns=["what", "study", "warned", "error", "covered", "null_error"])
    table = table.astype({"error": float, "covered": float, "null_error": float})
    for what, own in table.groupby("what", sort=False):
        yield {
            "what": what,
            "bias": 100 * own.error.mean(),
            "bias_se": 100 * own.groupby("study").error.mean().sem(),
            "rmse": 100 * (own.error**2).mean() ** 0.5,
            "coverage": 100 * own.covered.mean(),
            "declined": 100 * own.error.isna().mean(),
            "warned": 100 * own.warned.mean(),
            "null_bias": 100 * own.null_error.mean(),
            "null_rmse": 100 * (own.null_error**2).mean() ** 0.5,
        }


def measures() -> Iterator[Measure]:
    for name, scenario in SCENARIOS.items():
        for score in scores(name, REPLICATES):
            label, most = ", ".join(filter(None, [name, score["what"]])), 3 if name == "as assumed" else 5
            if scenario.must_hold:
                yield Measure(f"{label}: bias", score["bias"], "%", least=-most, most=most)
                # Where grids are alike, a mean's interval allows for a variation that is not there.
                # bench_across.py bounds its width.
                is_cautious = score["what"].startswith("mean") and not scenario.grid_cv
                yield Measure(f"{label}: coverage", score["coverage"], "%", least=90, most=None if is_cautious else 98)
            else:
                yield Measure(f"{label}: bias", score["bias"], "%")
                yield Measure(f"{label}: warned or declined", score["warned"], "%")
            if name == "as assumed":
                yield Measure(f"{label}: RMSE over the null model's", score["rmse"] / score["null_rmse"], "x", 1.15)
            if name == "removal, small grid":
                yield Measure(f"{label}: declined", score["declined"], "%", least=95)


def print_table(replicates: int, names: list[str]) -> None:
    print("| Study | Of | Bias % | RMSE % | Coverage % | Declined % | Warned % | `secr`: bias, RMSE % |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for name in names:
        for place, score in enumerate(scores(name, replicates)):
            cells = ["" if place else name.capitalize(), score["what"], "{bias:+.1f} ± {bias_se:.1f}", "{rmse:.1f}"]
            cells += ["{coverage:.1f}", "{declined:.0f}", "{warned:.0f}"]
            cells.append("" if np.isnan(score["null_bias"]) else "{null_bias:+.1f}, {null_rmse:.1f}")
            print("|", " | ".join(cells).format(**score), "|", flush=True)


if __name__ == "__main__":
    import bench_default  # Other processes cannot find the functions of __main__.

    bench_default.print_table(int(sys.argv[1]) if sys.argv[1:] else REPLICATES, sys.argv[2:] or list(SCENARIOS))
