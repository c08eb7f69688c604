"""Everything that was given about a study.

A *grid* is an array of traps at one place. A *session* is one grid over one run of nights. A *period* is one round of
the grids. A *group* is the animals that are analysed together, such as one species.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

from spatialcr.errors import Finding, InputError
from spatialcr.geometry.reserve import Reserve
from spatialcr.study.detectors import MULTI_CATCH, Detector
from spatialcr.study.names import natural_key, term_name
from spatialcr.study.session import Session

Key = tuple[str, str | None]
"""A session's name, and a group."""

COVARIATE, UNUSED = "covariate", "not used"


def periods_of(sessions: list[Session]) -> list[str]:
    """The periods of some sessions, in order of time."""
    number = {session.period: session.period_number for session in sessions}
    return sorted(number, key=lambda period: (number[period], natural_key(period)))


@dataclass(frozen=True)
class ColumnUse:
    """What one column of an input became: a meaning such as "trap", or a covariate, or nothing."""

    source: str
    column: str
    use: str


@dataclass(frozen=True)
class Study:
    """``sessions`` has each usable session once for each group. ``unusable`` gives the reason for the others.

    It has a ``reserve`` if a map or totals are wanted.
    """

    sessions: list[Session]
    detector: Detector = MULTI_CATCH
    findings: list[Finding] = field(default_factory=list)
    unusable: dict[Key, str] = field(default_factory=dict)
    with_errors: frozenset[Key] = frozenset()
    """Those of the unusable sessions that have an error among the findings."""
    columns: list[ColumnUse] = field(default_factory=list)
    reserve: Reserve | None = None
    with_untagged: list[Session] = field(default_factory=list)
    """Each session that released animals with no tag, with each of those as an animal. They serve catch rates alone."""
    spoiled: dict[str, list[Finding]] = field(default_factory=dict)
    """The errors in each covariate that has some, by its name in a formula. They stop only what uses it."""

    def require_sound(self, covariates: Iterable[str]) -> None:
        """Raise InputError if any of some covariates has a cell that cannot be used."""
        if errors := [
            error for name in dict.fromkeys(map(term_name, covariates)) for error in self.spoiled.get(name, [])
        ]:
            raise InputError(errors)

    def of_groups(self, groups: Collection[str]) -> Study:
        """The study with only some of its groups."""
        kept = {None, *groups}
        return replace(
            self,
            sessions=[session for session in self.sessions if session.group in kept],
            with_untagged=[session for session in self.with_untagged if session.group in kept],
            unusable={key: reason for key, reason in self.unusable.items() if key[1] in kept},
            findings=[finding for finding in self.findings if finding.group in kept],
        )

    @property
    def grids(self) -> list[str]:
        """The grids' names. Those that were trapped together in one session each count."""
        names: set[str] = set()
        for session in self.sessions:
            together = session.traps.grids
            names.update(together if len(together) > 1 else [session.grid])
        return sorted(names, key=natural_key)

    @property
    def periods(self) -> list[str]:
        """The periods' names, in order of time."""
        return periods_of(self.sessions)

    @property
    def animals_caught(self) -> int:
        """The sum over the sessions."""
        return sum(len(session.animals) for session in self.sessions)

    def by_group(self) -> list[Study]:
        """A study of each group, with all its sessions."""
        groups: dict[str | None, list[Session]] = {}
        for session in self.sessions:
            groups.setdefault(session.group, []).append(session)
        return [Study(sessions, self.detector) for sessions in groups.values()]

    def by_session(self) -> list[Study]:
        """A study of each session and group alone."""
        return [Study([session], self.detector) for session in self.sessions]
