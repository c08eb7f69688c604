"""What a request's token lets it do."""

from __future__ import annotations

from dataclasses import dataclass

from fastapi import Request

from spatialcr_service.problems import Problem


@dataclass(frozen=True)
class Access:
    """The server's own token has no ``study``, and reaches everything. ``label`` says whose token it is."""

    study: str | None = None
    may_write: bool = True
    label: str | None = None

    def reaches(self, study: str | None) -> bool:
        """Whether it may see a study, or a job that is of that study or of none."""
        return self.study is None or self.study == study

    def require_writing(self) -> None:
        """Refuse a token that only reads."""
        if not self.may_write:
            raise Problem("not-permitted", "This token only reads. Ask for one that writes.")

    def require_the_servers(self) -> None:
        """Refuse a study's token."""
        if self.study is not None:
            raise Problem("not-permitted", "This needs the server's own token, not a study's.")


def access_of(request: Request) -> Access:
    """As the guard found it."""
    return request.scope["spatialcr.access"]
