"""Classes of animal, such as the sexes, which may be unknown for some animals or hidden for all."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate, listing, refusal
from spatialcr.secr.model.parser import nearest
from spatialcr.secr.model.variables import level_name
from spatialcr.study.names import natural_key, term_name
from spatialcr.study.session import Session
from spatialcr.wording import named

UNKNOWN_CLASS = -1
_NOT_KNOWN = {"", "nan", "u", "unk", "unknown", "undetermined", "unsexed", "unidentified", "?"}


def _recorded(session: Session, name: str) -> list[str]:
    (values,) = [values for header, values in session.animals.covariates.items() if term_name(header) == name][:1]
    return [level_name(value) for value in values.tolist()]


@dataclass(frozen=True)
class Mixture:
    """``name`` is the classes' column, as a formula calls it. They are hidden if it is "h2"."""

    name: str = "h2"
    classes: tuple[str, ...] = ("1", "2")

    @classmethod
    def recorded_in(cls, header: str, sessions: list[Session]) -> Mixture:
        """The classes in a column of the captures. Spellings that differ only in case are one."""
        name, known = term_name(header), [*map(term_name, sessions[0].animals.covariates)]
        if name not in known:
            there = f"They have {listing(known)}." if known else "They have no covariates."
            message = f'{named("mixture")}: the captures have no column "{header}".{nearest(name, known)} {there}'
            raise refusal("missing-column", message)
        spellings: dict[str, str] = {}
        for text, _ in Counter(text for session in sessions for text in _recorded(session, name)).most_common():
            spellings.setdefault(text.casefold(), text)
        classes = sorted((text for key, text in spellings.items() if key not in _NOT_KNOWN), key=natural_key)
        if not classes:
            raise NoEstimate(f'"{name}" is not known for any animal. For classes that are hidden, use "h2".')
        if len(classes) > limits.SECR_CLASSES:
            message = (
                f'{named("mixture")}: "{header}" has {len(classes)} values, {listing(classes, quoted=True)}, and the '
                f"limit is {limits.SECR_CLASSES} classes. Group them, and leave unknown ones blank."
            )
            raise refusal("too-large", message)
        return cls(name, tuple(classes))

    @property
    def is_hidden(self) -> bool:
        """Whether no animal's class is known."""
        return self.name == "h2"

    def class_of(self, session: Session) -> Array:
        """Each animal's class, or UNKNOWN_CLASS."""
        if self.is_hidden:
            return np.full(len(session.animals), UNKNOWN_CLASS)
        number = {text.casefold(): position for position, text in enumerate(self.classes)}
        return np.array([number.get(text.casefold(), UNKNOWN_CLASS) for text in _recorded(session, self.name)], int)

    def values(self, number: Array) -> dict[str, Array]:
        """Some classes, under each name that a formula may have for them. As in R, "h2" always serves."""
        return dict.fromkeys((self.name, "h2"), np.array(self.classes, object)[number])
