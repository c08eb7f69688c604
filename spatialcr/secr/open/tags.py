"""Whether a tag means the same animal in every session, and whether that animal stays where it was."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import bdtrc, fdtrc

from spatialcr import thresholds
from spatialcr.arrays import Array
from spatialcr.errors import Finding, listing
from spatialcr.secr.model.covariates import by_term_name
from spatialcr.study.movement import scatter
from spatialcr.study.series import Series

_LEAST_FREEDOM = 10
_FEWEST_RENUMBERED = 15
_CLEAR_SHIFT, _OUTLYING = 1.5, 12.0
_MANY_EXPECTED = 10.0
_OWN_NAMES = "Give each animal a name of its own, such as its tag and the year in which that was put on."
_REUSED = "Tags seem to be reused: those seen again in a later session {}. " + _OWN_NAMES


def _positions(series: Series) -> tuple[Array, Array]:
    """Each sighting's mean position (NaN if it has none), and the captures that this is the mean of."""
    means, counts = [], []
    for session in series.sessions:
        located, animals = session.captures.located(), len(session.animals)
        count = np.bincount(located.animal, minlength=animals)
        sums = [np.bincount(located.animal, axis[located.trap], animals) for axis in session.traps.xy.T]
        means.append(np.column_stack(sums) / np.where(count > 0, count, np.nan)[:, None])
        counts.append(count)
    return np.vstack(means), np.concatenate(counts)


def _sexes(series: Series) -> Array:
    """Each sighting's sex, as "f", "m" or ""."""
    if "sex" not in by_term_name(series.sessions[0].animals.covariates):
        return np.full(len(series.tag), "")
    given = np.concatenate([by_term_name(session.animals.covariates)["sex"] for session in series.sessions])
    initials = np.array([str(value)[:1].casefold() for value in given], "U1")
    return np.where(np.isin(initials, ["f", "m"]), initials, "")


def _returns_of(series: Series) -> pd.DataFrame:
    """A row for each time that a tag is seen in a later session."""
    (before, later), (xy, count), sex = series.returns, _positions(series), _sexes(series)
    placed = xy[count > 0]
    return pd.DataFrame(
        {
            "grid": series.grid,
            "session": np.array([session.name for session in series.sessions], object)[series.session[later]],
            "tag": series.tag[later],
            "squared_m2": ((xy[later] - xy[before]) ** 2).sum(axis=1),
            "at_random_m2": 2 * placed.var(axis=0).sum() if len(placed) else np.nan,
            "in_variances": 2 / np.maximum(count[before], 1) + 2 / np.maximum(count[later], 1),
            "is_sexed": (sex[before] != "") & (sex[later] != ""),
            "changes_sex": (sex[before] != "") & (sex[later] != "") & (sex[before] != sex[later]),
        }
    )


def _is_too_often(happened: pd.Series, chance: float, most: float) -> bool:
    """Whether something happened in more than a share of the cases, and far more often than its chance explains."""
    count = int(happened.sum())
    return (
        count > most * len(happened)
        and bdtrc(count - 1, len(happened), min(chance, 1.0)) < thresholds.UNLIKELY_FOR_TAGS
    )


def _is_renumbered(series: Series) -> bool:
    """Whether, of each two sessions in turn, the one with fewer animals has only tags that the other has."""
    tags = [{*session.animals.names} - {""} for session in series.sessions]
    pairs = [sorted(pair, key=len) for pair in pairwise(tags)]
    return sum(len(fewer) for fewer, _ in pairs) >= _FEWEST_RENUMBERED and all(fewer <= more for fewer, more in pairs)


@dataclass(frozen=True)
class _Crossings:
    """For each interval of some grids: its length, the animals released at its start, and how many were seen again."""

    length: Array
    released: Array
    seen_again: Array

    @classmethod
    def of(cls, every_series: list[Series]) -> _Crossings:
        every = [series.histories for series in every_series]
        return cls(
            length=np.concatenate([series.intervals for series in every_series]),
            released=np.concatenate([(histories.catch - histories.losses)[:-1] for histories in every]),
            seen_again=np.concatenate([histories.caught_again[:-1] for histories in every]),
        )

    def expected(self, series: Series) -> Array:
        """For each of a grid's intervals, how many would be seen again, to judge by all that are about as long."""
        own = _Crossings.of([series])
        is_like = self.length >= 0.7 * own.length[:, None]  # its intervals × all
        others = np.maximum(is_like @ self.released - own.released, 1)
        return own.released * (is_like @ self.seen_again) / others


class Tags:
    """The evidence of one group's grids, each on common traps."""

    def __init__(self, every_series: list[Series]) -> None:
        self.every_series, self._crossings = every_series, _Crossings.of(every_series)
        squares, self._freedom, _ = np.sum([scatter(one) for own in every_series for one in own.sessions], axis=0)
        variance_m2 = squares / self._freedom if self._freedom >= _LEAST_FREEDOM and squares else np.nan
        returns = pd.concat([_returns_of(series) for series in every_series], ignore_index=True)
        returns["if_settled_m2"] = returns["in_variances"] * variance_m2
        returns["is_far"] = returns["squared_m2"] > thresholds.FAR_RETURN * returns["at_random_m2"]
        self._returns = returns

    def _signs_of_reuse(self, returns: pd.DataFrame) -> str | None:
        placed = returns[returns["squared_m2"].notna() & returns["if_settled_m2"].notna()]
        chance = (
            np.exp(-thresholds.FAR_RETURN * placed["at_random_m2"] / placed["if_settled_m2"]).mean()
            + thresholds.DISPERSERS
        )
        if len(placed) and _is_too_often(placed["is_far"], chance, thresholds.MOST_FAR_RETURNS):
            return "are about as far from where they were as two different animals are, or else keep no home range"
        sexed = returns[returns["is_sexed"]]
        if _is_too_often(sexed["changes_sex"], thresholds.MISREAD_SEXES, thresholds.MOST_CHANGES_OF_SEX):
            return f"have changed sex {sexed['changes_sex'].sum()} times in {len(sexed)}"
        return None

    def _reuse_on(self, series: Series, returns: pd.DataFrame) -> str | None:
        if len(risen := series.risen()):
            session = series.sessions[series.session[risen[0]]].name
            return (
                f"Tag {listing(pd.unique(series.tag[risen]), quoted=True)} is caught again after its animal died or "
                f'was removed, first in session "{session}", so tags were reused. {_OWN_NAMES} Or correct the fate.'
            )
        if _is_renumbered(series) and returns["is_far"].mean() > thresholds.MOST_FAR_RETURNS:
            return f"Tags seem to be reused: every session has the same ones, at other places. {_OWN_NAMES}"
        if sign := self._signs_of_reuse(returns):
            return _REUSED.format(sign)
        for session, own in returns.groupby("session", sort=False):
            if len(own) > 4 and (sign := self._signs_of_reuse(own)):
                return f'Tags seem to be reused: the earlier ones in session "{session}" {sign}. {_OWN_NAMES}'
        return None

    def faults(self) -> dict[str, str]:
        """The diagnosis for each grid whose tags cannot be trusted."""
        found, by_grid = {}, self._returns.groupby("grid").indices
        for series in self.every_series:
            if series.grid in by_grid:
                if reason := self._reuse_on(series, self._returns.iloc[by_grid[series.grid]]):
                    found[series.grid] = reason
            elif (expected := self._crossings.expected(series).sum()) > _MANY_EXPECTED:
                found[series.grid] = (
                    f"No tag carries over between the sessions of this grid, where the other grids suggest that "
                    f"{expected:.0f} would. Write each animal's tag alike in every session."
                )
        if sign := self._signs_of_reuse(self._returns[~self._returns["grid"].isin(found)]):
            return {**{series.grid: _REUSED.format(sign) for series in self.every_series}, **found}
        return found

    def _breaks(self) -> list[str]:
        found = []
        for series in self.every_series:
            crossed = (series.histories.caught_again + series.histories.missed)[:-1]
            is_broken = (crossed == 0) & (self._crossings.expected(series) > _MANY_EXPECTED)
            found += [series.sessions[place].name for place in np.flatnonzero(is_broken)]
        return found

    def cautions(self) -> list[Finding]:
        """What is doubtful, in grids that have no fault."""
        returns, messages = self._returns.dropna(subset="squared_m2"), {}
        ratio = returns["squared_m2"].sum() / max(returns["if_settled_m2"].sum(), 1e-300)
        is_known = returns["if_settled_m2"].notna().any()
        if is_known and ratio > _CLEAR_SHIFT and fdtrc(2 * len(returns), self._freedom, ratio) < 0.001:
            messages["ranges-shift"] = (
                f"Animals were {ratio**0.5:.1f} times as far from where they had been in their session before as a "
                "fixed home range explains. If ranges shift, survival and density are too low."
            )
        is_outlying = returns["is_far"] & (returns["squared_m2"] > _OUTLYING * returns["if_settled_m2"])
        doubtful = {*returns["tag"][is_outlying], *self._returns["tag"][self._returns["changes_sex"]]}
        if doubtful:
            messages["doubtful-tags"] = (
                f"Tag {listing(sorted(doubtful), quoted=True)} changes sex, or moves far, between sessions. Each "
                "counts as one animal. If a tag was reused, give the later animal another name."
            )
        if breaks := self._breaks():
            messages["no-carry-over"] = (
                f"No animal from session {listing(breaks, quoted=True)} or before is caught after it, although many "
                "would be expected. If the tags were changed then, survival is too low: fit each part apart."
            )
        return [Finding("warning", code, message) for code, message in messages.items()]
