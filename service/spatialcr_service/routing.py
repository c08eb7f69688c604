"""What the routes share: how they answer, their common parameters, and how they declare bodies and problems."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel

from spatialcr_service.describe import without_references
from spatialcr_service.documents import Link, link
from spatialcr_service.problems import KINDS, Json
from spatialcr_service.reading import small_json

PROBLEM_SCHEMA = "ProblemDocument"
BINARY = {"type": "string", "format": "binary"}
NO_CONTENT: dict[str, Any] = {"status_code": 204, "response_class": Response, "response_model": None}
OF_A_JOB = (413, 422, 429, 507)
"""The statuses of a request that needs a worker."""

WordingAsked = Annotated[Literal["input", "label"], Query(description="How messages name inputs.")]
Limit = Annotated[int, Query(ge=1, le=10_000)]
Offset = Annotated[int, Query(ge=0, le=10**9)]
IfMatch = Annotated[str | None, Header(alias="If-Match", description="The version that the change was made on.")]
Key = Annotated[
    str | None,
    Header(alias="Idempotency-Key", max_length=255, description="A request repeated with its key is carried out once."),
]
Body = Annotated[Any, Depends(small_json)]
"""FastAPI would read a body of any size and depth before it could be refused."""


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The failures that a route declares."""
    content = {"application/problem+json": {"schema": {"$ref": f"#/components/schemas/{PROBLEM_SCHEMA}"}}}
    return {
        status: {"description": ". ".join(title for own, title in KINDS.values() if own == status), "content": content}
        for status in statuses
    }


def json_body(*models: type[BaseModel], media_type: str = "application/json", required: bool = True) -> dict[str, Any]:
    """How a route declares a ``Body``, which is one of some models."""
    schemas = [without_references(model.model_json_schema()) for model in models]
    schema = schemas[0] if len(schemas) == 1 else {"anyOf": schemas}
    return {"requestBody": {"required": required, "content": {media_type: {"schema": schema}}}}


class _Route(APIRoute):
    """Its answers leave out the optional parts that were not given."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **{**options, "response_model_exclude_unset": True})


def new_router(**options: Any) -> APIRouter:
    """Any of its routes may be refused by the guard, or fail for want of the data folder."""
    return APIRouter(route_class=_Route, default_response_class=Json, responses=problems(400, 401, 403, 503), **options)


def page_links(request: Request, limit: int, offset: int, has_more: bool) -> list[Link]:
    """The links of one page of a list."""
    following = str(request.url.include_query_params(limit=limit, offset=offset + limit))
    links = [link(str(request.url), "self", "This page")]
    if has_more:
        links.append(link(following, "next", "The next page"))
    return links
