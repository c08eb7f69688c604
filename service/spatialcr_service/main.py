"""The spatialcr-serve command."""

from __future__ import annotations

import logging
import socket
import sys
from typing import Any, NoReturn

import click
from pydantic import ValidationError

from spatialcr.version import __version__
from spatialcr_service.config import Config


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
@click.option("--data-dir", type=click.Path(), help="Where jobs are kept. [default: in your user profile]")
@click.version_option(__version__, message="spatialcr %(version)s")
def main(**flags: Any) -> None:
    """Serve spatialcr over HTTP, as OGC API - Processes and as a page for a browser."""
    import uvicorn

    from spatialcr_service.app import create_app
    from spatialcr_service.store import Store, StoreError

    config = _config(flags)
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
        store = Store(config.data_dir)
    except StoreError as error:
        _stop(str(error))
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    host = f"[{config.host}]" if is_ipv6 else config.host
    click.echo(f"spatialcr is at http://{host}:{listener.getsockname()[1]}/ and keeps jobs in {store.root}")
    settings = uvicorn.Config(
        create_app(config, store), log_config=None, server_header=False, timeout_graceful_shutdown=3
    )
    uvicorn.Server(settings).run([listener])
