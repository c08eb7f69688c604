"""The service's settings. Each comes from SPATIALCR_<NAME> in the environment."""

from __future__ import annotations

import ipaddress
import os
from pathlib import Path
from typing import Annotated, Any

import click
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from spatialcr.options import comma_separated

JSON_DEPTH = 32
_SHORTEST_TOKEN = 16
_FEWEST_JSON_VALUES = 300_000


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach a host."""
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Config(BaseModel):
    """docs/service.md says what each setting is for."""

    model_config = ConfigDict(frozen=True, hide_input_in_errors=True, allow_inf_nan=False)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data_dir: Path = Path(click.get_app_dir("spatialcr")) / "service"
    token: str | None = Field(None, min_length=_SHORTEST_TOKEN, pattern=r"^[!-~]+$")
    cors_origins: Annotated[list[str], BeforeValidator(comma_separated)] = []
    workers: int = Field(min(os.cpu_count() or 1, 4), ge=1, le=256)
    scheduler: str | None = Field(None, pattern=r"^(tcp|tls)://")
    queue: int = Field(32, ge=0)
    job_seconds: float = Field(1800, gt=0)
    job_memory_mb: float = Field(3000, gt=0)
    keep_hours: float = Field(168, gt=0)
    body_mb: float = Field(50, gt=0)
    unzipped_mb: float = Field(200, gt=0)
    features: int = Field(500_000, ge=1)
    vertices: int = Field(2_000_000, ge=1)

    @model_validator(mode="after")
    def _check_token(self) -> Config:
        if self.token is None and not is_loopback(self.host):
            raise ValueError(
                f"Other machines can reach {self.host}, so a token is needed. "
                f"Set SPATIALCR_TOKEN to a secret of {_SHORTEST_TOKEN} characters or more."
            )
        return self

    @property
    def json_values(self) -> int:
        """The most values in a JSON document: a vertex takes three, and a row or feature may take twelve."""
        return max(3 * self.vertices + 12 * self.features, _FEWEST_JSON_VALUES)

    @classmethod
    def from_environment(cls, **flags: Any) -> Config:
        """The settings, with any flags winning over the environment."""
        values = {name: os.environ.get(f"SPATIALCR_{name.upper()}") or None for name in cls.model_fields}
        values.update({name: value for name, value in flags.items() if value is not None})
        return cls.model_validate({name: value for name, value in values.items() if value is not None})
