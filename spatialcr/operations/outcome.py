"""What every operation returns, so that no front needs to know one from another."""

from __future__ import annotations

import hashlib
import io
import os
import shlex
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from spatialcr.errors import Finding, refusal, refusals_worded
from spatialcr.notices import notices
from spatialcr.operations.catalogue import OPERATIONS
from spatialcr.options import Options
from spatialcr.progress import Progress, silent
from spatialcr.read.formats import sources
from spatialcr.results.document import FORMAT_VERSION, strict
from spatialcr.version import __version__
from spatialcr.wording import Wording, named
from spatialcr.write.listings import Listing, print_listings, printable
from spatialcr.write.result import Origin, write_result

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes

    from spatialcr.batch.run import Workers

_MOST_FINDINGS_SHOWN = 10


@dataclass(frozen=True, kw_only=True)
class _Input:
    """A source as it was at one moment. A data frame has no ``path`` and no ``files``."""

    name: str
    sha256: str
    path: str | None
    files: list[Path]

    @classmethod
    def of(cls, given: Any, usual: str) -> _Input:
        is_path = sources.is_path(given)
        return cls(
            name=sources.label(given, usual),
            sha256=sources.checksum(given),
            path=str(Path(given).absolute()) if is_path else None,
            files=[file.absolute() for file in sources.files_of(given)] if is_path else [],
        )

    def record(self, folder: Path) -> dict[str, str]:
        """Its path starts from a folder. On Windows, a file on another drive has none."""
        record = {"name": self.name, "sha256": self.sha256}
        if self.path is not None:
            with suppress(ValueError):
                record["path"] = Path(os.path.relpath(self.path, folder)).as_posix()
        return record


class Outcome(ABC):
    """An operation's result: a JSON document, tables to read, and files."""

    operation: ClassVar[str]
    is_for_its_files: ClassVar[bool] = False
    """Whether a run that writes nothing is probably a slip."""

    def __init__(self, options: Options, findings: list[Finding]) -> None:
        self.options = options
        self.findings = findings
        self.wording = Wording("keyword")
        self.also_recorded: dict[str, Any] = {}
        self.workers: Workers | None = None
        self.progress: Progress = silent
        self._inputs: dict[str, _Input] | None = None

    def word(self, wording: Wording) -> None:
        """Put every message into the words of the front that will show it."""
        self.wording = wording
        self.findings = [finding.worded(wording) for finding in self.findings]

    @contextmanager
    def until_delivered(self) -> Iterator[None]:
        """Its workers may help to write it. What they kept for resuming is forgotten only if that succeeds."""
        with closing(self.workers) if self.workers else nullcontext():
            yield
        if self.workers is not None:
            self.workers.checkpoints.clear()
        self._let_go()

    def _let_go(self) -> None:
        """Drop what belongs to the run, so that the result can be pickled."""
        self.workers, self.progress = None, silent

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

    def to_frame(self, name: str | None = None) -> pd.DataFrame:
        """One of the document's lists as a table. By default, the first."""
        lists = {key: rows for key, rows in self.to_dict().items() if isinstance(rows, list)}
        if name is not None and name not in lists:
            raise refusal("unknown-list", f'There is no list "{name}". There are {", ".join(lists)}.')
        return pd.DataFrame(lists[name or next(iter(lists))])

    @property
    def command(self) -> str:
        """The command line that gives this result, with each input by its name alone."""
        values = {**dict(self.options), **self._labels()}
        operation = OPERATIONS[self.operation]
        words = ["spatialcr", *self.operation.split("-", 1)]
        for name in [*operation.positional, *(name for name in values if name not in operation.positional)]:
            value, flag = values[name], Wording("flag").of(named(name))
            if self.options.hints(name).get("x-local") or value in (None, []):
                continue
            if name not in operation.positional and value == type(self.options).model_fields[name].default:
                continue
            if isinstance(value, list) and not isinstance(value[0], str):
                value = ",".join(f"{number:g}" for number in value)
            for one in value if isinstance(value, list) else [value]:
                words += [] if name in operation.positional else [flag]
                words += [] if one is True else [str(one).removesuffix(".0" if isinstance(one, float) else "")]
        return shlex.join(words)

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

    def note_inputs(self) -> dict[str, _Input]:
        """The inputs as they were when this was first called. A script may change them before it writes the result."""
        if self._inputs is None:
            self._inputs = {name: _Input.of(value, name) for name, value in self._sources().items()}
        return self._inputs

    def _input_paths(self) -> list[Path]:
        return [file for one in self.note_inputs().values() for file in one.files]

    def _labels(self) -> dict[str, Any]:
        """The name of each option's data, or a list of them."""
        labels: dict[str, Any] = {}
        for name, value in self._sources().items():
            option, is_repeated, _ = name.partition(".")
            label = sources.label(value, name)
            labels[option] = [*labels.get(option, []), label] if is_repeated else label
        return labels

    def _record(self, folder: Path) -> dict[str, Any]:
        """The document, with what is needed to repeat the run. An input's path starts from the result's folder."""
        labels = self._labels()
        options = {**self.options.model_dump(exclude={*labels}), **labels}
        inputs = {name: one.record(folder) for name, one in self.note_inputs().items()}
        about = {"version": __version__, "operation": self.operation, "command": self.command}
        contents = [__version__, self.command, *(one["sha256"] for one in inputs.values())]
        about["run"] = hashlib.sha256(ascii(contents).encode()).hexdigest()[:8]
        return {**self.to_dict(), **strict(self.also_recorded), **about, "options": strict(options), "inputs": inputs}

    def foreseen(self) -> tuple[list[str], list[str]] | None:
        """The files that ``write`` would make, and their layers that are on the map, if that is quick to tell.

        The name of a folder ends in a slash.
        """
        return None

    def _write_files(self, folder: Path) -> None:  # noqa: B027
        """Write the files that go beside result.json, if there are any."""

    def _write_listings(
        self, path: Path, title: str, explorer: dict[str, Any] | None = None, lead: Sequence[str] = ()
    ) -> None:
        """A page of what the terminal shows, with any map, and any sentences to ``lead`` it."""
        from spatialcr.write.report.render import render

        shown = {"listings": self.listings(), "findings": notices(self.findings_to_show), "explorer": explorer}
        path.write_text(
            render("listings.html", heading=title, lead=lead, origin=self._origin, **shown), "utf-8", "replace"
        )

    def _write(self, out: Path) -> list[Path]:
        record = self._record(out)
        self._origin = Origin([*dict.fromkeys(one["name"] for one in record["inputs"].values())], record["run"])
        return write_result(out, self.operation, record, self._write_files, self._input_paths())

    def write(self, out: str | os.PathLike[str]) -> list[Path]:
        """Write the result's files, all or none, and return their paths. ``out`` is a folder, or a layout's file."""
        with refusals_worded(self.wording):
            return self._write(Path(out))
