"""The rerun operation."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from spatialcr import thresholds
from spatialcr.batch.settings import Where
from spatialcr.errors import Finding, InputError, refusal
from spatialcr.operations.catalogue import OPERATIONS
from spatialcr.operations.later import RerunOptions
from spatialcr.operations.outcome import Outcome
from spatialcr.operations.records import Record
from spatialcr.options import Options
from spatialcr.progress import Progress
from spatialcr.read.formats import sources
from spatialcr.version import __version__
from spatialcr.wording import Wording, figure, named
from spatialcr.write.listings import Listing

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes

_ANALYSES = ("estimate", "survival", "abundance")
_LISTS = ("trends", "contrasts", "habitat_means", "period_means", "regions", "estimates", "catch_rates")
_LABELS = ("group", "parameter", "of", "term", "level", "reference", "region", "given", "habitat", "subgroup", "grid")
_LABELS_OF_TIME = ("period", "session", "occasion")
_NUMBERS = ("ratio_per_year", "ratio", "per_100_trap_nights", "estimate", "density_per_ha", "abundance")
_MOST_SHOWN = 15


@dataclass(frozen=True, kw_only=True)
class Moved:
    """A figure of the earlier result that is now another, or (``now`` is None) is no longer given."""

    list: str
    of: str
    figure: str
    earlier: float
    now: float | None

    @property
    def size(self) -> float:
        """The change as a share of the larger."""
        return 1.0 if self.now is None else abs(self.now - self.earlier) / max(abs(self.now), abs(self.earlier), 1e-300)


def _figures(record: Record) -> dict[tuple[str, str, str], float]:
    """Each row's main number. Where some estimates are recommended, those count, whichever method gave them."""
    found = {}
    for name in _LISTS:
        recommended = [row for row in record.rows(name) if row.get("recommended")]
        labels = [*_LABELS, *_LABELS_OF_TIME, *(() if recommended else ("method", "estimator"))]
        for row in recommended or record.rows(name):
            number = "abundance" if name == "regions" else next((key for key in _NUMBERS if key in row), "")
            if isinstance(row.get(number), int | float):
                of = ", ".join(f"{key} {row[key]}" for key in labels if row.get(key) is not None)
                found[name, of or "the whole", number] = float(row[number])
    return found


def _moved(earlier: Record, now: Record) -> list[Moved]:
    """The largest change first."""
    new = _figures(now)
    rows = [
        Moved(list=key[0], of=key[1], figure=key[2], earlier=one, now=new.get(key))
        for key, one in _figures(earlier).items()
    ]
    return sorted((row for row in rows if row.size > thresholds.LEAST_MOVE_OF_A_FIGURE), key=lambda row: -row.size)


class Rerun(Outcome):
    """The repeated analysis, whose members it has too. ``changed_inputs`` and ``moved`` compare it with the earlier."""

    operation = "rerun"

    def __init__(
        self, options: RerunOptions, repeated: Outcome, earlier: Record, changed: list[dict[str, str]]
    ) -> None:
        self.repeated, self.changed_inputs = repeated, changed
        self.moved = _moved(earlier, Record(repeated.to_dict(), {}, None))
        self._count = len(_figures(earlier))
        notes = [Finding("warning", "input-changed", f"{one['change']}.", one["name"]) for one in changed]
        if (version := earlier.document.get("version")) != __version__:
            notes.append(
                Finding("info", "version-changed", f"it was made with spatialcr {version}, and this is {__version__}.")
            )
        notes.append(Finding("warning" if self.moved and not changed else "info", "figures-moved", self._sentence()))
        repeated.findings[:0] = notes
        super().__init__(options, repeated.findings)
        self.workers = repeated.workers

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__dict__.get("repeated"), name)

    def note_inputs(self) -> dict[str, Any]:
        """Those of the analysis."""
        return self.repeated.note_inputs()

    def _let_go(self) -> None:
        super()._let_go()
        self.repeated._let_go()

    def _sentence(self) -> str:
        moved = f"{len(self.moved):,}" if self.moved else "None"
        return (
            f"{moved} of the earlier result's {self._count:,} figures moved by over "
            f"{thresholds.LEAST_MOVE_OF_A_FIGURE:.1%}."
        )

    def word(self, wording: Wording) -> None:
        """Word the analysis too."""
        self.repeated.word(wording)
        self.wording, self.findings = wording, self.repeated.findings

    @property
    def exit_status(self) -> int:
        """That of the analysis."""
        return self.repeated.exit_status

    @property
    def findings_to_show(self) -> list[Finding]:
        """Those of the analysis. What moved has a table."""
        return [finding for finding in self.repeated.findings_to_show if finding.code != "figures-moved"]

    def _contents(self) -> dict[str, Any]:
        return {**self.repeated._contents(), "changed_inputs": self.changed_inputs, "moved": self.moved}

    def to_frame(self, name: str | None = None) -> pd.DataFrame:
        """A list of the analysis, or of the comparison."""
        return super().to_frame(name) if name in ("changed_inputs", "moved") else self.repeated.to_frame(name)

    def listings(self) -> list[Listing]:
        """Those of the analysis, and then what moved most."""
        rows = [
            [
                row.list.replace("_", " "),
                row.of,
                figure(row.earlier),
                "not given" if row.now is None else figure(row.now),
            ]
            for row in self.moved[:_MOST_SHOWN]
        ]
        notes = ['These moved most, and the document has them all under "moved".'] * (len(self.moved) > len(rows))
        notes += ["A trend here is the ratio from one year to the next."] * any(
            row.list == "trends" for row in self.moved
        )
        notes += ["Densities here are per ha."] * any(row.figure == "density_per_ha" for row in self.moved)
        headers = ["Among the", "Of", "Earlier", "Now"] if rows else []
        return [*self.repeated.listings(), Listing(self._sentence(), headers, rows, notes=tuple(notes))]

    def _layers(self) -> dict[str, GeoDataFrame]:
        return self.repeated._layers()

    def plot(self, ax: Axes | None = None, **chosen: Any) -> Axes:
        """As the analysis draws itself."""
        return self.repeated.plot(ax, **chosen)

    def _write(self, out: Path) -> list[Path]:
        """The folder is that of an ordinary analysis, so it can be repeated in turn."""
        self.repeated.progress = self.progress
        self.repeated.also_recorded = {"changed_inputs": self.changed_inputs, "moved": self.moved}
        return self.repeated._write(out)


def _settings(record: Record, model: type[Options]) -> dict[str, Any]:
    """A record never says where to compute, or what file to open."""
    settings = {}
    for name, value in record.document["options"].items():
        if name not in model.model_fields:
            raise refusal(
                "later-version", f'The result has an option "{name[:60]}" that is not known. Upgrade spatialcr.'
            )
        hints = model.hints(name)
        if name not in Where.model_fields and ("x-source" not in hints or value in hints["x-keywords"]):
            settings[name] = value
    return settings


def _inputs(record: Record, model: type[Options], options: RerunOptions) -> tuple[dict[str, Any], list[dict[str, str]]]:
    """Each input, as given or as found; and those that differ from the earlier run's."""
    values, changed, missing = {}, [], []
    for name in (name for name in RerunOptions.source_names() if name != "result"):
        keys, given, repeats = record.keys_of(name), getattr(options, name), RerunOptions.hints(name)["x-repeats"]
        if options.is_given(name) and name not in model.model_fields:
            raise refusal("bad-option", f"{named(name)} is not an input of {record.operation}. Leave it out.")
        found = (given if repeats else [given]) if options.is_given(name) else [*map(record.find, keys)]
        for key, one in zip(keys, found):
            if one is None:
                where = (
                    "it is not where it was, nor beside the result" if record.folder else "only the record was given"
                )
                message = f"it is needed, and {where}. Give it as {named(name)}."
                missing.append(Finding("error", "input-missing", message, record.inputs[key].name))
        if found and not missing:
            values[name] = found if repeats else found[0]
            for place, one in enumerate(found):
                if place >= len(keys) or record.has_changed(keys[place], one):
                    change = (
                        f"it differs from the {record.inputs[keys[place]].name} that was analysed"
                        if place < len(keys)
                        else "it is new"
                    )
                    changed.append({"input": name, "name": sources.label(one, name), "change": change})
    if missing:
        raise InputError(missing)
    return values, changed


def run(options: RerunOptions, progress: Progress) -> Rerun:
    """Find the inputs, run the analysis with its recorded options, and compare."""
    record = Record.read(options.result)
    if record.operation not in _ANALYSES:
        raise refusal("bad-option", f"Only a result of {', '.join(_ANALYSES[:-1])} or {_ANALYSES[-1]} can be repeated.")
    operation = OPERATIONS[record.operation]
    inputs, changed = _inputs(record, operation.options, options)
    where = {name: getattr(options, name) for name in Where.model_fields if name in operation.options.model_fields}
    checked = operation.options.checked({**_settings(record, operation.options), **inputs, **where})
    repeated = operation.carry_out(checked, progress)
    return Rerun(options, repeated, record, changed)
