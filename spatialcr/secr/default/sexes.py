"""The sexes as the default's candidates have them, however the sheet spells them."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from spatialcr import thresholds
from spatialcr.errors import Finding, listing
from spatialcr.formula.design import level_name
from spatialcr.secr.model.covariates import NOT_KNOWN, by_term_name
from spatialcr.study.names import term_name
from spatialcr.study.session import Session
from spatialcr.wording import named

_HEADERS = ("sex", "gender")
_SPELT_OUT = {"female": "f", "male": "m"}


def _key(text: str) -> str:
    return _SPELT_OUT.get(text.strip().casefold(), text.strip().casefold())


def _with_sexes(session: Session, sexes: list[str]) -> Session:
    others = {header: own for header, own in session.animals.covariates.items() if term_name(header) != "sex"}
    return replace(session, animals=replace(session.animals, covariates={**others, "sex": np.array(sexes, object)}))


def with_two_sexes(sessions: list[Session]) -> tuple[list[Session], list[Finding]]:
    """The two commonest values are the sexes, and any other counts as unknown. The findings say so."""
    columns = [by_term_name(session.animals.covariates) for session in sessions]
    header = next((name for name in _HEADERS if all(name in own for own in columns)), None)
    if header is None:
        return sessions, []
    texts = [[level_name(value) for value in own[header].tolist()] for own in columns]
    spellings = Counter(text for own in texts for text in own if _key(text) not in NOT_KNOWN)
    counts = Counter(_key(text) for text in spellings.elements())
    two = dict(counts.most_common(2))
    others = listing((text for text, _ in spellings.most_common() if _key(text) not in two), quoted=True)
    if sum(two.values()) < thresholds.LEAST_SHARE_OF_TWO_SEXES * counts.total():
        message = (
            f'"{header}" has {len(counts)} common values, so it was not tried as an effect on detection. Leave two, '
            f"and blanks for the unknown, or give {named('mixture', header)}."
        )
        return [_with_sexes(one, [""] * len(one.animals)) for one in sessions], [
            Finding("warning", "sex-not-tried", message)
        ]
    names = {_key(text): text for text, _ in reversed(spellings.most_common()) if _key(text) in two}
    sessions = [_with_sexes(one, [names.get(_key(text), "") for text in own]) for one, own in zip(sessions, texts)]
    message = f'in "{header}", {others} counted as unknown, for {counts.total() - sum(two.values())} animals.'
    return sessions, [Finding("info", "sex-unknown", message)] if others else []
