"""Reaching the core: as a command on this machine, or as a service."""
