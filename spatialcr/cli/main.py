"""The spatialcr command. Its subcommands and flags come from the operations' options models."""

from __future__ import annotations

import errno
import gc
import io
import json
import os
import signal
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from spatialcr.errors import InputError
from spatialcr.operations.catalogue import OPERATIONS, Operation
from spatialcr.operations.parameters import Parameter, parameters
from spatialcr.options import EVERYDAY, OTHER
from spatialcr.progress import STOPPING_SIGNALS
from spatialcr.version import __version__

if TYPE_CHECKING:
    from spatialcr.operations.outcome import Outcome

_VERBS = {
    "import": "Convert another source's files: neon, camtrap-dp or secr.",
    "export": "Write a study for another program: secr.",
}
_METAVARS = {"integer": "N", "number": "NUMBER", "choice": "NAME"}


class _Command(click.Command):
    """Its help lists the flags by topic, the everyday ones first."""

    topics: dict[str, str]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Of a flag that takes one value the last counts, which must not drop a file in silence."""
        *_, in_order = self.make_parser(ctx).parse_args([*args])
        for one, times in Counter(in_order).items():
            if times > 1 and isinstance(one, click.Option) and not (one.multiple or one.is_flag):
                message = f"{one.opts[0]} was given {times} times, and only the last counts. Give it once."
                ctx.call_on_close(partial(click.echo, f"Warning: {message}", err=True))
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        by_topic: dict[str, list[tuple[str, str]]] = {EVERYDAY: []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                by_topic.setdefault(self.topics.get(parameter.name or "", EVERYDAY), []).append(record)
        for topic in sorted(by_topic, key=lambda topic: topic == OTHER):
            with formatter.section(topic):
                formatter.write_dl(by_topic[topic])


def _flag(parameter: Parameter) -> click.Option:
    """A flag that passes its text on as it is: the options model does all the checking."""
    text = parameter.help
    if parameter.kind == "choice":
        text += f" One of: {', '.join(parameter.choices)}."
    if parameter.repeats:
        text += " May be repeated."
    if parameter.default not in (None, []) and parameter.kind != "flag":
        text += f" [default: {parameter.default}]"
    names = [f"--{parameter.name.rstrip('_').replace('_', '-')}", parameter.name]  # Python keeps "from" to itself.
    if parameter.kind == "flag":
        return click.Option(names, is_flag=True, help=text)
    metavar = parameter.metavar or _METAVARS.get(parameter.kind, "TEXT")
    return click.Option(names, multiple=parameter.repeats, metavar=metavar, help=text)


def _argument(parameter: Parameter) -> click.Argument:
    metavar = "|".join(parameter.choices) or None
    count = -1 if parameter.repeats else 1
    return click.Argument([parameter.name], required=parameter.required, metavar=metavar, nargs=count)


def _print(write: Callable[[], None]) -> None:
    """Standard output may be a file on a disk that is full."""
    try:
        write()
        sys.stdout.flush()
    except OSError as error:
        if error.errno == errno.EPIPE:
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # What is left would fail again at the exit.
        message = f"the result could not be printed in full ({error.strerror}). Make room, or send it elsewhere."
        click.echo(f"Error: {message}", err=True)
        sys.exit(2)


def _show(outcome: Outcome, as_json: bool) -> None:
    from spatialcr.cli import display
    from spatialcr.write.listings import print_listings

    is_check = outcome.operation == "check"
    if is_check:  # Its summary comes last, so that it stays on the screen.
        display.findings(outcome.findings, every_warning=True)
    if as_json:
        _print(lambda: click.echo(json.dumps(outcome.to_dict(), indent=1, allow_nan=False)))
    else:
        _print(lambda: print_listings(outcome.listings(), sys.stdout))
    if not is_check:
        display.findings(outcome.findings_to_show, every_warning=False)


@contextmanager
def _stopping_as_for_ctrl_c() -> Iterator[None]:
    """So that drafts and other processes are cleared away. A signal that is ignored, as under nohup, stays so."""
    is_main = threading.current_thread() is threading.main_thread()
    fatal = [number for number in STOPPING_SIGNALS if is_main and signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def _execute(operation: Operation, out: str | None, as_json: bool, progress_lines: bool, **given: Any) -> None:
    from spatialcr.arrays import collect_garbage_seldom
    from spatialcr.cli import display
    from spatialcr.results.document import FORMAT_VERSION

    collect_garbage_seldom()
    values = {name: [*value] or None if isinstance(value, tuple) else value for name, value in given.items()}
    try:
        with _stopping_as_for_ctrl_c(), ExitStack() as until_delivered:
            with display.progress(progress_lines) as progress:
                outcome = until_delivered.enter_context(operation.delivering(values, progress, "flag", out))
                outcome.progress(0.0, "Writing the result")
                written = outcome.write(out) if out and outcome.exit_status != 2 else []
            _show(outcome, as_json)
    except InputError as error:
        display.findings(error.findings, every_warning=True)
        if as_json:
            findings = [finding.to_dict() for finding in error.findings]
            document = {"format_version": FORMAT_VERSION, "estimates": [], "skipped": [], "findings": findings}
            _print(lambda: click.echo(json.dumps(document)))
        sys.exit(2)
    except KeyboardInterrupt:
        click.echo("Interrupted. Any earlier result is unchanged.", err=True)
        sys.exit(130)
    if not out and outcome.is_for_its_files:
        click.echo("Nothing was written. Give --out to get the files.", err=True)
    _print(lambda: display.files(written, to_stderr=as_json))
    sys.exit(outcome.exit_status)


def _command(operation: Operation) -> click.Command:
    every = {parameter.name: parameter for parameter in parameters(operation.options, with_local=True)}
    arguments = [every.pop(name) for name in operation.positional]
    where = (
        ("FILE", "Write the result to this file.") if operation.out_file else ("DIR", "Write the result's files here.")
    )
    shared = [
        click.Option(["--out"], metavar=where[0], help=where[1]),
        click.Option(["--json", "as_json"], is_flag=True, help="Print the result as JSON."),
        click.Option(["--progress-lines"], is_flag=True, hidden=True),
    ]
    about = [f"{argument.name.upper()}: {argument.help}" for argument in arguments]
    command = _Command(
        operation.name.split("-", 1)[-1],
        params=[*map(_argument, arguments), *shared, *map(_flag, every.values())],
        callback=lambda **given: _execute(operation, **given),
        help="\n\n".join([operation.description, *about]),
        short_help=operation.description,
    )
    command.topics = {name: parameter.topic for name, parameter in every.items()}
    return command


def _serve() -> None:
    from spatialcr.cli.worker import serve

    serve()


def commands() -> click.Group:
    """The command, with a subcommand for each operation."""
    group = click.Group(
        "spatialcr",
        help="Animal density from trapping records, on a real map.",
        epilog="Exit status: 0 with a result, 2 for input that cannot be used, 3 when it supports no estimate.",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for operation in OPERATIONS.values():
        verb, has_kinds, _ = operation.name.partition("-")
        parent = group.commands.setdefault(verb, click.Group(verb, help=_VERBS[verb])) if has_kinds else group
        assert isinstance(parent, click.Group)
        parent.add_command(_command(operation))
    group.add_command(click.Command("worker", callback=_serve, hidden=True))
    return click.version_option(__version__, message="spatialcr %(version)s")(group)


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        commands()(prog_name="spatialcr")
    finally:
        gc.freeze()  # Looking through every object on the way out can take as long as a small analysis.
