"""The spatialcr-serve command."""

from __future__ import annotations

import logging
import socket
import sqlite3
import sys
from contextlib import closing
from pathlib import Path
from typing import Any, NoReturn

import click
from pydantic import ValidationError

from spatialcr.version import __version__
from spatialcr_service.backup import back_up
from spatialcr_service.config import Config
from spatialcr_service.data_folder import StoreError, lock


def _stop(message: str) -> NoReturn:
    click.echo(f"Error: {message}", err=True)
    sys.exit(2)


def _config(flags: dict[str, Any]) -> Config:
    try:
        return Config.from_environment(**flags)
    except ValidationError as error:
        first = error.errors()[0]
        where = f"SPATIALCR_{str(first['loc'][0]).upper()}: " if first["loc"] else ""
        _stop(where + first["msg"].removeprefix("Value error, "))


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--host", help="The address to listen on. Any but loopback needs SPATIALCR_TOKEN. [default: 127.0.0.1]")
@click.option("--port", type=click.IntRange(0, 65535), help="The port, or 0 for any that is free. [default: 8000]")
@click.option("--data-dir", type=click.Path(), help="Where jobs and studies are kept. [default: in your user profile]")
@click.option(
    "--backup",
    type=click.Path(path_type=Path),
    help="Copy the data folder to this new one, and stop. A service may be running on it.",
)
@click.version_option(__version__, message="spatialcr %(version)s")
def main(backup: Path | None, **flags: Any) -> None:
    """Serve spatialcr over HTTP, as OGC APIs and as pages for a browser."""
    import uvicorn

    from spatialcr_service.app import create_app
    from spatialcr_service.store import Store
    from spatialcr_service.studies.store import Studies

    config = _config(flags)
    root = config.data_dir.resolve()
    if backup is not None:
        try:
            back_up(root, backup)
        except StoreError as error:
            _stop(str(error))
        click.echo(f"{root} is copied to {backup}. To restore it, serve that as --data-dir.")
        return
    is_ipv6 = ":" in config.host
    try:
        listener = socket.create_server(
            (config.host, config.port), family=socket.AF_INET6 if is_ipv6 else socket.AF_INET
        )
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    except OSError as error:
        _stop(
            f"Cannot listen on {config.host}, port {config.port} ({error.strerror}). Choose another --port or --host."
        )
    try:
        holder, store, studies = lock(root), Store(root), Studies(root)
    except (OSError, sqlite3.Error) as error:
        _stop(f"{root} cannot be used ({error}). Stop any service that has it, or choose another --data-dir.")
    except StoreError as error:
        _stop(str(error))
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    host = f"[{config.host}]" if is_ipv6 else config.host
    click.echo(f"spatialcr is at http://{host}:{listener.getsockname()[1]}/ and keeps its data in {root}")
    settings = uvicorn.Config(
        create_app(config, store, studies), log_config=None, server_header=False, timeout_graceful_shutdown=3
    )
    with closing(holder):
        uvicorn.Server(settings).run([listener])
