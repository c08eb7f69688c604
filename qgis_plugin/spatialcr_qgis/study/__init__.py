"""The study that a project holds: its choices, its GeoPackage and its forms."""
