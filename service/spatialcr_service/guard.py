"""What every request must pass: the token, the check of its origin, and the limit on its size."""

from __future__ import annotations

import base64
import secrets
from contextlib import suppress

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from spatialcr_service.access import Access
from spatialcr_service.config import Config, is_loopback
from spatialcr_service.problems import Problem
from spatialcr_service.studies.store import Studies


def wants_page(headers: Headers) -> bool:
    """Whether the client is a browser."""
    return "text/html" in headers.get("accept", "")


def _token(headers: Headers) -> bytes:
    """A bearer token, or the password of basic authentication, which is what GIS programs can send."""
    scheme, _, value = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(value).partition(b":")[2]
    return value.strip().encode() if scheme.lower() == "bearer" else b""


class Guard:
    """ASGI middleware."""

    def __init__(self, app: ASGIApp, config: Config, studies: Studies) -> None:
        self.app, self.config, self.studies = app, config, studies
        self._too_large = (
            f"The body is over {config.body_mb:g} MB, the service's limit. Zip a Shapefile, or split the data."
        )

    def _access(self, token: bytes) -> Access | None:
        if self.config.token is not None and secrets.compare_digest(token, self.config.token.encode()):
            return Access()
        of_a_study = self.studies.access_for(token) if token else None
        return of_a_study or (Access() if self.config.token is None else None)

    def _check(self, path: str, headers: Headers) -> Access | None:
        """What the request may do. One for an open path needs no access."""
        config, host, access = self.config, headers.get("host", "localhost"), self._access(_token(headers))
        if config.token is None:
            # With no token, only these checks keep a web page that the user visits away from the service.
            name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
            if not is_loopback(name):
                raise Problem(
                    "forbidden", "Without a token the service answers only to localhost. Set SPATIALCR_TOKEN."
                )
            origin = headers.get("origin", f"http://{host}")
            if origin not in (f"http://{host}", *config.cors_origins) and "*" not in config.cors_origins:
                raise Problem("forbidden", "That origin is not in SPATIALCR_CORS_ORIGINS.")
        else:
            is_open = path == "/health" or path.startswith("/static/") or (path == "/" and wants_page(headers))
            if not is_open and access is None:
                raise Problem("unauthorized", 'Send the header "Authorization: Bearer" and the token.')
        if int(headers.get("content-length", 0)) > config.body_mb * 1e6:
            raise Problem("too-large", self._too_large)
        return access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        received = 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > self.config.body_mb * 1e6:
                raise Problem("too-large", self._too_large)
            return message

        async def marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["X-Content-Type-Options"] = "nosniff"
            await send(message)

        try:
            scope["spatialcr.access"] = self._check(scope["path"], Headers(scope=scope))
        except Problem as problem:
            return await problem.response()(scope, receive, marked)
        return await self.app(scope, counted, marked)
