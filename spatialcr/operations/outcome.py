"""What every operation returns, so that no front needs to know one from another."""

from __future__ import annotations

import io
import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from spatialcr.batch.checkpoints import Checkpoints
from spatialcr.errors import Finding, refusal, refusals_worded
from spatialcr.notices import notices
from spatialcr.options import Options
from spatialcr.progress import Progress, silent
from spatialcr.read.formats import sources
from spatialcr.results.document import FORMAT_VERSION, strict
from spatialcr.version import __version__
from spatialcr.wording import Wording
from spatialcr.write.listings import Listing, print_listings, printable
from spatialcr.write.result import write_result

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes

_MOST_FINDINGS_SHOWN = 10


class Outcome(ABC):
    """An operation's result: a JSON document, tables to read, and files."""

    operation: ClassVar[str]
    is_for_its_files: ClassVar[bool] = False
    """Whether a run that writes nothing is probably a slip."""

    def __init__(self, options: Options, findings: list[Finding]) -> None:
        self.options = options
        self.findings = findings
        self.wording = Wording("keyword")
        self.checkpoints: Checkpoints | None = None
        self.progress: Progress = silent

    def word(self, wording: Wording) -> None:
        """Put every message into the words of the front that will show it."""
        self.wording = wording
        self.findings = [finding.worded(wording) for finding in self.findings]

    @property
    def exit_status(self) -> int:
        """0 with a result, 2 for input that cannot be used, 3 when it supports no estimate."""
        return 0

    @abstractmethod
    def _contents(self) -> dict[str, Any]:
        """The document's own keys."""

    @abstractmethod
    def listings(self) -> list[Listing]:
        """The result for the terminal."""

    def to_dict(self) -> dict[str, Any]:
        """The document that ``--json`` prints."""
        findings = [finding.to_dict() for finding in self.findings]
        shown = [notice.finding.to_dict() for notice in notices(self.findings)]
        return strict({"format_version": FORMAT_VERSION, **self._contents(), "findings": findings, "notices": shown})

    @property
    def findings_to_show(self) -> list[Finding]:
        """Those that go with the listings."""
        return self.findings

    def _worth_showing(self) -> list[str]:
        """The first few errors and warnings."""
        serious = [str(one) for one in notices(self.findings_to_show) if one.finding.level != "info"]
        if len(serious) > _MOST_FINDINGS_SHOWN:
            return [*serious[:_MOST_FINDINGS_SHOWN], f"{len(serious) - _MOST_FINDINGS_SHOWN} more are in `findings`."]
        return serious

    def __repr__(self) -> str:
        text = io.StringIO()
        print_listings(self.listings(), text)
        return "\n".join([text.getvalue(), *map(printable, self._worth_showing())]).rstrip()

    def _repr_html_(self) -> str:
        from spatialcr.write.report.render import render

        return render("notebook.html", listings=self.listings(), findings=self._worth_showing())

    def _layers(self) -> dict[str, GeoDataFrame]:
        """The layers that it has, in the traps' CRS."""
        return {}

    def layer(self, name: str) -> GeoDataFrame:
        """One layer, such as "traps" or "effective_area", in the traps' CRS."""
        layers = self._layers()
        if name not in layers:
            known = f"It has {', '.join(layers)}." if layers else "It has none."
            raise refusal("unknown-layer", f'This result has no layer "{name}". {known}')
        return layers[name].copy()

    def _draw(self, axes: Axes) -> None:
        from spatialcr.write.report.plots import draw_layers

        draw_layers(axes, self._layers())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the result on some matplotlib axes, or in a new figure, and return the axes."""
        from spatialcr.write.report.figures import drawing_on

        with drawing_on(ax) as axes:
            self._draw(axes)
        return axes

    def _sources(self) -> dict[str, Any]:
        """The inputs that are data rather than keywords."""
        found = {}
        for name in self.options.source_names():
            value, hints = getattr(self.options, name), self.options.hints(name)
            if hints["x-repeats"]:
                found.update({f"{name}.{number}": one for number, one in enumerate(value, start=1)})
            elif value is not None and not self.options.is_keyword(name):
                found[name] = value
        return found

    def _input_paths(self) -> list[Path]:
        return [
            file for value in self._sources().values() if sources.is_path(value) for file in sources.files_of(value)
        ]

    def _record(self) -> dict[str, Any]:
        """The document, with what is needed to repeat the run."""
        given = self._sources()
        names = {name: sources.label(value, name) for name, value in given.items()}
        options = self.options.model_dump(exclude={name.partition(".")[0] for name in given})
        for name, label in names.items():
            option, is_repeated, _ = name.partition(".")
            options[option] = [*options.get(option, []), label] if is_repeated else label
        inputs = {name: {"name": names[name], "sha256": sources.checksum(value)} for name, value in given.items()}
        return {**self.to_dict(), "version": __version__, "options": strict(options), "inputs": inputs}

    def foreseen(self) -> tuple[list[str], list[str]] | None:
        """The files that ``write`` would make, and their layers that are on the map, if that is quick to tell."""
        return None

    def _write_files(self, folder: Path) -> None:  # noqa: B027
        """Write the files that go beside result.json, if there are any."""

    def _write(self, out: Path) -> list[Path]:
        return write_result(out, self.operation, self._record(), self._write_files, self._input_paths())

    def write(self, out: str | os.PathLike[str]) -> list[Path]:
        """Write the result's files, all or none, and return their paths. ``out`` is a folder, or a layout's file."""
        with refusals_worded(self.wording):
            return self._write(Path(out))
