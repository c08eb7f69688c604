"""What the columns of a table mean: traps, tags, dates, positions and habitat."""
