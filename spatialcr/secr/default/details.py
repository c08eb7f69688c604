"""What the default analysis reports beside density, in numbers and in words for a paper."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import listing
from spatialcr.estimators.interval import Value
from spatialcr.results.figures import Plot
from spatialcr.secr import parameters
from spatialcr.secr.average import averaged
from spatialcr.secr.default.analysis import Analysed
from spatialcr.secr.default.candidates import HABITAT, LEAST_WEIGHT, log_area_variances
from spatialcr.secr.default.sharing import SHARED
from spatialcr.secr.details import Details
from spatialcr.secr.fitting.maximum import Coefficients
from spatialcr.secr.likelihood.histories import Populations
from spatialcr.secr.model.terms import Design
from spatialcr.secr.settings import SecrSettings
from spatialcr.study.session import Session
from spatialcr.wording import to_its_precision

_WORTH_A_WORD = 0.1


def _average_animal(density: Coefficients, session: Session, habitat: str) -> Array:
    """Parameters × the estimate and its variance, before any capture, on average over the classes and occasions."""
    terms, covariates = density.terms, density.terms.covariates
    populations = Populations.of(terms, covariates.of_sessions([session], "D", "pmix"), 1)
    occasions = np.flatnonzero(session.effort.any(axis=0))
    animal_class, occasion = (axis.ravel() for axis in np.meshgrid(np.arange(covariates.classes), occasions))
    weights = np.exp(populations.log_density(density.beta))[animal_class]
    values = {
        "b": np.zeros(len(occasion), bool),
        "bk": np.zeros(len(occasion), bool),
        "t": (occasion + 1).astype(str).astype(object),
        "T": occasion.astype(float),
        "habitat": np.full(len(occasion), habitat, object),
        **covariates.of_classes(animal_class),
    }
    designs = [terms.design(name, values, len(occasion)) for name in terms.plan.detection_function.parameters]
    means = [Design((weights @ one.matrix / weights.sum())[None], one.columns, one.offset) for one in designs]
    return parameters.links_of(density, means)


class AutoDetails(Details):
    """g0 and sigma are those of the average animal before its first capture, in the session's commonest habitat."""

    def __init__(self, analysed: Analysed, settings: SecrSettings, is_single_catch_inferred: bool) -> None:
        super().__init__(analysed.selection, analysed.sessions, settings)
        self.analysed, self.is_single_catch_inferred = analysed, is_single_catch_inferred
        self.compared, self._is_joint = analysed.choice.selection, len(analysed.sessions) > 1
        self._links: dict[tuple[str, bytes], tuple[Array, Array]] = {}

    def _habitat_of(self, session: Session) -> str:
        if not self.analysed.detection_classes:
            return ""
        return Counter(session.traps.covariates["habitat"].tolist()).most_common(1)[0][0]

    def _shared_links(self, session: Session) -> tuple[Array, Array]:
        key = (self._habitat_of(session), session.effort.any(axis=0).tobytes())
        if key not in self._links:
            weights, fits = zip(*self.selection.members)
            found = np.array([_average_animal(fitted.density, session, key[0]) for fitted in fits])
            self._links[key] = averaged(weights, found[..., 0], np.maximum(found[..., 1], 0))
        return self._links[key]

    def detection(self, session: Session, animal_class: int = 0) -> dict[str, Value]:
        """Averaged over the models, with the session's own shift."""
        (links, errors), shift = map(np.copy, self._shared_links(session)), self.analysed.shift(session)
        varying = 2 if self.terms.plan.sigma_m is None else 1
        links[:varying] += shift.links[:varying]
        errors[:varying] = np.sqrt(errors[:varying] ** 2 + shift.link_variances[:varying])
        return parameters.on_natural_scales(self.terms.plan.detection_function, links, errors, self.confidence)

    def effective_area_ha(self, session: Session) -> float:
        """With the session's own shift."""
        return super().effective_area_ha(session) * math.exp(self.analysed.shift(session).log_area)

    @cached_property
    def _log_area_variances(self) -> dict[str, float]:
        return dict(zip(self.best.last_point.uncaught.session.tolist(), log_area_variances(self.best).tolist()))

    def log_area_variance(self, session: Session) -> float:
        """By the best model."""
        return self._log_area_variances[session.name] + self.analysed.shift(session).log_area_variance

    def _classes(self, session: Session) -> list[dict[str, Any]]:
        return []

    def _of_the_fit(self) -> dict[str, Any]:
        words = {str(model): candidate.words for model, candidate in self.analysed.choice.candidates.items()}
        sharing = self.analysed.sharing
        levels = zip(sharing.levels, sharing.weights) if sharing else ()
        return {
            **super()._of_the_fit(),
            "models": [{**row, "allows_for": words[row["model"]]} for row in self.compared.table()],
            "sessions_compared": len(self.compared.best.sessions),
            "interval": "wald",
            "sharing": [
                {"level": level.name, "weight": weight, "sd_of_g0": level.sds[0], "sd_of_sigma": level.sds[1]}
                for level, weight in levels
            ],
        }

    @cached_property
    def _weights(self) -> list[tuple[str, float]]:
        """What each model allows for, and its weight, the best first."""
        candidates = self.analysed.choice.candidates
        each = zip(self.compared.fits, self.compared.weights)
        return [(candidates[fitted.terms.model].words, weight) for fitted, weight in each]

    def _candidate_sentences(self) -> list[str]:
        candidates = self.analysed.choice.candidates
        dropped = [candidates[model].words for model in self.compared.failures]
        weighed = "; ".join(f"{words} ({weight:.2f})" for words, weight in self._weights)
        sentences = [f"The candidate models of detection, with their AICc weights, were: {weighed}."]
        if len(self._weights) == 1:
            sentences = ["Detection was taken to be the same for all animals and occasions."]
        if dropped:
            sentences.append(f"These were left out, since the data did not support them: {'; '.join(dropped)}.")
        if (compared := len(self.compared.best.sessions)) < len(self.analysed.sessions):
            sentences.append(f"They were compared on {compared} sessions drawn at random, and the best fitted to all.")
        elif self.selection.is_averaged:
            sentences.append(
                f"Log density was averaged over those with a weight of at least {LEAST_WEIGHT:g}, with the variance "
                "between them (Burnham and Anderson 2004)."
            )
        return sentences

    def _sharing_sentences(self) -> list[str]:
        sharing, count = self.analysed.sharing, len(self.analysed.sessions)
        sentences = [f"The {count} sessions were fitted jointly, each with its own density."]
        if self.analysed.contrasts and self.analysed.contrasts.are_any:
            sentences.append("Within a session, the ratios of density between habitats were the same for all.")
        if sharing is None:
            return [*sentences, "They shared their detection parameters."]
        shared, *others = sharing.weights
        varying = listing(f"{level.name}s ({weight:.2f})" for level, weight in zip(sharing.levels[1:], others))
        sentences.append(
            f"Estimates were also averaged, by AIC weight, over detection that all sessions shared ({shared:.2f}) and "
            f"detection that varied as normal random effects between {varying}."
        )
        if sharing.best.name != SHARED:
            of_g0, of_sigma = sharing.best.sds
            sentences.append(
                f"Between {sharing.best.name}s, the SD on the link scale was {of_g0:.2f} for "
                f"{self.terms.plan.detection_function.peak_name}"
                + ("." if self.terms.plan.sigma_m else f" and {of_sigma:.2f} for sigma.")
            )
        return sentences

    @cached_property
    def shared_description(self) -> str:
        """What was done, in words that hold for every session."""
        plan = self.terms.plan
        sentences = [
            "Density was estimated by spatially explicit capture-recapture (Borchers and Efford 2008), for "
            f"{plan.detector.name} detectors with the {plan.detection_function.name} detection function. The population "
            "was taken to be closed within a session.",
            *self._candidate_sentences(),
        ]
        if self._is_joint:
            sentences += self._sharing_sentences()
        if self.is_single_catch_inferred:
            sentences.append("Since animals hardly ever shared a trap, each trap was taken to hold only one.")
        if plan.detector.fills:
            sentences.append("A full trap counted for the part of the night for which it was likely open.")
        return " ".join([*sentences, self._mask_sentence()])

    @cached_property
    def _method_sentences(self) -> list[str]:
        return [self.shared_description, "For the average animal before its first capture,"]

    def _what_was_shared(self) -> str:
        sharing = self.analysed.sharing
        if sharing is not None and sharing.best.name != SHARED:
            return f"It varies between {sharing.best.name}s."
        if HABITAT in self.analysed.choice.best.effects:
            return "It is shared within each habitat."
        return "All sessions share it."

    def summary(self, session: Session) -> str:
        """The models that matter, and either detection or how far it was shared."""
        leading = [f"{words} ({weight:.0%})" for words, weight in self._weights[:2] if weight >= _WORTH_A_WORD]
        models = f"{len(self._weights)} detection models, led by {listing(leading)}."
        if len(self._weights) == 1:
            models = "one model, of constant detection."
        if self._is_joint:
            return f"{models} {self._what_was_shared()}"
        (peak_name, peak), (_, sigma), *_ = self.detection(session).items()
        of_peak, of_sigma = (to_its_precision(value.estimate, value.se) for value in (peak, sigma))
        fixed = " (fixed)" if self.terms.plan.sigma_m is not None else ""
        return f"{models} {peak_name} = {of_peak}, sigma = {of_sigma} m{fixed}."

    def detection_plot(self, session: Session) -> Plot:
        """The best model's curve, which all the sessions have."""
        plot = super().detection_plot(self.analysed.sessions[0])
        return (
            replace(plot, caption=f"{plot.caption} It is the curve for all the sessions.") if self._is_joint else plot
        )
