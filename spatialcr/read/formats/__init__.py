"""Bytes to tables and layers of text cells."""
