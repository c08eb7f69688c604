"""The panel and the map tool."""
