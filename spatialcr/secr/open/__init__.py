"""The open-population model: survival, recruitment and density through time, on the likelihood of one session."""
