"""Where the core is. The environment wins over QGIS's settings, for qgis_process."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass, fields

from qgis.core import QgsApplication, QgsAuthMethodConfig, QgsSettings

from .failures import Failure


@dataclass(frozen=True)
class Where:
    """A service's address, with the id of its token in the authentication store; or a command."""

    service_url: str = ""
    authcfg: str = ""
    command: str = ""

    @classmethod
    def load(cls) -> Where:
        """The present settings."""
        values = {}
        for name in (field.name for field in fields(cls)):
            stored = QgsSettings().value(f"spatialcr/{name}", "", str)
            values[name] = os.environ.get(f"SPATIALCR_{name.upper()}") or stored
        return cls(**values)

    def save(self) -> None:
        """Keep the settings."""
        for name, value in asdict(self).items():
            QgsSettings().setValue(f"spatialcr/{name}", value)


def store_token(token: str, replacing: str) -> str:
    """Put a token into the authentication store, and return its id there."""
    manager, config = QgsApplication.authManager(), QgsAuthMethodConfig("Basic")
    config.setName("spatialcr service")
    config.setConfig("username", "spatialcr")
    config.setConfig("password", token)
    if not manager.storeAuthenticationConfig(config)[0]:
        raise Failure("The token was not stored. QGIS needs its master password for that.")
    if replacing:
        manager.removeAuthenticationConfig(replacing)
    return config.id()
