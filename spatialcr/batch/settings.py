"""The options that say where tasks run."""

from __future__ import annotations

from spatialcr.options import Options, option


class Where(Options):
    """They concern this machine, so the service and the plugin do not offer them."""

    topic = "Large runs"

    workers: int | None = option(
        None,
        "Processes to use. By default, one a core once the work is long enough.",
        ge=1,
        le=1024,
        advanced=True,
        local=True,
    )
    scheduler: str | None = option(
        None,
        "Run on this Dask scheduler instead.",
        metavar="tcp://HOST:PORT",
        advanced=True,
        local=True,
        pattern=r"^(tcp|tls)://",
    )
