"""A result on the map and on paper."""
