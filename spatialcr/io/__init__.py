"""Files to a Study, and results to files."""
