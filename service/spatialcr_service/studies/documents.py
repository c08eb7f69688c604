"""The documents of studies and of their collections."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema

from spatialcr_service.documents import Finding, Link, Time
from spatialcr_service.studies.fields import COLLECTIONS

TripNames = dict[Literal["session", "period"], str]


class StudySummary(BaseModel):
    """A study as the list shows it."""

    id: str
    title: str
    created: Time
    may_write: bool
    links: list[Link]


class StudyList(BaseModel):
    """A page of the studies."""

    studies: list[StudySummary]
    links: list[Link]


class StudyDescription(StudySummary):
    """`keys` are the properties by which its rows say which night they are of, once it has any."""

    options: dict[str, Any]
    files: dict[str, str | list[str]]
    counts: dict[str, int]
    keys: list[str]


class StudyAsRead(StudyDescription):
    """A study that has just been made or changed, with what was found in its inputs."""

    findings: list[Finding]


class TokenWanted(BaseModel):
    """What a new token may do, and whose it is."""

    access: Literal["write", "read"] = "write"
    label: str | None = Field(None, max_length=100)


class Token(TokenWanted):
    """A token without its secret."""

    id: str


class NewToken(Token):
    """Its secret is shown this once."""

    token: str


class TokenList(BaseModel):
    """A study's tokens."""

    tokens: list[Token]


class SpatialExtent(BaseModel):
    """One box: west, south, east and north."""

    bbox: list[list[float]]
    crs: str


class TemporalExtent(BaseModel):
    """One interval, from the first date to the last."""

    interval: list[list[Time]]


class Extent(BaseModel):
    """It has the parts that are known."""

    spatial: SpatialExtent | None = None
    temporal: TemporalExtent | None = None


class Collection(BaseModel):
    """One of a study's collections."""

    id: str
    title: str
    description: str
    itemType: Literal["feature"]
    extent: Extent
    links: list[Link]


class Collections(BaseModel):
    """Those of every study that the token reaches."""

    collections: list[Collection]
    links: list[Link]


class Feature(BaseModel):
    """It has every field of its collection. It has `links` when it is read alone, and `findings` when it is sent."""

    type: Literal["Feature"]
    id: str
    version: int
    geometry: dict[str, Any] | None
    properties: dict[str, Any]
    links: list[Link] = []
    findings: list[Finding] = []


class Features(BaseModel):
    """A page has `numberMatched` and `links`. That of the density says whether it `is_current`."""

    type: Literal["FeatureCollection"]
    features: list[Feature]
    numberReturned: int
    numberMatched: int = 0
    links: list[Link] = []
    is_current: bool = True
    findings: list[Finding] = []


_Written = Annotated[
    dict[str, Any],
    WithJsonSchema(
        {"type": "object", "properties": {**COLLECTIONS["captures"].fields, **COLLECTIONS["effort"].fields}}
    ),
]


class SentPatch(BaseModel):
    """The parts of a feature that are to change."""

    version: int | None = None
    geometry: dict[str, Any] | None = None
    properties: _Written = {}


class SentFeature(SentPatch):
    """A capture or a row of effort. Properties of your own are kept."""

    id: str | None = None
    properties: _Written


class SentFeatures(BaseModel):
    """Several, of which all are stored or none."""

    type: Literal["FeatureCollection"]
    features: list[SentFeature]


class Version(BaseModel):
    """That of a deletion has null for its properties."""

    version: int
    stored: Time
    author: str | None
    properties: dict[str, Any] | None


class History(BaseModel):
    """Every version of a feature, the oldest first."""

    id: str
    versions: list[Version]


class NewTrip(BaseModel):
    """A trip's names: a session, a period or both, as the study's rows have them."""

    model_config = ConfigDict(extra="forbid")

    session: str | None = Field(None, max_length=100)
    period: str | None = Field(None, max_length=100)


class Visit(BaseModel):
    """How far the rows of one grid go on a trip."""

    grid: str | None
    first_date: str | None
    last_date: str | None
    last_occasion: int | None


class Trip(BaseModel):
    """The rows that name no session or period are a trip with no `names`."""

    names: TripNames
    visits: list[Visit]


class Entry(BaseModel):
    """A capture or a row of effort, with only the properties that it has. One that was deleted has none."""

    collection: Literal["captures", "effort"]
    id: str
    version: int
    place: int
    grid: str | None
    author: str | None
    properties: dict[str, Any] | None
    findings: list[str]


class Setup(BaseModel):
    """What changes only with a study's inputs, and the last capture of each of its latest `tags`.

    A trap is its name, grid, session and period. The `schedule` has each grid's open dates, with their periods.
    """

    traps: list[tuple[str, str | None, str | None, str | None]]
    grids: list[str]
    schedule: dict[str, dict[str, str | None]] | None
    lost_fates: list[str]
    holds_animals: bool
    by: str | None
    tags: list[Entry]


class Fieldwork(BaseModel):
    """What a phone needs to take entries with no signal.

    With a `setup` it has the newest entries, and says whether they are all. Otherwise it has those that changed.
    """

    id: str
    title: str
    may_write: bool
    state: str
    keys: list[str]
    keys_of_a_new_trip: list[str]
    weight_field: str
    trips: list[Trip]
    entries: list[Entry]
    setup: Setup | None = None
    has_every_entry: bool = True
