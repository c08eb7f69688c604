"""Finding the maximum of the likelihood, and choosing between models."""
