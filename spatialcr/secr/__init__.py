"""Spatially explicit capture-recapture (Borchers and Efford 2008): model, likelihood, fit, and checks."""
