"""Which habitat classes the data can tell apart, in density and in detection."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from spatialcr.arrays import Array
from spatialcr.study.session import Session

_LEAST_SHARE_OF_TRAPS = 0.1
_FEWEST_ANIMALS_FOR_A_CONTRAST = 2.0
_FEWEST_RECAPTURES_IN_A_CLASS = 10


@dataclass(frozen=True)
class Contrasts:
    """Each session has a density of its own, so only a session with traps in two classes tells their ratio.

    ``linked`` gives each class all those whose ratio to it is known, directly or through others.
    """

    linked: dict[str, frozenset[str]]
    main_class: dict[str, str]  # sessions

    @classmethod
    def of(cls, sessions: list[Session]) -> Contrasts:
        """Two classes are linked if the sessions that share them should have caught a few animals in each."""
        linked = {name: frozenset([name]) for one in sessions for name in _classes_on_the_map(one)}
        evidence: dict[tuple[str, str], float] = {}
        main_class = {}
        for session in sessions:
            traps = Counter(filter(None, session.habitat_of_traps().tolist()))
            (main, _), *others = traps.most_common() or [("", 0)]
            main_class[session.name] = main
            for name, count in others:
                if (share := count / len(session.traps)) >= _LEAST_SHARE_OF_TRAPS:
                    pair = min(main, name), max(main, name)
                    evidence[pair] = evidence.get(pair, 0.0) + share * len(session.animals)
        for (one, other), animals in evidence.items():
            if animals >= _FEWEST_ANIMALS_FOR_A_CONTRAST:
                joined = linked[one] | linked[other]
                linked.update(dict.fromkeys(joined, joined))
        return cls(linked, main_class)

    def coefficient_owners(self) -> dict[str, str]:
        """The class whose coefficient each has. The first of each linked set has none of its own, but the intercept."""
        first = min(self.linked)
        return {name: first if name == min(others) else name for name, others in self.linked.items()}

    @property
    def are_any(self) -> bool:
        """Whether any ratio is known."""
        return any(len(others) > 1 for others in self.linked.values())

    def known_in(self, session: Session) -> frozenset[str]:
        """The classes whose density a session tells."""
        return self.linked.get(self.main_class[session.name], frozenset())

    def without_links(self) -> Contrasts:
        """As if no ratio were known."""
        return replace(self, linked={name: frozenset([name]) for name in self.linked})


def _classes_on_the_map(session: Session) -> list[str]:
    return [*session.landscape.habitat.classes] if session.landscape.habitat else []


def _recaptures_by_class(session: Session, classes: Array) -> Counter[str]:
    captures = session.captures.located()
    return Counter(classes[captures.trap[1:][np.diff(captures.animal) == 0]].tolist())


def _with_trap_habitat(session: Session, classes: Array) -> Session:
    of_traps = {name: own for name, own in session.traps.covariates.items() if name.casefold() != "habitat"}
    of_session = {name: own for name, own in session.covariates.items() if name.casefold() != "habitat"}
    traps = replace(session.traps, covariates={**of_traps, "habitat": classes})
    return replace(session, traps=traps, covariates=of_session)


def with_detection_classes(sessions: list[Session]) -> tuple[list[Session], list[str]]:
    """The classes that have recaptures enough for detection of their own, and the sessions with those at their traps.

    Any other class counts as the one with the most recaptures. There are none unless there are two.
    """
    classes = [session.habitat_of_traps() for session in sessions]
    recaptures: Counter[str] = Counter()
    for session, own in zip(sessions, classes):
        recaptures.update(_recaptures_by_class(session, own))
    enough = [name for name, count in recaptures.most_common() if name and count >= _FEWEST_RECAPTURES_IN_A_CLASS]
    if len(enough) < 2:
        return sessions, []
    merged = (np.where(np.isin(own, enough), own, enough[0]) for own in classes)
    return [_with_trap_habitat(session, own) for session, own in zip(sessions, merged)], sorted(enough)
