"""Coordinates, outlines, zones and habitat. Knows nothing of captures."""
