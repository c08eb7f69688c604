"""Results to files: GeoPackage, GeoTIFF, CSV, JSON, secr text and the report."""
