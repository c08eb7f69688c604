"""The abundance estimators by name. Each loads on first use."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spatialcr.estimators.histories import Histories
    from spatialcr.estimators.interval import Day, Value


def _load(location: str) -> Any:
    module, name = location.split(".")
    return getattr(import_module(f"spatialcr.estimators.{module}"), name)


@dataclass(frozen=True)
class Entry:
    """An estimator's name in a methods paragraph, and its functions for a session and by occasion.

    ``from_counts`` says that daily totals are enough, without each animal's history.
    """

    title: str
    whole: str | None = None
    daily: str | None = None
    from_counts: bool = False
    takes_window: bool = False

    def days(self, histories: Histories, confidence: float) -> list[Day]:
        """The estimate for each occasion, if there is such a series."""
        return _load(self.daily)(histories, confidence) if self.daily else []

    def value(self, histories: Histories, confidence: float, window: list[int] | None = None) -> Value:
        """One N for the session: for an open model, the mean over the occasions."""
        if self.whole is None:
            return _load("interval.mean_of")(self.days(histories, confidence))
        if self.takes_window:
            return _load(self.whole)(histories, confidence, window)
        return _load(self.whole)(histories, confidence)


ESTIMATORS = {
    "count": Entry("the number of distinct animals caught", "closed.count", from_counts=True),
    "m0": Entry("model M0 (Otis et al. 1978)", "closed.m0", from_counts=True),
    "mt": Entry("model Mt (Otis et al. 1978)", "closed.mt", from_counts=True),
    "zippin": Entry("the removal estimator (Zippin 1956)", "removal.zippin", from_counts=True),
    "jackknife": Entry("the interpolated jackknife (Burnham and Overton 1979)", "closed.jackknife"),
    "chao": Entry("Chao's (1987) estimator", "closed.chao"),
    "petersen": Entry("the Petersen method", "ratio.petersen", "ratio.petersen_series", from_counts=True),
    "chapman": Entry(
        "Chapman's form of the Petersen method", "ratio.chapman", "ratio.chapman_series", from_counts=True
    ),
    "bailey": Entry(
        "Bailey's (1952) form of the Petersen method", "ratio.bailey", "ratio.bailey_series", from_counts=True
    ),
    "schnabel": Entry("Schnabel's (1938) method", "ratio.schnabel", from_counts=True),
    "hayne-recapture": Entry("Hayne's (1949) recapture regression", "ratio.hayne_recapture", from_counts=True),
    "hayne-removal": Entry("Hayne's (1949) removal regression", "removal.hayne_removal", from_counts=True),
    "janion": Entry("the method of Janion et al. (1968)", "removal.janion", from_counts=True, takes_window=True),
    "tanton": Entry("Tanton's (1965) negative binomial", "frequency.tanton"),
    "jolly-seber": Entry("the mean of small-sample Jolly-Seber estimates", daily="jolly_seber.series"),
    "jolly-seber-plain": Entry("the mean of Jolly-Seber estimates", daily="jolly_seber.plain_series"),
    "mna": Entry("the mean of the minimum number alive", daily="open.minimum_alive"),
    "manly-parr": Entry("the mean of Manly and Parr's (1968) estimates", daily="open.manly_parr"),
    "triple-catch": Entry("the mean of Bailey's (1951) triple-catch estimates", daily="open.triple_catch"),
    "robust-design": Entry("the jackknife within each session of a robust design", "closed.jackknife"),
}
