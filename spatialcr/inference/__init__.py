"""From a fitted model to every density, with its interval. It knows no method."""
