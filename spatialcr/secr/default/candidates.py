"""The default's candidate models, and what the design must have for each."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import shapely

from spatialcr import thresholds
from spatialcr.arrays import Array
from spatialcr.batch.run import Workers
from spatialcr.errors import InputError, NoEstimate, breakdown_as_reason
from spatialcr.formula.grammar import sum_of
from spatialcr.progress import Progress, part_of, silent
from spatialcr.secr.default.trap_columns import TrapColumns
from spatialcr.secr.fitting.filling import occupied, own_occupants
from spatialcr.secr.fitting.maximum import LikelihoodFit
from spatialcr.secr.fitting.search import Search
from spatialcr.secr.fitting.selection import Selection
from spatialcr.secr.model.covariates import UNKNOWN_CLASS, Mixture
from spatialcr.secr.model.formula import Model
from spatialcr.secr.model.plan import FitPlan
from spatialcr.study.movement import movers, spacing_m
from spatialcr.study.names import term_name
from spatialcr.study.session import Session

_TOLERANCE_IN_SPACINGS = 0.002
_MOST_LAYOUTS_KEPT = 20


def _upright(xy: Array) -> Array:
    """Traps as complex numbers about their centre, turned so that the first lies to the east."""
    points = (xy - xy.mean(axis=0)) @ np.array([1, 1j])
    return points * np.exp(-1j * np.angle(points[0]))


def on_common_layouts(sessions: list[Session]) -> list[Session]:
    """The sessions, each with the coordinates of the first whose traps stand as its own do. For fitting only."""
    layouts: list[tuple[Array, float, Array]] = []
    moved = []
    for session in sessions:
        landscape, own, xy = session.landscape, _upright(session.traps.xy), session.traps.xy
        if landscape.habitat is None and landscape.given_mask is None and landscape.region is None:
            for upright, tolerance_m, first_xy in layouts:
                if len(upright) == len(own) and np.abs(upright - own).max() <= tolerance_m:
                    xy = first_xy
                    break
            else:
                layouts = [(own, _TOLERANCE_IN_SPACINGS * spacing_m(session), xy), *layouts][:_MOST_LAYOUTS_KEPT]
        moved.append(replace(session, traps=replace(session.traps, xy=xy)))
    return moved


def hold_one_animal(sessions: list[Session]) -> bool:
    """Whether many traps filled, and yet far fewer animals shared one than would by chance."""
    expected = seen = fullest = 0.0
    for session in sessions:
        occupants = own_occupants(session) if session.occupants is None else session.occupants  # traps × occasions
        traps, caught = np.maximum((session.effort > 0).sum(axis=0), 1), occupants.sum(axis=0)  # occasions
        expected += float((caught - traps * (1 - (1 - 1 / traps) ** caught)).sum())
        seen += float(np.maximum(occupants - 1, 0).sum())
        fullest = max(fullest, float(caught.sum() / max((session.effort > 0).sum(), 1)))
    would_show = expected >= thresholds.FEWEST_EXPECTED_TO_SHARE
    return (
        fullest >= thresholds.FULL_ENOUGH_TO_MATTER and would_show and seen <= thresholds.MOST_OF_THOSE_SEEN * expected
    )


def fill_evenly(sessions: list[Session]) -> bool:
    """Whether so few filled, in all, that it is not worth a fit to find which of them filled first."""
    full = sum(float(occupied(session).sum()) for session in sessions)
    return full < thresholds.FULL_ENOUGH_FOR_A_PATTERN * sum(np.count_nonzero(session.effort) for session in sessions)


def _width_m(session: Session) -> float:
    """The side of a square with the array's area, but no more than its narrowest width allows."""
    hull = shapely.multipoints(session.traps.xy).convex_hull
    return min(math.sqrt(hull.area), 4 * hull.area / max(hull.length, 1e-9))


def check_edge_effect(fitted: LikelihoodFit) -> None:
    """Raises NoEstimate unless the catch rules out home ranges as wide as the grid.

    Animals that range so far are caught evenly all over it, as those that hardly move are. The fit then often takes
    the one for the other, and gives twice the density with a narrow interval.
    """
    sessions, plan = fitted.sessions, fitted.terms.plan
    has_lines = any(session.traps.with_role("assessment").any() for session in sessions)
    if plan.sigma_m is not None or has_lines or movers(sessions):
        return
    wide_m = thresholds.WIDE_SIGMA_IN_WIDTHS * _width_m(max(sessions, key=lambda session: len(session.animals)))
    if not plan.detection_function.has_z:
        # The factor is 1 for the half-normal curve, which falls by exp(2) at 2 sigma.
        wide_m *= 2 / plan.detection_function.reach_m(1.0, 2.0)
    if fitted.sigmas_m[1] < wide_m:
        search = Search.of(fitted.terms.model, sessions, replace(plan, sigma_m=wide_m), silent, None)
        if (
            2 * (fitted.log_likelihood - search.rough(search.parts).log_likelihood)
            > thresholds.DEVIANCE_THAT_RULES_IT_OUT
        ):
            return
    raise NoEstimate(
        "Removal on a grid shows the size of a home range only by the extra catch at the edge, and this catch cannot "
        "rule out ranges as wide as the grid."
    )


@dataclass(frozen=True, kw_only=True)
class Effect:
    """A term in the formulas of some parameters. A model has at most one effect of each ``family``."""

    term: str
    parameters: tuple[str, ...]
    family: str
    words: str

    @classmethod
    def of_column(cls, name: str) -> Effect:
        """That of a column of the traps."""
        return cls(term=name, parameters=("g0",), family=f"column {name}", words=f'column "{name}" of the traps')

    @property
    def is_of_a_column(self) -> bool:
        """Whether it is a column's."""
        return self.family.startswith("column ")

    @property
    def is_nightly(self) -> bool:
        """Whether it changes detection from night to night."""
        return self.family in ("response", "time")

    @property
    def is_of_the_animals(self) -> bool:
        """Whether it divides them into classes."""
        return self.family == "animals"

    @property
    def is_of_the_traps(self) -> bool:
        """If so, it may tell sessions apart, since their traps differ."""
        return self.is_of_a_column or self.family == "ground"


RESPONSE = Effect(term="b", parameters=("g0",), family="response", words="response to capture")
TRAP_RESPONSE = Effect(term="bk", parameters=("g0",), family="response", words="response to a known trap")
NIGHTS = Effect(term="t", parameters=("g0",), family="time", words="occasion")
TREND = Effect(term="T", parameters=("g0",), family="time", words="trend over the occasions")
BOLDNESS = Effect(term="h2", parameters=("g0",), family="animals", words="two classes of catchability")
RANGES = Effect(term="h2", parameters=("sigma",), family="animals", words="two classes of range size")
SEX = Effect(term="sex", parameters=("g0", "sigma"), family="animals", words="sex")
HABITAT = Effect(term="habitat", parameters=("g0", "sigma"), family="ground", words="habitat")


@dataclass(frozen=True)
class Candidate:
    """A model of detection."""

    effects: tuple[Effect, ...] = ()

    @property
    def words(self) -> str:
        """What detection depends on."""
        return " + ".join(effect.words for effect in self.effects) or "constant"

    @property
    def has_hidden_classes(self) -> bool:
        """Whether it is a mixture that no recorded class pins down."""
        return BOLDNESS in self.effects or RANGES in self.effects

    def model(self, constant: Model, plan: FitPlan) -> Model:
        """The model with constant detection, with the effects added."""
        g0 = [effect.term for effect in self.effects if "g0" in effect.parameters]
        sigma = [effect.term for effect in self.effects if "sigma" in effect.parameters and plan.sigma_m is None]
        return replace(constant, g0=sum_of(*g0), sigma=sum_of(*sigma))

    def plan(self, plan: FitPlan) -> FitPlan:
        """The sexes are a mixture, since some animals' sex may be unknown."""
        return replace(plan, mixture=SEX.term) if SEX in self.effects else plan


def recaptures(sessions: Sequence[Session]) -> int:
    """The captures of animals that had been caught before in the same session."""
    return sum(len(session.captures) - len(session.animals) for session in sessions)


def count_by_sex(sessions: list[Session]) -> list[int]:
    """The animals of each recorded sex. It is empty if there is no such column."""
    if not all(SEX.term in map(term_name, session.animals.covariates) for session in sessions):
        return []
    try:
        mixture = Mixture.recorded_in(SEX.term, sessions)
    except (NoEstimate, InputError):  # No sex is known, or the column holds something else.
        return []
    counts = Counter(number for session in sessions for number in mixture.class_of(session).tolist())
    return [count for number, count in counts.items() if number != UNKNOWN_CLASS]


def _can_tell_occasions_apart(sessions: list[Session]) -> bool:
    """Not if they are many, or if few sessions ran to the last of them."""
    trap_nights = np.zeros(max(session.occasions for session in sessions))
    for session in sessions:
        trap_nights[: session.occasions] += session.effort.sum(axis=0)
    used = trap_nights[trap_nights > 0]
    return (
        len(used) <= thresholds.MOST_OCCASIONS_TOLD_APART
        and used.min() >= thresholds.LEAST_SHARE_OF_EFFORT * used.max()
    )


def effects_for(sessions: list[Session], plan: FitPlan, columns: TrapColumns) -> list[Effect]:
    """Each rests on recaptures, so removal trapping has none."""
    if recaptures(sessions) < thresholds.FEWEST_RECAPTURES:
        return []
    occasions = max(session.occasions for session in sessions)
    effects = [RESPONSE, TRAP_RESPONSE] if occasions > 1 else []
    if occasions > 2:  # With two, it could not be told from a response.
        effects.append(NIGHTS if _can_tell_occasions_apart(sessions) else TREND)
    if recaptures(sessions) >= thresholds.FEWEST_RECAPTURES_FOR_CLASSES:
        effects.append(RANGES if plan.sigma_m is None else BOLDNESS)  # Either takes up most of the other's effect.
    sexes = count_by_sex(sessions)
    if len(sexes) == 2 and min(sexes) >= thresholds.FEWEST_OF_A_SEX:
        effects.append(SEX)
    if columns.has_habitats:
        effects.append(HABITAT)
    return effects + [Effect.of_column(name) for name in columns.tried]


_UNDETERMINED = "It leaves the effective area undetermined."


@dataclass(frozen=True)
class Comparison:
    """``candidates`` says what each model of the selection stands for, whether it failed or not."""

    selection: Selection
    candidates: dict[Model, Candidate]

    def fit_of(self, candidate: Candidate) -> LikelihoodFit | None:
        """None if it was not tried, or failed."""
        return next((one for one in self.selection.fits if self.candidates[one.terms.model] == candidate), None)

    @property
    def best(self) -> Candidate:
        """That with the lowest AICc."""
        return self.candidates[self.selection.best.terms.model]


def _usual_variance_of_log_area(fitted: LikelihoodFit) -> float:
    return float(np.median([*fitted.log_area_variances.values()]))


def _given_the_sexes(fitted: LikelihoodFit, sessions: list[Session]) -> LikelihoodFit:
    """The other models say nothing of the sex ratio, so its part of the likelihood is taken out."""
    counts = np.array(count_by_sex(sessions))
    return replace(fitted, of_the_given=float(counts @ np.log(counts / counts.sum())), given_coefficients=1)


class Comparer:
    """Each candidate starts from the fit with constant detection, and only those in the running get a fine mask."""

    def __init__(self, constant: Model, sessions: list[Session], plan: FitPlan, workers: Workers | None) -> None:
        self.constant, self.sessions, self.plan, self.workers = constant, sessions, plan, workers
        self.searches: dict[Candidate, Search] = {}
        self.rough: dict[Candidate, LikelihoodFit] = {}
        self.earlier: dict[Candidate, LikelihoodFit] = {}
        self.settled: dict[Candidate, LikelihoodFit] = {}
        self.failures: dict[Candidate, str] = {}

    def again_on(self, sessions: list[Session]) -> Comparer:
        """A chooser for the same captures with other efforts, which starts from this one's fits."""
        comparer = Comparer(self.constant, sessions, self.plan, self.workers)
        comparer.earlier = self.rough
        return comparer

    def _comparable(self, candidate: Candidate, fitted: LikelihoodFit) -> LikelihoodFit:
        return _given_the_sexes(fitted, self.sessions) if SEX in candidate.effects else fitted

    @contextmanager
    def _dropping(self, candidate: Candidate) -> Iterator[None]:
        try:
            with breakdown_as_reason():
                yield
        except NoEstimate as reason:
            if not candidate.effects:
                raise
            self.rough.pop(candidate, None)
            self.failures[candidate] = str(reason)
        finally:
            if candidate in self.searches:
                self.searches[candidate].parts.let_go()

    def _check_determined(self, fitted: LikelihoodFit) -> None:
        """A class that is hardly ever caught, say, would let density be anything."""
        by_constant = _usual_variance_of_log_area(self.rough[Candidate()])
        if (
            fitted.terms.model != self.constant
            and not _usual_variance_of_log_area(fitted) <= by_constant + thresholds.LARGEST_ADDED_SE_OF_LOG_AREA**2
        ):
            raise NoEstimate(_UNDETERMINED)

    def _simpler_fits(self, candidate: Candidate) -> list[LikelihoodFit]:
        """Constant detection, each of its effects alone, and any earlier fit of its own."""
        nightly = [effect for effect in candidate.effects if effect.is_nightly]
        # Both of those explain how the catch changes, so together their coefficients would overshoot.
        parts = [Candidate(), *(Candidate((effect,)) for effect in candidate.effects if effect not in nightly[1:])]
        fits = [self.rough[part] for part in parts if part in self.rough]
        return [*fits, self.earlier[candidate]] if candidate in self.earlier else fits

    def _fit_roughly(self, candidate: Candidate, progress: Progress) -> None:
        with self._dropping(candidate):
            model, simpler = candidate.model(self.constant, self.plan), self._simpler_fits(candidate)
            search = Search.of(model, self.sessions, candidate.plan(self.plan), progress, self.workers)
            self.searches[candidate], worth = search, -math.inf if candidate.effects else None
            if candidate.has_hidden_classes:
                worth = simpler[0].log_likelihood + thresholds.LEAST_GAIN_FROM_HIDDEN_CLASSES
            self.rough[candidate] = self._comparable(candidate, search.rough(search.parts, simpler, worth))
            self._check_determined(self.rough[candidate])

    def _settle(self, candidate: Candidate) -> None:
        with self._dropping(candidate):
            search, rough = self.searches[candidate], self.rough[candidate]
            fitted = search.settled_like(rough, self.settled[Candidate()]) if self.settled else search.settled(rough)
            self._check_determined(fitted)
            self.settled[candidate] = self._comparable(candidate, fitted)

    def _combinations(self) -> list[Candidate]:
        """Of the effects that clearly improve on constant detection, the best of each family together.

        Hidden classes need fine masks and many recaptures, so they are joined only with the columns of the traps, and
        with the effect that best explains how the catch changes from night to night.
        """
        bar = self.rough[Candidate()].aicc - thresholds.AICC_WORTH_COMBINING
        better = [one for one in sorted(self.rough, key=lambda one: self.rough[one].aicc) if self.rough[one].aicc < bar]
        best: dict[str, Effect] = {}
        for candidate in better:
            if not candidate.has_hidden_classes:
                best.setdefault(candidate.effects[0].family, candidate.effects[0])
        nightly = [effect for effect in best.values() if effect.is_nightly]
        beside = [*nightly[:1], *(effect for effect in best.values() if effect.is_of_a_column)]
        combined = [Candidate((*one.effects, *beside)) for one in better if one.has_hidden_classes]
        return [candidate for candidate in [*combined, Candidate(tuple(best.values()))] if len(candidate.effects) > 1]

    def _could_have_weight(self, together: Candidate) -> bool:
        """Effects seldom gain more together than the sum of what each gains alone."""
        constant = self.rough[Candidate()].aicc
        at_best = constant - sum(constant - self.rough[Candidate((effect,))].aicc for effect in together.effects)
        return at_best < min(fitted.aicc for fitted in self.rough.values()) + thresholds.AICC_WORTH_SETTLING

    def _settle_those_in_the_running(self) -> None:
        lowest = self.rough[Candidate()].aicc
        for candidate in sorted(self.rough, key=lambda one: self.rough[one].aicc):
            if candidate not in self.settled and self.rough[candidate].aicc < lowest + thresholds.AICC_WORTH_SETTLING:
                self._settle(candidate)
            if candidate in self.settled:
                lowest = min(lowest, self.rough[candidate].aicc)

    def _comparison(self) -> Comparison:
        """Coarse masks shift all the log-likelihoods alike, so those that were not settled move with the best."""
        best = min(self.settled, key=lambda one: self.settled[one].aicc)
        shift = self.settled[best].maximum - self.rough[best].maximum
        fits = {one: replace(own, maximum=own.maximum + shift) for one, own in self.rough.items()}
        fits.update(self.settled)
        models = {one: one.model(self.constant, self.plan) for one in [*fits, *self.failures]}
        selection = Selection(
            fits=sorted(fits.values(), key=lambda fitted: (fitted.aicc, fitted.coefficients)),
            failures={models[one]: reason for one, reason in self.failures.items()},
            is_averaged=len(fits) > 1,
            least_weight=thresholds.LEAST_WEIGHT,
        )
        return Comparison(selection, {model: one for one, model in models.items()})

    def fit_of(self, candidate: Candidate, on_other_efforts: LikelihoodFit | None = None) -> LikelihoodFit | None:
        """Any candidate's rough fit, which may start from its own on other efforts. None if it fails."""
        if on_other_efforts is not None:
            self.earlier = {**self.earlier, candidate: on_other_efforts}
        if candidate not in self.searches:
            self._fit_roughly(candidate, silent)
        return self.rough.get(candidate)

    def begin(self, effects: list[Effect], progress: Progress) -> Candidate:
        """Fit what may tell sessions apart, and return the best. Raises NoEstimate if constant detection fails."""
        self._fit_roughly(Candidate(), part_of(progress, 0, 0.5))
        self.searches[Candidate()].check_roughly(self.rough[Candidate()])
        for effect in [effect for effect in effects if effect.is_of_the_traps]:
            self._fit_roughly(Candidate((effect,)), part_of(progress, 0.5, 1))
        return min(self.rough, key=lambda one: self.rough[one].aicc)

    def finish(self, effects: list[Effect], progress: Progress) -> Comparison:
        """Fit each other effect alone, and those that matter together."""
        others, steps = [effect for effect in effects if not effect.is_of_the_traps], len(effects) + 1
        self._settle(Candidate())
        for done, effect in enumerate(others):
            self._fit_roughly(Candidate((effect,)), part_of(progress, done / steps, (done + 1) / steps))
        for together in self._combinations():
            if self._could_have_weight(together):
                self._fit_roughly(together, part_of(progress, 1 - 1 / steps, 1))
        self._settle_those_in_the_running()
        return self._comparison()
