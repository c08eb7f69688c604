"""What a spatial fit reports beside density: its coefficients, its detection curve, and its methods paragraph."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from spatialcr import limits
from spatialcr.estimators.interval import Value, z_for
from spatialcr.results.figures import Plot, PlotSeries
from spatialcr.secr import parameters
from spatialcr.secr.fitting.selection import Selection
from spatialcr.secr.model.formula import DETECTION
from spatialcr.secr.settings import SecrSettings
from spatialcr.study.session import Session
from spatialcr.wording import figure

_LONGEST_CURVE_IN_SIGMAS = 6.0


def numbers(value: Value) -> dict[str, float]:
    """A value as it stands in the details."""
    return {"estimate": value.estimate, "se": value.se, "lower": value.lower, "upper": value.upper}


class Details:
    """The words and numbers of one fit. What its sessions share is worked out once."""

    def __init__(self, selection: Selection, sessions: list[Session], settings: SecrSettings) -> None:
        self.selection, self.best, self.settings = selection, selection.best, settings
        self.terms, self.confidence = selection.best.terms, settings.confidence
        self._with_level = [session.name for session in sessions if session.name in self.best.density.levels]
        self._by_session = any(fitted.terms.model.names(*DETECTION) for _, fitted in selection.members)
        self._detection: dict[tuple[str, int], dict[str, Value]] = {}
        self._plots: dict[str, Plot] = {}

    def detection(self, session: Session, animal_class: int = 0) -> dict[str, Value]:
        """The parameters of detection."""
        key = (session.name if self._by_session else "", animal_class)
        if key not in self._detection:
            self._detection[key] = parameters.detection(self.selection, session, self.confidence, animal_class)
        return self._detection[key]

    def effective_area_ha(self, session: Session) -> float:
        """Like density, it is averaged over the models on the log scale."""
        each = ((weight, fitted.sampled.sessions[session.name]) for weight, fitted in self.selection.members)
        return math.prod(sampling.effective_area_ha**weight for weight, sampling in each)

    def log_area_variance(self, session: Session) -> float:
        """What the upper limit of a session with no catch allows for. Here the area is taken as exact."""
        return 0.0

    def _level_row(self, name: str) -> dict[str, Any]:
        """A session's own density as R's coefficient: the first session's, or a difference from that."""
        density, has_intercept = self.best.density, self.terms.model.formula("D").has_intercept
        level, first = density.levels[name], density.levels[self._with_level[0]]
        beta, gradient, variance = level.log_density, level.gradient, level.count_variance
        if has_intercept and level is not first:
            beta, gradient, variance = (
                beta - first.log_density,
                gradient - first.gradient,
                variance + first.count_variance,
            )
        label = "D" if has_intercept and level is first else f"D.session{name}"
        return {"name": label, "beta": beta, "se": math.sqrt(variance + gradient @ density.covariance @ gradient)}

    def _coefficients_with(self, names: list[str]) -> list[dict[str, Any]]:
        each = zip(self.terms.names, self.best.beta.tolist(), np.sqrt(np.diag(self.best.density.covariance)).tolist())
        rows = [{"name": name, "beta": beta, "se": se} for name, beta, se in each]
        levels = [] if self.terms.plan.conditional else [self._level_row(name) for name in names]
        split = self.terms.first_session_column
        return levels[:1] + rows[:split] + levels[1:] + rows[split:]

    @cached_property
    def _every_coefficient(self) -> list[dict[str, Any]]:
        return self._coefficients_with(self._with_level)

    def _coefficients(self, session: Session) -> list[dict[str, Any]]:
        """With very many sessions, each lists only the first session's density and its own."""
        if len(self._with_level) <= limits.SECR_COEFFICIENTS:
            return self._every_coefficient
        own = [session.name] if session.name in self.best.density.levels else []
        return self._coefficients_with(list(dict.fromkeys([self._with_level[0], *own])))

    def _classes(self, session: Session) -> list[dict[str, Any]]:
        """Each class's detection, and its share of density on the mask by the best model."""
        mixture, density = self.terms.covariates.mixture, self.best.density
        if mixture is None or not density.knows(session):
            return []
        mask = self.best.mask_of(session)
        whole, known, rows = density.at(session, mask).mean(mask.area_ha), mixture.class_of(session), []
        for number, name in enumerate(mixture.classes):
            part = density.at(session, mask, number).mean(mask.area_ha)
            share = parameters.class_share(
                density, whole.gradient[0], part.gradient[0], part.value[0] - whole.value[0], self.confidence
            )
            detection = {key: numbers(value) for key, value in self.detection(session, number).items()}
            rows.append(
                {"class": name, "animals_caught": int((known == number).sum()), "share": numbers(share), **detection}
            )
        return rows

    @cached_property
    def _shared(self) -> dict[str, Any]:
        return self._of_the_fit()

    def _of_the_fit(self) -> dict[str, Any]:
        best, plan = self.best, self.terms.plan
        shared: dict[str, Any] = {
            "model": str(self.terms.model),
            "detection": plan.detection_function.name,
            "detector": plan.detector.name,
            "likelihood": "conditional" if plan.conditional else "full",
            "sessions_fitted": len(best.sampled.sessions),
            "log_likelihood": best.log_likelihood,
            "aicc": best.aicc,
            "models": self.selection.table(),
            "averaged": self.selection.is_averaged,
            "interval": self.settings.interval,
            "sigma_fixed": plan.sigma_m is not None,
            "mask": best.mask_record(),
        }
        if self.terms.covariates.uses_coordinates:
            axes = self.terms.covariates.axes
            shared["coordinates"] = {"centre_m": axes.centre_m, "sd_m": axes.spread_m}
        return shared

    def of(self, session: Session) -> dict[str, Any]:
        """The fit in numbers."""
        found = {
            **self._shared,
            "animals_caught": len(session.animals),
            **{key: numbers(value) for key, value in self.detection(session).items()},
            "effective_area_ha": self.effective_area_ha(session),
            "coefficients": self._coefficients(session),
        }
        return {**found, "classes": classes} if (classes := self._classes(session)) else found

    def _mask_sentence(self) -> str:
        buffer_m = self.best.buffer_m
        within = "of a mask that was supplied" if buffer_m is None else f"within {buffer_m:.0f} m of the traps"
        return f"Home-range centres were integrated over {self.best.sampled.cell_m:.1f} m cells {within}."

    @cached_property
    def _method_sentences(self) -> list[str]:
        best, plan, mixture = self.best, self.terms.plan, self.terms.covariates.mixture
        sentences = [
            "Density was estimated by spatially explicit capture-recapture (Borchers and Efford 2008), maximising the "
            f"{'conditional' if plan.conditional else 'full'} likelihood for {plan.detector.name} detectors with "
            f"the {plan.detection_function.name} detection function and the model {self.terms.model}.",
        ]
        if len(self.selection.fits) > 1:
            sentences.append(f"That model had the lowest AICc of {len(self.selection.fits)}.")
        if self.selection.is_averaged:
            sentences.append(
                f"Its Akaike weight was {self.selection.weights[0]:.2f}, and estimates were averaged over the models "
                "on the link scale, with the variance between them (Burnham and Anderson 2004)."
            )
        if mixture is not None and not mixture.is_hidden:
            sentences.append(
                f"Animals whose {mixture.name} was unknown were taken as a mixture of {' and '.join(mixture.classes)}."
            )
        if plan.detector.fills:
            sentences.append("A full trap counted for the part of the night for which it was likely open.")
        if len(best.sampled.sessions) > 1:
            sentences.append(f"{len(best.sampled.sessions)} sessions were fitted jointly.")
        sentences.append(self._mask_sentence())
        if self.settings.interval == "profile":
            sentences.append("The limits of density are from the profile likelihood.")
        return sentences

    def description(self, session: Session) -> str:
        """The sentences for a methods paragraph."""
        (peak_name, peak), (_, sigma), *shape = self.detection(session).items()
        of_sigma = f"{sigma.estimate:.3g} m (SE {sigma.se:.2g})"
        if self.terms.plan.sigma_m is not None:
            of_sigma = f"was fixed at {self.terms.plan.sigma_m:g} m, and taken as exact"
        sentences = [
            *self._method_sentences,
            f"{peak_name} was {peak.estimate:.3g} (SE {peak.se:.2g}) and sigma {of_sigma}.",
        ]
        return " ".join(sentences + [f"z was {z.estimate:.3g} (SE {z.se:.2g})." for _, z in shape])

    def summary(self, session: Session) -> str:
        """The fit in one line."""
        (peak_name, peak), (_, sigma), *shape = self.detection(session).items()
        model = f"the average of {len(self.selection.fits)} models" if self.selection.is_averaged else self.terms.model
        fixed = " (fixed)" if self.terms.plan.sigma_m is not None else ""
        values = [f"{peak_name} = {figure(peak.estimate)}", f"sigma = {figure(sigma.estimate)} m{fixed}"]
        return f"{model}. {', '.join(values + [f'z = {figure(z.estimate)}' for _, z in shape])}."

    def _curve(self, session: Session, animal_class: int, label: str) -> PlotSeries:
        """With limits by the delta method on the log scale."""
        detection_function, density = self.terms.plan.detection_function, self.best.density
        designs = parameters.typical_designs(self.terms, session, animal_class)
        links = {name: design.link(density.beta) for name, design in designs.items()}
        rows = np.vstack([design.in_full(len(density.beta)) for design in designs.values()])
        sigma_m = math.exp(links["sigma"][0])
        reach_m = detection_function.reach_m(sigma_m, 5.5, math.exp(links.get("z", [0.0])[0]))
        distance = np.linspace(0, min(reach_m, _LONGEST_CURVE_IN_SIGMAS * sigma_m), 60)
        chance = -np.expm1(-detection_function.hazard(distance, links))
        shifted = (
            -np.expm1(-detection_function.hazard(distance, {**links, name: links[name] + 1e-5})) for name in links
        )
        slopes = np.array([np.log(one / chance) / 1e-5 for one in shifted])  # parameters × distances
        log_se = np.sqrt(np.maximum((rows @ density.covariance @ rows.T @ slopes * slopes).sum(axis=0), 0))
        factor = np.exp(np.minimum(z_for(self.confidence) * log_se, 20))
        return PlotSeries(label, distance, chance, "line", lower=chance / factor, upper=np.minimum(chance * factor, 1))

    def detection_plot(self, session: Session) -> Plot:
        """The best model's curve, for each class of animal if they differ."""
        key, covariates = session.name if self._by_session else "", self.terms.covariates
        if key in self._plots:
            return self._plots[key]
        labels = ["Fitted, with its interval"]
        if covariates.mixture is not None and covariates.names("class", *DETECTION):
            labels = [f"{covariates.mixture.name} {name}" for name in covariates.mixture.classes]
        caption = "For one trap on its own" + (", by the best model." if self.selection.is_averaged else ".")
        if self.terms.model.names(*DETECTION):
            caption += " Factors are at their first level, and numbers at their mean."
        self._plots[key] = Plot(
            title="Detection curve",
            x_label="Distance from the home range's centre (m)",
            y_label="Chance of capture in a night",
            series=[self._curve(session, number, label) for number, label in enumerate(labels)],
            caption=caption,
        )
        return self._plots[key]
