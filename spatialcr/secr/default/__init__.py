"""The default analysis: SECR over all of a group's grids and periods, averaged over a fixed set of detection models."""
