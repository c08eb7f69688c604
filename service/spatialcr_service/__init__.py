"""The HTTP front: spatialcr's operations as OGC API - Processes. Its routes are public; its modules are not."""
