"""The plan operation."""

from __future__ import annotations

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialcr.errors import Finding, NoEstimate, refusal
from spatialcr.methods.support import require_trapping
from spatialcr.operations.guesses import Guesses
from spatialcr.operations.outcome import Outcome
from spatialcr.operations.so_far import PlanSoFar, plan_so_far
from spatialcr.operations.trials import PlanOptions
from spatialcr.progress import Progress
from spatialcr.read.assembly.occasions import with_first_phase
from spatialcr.read.assembly.reserve import whole_map_of
from spatialcr.read.assembly.study import read_design_and_map
from spatialcr.results.figures import Plot, PlotSeries
from spatialcr.simulation import planning
from spatialcr.simulation.forecast import Expected, Forecast
from spatialcr.simulation.landscape_plan import plan_landscape
from spatialcr.simulation.population import check_classes
from spatialcr.simulation.power import Power, Programme, power_table
from spatialcr.simulation.scenario import parse_density
from spatialcr.study.detectors import DETECTORS
from spatialcr.study.session import Session
from spatialcr.study.units import grid_of_each_trap
from spatialcr.wording import figure, named
from spatialcr.write.digits import number
from spatialcr.write.listings import Listing
from spatialcr.write.power_listings import power_listings, power_plot
from spatialcr.write.tables import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TABLE_2_1_CV = 0.05
_FEW_ANIMALS, _FEW_RECAPTURES, _WIDE_IN_SIGMAS, _WORTH_CHANGING, _MANY_FULL = 20, 20, 3.0, 0.93, 0.5


def _percent(cv: float | None) -> str:
    return "too large to tell" if cv is None else f"{cv:.1%}"


_FROM_A_RESULT = (
    "Any that you did not give are from the earlier result, whose mean density stands in for a class that it lacks"
)


class Plan(Outcome):
    """``expected`` has the whole and then each class. ``advice`` has the nights, spacings and sample sizes.

    With a decline, ``power`` has the chance of showing it: for this design first, and then for others.
    """

    operation = "plan"
    options: PlanOptions

    def __init__(
        self,
        options: PlanOptions,
        expected: list[Expected],
        advice: dict[str, Any],
        power: list[Power],
        findings: list[Finding],
    ) -> None:
        super().__init__(options, findings)
        self.expected, self.advice, self.power = expected, advice, power

    def _summary(self) -> list[str]:
        whole, advice, target = self.expected[0], self.advice, f"{self.options.target_cv:.0%}"
        lines = [
            f"Expect about {whole.animals:.0f} animals and {whole.recaptures:.0f} recaptures. "
            f"The CV of density is {_percent(whole.cv)}."
        ]
        if advice["nights_needed"] is None:
            lines.append(f"Even {planning.MOST_NIGHTS} nights would not reach a CV of {target}: cover more ground.")
        else:
            lines.append(f"Nights for a CV of {target}: {advice['nights_needed']}.")
        if better := advice["better_spacing"]:
            advised = f"same traps {better['spacing_m']:g} m apart would give {_percent(better['cv'])}"
            if now := advice["cv_on_even_ground"]:
                lines.append(f"On even ground, the {advised}, against {_percent(now)} as they stand.")
            else:
                lines.append(f"The {advised}.")
        return lines

    def _guesses(self) -> str:
        """What every figure of the plan rests on."""
        options, density = self.options, parse_density(self.options.density)
        by_class = density.items() if isinstance(density, dict) else [("", density)]
        densities = ", ".join(f"{value:.3g}{f' in {name}' if name else ''}" for name, value in by_class)
        source = "They are guesses" if options.from_ is None else _FROM_A_RESULT
        return (
            f"All these figures hold if the animals per ha are {densities}, sigma is {options.sigma:.3g} m and g0 is "
            f"{options.g0:.3g}. {source}."
        )

    def _landscape_listings(self) -> list[Listing]:
        landscape = self.advice["landscape"]
        if landscape is None:
            return []
        rows = [
            [
                one["habitat"],
                number(one["area_ha"]),
                f"{one['abundance']:.0f}",
                str(one["grids"]),
                _percent(one["cv_with_one_more"]) if one["cv_with_one_more"] else "",
            ]
            for one in landscape["classes"]
        ]
        notes = [
            f"The CV of the total is {_percent(landscape['cv'])}, if grids of a class differ with a CV of "
            f"{self.options.grid_cv:.3g} ({self.wording.of(named('grid_cv'))}).",
            f"One more grid helps most in {landscape['next_grid']}.",
        ]
        if landscape["unsampled_ha"]:
            notes.append(
                f"{figure(landscape['unsampled_ha'])} ha is of classes with no grid, and would have no estimate."
            )
        headers = ["Habitat", "Area ha", "Animals", "Grids", "CV with one more"]
        return [Listing("The whole habitat map", headers, rows, notes=tuple(notes))]

    def _contents(self) -> dict[str, Any]:
        lists = {"expected": [*map(asdict, self.expected)], "so_far": [], "power": [*map(asdict, self.power)]}
        of_power = power_listings(self.power, self.options.decline or 0, self.options.year_cv or 0)
        in_words = [*(table.title for table in of_power[:1]), *(note for table in of_power for note in table.notes)]
        return {**lists, **self.advice, "summary": self._summary(), "power_summary": in_words}

    def listings(self) -> list[Listing]:
        """The forecast, the spacings, and the classic sample sizes."""
        rows = [
            [one.habitat or "all", *(f"{n:.1f}" for n in (one.animals, one.captures, one.recaptures)), _percent(one.cv)]
            for one in self.expected
        ]
        spacings = [[f"{row['spacing_m']:g}", _percent(row["cv"])] for row in self.advice["spacings"]]
        sizes = self.advice["sample_sizes"]
        notes = [
            f"To know N = {sizes['population']:.0f} within 10% (Table 2.1), each sample must catch "
            f"{sizes['petersen_intensity']:.1%} of it for Petersen's method, "
            f"or {sizes['jolly_intensity']:.1%} for Jolly's.",
            f"If density has a range of {sizes['density_range']:.3g} per ha between grids, {sizes['grids']} of them "
            "give its mean with a standard error of 10% (Table 2.3).",
        ]
        return [
            *power_listings(self.power, self.options.decline or 0, self.options.year_cv or 0),
            Listing(
                ", ".join([f"Expected in {self.advice['nights']} nights", *self.options.group]),
                ["Habitat", "Animals", "Captures", "Recaptures", "CV"],
                rows,
                notes=(*self._summary()[1:], self._guesses()),
            ),
            *self._landscape_listings(),
            Listing("The same traps at other spacings, on even ground", ["Spacing m", "CV"], spacings),
            Listing("Sample sizes of Smith et al. (1975)", [], [], notes=tuple(notes)),
        ]

    def _draw(self, axes: Axes) -> None:
        from spatialcr.write.report.plots import draw_plot

        if self.power:
            draw_plot(axes, power_plot(self.power))
            return
        known = np.array([[row["spacing_m"], row["cv"]] for row in self.advice["spacings"] if row["cv"]]).reshape(-1, 2)
        series = [
            PlotSeries("The same traps, on even ground", known[:, 0], 100 * known[:, 1], "line"),
            PlotSeries("This layout's spacing", np.array([self.advice["spacing_m"]]), np.empty(0), "mark"),
        ]
        draw_plot(axes, Plot("Precision by spacing", "Trap spacing (m)", "CV of density (%)", series))

    def _write_files(self, folder: Path) -> None:
        write_csv(pd.DataFrame(map(vars, self.expected)), folder / "expected.csv")
        of_power = power_listings(self.power, self.options.decline or 0, self.options.year_cv or 0)[:1]
        lead = [*(text for table in of_power for text in (table.title, *table.notes)), *self._summary()]
        title = " ".join(["A plan for trapping", *self.options.group])
        self._write_listings(folder / "plan.html", title, lead=lead)
        if self.power:
            from matplotlib.figure import Figure

            write_csv(pd.DataFrame(map(vars, self.power)), folder / "power.csv")
            figure = Figure(figsize=(6.4, 4), layout="constrained")
            self.plot(figure.subplots())
            figure.savefig(folder / "power.png", dpi=150)


def _sample_sizes(options: PlanOptions, forecast: Forecast, mean: float) -> dict[str, Any]:
    population = options.population or max(round(forecast.residents), 1)
    density_range = 2 * mean if options.density_range is None else options.density_range
    sizes = {
        "population": population,
        "density_range": density_range,
        "grids": planning.grids_needed(mean, density_range),
    }
    for method in ("petersen", "jolly"):
        share = planning.sampling_intensity(population, _TABLE_2_1_CV, method)
        sizes.update({f"{method}_intensity": share, f"{method}_sample": round(share * population)})
    return sizes


def _cautions(options: PlanOptions, forecast: Forecast, whole: Expected) -> list[Finding]:
    design = forecast.design
    cautions = {
        "few-expected": (
            whole.animals < _FEW_ANIMALS or (whole.recaptures < _FEW_RECAPTURES and not options.removal),
            "With so few animals or recaptures the real CV is larger, and there may be no estimate at all.",
        ),
        "wide-spacing": (
            planning.grid_spacing_m(design) > _WIDE_IN_SIGMAS * options.sigma,
            "The traps are over 3 sigma apart, so few animals will be caught at two places, and the CV is unreliable.",
        ),
        "traps-saturated": (
            DETECTORS[options.detector].fills and whole.captures > _MANY_FULL * design.effort.sum(),
            "Over half the traps would be full, so the catch will be smaller than this. Set two at each station.",
        ),
        "years-taken-as-alike": (
            options.decline is not None and options.year_cv is None,
            f"The power takes the years to differ by the decline alone, so it is too high for most populations. Give "
            f"{named('year_cv')}, or {named('from_')} with a result of four years or more.",
        ),
    }
    return [Finding("warning", code, message) for code, (applies, message) in cautions.items() if applies]


def _power(options: PlanOptions, design: Session, whole: Expected) -> list[Power]:
    if options.decline is None or options.years is None:
        return []
    grids = len({*grid_of_each_trap(design)})
    programme = Programme(
        animals=whole.animals / grids,
        ratio_per_year=(1 - options.decline) ** (1 / (options.years - 1)),
        year_cv=options.year_cv or 0.0,
        grid_cv=options.grid_cv,
        visit_cv=options.visit_cv or 0.0,
    )
    return power_table(programme, grids, options.years)


def _plan(options: PlanOptions, progress: Progress) -> Plan:
    guesses = None if options.from_ is None else Guesses(options)
    options = guesses.options if guesses else options
    design, findings, habitat = read_design_and_map(options, 5 * options.sigma, takes_the_latest=True)
    require_trapping([design], "plan")
    areas_ha = {}
    if habitat is not None:
        whole = whole_map_of(habitat, design.frame)
        areas_ha = dict(zip(whole.classes, whole.areas_ha([])[0].tolist()))
        areas_ha = {name: area_ha for name, area_ha in areas_ha.items() if name not in habitat.excluded}
    if guesses:
        options, findings = guesses.on_a_map([*areas_ha]), findings + guesses.findings
    density = parse_density(options.density)
    check_classes(density, design.habitat)
    forecast = Forecast(design, density, options)
    expected, nights = forecast.expected(), len(design.first_phase())
    cv, mean = (
        expected[0].cv or math.inf,
        float(forecast.caught.sum() / (forecast.caught / forecast.living @ forecast.mask.area_ha)),
    )
    progress(0.3, "Trying other nights and spacings")
    needed = planning.nights_for(
        options.target_cv, (nights, cv), lambda n: with_first_phase(design, n), density, options
    )
    spacings = [
        {"spacing_m": m, "cv": c if c < math.inf else None} for m, c in planning.spacings(design, mean, options)
    ]
    is_even = design.habitat is None and design.barrier is None
    to_beat = cv if is_even else planning.cv_on_even_ground(design, mean, options)
    better = [row for row in spacings if row["cv"] and row["cv"] < _WORTH_CHANGING * to_beat]
    advice: dict[str, Any] = {
        "nights": nights,
        "nights_needed": needed,
        "spacing_m": planning.grid_spacing_m(design),
        "spacings": spacings,
        "cv_on_even_ground": None if is_even or to_beat == math.inf else to_beat,
        "better_spacing": min(better, key=lambda row: row["cv"] or 0, default=None),
        "sample_sizes": _sample_sizes(options, forecast, mean),
        "landscape": None,
    }
    if habitat is not None:
        landscape = plan_landscape(design, expected, areas_ha, density, options.grid_cv)
        advice["landscape"] = None if landscape is None else asdict(landscape)
    power = _power(options, design, expected[0])
    return Plan(options, expected, advice, power, findings + _cautions(options, forecast, expected[0]))


def run(options: PlanOptions, progress: Progress) -> Plan | PlanSoFar:
    """Forecast the layout, and then variations on it; or, with captures, the nights that are still needed."""
    try:
        if options.captures is not None:
            return plan_so_far(options, progress)
        return _plan(options, progress)
    except NoEstimate as reason:
        raise refusal("no-plan", f"The layout cannot be planned with these values. {reason}") from None
