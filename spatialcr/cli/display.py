"""Results, findings and progress in the terminal. Users' text is never taken as markup."""

from __future__ import annotations

import json
import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from spatialcr.errors import Finding
from spatialcr.notices import notices
from spatialcr.progress import Progress, silent
from spatialcr.write.listings import printable

_LABELS = {"error": ("Error", "red"), "warning": ("Warning", "yellow"), "info": ("Note", "cyan")}
_MOST_OF_A_KIND, _MOST_FILES_NAMED = 3, 12


def findings(found: list[Finding], every_warning: bool) -> None:
    """Print findings to standard error, each kind once. Of many that differ but have one code, the first few."""
    seen: Counter[str] = Counter()
    shown = notices(found)
    for finding in (notice.finding for notice in shown):
        is_always_shown = finding.level == "error" or (finding.level == "warning" and every_warning)
        if not is_always_shown:
            seen[finding.code] += 1
        if is_always_shown or seen[finding.code] <= _MOST_OF_A_KIND:
            label, colour = _LABELS[finding.level]
            click.echo(f"{click.style(label, fg=colour)}: {printable(str(finding))}", err=True)
    where = "--json" if every_warning else "the report and in --json"
    if hidden := sum(max(count - _MOST_OF_A_KIND, 0) for count in seen.values()):
        click.echo(f"{hidden} more like these are in {where}.", err=True)
    elif any(notice.finding.level == "warning" and len(notice.members) > 1 for notice in shown):
        click.echo(f"Each session's own warnings are in {where}.", err=True)


def files(paths: list[Path], to_stderr: bool) -> None:
    """Say what was written."""
    count, of_figures = len(paths), {path.with_name("figures") for path in paths if path.name == "report.html"}
    paths = [*dict.fromkeys(path.parent if path.parent in of_figures else path for path in paths)]
    names = [path.name for path in paths if "-site-" not in path.name]
    if len(names) < len(paths):
        names.append(f"{len(paths) - len(names):,} files for further sites")
    if paths:
        folders = {path.parent.resolve() for path in paths}
        written = ", ".join(names) if len(names) <= _MOST_FILES_NAMED and len(folders) == 1 else f"{count:,} files"
        click.echo(f"Wrote {written} in {os.path.commonpath(folders)}", err=to_stderr)
    for path in paths:
        if path.name == "report.html":
            click.echo(f"Open the report: {path.resolve()}", err=to_stderr)


@contextmanager
def progress(as_lines: bool) -> Iterator[Progress]:
    """A bar on a terminal, or one JSON line a step for a program that runs the command."""
    if as_lines:
        yield lambda fraction, message: click.echo(json.dumps({"progress": fraction, "message": message}), err=True)
    elif not sys.stderr.isatty():
        yield silent
    else:
        from rich import progress as bars
        from rich.console import Console

        columns = (
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TimeElapsedColumn(),
        )
        with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("", total=1)
            yield lambda fraction, message: bar.update(task, completed=fraction, description=printable(message))
