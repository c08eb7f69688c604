"""The default analysis: SECR over all of a group's sessions, averaged over a fixed set of detection models."""
