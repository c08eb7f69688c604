"""Abundance estimators: arrays in, numbers out. Knows nothing of maps."""
