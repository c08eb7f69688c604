"""Which of the user's headers means what."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from spatialcr.arrays import Array
from spatialcr.errors import listing, refusal
from spatialcr.read.formats.headers import SYNONYMS, plain
from spatialcr.read.formats.table import Table, blank_column
from spatialcr.wording import named


def parse_choices(pairs: Iterable[str]) -> dict[str, list[str]]:
    """The user's ``name=Header`` choices. A name may have a header in each file."""
    choices: dict[str, list[str]] = {}
    for pair in pairs:
        name, _, header = (part.strip() for part in pair.partition("="))
        if name not in SYNONYMS or not header:
            raise refusal(
                "bad-option",
                f"{named('column', pair[:60])} is not of the form trap=Stake. The names are {', '.join(SYNONYMS)}.",
            )
        choices.setdefault(name, []).append(header)
    return choices


class Columns:
    """A table's columns by their meaning."""

    def __init__(self, table: Table, choices: Mapping[str, list[str]] | None = None) -> None:
        self.table = table
        self._choices = choices or {}
        self.used: set[str] = set()

    def named(self, *wanted: str) -> list[str]:
        """The headers that are one of the wanted ones, exactly if possible."""
        exact = [header for header in self.table.columns if header in wanted]
        loose = {plain(word) for word in wanted} - {""}
        return exact or [header for header in self.table.columns if plain(header) in loose]

    def header(self, name: str) -> str | None:
        """The header that holds ``name``: the user's choice, the name itself, or a synonym."""
        chosen = self.named(*self._choices.get(name, ()))
        taken = {header for headers in self._choices.values() for header in headers}
        own = [header for header in self.named(name) if header not in taken]
        found = chosen or own or [h for h in self.named(*SYNONYMS.get(name, ())) if h not in taken]
        if len(found) > 1:
            raise refusal(
                "ambiguous-column",
                f'columns {listing(found, quoted=True)} could each be "{name}". '
                f"Choose one with {named('column', f'{name}={found[0]}')}.",
                self.table.source,
            )
        if found and f"{found[0]} (repeated)" in self.table.columns:
            message = f'there are two columns headed "{found[0]}". Rename or delete one.'
            raise refusal("ambiguous-column", message, self.table.source)
        self.used.update(found)
        return found[0] if found else None

    def get(self, name: str) -> Array | None:
        """The column for ``name``, if there is one."""
        header = self.header(name)
        return None if header is None else self.table.columns[header]

    def or_blank(self, name: str) -> Array:
        """The column for ``name``, or an empty one."""
        values = self.get(name)
        return blank_column(len(self.table)) if values is None else values

    def missing(self, name: str, alternative: str = "") -> None:
        """Record that a required column is absent."""
        self.table.note(
            "error",
            "missing-column",
            f'there is no "{name}" column{alternative}. The columns are '
            f"{listing(self.table.columns, quoted=True) or 'none'}. "
            f"Rename the right one, or point to it with {named('column', f'{name}=Header')}.",
        )

    def rest(self) -> dict[str, Array]:
        """The columns that were not asked for: the covariates."""
        return {header: values for header, values in self.table.columns.items() if header not in self.used}
