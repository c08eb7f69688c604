"""Each history under each class that its animal may be of, and the density of that class in its session.

With no mixture there is one class, and a *latent history* is just a history.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.secr.likelihood.histories import CaptureHistories, alike
from spatialcr.secr.model.mixture import UNKNOWN_CLASS
from spatialcr.secr.model.terms import GROUND, Design, Terms
from spatialcr.study.session import Session
from spatialcr.wording import named


@dataclass(frozen=True, kw_only=True)
class Populations:
    """A *population* is one class in one session. They run by session, and then by class.

    Those whose density varies over the ground in the same way share a *surface*.
    """

    classes: int
    density: Design  # a row for each population
    share: Design  # a row for each population
    surface: Array  # populations
    surface_values: list[dict[str, Array]]  # for each surface: what, apart from the ground, it depends on

    @classmethod
    def of(cls, terms: Terms, session_values: dict[str, Array], sessions: int) -> Populations:
        """The populations of some sessions, given the covariates of those."""
        classes = terms.covariates.classes
        session, latent_class = np.divmod(np.arange(sessions * classes), classes)
        values = {name: own[session] for name, own in session_values.items()}
        values.update(terms.covariates.of_classes(latent_class))
        crossed = {name: values[name] for name in sorted(terms.names_in(GROUND)) if name in values}
        first, surface = alike(crossed.values(), len(session))
        return cls(
            classes=classes,
            density=terms.design("D", values, len(session)),
            share=terms.design("pmix", values, len(session)),
            surface=surface,
            surface_values=[{name: own[[row]] for name, own in crossed.items()} for row in first],
        )

    def ground(self, terms: Terms, cell_values: dict[str, Array], cells: int) -> list[Design]:
        """For each surface, the design of some cells."""
        if cells * len(self.surface_values) * len(terms.columns_of(GROUND)) > limits.SECR_PAIRS / 2:
            raise NoEstimate(f"D has too many terms for so many cells. Raise {named('cell_size')}, or simplify it.")
        spread = ({name: own.repeat(cells) for name, own in values.items()} for values in self.surface_values)
        return [terms.design(GROUND, {**cell_values, **values}, cells) for values in spread]

    def _log_shares(self, beta: Array) -> Array:
        """Sessions × classes."""
        return log_softmax(self.share.link(beta).reshape(-1, self.classes), axis=1)

    def log_density(self, beta: Array) -> Array:
        """Each one's log density, apart from what varies over the ground."""
        if not len(self.share.columns):
            return self.density.link(beta)
        return self.density.link(beta) + self._log_shares(beta).ravel()

    def _centred_shares(self, beta: Array) -> tuple[Array, Array]:
        """Each one's share, and its row of pmix less the mean of its session's."""
        shares = np.exp(self._log_shares(beta))
        rows = self.share.matrix.reshape(*shares.shape, -1)  # sessions × classes × coefficients
        centred = rows - np.einsum("sc,scp->sp", shares, rows)[:, None]
        return shares.ravel(), centred.reshape(shares.size, -1)

    def slopes(self, beta: Array) -> Array:
        """The gradient of ``log_density``: populations × coefficients."""
        slopes = self.density.in_full(len(beta))
        if len(self.share.columns):
            slopes[:, self.share.columns] = self._centred_shares(beta)[1]
        return slopes

    def bend(self, beta: Array, weights: Array) -> Array:
        """The Hessian of ``log_density``, which a session's classes share, summed with a weight for each session."""
        hessian = np.zeros((len(beta), len(beta)))
        if len(self.share.columns):
            shares, centred = self._centred_shares(beta)
            weighted = centred.T * (shares * weights.repeat(self.classes))
            hessian[np.ix_(self.share.columns, self.share.columns)] = -weighted @ centred
        return hessian


@dataclass(frozen=True, kw_only=True)
class LatentHistories:
    """They run by class, and then by history."""

    history: Array  # latent histories
    latent_class: Array  # latent histories
    population: Array  # latent histories
    populations: Populations


def latent_histories(sessions: list[Session], terms: Terms, histories: CaptureHistories) -> LatentHistories:
    """An animal of known class has one, and any other one for each class."""
    classes, known = terms.covariates.classes, histories.known_class
    latent_class, history = np.nonzero((known == UNKNOWN_CLASS) | (known == np.arange(classes)[:, None]))
    return LatentHistories(
        history=history,
        latent_class=latent_class,
        population=histories.session[history] * classes + latent_class,
        populations=Populations.of(terms, terms.covariates.of_sessions(sessions, "D", "pmix"), len(sessions)),
    )
