"""Each grid's own density, means by habitat and by period, their changes, and what their intervals hold for."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import Finding, listing
from spatialcr.estimators.interval import Value
from spatialcr.formula.grammar import written
from spatialcr.geometry.reserve import NO_CLASS, NO_REGION
from spatialcr.inference.across import missing_terms
from spatialcr.inference.estimates import Estimates, none_seen
from spatialcr.inference.model import FittedModel
from spatialcr.inference.pooling import Answers, GroupModel
from spatialcr.inference.units import Unit, classes_of_traps
from spatialcr.inference.variances import limits_of_an_sd
from spatialcr.results.rows import Change, GridEstimate, HabitatMean, PeriodMean, Variation
from spatialcr.study.names import natural_key
from spatialcr.wording import named

_SAME = 1e-9


def _numbers(value: Value) -> dict[str, Any]:
    return {"density_per_ha": value.estimate, "se": value.se, "lower": value.lower, "upper": value.upper}


def _own_density(model: FittedModel, units: list[Unit], confidence: float) -> Value:
    """Of some units together."""
    areas_ha = np.array([unit.area_ha for unit in units])
    if not any(unit.animals for unit in units):
        return none_seen(float(areas_ha.sum()), units[0].variance_of_log_area, confidence)
    own = Estimates.stacked([*map(model.own_density, units)])
    return own.summed(areas_ha[None] / areas_ha.sum()).values(confidence)[0]


def grid_estimates(fitted: GroupModel, answers: Answers, confidence: float) -> list[GridEstimate]:
    """Where a unit is a whole session that has a density of its own, its numbers are that session's."""
    model, results = fitted.model, {session.name: result for session, result in answers}
    by_unit: dict[tuple[str, str], list[Unit]] = {}
    for unit in sorted(model.units, key=lambda unit: (natural_key(unit.grid), unit.period_number)):
        by_unit.setdefault((unit.grid, unit.period), []).append(unit)
    rows = []
    for (grid, period), units in by_unit.items():
        result, session = results[units[0].session], units[0].session
        if result and result.is_own_density and len(units) == len(model.units_by_session[session]) == 1:
            value = result.whole.density_per_ha
        elif result or not any(unit.animals for unit in units):
            value = _own_density(model, units, confidence)
        else:
            continue
        labels: dict[str, Any] = {
            "grid": grid,
            "period": period,
            "session": session,
            "habitat": units[0].habitat or None,
        }
        rows.append(
            GridEstimate(group=fitted.group, animals=sum(one.animals for one in units), **labels, **_numbers(value))
        )
    return rows


def variation(fitted: GroupModel, confidence: float) -> list[Variation]:
    """Each random term's SD on the log scale."""
    return [
        Variation(group=fitted.group, term=str(term), **limits_of_an_sd(term.sd, term.cube_root, confidence))
        for term in fitted.model.random_terms
        if term.is_estimated
    ]


def changes_between(earlier: Estimates, later: Estimates, confidence: float) -> Iterator[tuple[int, dict[str, Any]]]:
    """The place and the numbers of each ratio that there is. There is none from 0, or if the model allows no change."""
    rows = np.flatnonzero(earlier.value > 0)
    chosen = sparse.identity(len(earlier.value), format="csr")[rows]
    ratios = later.summed(chosen).over(earlier.summed(chosen))
    for row, ratio in zip(rows.tolist(), ratios.values(confidence)):
        if ratio.upper - ratio.lower > 1e-6:
            yield row, {"ratio": ratio.estimate, "lower": ratio.lower, "upper": ratio.upper}


class Means:
    """One group's means. Each is a weighted sum of the model's table of classes and periods."""

    def __init__(self, fitted: GroupModel, confidence: float) -> None:
        self.fitted, self.model, self.table, self.confidence = fitted, fitted.model, fitted.model.table, confidence
        density = self.table.densities.value.reshape(self.table.is_known.shape)
        highest = np.where(self.table.is_known, density, -np.inf).max(axis=1)
        lowest = np.where(self.table.is_known, density, np.inf).min(axis=1)
        are_told_apart = (
            len(self.model.classes) == 1 or not self.model.is_the_users or (highest > lowest * (1 + _SAME)).any()
        )
        are_told_apart = are_told_apart or not (self.table.is_known.sum(axis=1) > 1).any()
        named_classes = [name for name in self.model.classes if name != NO_CLASS and are_told_apart]
        self.habitats: list[str | None] = [None, *named_classes]
        self._of_habitats = np.array([[own in (None, name) for name in self.model.classes] for own in self.habitats])

    def _in_period(self, period: int, is_counted: Array) -> tuple[Estimates, Array]:
        """The mean of each of the habitats over the classes that are counted, and whether it has any."""
        weights, count = self._of_habitats * self.table.weights[period] * is_counted, len(self.model.classes)
        totals = weights.sum(axis=1)
        habitat, number = np.nonzero(weights)
        entries = (weights[habitat, number] / totals[habitat], (habitat, period * count + number))
        return self.table.densities.summed(
            sparse.csr_matrix(entries, (len(totals), self.table.is_known.size))
        ), totals > 0

    def _units_in(self, habitat: str | None, units: list[Unit]) -> list[Unit]:
        return [unit for unit in units if habitat is None or unit.samples(habitat) or unit.habitat == habitat]

    def _left_out(self, habitat: str | None, period: str | None) -> int:
        """How many sessions with a catch have no estimate, in one period or in all."""
        sessions = [session for session in self.fitted.left_out if period in (None, session.period)]
        return sum(habitat in (None, *classes_of_traps(session)) for session in sessions)

    def stands_for(self, habitat: str | None, period: str | None) -> bool:
        """Whether it was trapped, and most of its sessions with a catch are in the model."""
        units = self._units_in(habitat, self.model.units if period is None else self.model.units_by_period[period])
        return bool(units) and self._left_out(habitat, period) <= len({unit.session for unit in units if unit.animals})

    def by_period(self) -> list[PeriodMean]:
        """A class has no row for a period in which it was not trapped."""
        rows, group = [], self.fitted.group
        for number, period in enumerate(self.model.periods if len(self.model.periods) <= limits.PERIODS else []):
            means, is_known = self._in_period(number, self.table.is_known[number])
            for habitat, value, known in zip(self.habitats, means.values(self.confidence), is_known):
                grids = len({unit.grid for unit in self._units_in(habitat, self.model.units_by_period[period])})
                if known and self.stands_for(habitat, period):
                    rows.append(PeriodMean(group=group, habitat=habitat, period=period, grids=grids, **_numbers(value)))
        return rows

    @property
    def shared_periods(self) -> Array:
        """Whether each period is one in which every class's density is known."""
        is_known = self.table.is_known
        return np.asarray(is_known[:, is_known.any(axis=0)].all(axis=1))

    def over_the_periods(self) -> tuple[Estimates, Array]:
        """The mean of each of the habitats, and whether it has one.

        Every class gets the same periods, if they have any in common. One that was trapped twice counts twice.
        """
        is_known = self.table.is_known
        is_counted = is_known & self.shared_periods[:, None] if self.shared_periods.any() else is_known
        weights = self._of_habitats[:, None] * (self.table.weights * is_counted)  # habitats × periods × classes
        weights = weights / np.maximum(weights.sum(axis=2, keepdims=True), 1e-300)
        by_period = (self.model.units_by_period[period] for period in self.model.periods)
        visits_to_a_grid = np.array([len(units) / len({unit.grid for unit in units}) for units in by_period])
        weights = (weights * visits_to_a_grid[:, None]).reshape(len(weights), -1)
        totals = weights.sum(axis=1)
        return self.table.densities.summed(weights / np.maximum(totals, 1e-300)[:, None]), totals > 0

    def by_habitat(self) -> list[HabitatMean]:
        """A mean is withheld if most of its sessions with a catch are left out."""
        variance = sum(term.sd**2 for term in self.model.random_terms if term.role == "lasting")
        rows, (means, is_known) = [], self.over_the_periods()
        for habitat, value, known in zip(self.habitats, means.values(self.confidence), is_known):
            units, caught = self._units_in(habitat, self.model.units), Counter[str]()
            for unit in units:
                caught[unit.session] += unit.animals
            without_catch, grids = sum(not count for count in caught.values()), len({unit.grid for unit in units})
            is_given = known and self.stands_for(habitat, None)
            cv = math.sqrt(math.expm1(variance)) if has_grid_term(self.model) and grids > 1 else None
            rows.append(
                HabitatMean(
                    group=self.fitted.group,
                    habitat=habitat,
                    **(_numbers(value) if is_given else dict.fromkeys(_numbers(Value.exact(0)))),
                    grids=grids,
                    sessions=len(caught),
                    sessions_without_catch=without_catch,
                    sessions_left_out=self._left_out(habitat, None),
                    between_grids_cv=cv,
                )
            )
        return rows

    def from_first_to_last(self) -> Change | None:
        """The change in the mean of all the classes that are known in both the first period and the last."""
        periods = self.model.periods
        trapped = [place for place, period in enumerate(periods[: limits.PERIODS]) if self.stands_for(None, period)]
        if (
            len(trapped) < 2
            or not (in_both := self.table.is_known[trapped[0]] & self.table.is_known[trapped[-1]]).any()
        ):
            return None
        (earlier, _), (later, _) = self._in_period(trapped[0], in_both), self._in_period(trapped[-1], in_both)
        numbers = dict(changes_between(earlier, later, self.confidence)).get(0)
        labels: dict[str, Any] = {"earlier_period": periods[trapped[0]], "period": periods[trapped[-1]]}
        return Change(region=None, group=self.fitted.group, habitat=None, **labels, **numbers) if numbers else None

    def changes(self) -> list[Change]:
        """Each mean over that of the last period in which it was trapped, for the classes that are known in both."""
        periods, rows, last = self.model.periods, [], dict[int, int]()
        for now, period in enumerate(periods if len(periods) <= limits.PERIODS else []):
            known = np.flatnonzero((self._of_habitats & self.table.is_known[now]).any(axis=1)).tolist()
            trapped = [place for place in known if self.stands_for(self.habitats[place], period)]
            for then in sorted({last[place] for place in trapped if place in last}, reverse=True):
                in_both = self.table.is_known[then] & self.table.is_known[now]
                (earlier, _), (later, _) = self._in_period(then, in_both), self._in_period(now, in_both)
                for place, numbers in changes_between(earlier, later, self.confidence):
                    if place in trapped and last.get(place) == then:
                        labels: dict[str, Any] = {
                            "habitat": self.habitats[place],
                            "earlier_period": periods[then],
                            "period": period,
                        }
                        rows.append(Change(region=None, group=self.fitted.group, **labels, **numbers))
            last.update(dict.fromkeys(trapped, now))
        return rows


def has_grid_term(model: FittedModel) -> bool:
    """Whether its intervals allow for lasting differences between grids."""
    return any(term.role == "lasting" for term in model.random_terms)


def what_intervals_hold_for(model: FittedModel) -> str:
    """The caption of its means and totals."""
    periods = ", in the periods trapped" if len(model.periods) > 1 else ""
    if len(model.grids) == 1:
        return "There is one grid, so each interval holds for that grid, and for no other ground."
    if has_grid_term(model):
        return f"The intervals allow for chance, for detection and for how grids differ{periods}."
    if model.is_the_users:
        return (
            "The intervals are your model's. It has no random term for grids, so they hold only for the grids trapped."
        )
    return (
        "How grids differ is unknown, so each interval holds for the grids that were trapped, and for no other ground."
    )


def _of_the_grids(model: FittedModel, has_totals: bool) -> str | None:
    if not has_grid_term(model):
        if len(model.grids) > 1 and model.is_the_users:
            reason = f"your model has no {written(('grid',))}, so it takes no account of how grids differ"
        else:
            among = "class and period" if len(model.classes) > 1 else "period"
            reason = f"with so few grids in any one {among}, the variation between grids is unknown"
        is_worth_saying = has_totals or (len(model.grids) > 1 and not model.is_the_users)
        return (
            f"{reason}. The intervals leave it out, and are too narrow for ground that was not trapped. "
            "More grids would show it." * is_worth_saying
        )
    with_catch = np.array(model.classes, object)[(model.table.is_known & ~model.table.is_empty).any(axis=0)]
    grids = {name: {unit.grid for unit in model.units if unit.samples(name)} for name in with_catch if name}
    if "habitat" in model.predictor.ground_names and (alone := [name for name, own in grids.items() if len(own) == 1]):
        return (
            f"{listing(alone, quoted=True)} {'has' if len(alone) == 1 else 'each have'} one grid, so the variation "
            "between grids is unknown there. The intervals take it to be as in the other classes."
        )
    return None


def _of_the_periods(means: Means) -> dict[str, str]:
    model, table = means.model, means.table
    classes = np.array(model.classes, object)
    if len(model.periods) < 2 or not table.is_known.any():
        return {}
    if not means.shared_periods.any():
        message = (
            "there is no period in which the density of every class is known, so their means are for different "
            "periods and cannot be compared. Trap the classes on the same trips."
        )
        return {"classes-not-comparable": message}
    if not means.shared_periods.all():
        periods = listing(np.array(model.periods, object)[~means.shared_periods])
        message = (
            f"the means over the periods leave out period {periods}, in which the grids that were trapped do not tell "
            "the density of every class. Trap more of the grids on each trip."
        )
        return {"periods-left-out": message}
    if (
        len(means.habitats) > 2
        and (is_carried := (table.is_known & ~table.is_empty & (table.grids == 0)).any(axis=0)).any()
    ):
        message = (
            f"some periods lack a grid in {listing(classes[is_carried], quoted=True)}. In the means over periods "
            "and in any totals, such a class is taken to have risen and fallen with the other classes."
        )
        return {"class-carried-over": message}
    return {}


def _of_the_regions(model: FittedModel, regions: list[str]) -> str | None:
    if len(regions) < 2 or model.is_the_users:
        return None
    if "region" not in model.predictor.ground_names:
        return (
            "there are too few grids in each region to tell the regions apart, so their totals and changes differ "
            "only by their habitats. Each region needs several grids."
        )
    if without := [name for name in regions if name not in {unit.region for unit in model.units} | {NO_REGION}]:
        return (
            f"no grid lies in region {listing(without, quoted=True)}, so its figures rest on the other regions' grids."
        )
    return None


def _of_the_regions_periods(model: FittedModel) -> str | None:
    periods: dict[str, set[str]] = {}
    for unit in model.units:
        periods.setdefault(unit.region, set()).add(unit.period)
    missed = sorted(name for name, own in periods.items() if name != NO_REGION and len(own) < len(model.periods))
    if "region" not in model.predictor.ground_names or not missed:
        return None
    message = (
        f"some periods lack a grid in region {listing(missed, quoted=True)}. Such a region's total then rests on the "
        "other regions' grids, and it has no change for that period."
    )
    if max(map(len, periods.values())) == 1:
        message += " No region was trapped twice, so a change in time cannot be told from a difference between regions."
    return message


def _of_the_formula(fitted: GroupModel) -> str | None:
    model = fitted.model
    if not model.is_the_users or len(model.units) < 3 or not (missing := missing_terms(model)):
        return None
    what = listing(dict.fromkeys("grids" if "grid" in names else "periods" for names in missing))
    terms = " + ".join(map(written, missing))
    remedy = f'Add "{terms}" to the formula: {named("model", f"{model.formula} + {terms}")}.'
    if model.of_animals:
        remedy = (
            f'Add "{terms}" to the formula, and leave out {listing(model.of_animals, quoted=True)}, which cannot go '
            f"with a random term. Classes of animal can each get a model with {named('by')}."
        )
    return (
        f"{what} differ in density more than your model allows, so its intervals are too narrow and an effect may "
        f"only seem significant. {remedy}"
    )


def _of_the_sessions(fitted: GroupModel) -> str | None:
    if not fitted.left_out:
        return None
    message = (
        f"the means, and any map or totals, leave out the sessions that have a catch and no estimate "
        f"({len(fitted.left_out):,}). If those caught little, the figures are too high. "
        "Each one's reason is among what was skipped."
    )
    if fitted.withheld_periods:
        message += f" They leave out all of period {listing(fitted.withheld_periods)}, where that is most sessions."
    if fitted.is_pooled:
        message += " The default analysis, or a formula with a random term, gives every session an estimate."
    return message


def findings_of(means: Means, *, regions: list[str], has_totals: bool) -> list[Finding]:
    """What the design cannot answer, and what the user's formula leaves out."""
    model = means.model
    lacking = _of_the_formula(means.fitted)
    messages = {
        "density-varies": lacking,
        "sessions-left-out": _of_the_sessions(means.fitted),
        "variation-unknown": None if lacking and not has_grid_term(model) else _of_the_grids(model, has_totals),
        **_of_the_periods(means),
        "region-carried-over": _of_the_regions_periods(model),
        "regions-not-told-apart": _of_the_regions(model, regions),
    }
    if len(model.periods) > limits.PERIODS:
        messages["too-many-periods"] = f"there are over {limits.PERIODS:,} periods, so none gets a mean of its own."
    found = [
        Finding("warning", code, message, group=means.fitted.group) for code, message in messages.items() if message
    ]
    return [replace(one, level="info") if one.code == "class-carried-over" else one for one in found]
