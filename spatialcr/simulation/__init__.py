"""Simulated populations and trapping on any layout."""
